from typing import Annotated

import typer

from stream.cli.options import AsCsv, AsJson, DefinitionFiles, OneIndex, Paths, StateFile, parsed
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
def command(
    paths: Paths,
    reading: ReadOptions,
    index: OneIndex,
    at: Annotated[str, typer.Option(metavar="DATE", help="The selection day.", show_default=False)],
    definitions: DefinitionFiles = None,
    state: StateFile = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Show a selection day's scores and ranks, and why each stock or bond is in or out."""
    from engines.basics.times import parse_date
    from stream.audit.tables import show_table
    from stream.playback.replay import ReplayRequest

    request = ReplayRequest(paths, definitions or (), [index], state=state, reading=reading)
    show_table(request, "selection", parsed("--at", parse_date, at), as_json=as_json, as_csv=as_csv)
