"""Writes a scenario as files that `replay` reads."""

import gzip
from collections.abc import Iterable
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from engines.basics.errors import InputError
from engines.basics.numbers import BILLION
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.output.writers import whole_file
from stream.simulate.scenario import Scenario

FORMATS = ("csv", "csv.gz", "jsonl", "jsonl.gz", "parquet")

_PRICES = ("price", "bid", "ask")


def save(scenario: Scenario, folder: Path, tick_format: str) -> None:
    """Dated tables are CSV. The folder must be new or empty, since a replay would read whatever else is in it."""
    if tick_format not in FORMATS:
        raise InputError(f"--format is {tick_format!r}: should be one of {', '.join(FORMATS)}")
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(f"{folder}: is not an empty folder")
    frames = (_frame(batch, scenario.symbols) for batch in scenario.ticks if batch.size)
    if (first := next(frames, None)) is not None:
        _save_ticks(chain([first], frames), folder / f"ticks.{tick_format}")
    for stem, table in scenario.tables.items():
        with whole_file(folder / f"{stem}.csv") as file:
            table.write_csv(file)
    if scenario.definitions:
        (folder / "indices.toml").write_text(scenario.definitions, "utf-8")


def _frame(ticks: Ticks, symbols: Symbols) -> pl.DataFrame:
    # numpy divides correctly rounded, so each price's shortest spelling is its decimal.
    prices = {name: getattr(ticks, name) / BILLION for name in _PRICES}
    frame = pl.DataFrame({"ts": ticks.ts, "symbol": pl.Series(symbols.names).gather(ticks.symbol), **prices})
    if ticks.arrived is not None:
        arrived = pl.lit(pl.Series(ticks.arrived))
        frame.insert_column(1, pl.when(arrived > pl.col("ts")).then(arrived).alias("arrived"))
    return frame.with_columns(pl.col(_PRICES).replace(0.0, None))


def _save_ticks(frames: Iterable[pl.DataFrame], path: Path) -> None:
    instants = pl.col("^(ts|arrived)$").cast(pl.Datetime("ns", "UTC"))
    with whole_file(path) as raw:
        if path.suffix == ".parquet":
            with TemporaryDirectory() as folder:
                for number, frame in enumerate(frames):
                    frame.with_columns(instants).write_parquet(Path(folder, f"{number:09}.parquet"))
                pl.scan_parquet(sorted(Path(folder).iterdir()), glob=False).sink_parquet(raw)
            return
        # No name and no time in the header, so that one seed gives one file.
        with gzip.GzipFile("", "wb", 6, raw, mtime=0) if path.suffix == ".gz" else nullcontext(raw) as file:
            for number, frame in enumerate(frames):
                if ".csv" in path.name:
                    text = frame.with_columns(instants).write_csv(
                        include_header=not number, datetime_format="%FT%T%.fZ"
                    )
                else:
                    text = frame.select(_json_line(frame)).write_csv(include_header=False, quote_style="never")
                file.write(text.encode())


def _json_line(frame: pl.DataFrame) -> pl.Expr:
    """Unlike polars' own JSON, it leaves out the fields that a tick does not have."""
    names = (name for name in (*_PRICES, "arrived") if name in frame)
    numbers = (pl.lit(f',"{name}":') + pl.col(name).cast(pl.String) for name in names)
    head = (pl.lit('{"ts":'), pl.col("ts"), pl.lit(',"symbol":"'), pl.col("symbol"), pl.lit('"'))
    return pl.concat_str(*head, *numbers, pl.lit("}"), ignore_nulls=True)
