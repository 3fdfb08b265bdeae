"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Paths = Annotated[
    list[Path],
    typer.Argument(
        metavar="PATH...", help="Files and folders. A .toml among them holds definitions.", show_default=False
    ),
]
PathsOrService = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[PATH]...",
        help="Files and folders, or a recording. With none, the service's journal is read.",
        show_default=False,
    ),
]
DefinitionFiles = Annotated[
    list[Path] | None,
    typer.Option("--definitions", metavar="FILE", help="More definitions; the same id replaces a built-in one."),
]
Defines = Annotated[
    list[str] | None,
    typer.Option(
        "--define",
        metavar="KEY=VALUE,...",
        help="An index's keys, such as leverage=2. Repeatable. Only these indices run, and those of --index.",
    ),
]
IndexGlobs = Annotated[
    list[str] | None, typer.Option("--index", metavar="GLOB", help="Only these indices. Repeatable.")
]
OneIndex = Annotated[str, typer.Option("--index", metavar="ID", help="The index.", show_default=False)]
StateFile = Annotated[Path | None, typer.Option("--state", metavar="FILE", help="Start from a saved state.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Write CSV in place of text.")]
AsJson = Annotated[bool, typer.Option("--json", help="Write JSON in place of text.")]
