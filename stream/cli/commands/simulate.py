from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from engines.basics.errors import parsed


class MethodChoice(StrEnum):
    FUTURES = "futures-leverage"
    STOCKS = "stock-leverage"
    CORPORATE_LEVERAGE = "corporate-leverage"
    EURO_PREMIA = "euro-premia"
    HIGH_YIELD = "high-yield"


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.", show_default=False)],
    method: Annotated[
        MethodChoice, typer.Option(metavar="NAME", help=f"Whose market to make: {', '.join(MethodChoice)}.")
    ] = MethodChoice.FUTURES,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same files.")] = 1,
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day with ticks.")] = "2025-04-07",
    days: Annotated[int, typer.Option(min=1, max=15_000, metavar="N", help="How many Business Days.")] = 1,
    underlyings: Annotated[
        int | None,
        typer.Option(min=1, max=20_000, metavar="N", help="How many futures, stocks or bonds. [default: enough]"),
    ] = None,
    indices: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="Leverage indices for each added underlying.")
    ] = 18,
    ticks: Annotated[int, typer.Option(min=0, metavar="N", help="Ticks a day, over all underlyings.")] = 50_000,
    crash: Annotated[bool, typer.Option("--crash/--calm", help="Whether the market crashes.")] = False,
    late: Annotated[
        bool, typer.Option("--late", help="The same market, with data that is late, corrected or withdrawn.")
    ] = False,
    tick_format: Annotated[
        str, typer.Option("--format", metavar="NAME", help="For the ticks: csv, csv.gz, jsonl, jsonl.gz or parquet.")
    ] = "csv",
) -> None:
    """Write a seeded synthetic market that `replay` and `feed` read."""
    from engines.basics.times import parse_date
    from stream.output.terminal import notice
    from stream.simulate.mishaps import made_late
    from stream.simulate.saving import save

    first = parsed("--start", parse_date, start)
    if method in (MethodChoice.FUTURES, MethodChoice.STOCKS):
        from stream.simulate.leverage import FUTURES, STOCKS, leverage

        kind, count = (FUTURES, 1) if method is MethodChoice.FUTURES else (STOCKS, 2)
        scenario = leverage(
            kind,
            seed=seed,
            start=first,
            days=days,
            underlyings=underlyings or count,
            indices=indices,
            ticks_per_day=ticks,
            crash=crash,
        )
    elif method is MethodChoice.HIGH_YIELD:
        from stream.simulate.bonds import high_yield

        scenario = high_yield(seed=seed, start=first, days=days, bonds=underlyings or 400, crash=crash)
    else:
        from stream.simulate.equities import corporate_leverage, euro_premia

        make = corporate_leverage if method is MethodChoice.CORPORATE_LEVERAGE else euro_premia
        scenario = make(seed=seed, start=first, days=days, stocks=underlyings or 400, ticks_per_day=ticks, crash=crash)
    save(made_late(scenario, seed) if late else scenario, folder, tick_format)
    notice(f"Wrote {', '.join(sorted(path.name for path in folder.iterdir()))} to {folder}")
