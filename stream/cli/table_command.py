"""`selection` and `holdings`, which differ only in the table that they show."""

from typing import Annotated, Literal

import typer

from engines.basics.errors import parsed
from stream.cli.grouping import Command
from stream.cli.options import AsCsv, AsJson, DefinitionFiles, OneIndex, Paths, StateFile
from stream.cli.reading import ReadOptions, with_read_options


def table_command(name: Literal["selection", "holdings"], *, summary: str, at_help: str) -> Command:
    def command(
        paths: Paths,
        reading: ReadOptions,
        index: OneIndex,
        at: Annotated[str, typer.Option(metavar="DATE", help=at_help, show_default=False)],
        definitions: DefinitionFiles = None,
        state: StateFile = None,
        as_json: AsJson = False,
        as_csv: AsCsv = False,
    ) -> None:
        from engines.basics.times import parse_date
        from stream.audit.tables import show_table
        from stream.playback.replay import ReplayRequest

        request = ReplayRequest(paths, definitions or (), [index], state=state, reading=reading)
        show_table(request, name, parsed("--at", parse_date, at), as_json=as_json, as_csv=as_csv)

    command.__doc__ = summary
    return with_read_options(command)
