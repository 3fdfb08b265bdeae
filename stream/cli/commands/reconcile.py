from pathlib import Path
from typing import Annotated

import typer

from engines.basics.errors import parsed
from stream.cli.options import AsJson
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
def command(
    ours: Annotated[Path, typer.Argument(metavar="OURS", help="The output of replay, or a topic's messages.")],
    theirs: Annotated[Path, typer.Argument(metavar="THEIRS", help="The same, or any table of dates and levels.")],
    reading: ReadOptions,
    index: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this index; that of a file that names none.")
    ] = None,
    tolerance: Annotated[str, typer.Option(metavar="POINTS", help="The largest difference that does not count.")] = "0",
    overlap: Annotated[
        bool, typer.Option("--overlap", help="Ignore what lies outside the span that both cover.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Compare two sets of fixings or levels. Exits with 1 if they differ."""
    from engines.basics.numbers import parse_price
    from engines.model.messages import to_json
    from stream.audit.reconciling import lines, reconcile
    from stream.audit.series import read_series
    from stream.output.terminal import as_lines

    points = parsed("--tolerance", parse_price, tolerance)
    own = read_series(ours, reading)
    other = read_series(theirs, reading, {name for name, _ in own})
    comparisons = reconcile(own, other, index=index, tolerance=points, overlap=overlap)
    for comparison in comparisons:
        typer.echo(to_json(comparison) if as_json else as_lines(lines(comparison)))
    if not all(comparison.agrees for comparison in comparisons):
        raise typer.Exit(1)
