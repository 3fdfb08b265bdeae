from pathlib import Path
from typing import Annotated

import typer

from engines.basics.errors import parsed
from stream.cli.options import AsJson, DefinitionFiles, IndexGlobs


def command(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="Definitions files, or folders of them.")
    ] = None,
    definitions: DefinitionFiles = None,
    index: IndexGlobs = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="As of this day, not today.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the indices, with their next roll, selection and adjustment days."""
    from time import time_ns

    from engines.basics.times import day_of, parse_date
    from engines.catalog.definitions import combine
    from engines.model.messages import to_json
    from stream.files import read_definitions
    from stream.output.terminal import print_table

    files = [file for path in paths or () for file in (sorted(path.rglob("*.toml")) if path.is_dir() else [path])]
    rows = []
    for definition in combine(read_definitions([*files, *(definitions or ())]), index or ()):
        day = parsed("--on", parse_date, on) if on else day_of(time_ns(), definition.terms.timezone)
        terms = definition.on(day)
        keys = {
            key: sorted(value) if isinstance(value, frozenset) else value for key, value in terms.model_dump().items()
        }
        rows.append(
            keys | {"family": terms.family} | {f"next_{name}": when for name, when in terms.next_dates(day).items()}
        )
    if as_json:
        typer.echo(b"\n".join(map(to_json, rows)))
        return
    columns = {
        **{"id": "Index", "method": "Method", "family": "Follows", "leverage": "Leverage", "threshold_pct": "EAT %"},
        **{"next_roll": "Roll", "next_selection": "Selection", "next_adjustment": "Adjustment"},
        **{"isin": "ISIN", "name": "Name"},
    }
    used = [key for key in columns if any(row.get(key) is not None for row in rows)]
    print_table([columns[key] for key in used], ([row.get(key) for key in used] for row in rows))
