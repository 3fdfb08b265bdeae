from typing import Annotated

import typer

from engines.basics.errors import parsed
from stream.cli.connecting import Flags, input_paths, with_kafka_flags
from stream.cli.options import AsJson, Defines, DefinitionFiles, OneIndex, PathsOrService, StateFile
from stream.cli.reading import ReadOptions, with_read_options


@with_kafka_flags
@with_read_options
def command(
    reading: ReadOptions,
    kafka: Flags,
    index: OneIndex,
    at: Annotated[
        str,
        typer.Option(metavar="DATE|TIME", help="A date for its fixing; a time for the level then.", show_default=False),
    ],
    paths: PathsOrService = None,
    definitions: DefinitionFiles = None,
    define: Defines = None,
    state: StateFile = None,
    as_json: AsJson = False,
) -> None:
    """Show how a fixing or a level came about: terms, inputs with their places, and each formula filled in."""
    from engines.basics.times import parse_date, parse_instant
    from engines.model.messages import to_json
    from stream.audit.explaining import as_object, as_text, explain
    from stream.files.defined import parse_keys
    from stream.output.terminal import as_lines
    from stream.playback.replay import ReplayRequest, open_replay

    when = parsed("--at", parse_instant, at) if ":" in at or at.isdigit() else parsed("--at", parse_date, at)
    defined = list(map(parse_keys, define or ()))
    with (
        input_paths(paths, kafka) as given,
        open_replay(
            ReplayRequest(given, definitions or (), [index], state=state, reading=reading, defined=defined)
        ) as replay,
    ):
        sourced = explain(replay, index, when, is_scratch=not paths)
    typer.echo(to_json(as_object(sourced)) if as_json else as_lines(as_text(sourced)))
