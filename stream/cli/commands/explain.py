from typing import Annotated

import typer

from stream.cli.options import AsJson, DefinitionFiles, OneIndex, Paths, StateFile, parsed
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
def command(
    paths: Paths,
    reading: ReadOptions,
    index: OneIndex,
    at: Annotated[
        str,
        typer.Option(metavar="DATE|TIME", help="A date for its fixing; a time for the level then.", show_default=False),
    ],
    definitions: DefinitionFiles = None,
    state: StateFile = None,
    as_json: AsJson = False,
) -> None:
    """Show how a fixing or a level came about: terms, inputs with their places, and each formula filled in."""
    from engines.basics.times import parse_date, parse_instant
    from engines.model.messages import to_json
    from stream.audit.explaining import as_object, as_text, explain
    from stream.playback.replay import ReplayRequest, open_replay

    when = parsed("--at", parse_instant, at) if ":" in at or at.isdigit() else parsed("--at", parse_date, at)
    with open_replay(ReplayRequest(paths, definitions or (), [index], state=state, reading=reading)) as replay:
        sourced = explain(replay, index, when)
    typer.echo(to_json(as_object(sourced)) if as_json else "\n".join(as_text(sourced)))
