"""Parquet. Ticks in numeric columns are taken as they are; any other table goes through the CSV reader."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.jit import kernel
from engines.basics.times import EARLIEST, LATEST
from engines.model.events import parse_name
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.codec.chunk import Chunk, composed
from stream.files import streams
from stream.files.delimited import describe, read_table
from stream.files.file_options import FileOptions
from stream.files.header import SAMPLE
from stream.files.headings import CANCEL_ONLY
from stream.files.layout import Layout, TableHead
from stream.files.reader import TableReader
from stream.files.recognise import recognise
from stream.files.sources import SourceFile

FORMAT = "Parquet"
BATCH = 1 << 17  # rows
SLICE = 4 * BATCH  # of a row group that is too large to be read whole

_PRICES = ("price", "bid", "ask")
_PLAIN_FIELDS = {"ts", "arrived", "symbol", "type", *_PRICES, *CANCEL_ONLY}  # a cancel's row is left to Python
_LEAST_DESCRIPTION = 30  # bytes
_ODD = -1  # a value that Python must look at


def read_parquet(source: SourceFile, settings: FileOptions, symbols: Symbols) -> Iterator[TableReader]:
    with source.as_file(b"PAR1") as path:
        with _faults():
            scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            schema = {name: kind for name, kind in scan.collect_schema().items() if not kind.is_nested()}
            scan = scan.select(
                pl.nth(*(n for n, kind in enumerate(scan.collect_schema().dtypes()) if not kind.is_nested()))
            )
            sample = _as_text(scan.head(SAMPLE).collect()).fill_null("").rows()
        groups = _row_groups_at_most(path, len(schema))
        table = TableHead(source.stem, list(schema), sample, replace(settings, decimal="."))
        layout = recognise(table, FORMAT)
        kinds = {name: schema[table.headings[column]] for name, column in layout.fields.items()}
        if _holds_plain_ticks(layout, kinds):
            columns = scan.select(pl.nth(column).alias(name) for name, column in layout.fields.items())
            jobs = (partial(_ticks, frame, layout, symbols) for frame in _batches(columns, source, groups))
            yield describe(layout, table, jobs, 1)
        else:
            yield _as_csv(partial(_batches, scan, source, groups), table, symbols)


def _holds_plain_ticks(layout: Layout, kinds: dict[str, pl.DataType]) -> bool:
    has_vendor_rules = layout.row_parser is not parse_row or layout.types or layout.places != 9 or layout.bar_columns
    if has_vendor_rules or "ts" not in kinds:
        return False
    only_tick_fields = kinds.keys() <= _PLAIN_FIELDS and layout.fixed.keys() <= {"symbol"}
    arrived = kinds.get("arrived", pl.Null())
    times_are_instants = _holds_instants(kinds["ts"]) and (arrived == pl.Null or _holds_instants(arrived))
    prices_are_numbers = all(kinds[name].is_numeric() or kinds[name] == pl.Null for name in _PRICES if name in kinds)
    return only_tick_fields and times_are_instants and prices_are_numbers


def _holds_instants(kind: pl.DataType) -> bool:
    return kind.time_zone is not None if isinstance(kind, pl.Datetime) else kind in (pl.Int64, pl.UInt64)


def _as_csv(batches: Callable[[], Iterator[pl.DataFrame]], table: TableHead, symbols: Symbols) -> TableReader:
    def text() -> Iterator[bytes]:
        # An empty first column keeps the reader from taking this for our CSV output, and stripping leading quotes.
        yield (",".join(['""', *(f'"{h.replace(chr(34), "")}"' for h in table.headings)]) + "\n").encode()
        for frame in batches():
            buffer = io.BytesIO()
            with _faults():
                spelled = _spelled(frame)
                spelled.insert_column(0, pl.lit(None).alias("\0")).write_csv(buffer, include_header=False)
            yield buffer.getvalue()

    reader = read_table(lambda: streams.in_utf8(text(), "utf-8"), table.name, table.settings, symbols, FORMAT)
    reader.first_line = 1
    return reader


def _row_groups_at_most(path: Path, columns: int) -> int:
    """polars does not tell, but the footer describes each column of each group."""
    with path.open("rb") as file:
        file.seek(-8, io.SEEK_END)
        return max(int.from_bytes(file.read(4), "little") // (_LEAST_DESCRIPTION * max(columns, 1)), 1)


def _batches(scan: pl.LazyFrame, source: SourceFile, groups: int) -> Iterator[pl.DataFrame]:
    """polars' own batches are quicker, but hold whole row groups in memory."""
    with _faults():
        count, done = scan.select(pl.len()).collect().item(), 0
        streams.check_expansion(count, source.size)
        slices = (scan.slice(start, SLICE).collect() for start in range(0, count, SLICE))
        for frame in slices if count > groups * SLICE else scan.collect_batches():
            done += frame.height
            source.read = source.size * done // max(count, 1)
            yield from frame.iter_slices(BATCH)


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"the Parquet file is truncated or damaged ({str(error).splitlines()[0]})") from None


def _spelled(frame: pl.DataFrame) -> pl.DataFrame:
    """With times as text, and no text on several lines."""
    columns = []
    for column in frame:
        if isinstance(column.dtype, pl.Datetime):
            column = column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if column.dtype.time_zone else ""))
        elif column.dtype in (pl.String, pl.Binary):
            column = column.cast(pl.String, strict=False).str.replace_all("\n", " ", literal=True)
        elif column.dtype == pl.Duration:
            column = column.dt.to_string()
        columns.append(column)
    return pl.DataFrame(columns)


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    return _spelled(frame).cast(pl.String)


def _ticks(frame: pl.DataFrame, layout: Layout, symbols: Symbols) -> Chunk:
    count, instants = frame.height, _times(frame["ts"])
    price, bid, ask = (_prices(frame[name]) if name in frame else np.zeros(count, np.int64) for name in _PRICES)
    ticks = Ticks(instants, _numbers(frame, layout, symbols), price, bid, ask)
    plain = _plain(*ticks[:5])
    if "arrived" in frame and frame["arrived"].count():
        arrived = _times(frame["arrived"])
        plain &= (arrived >= EARLIEST) & (arrived < LATEST) | frame["arrived"].is_null().to_numpy()
        if (plain & (arrived > instants)).any():
            ticks = ticks._replace(arrived=np.maximum(instants, arrived))
    if "type" in frame:
        kind = frame["type"].cast(pl.String)
        plain &= (kind == "quote").fill_null(True).to_numpy() | (kind == "trade").fill_null(False).to_numpy() & (
            price > 0
        )
    if plain.all():
        return Chunk(count, ticks, np.arange(count))
    chunk, odd = Chunk(count, ticks.rows(plain), np.flatnonzero(plain)), np.flatnonzero(~plain)
    chunk.add(odd.tolist(), _as_text(frame[odd]).iter_rows(named=True), layout.interpret, symbols)
    return chunk


def _times(column: pl.Series) -> NDArray[np.int64]:
    kind = column.dtype
    if isinstance(kind, pl.Datetime):
        column = column.to_physical() if kind.time_unit == "ns" else column.dt.epoch("ns")
    if column.dtype != pl.Int64 or column.null_count():  # each of these is a query of its own, even with nothing to do
        column = column.cast(pl.Int64, strict=False).fill_null(0)
    return _instants(column.to_numpy(), not isinstance(kind, pl.Datetime))


def _prices(column: pl.Series) -> NDArray[np.int64]:
    if column.null_count() == len(column):
        return np.zeros(len(column), np.int64)
    if column.dtype.is_decimal():
        exact = column.fill_null(0).round(9, "half_away_from_zero").cast(pl.Decimal(18, 9), strict=False)
        prices = exact.to_physical().cast(pl.Int64).fill_null(_ODD).to_numpy()
        prices = np.where((column < 0).fill_null(False).to_numpy(), _ODD, prices)
    else:
        shortest = column.cast(pl.String) if column.dtype == pl.Float32 else column
        prices = _billionths(shortest.cast(pl.Float64).fill_null(0).to_numpy())
    if column.name == "price" and np.count_nonzero(prices) != column.count():  # a trade at 0
        prices[(prices == 0) & column.is_not_null().to_numpy()] = _ODD
    return prices


def _numbers(frame: pl.DataFrame, layout: Layout, symbols: Symbols) -> NDArray[np.int32]:
    column = frame["symbol"].cast(pl.String) if "symbol" in frame else pl.Series([layout.fixed["symbol"]])
    if column.eq_missing(column[0]).all():
        return np.full(frame.height, _number(column[0], symbols), np.int32)
    names = column.unique().drop_nulls()
    numbers = np.array([*(_number(name, symbols) for name in names), _ODD], np.int32)
    codes = column.cast(pl.Enum(names)).to_physical().cast(pl.Int32).fill_null(len(names))
    return numbers.take(codes.to_numpy())


def _number(name: str | None, symbols: Symbols) -> int:
    try:
        return symbols.number(parse_name(name and composed(name)))
    except ValueError:
        return _ODD


@kernel
def _instants(counts: NDArray[np.int64], by_size: bool) -> NDArray[np.int64]:
    instants = np.empty(len(counts), np.int64)
    for row, count in enumerate(counts):
        unit = 1 if count >= 10**17 or not by_size else 1000 if count >= 10**14 else 10**6 if count >= 10**11 else 10**9
        instants[row] = count * unit if 0 < float(count) * unit < 2.0**62 else _ODD
    return instants


@kernel
def _billionths(floats: NDArray[np.float64]) -> NDArray[np.int64]:
    """What a float's shortest spelling rounds to, wherever arithmetic can be sure of it."""
    prices = np.empty(len(floats), np.int64)
    for row in range(len(floats)):
        scaled = floats[row] * 1e9
        sure = (scaled >= 0) & (abs(scaled - np.rint(scaled)) < 0.5 - scaled * 4e-16)
        prices[row] = int(np.rint(scaled) if sure else _ODD)
    for row in range(len(floats)):
        if prices[row] == _ODD:  # a large price with few places
            millionths = np.rint(floats[row] * 1e6)
            if 0 <= millionths < 1e15 and millionths / 1e6 == floats[row]:
                prices[row] = int(millionths) * 1000
    return prices


@kernel
def _plain(
    ts: NDArray[np.int64],
    symbol: NDArray[np.int32],
    price: NDArray[np.int64],
    bid: NDArray[np.int64],
    ask: NDArray[np.int64],
) -> NDArray[np.bool_]:
    plain = np.empty(len(ts), np.bool_)
    for row in range(len(ts)):
        is_in_time = (ts[row] >= EARLIEST) & (ts[row] < LATEST)
        plain[row] = is_in_time & (symbol[row] >= 0) & ((price[row] | bid[row] | ask[row]) > 0)
    return plain
