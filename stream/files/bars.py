"""Intraday bars as ticks: four prices each, at 0, ¼, ½ and ¾ of the bar's length."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.basics.errors import InputError
from engines.basics.numbers import BILLION, parse_price, to_billionths
from engines.basics.times import NEVER
from engines.model.rows import BadRow
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.base.arrays import Integers
from stream.codec.chunk import Chunk, reworded
from stream.files.daily_rows import without_noise
from stream.files.layout import Layout, TableHead
from stream.files.reader import Job

GIVEN = "bars"  # among what a table has `used`
NOTICE = "bars only approximate restrikes, since they do not show when each price came; give ticks for exact ones"

# A tick has three prices, so a bar's row is read twice: as a trade at its close, and with these for the rest.
_CARRIERS = {"price": "open", "bid": "high", "ask": "low"}
_LEADING_FIELD = re.compile(r"^(price|bid|ask)(?= is )")

JobsOf = Callable[[Layout], Iterator[Job]]  # reads a table from its start


class _Bars(NamedTuple):
    chunk: Chunk  # with a tick for each bar, whose prices do not count
    open: Integers
    high: Integers
    low: Integers
    close: Integers


def jobs(table: TableHead, layout: Layout, jobs_of: JobsOf, symbols: Symbols) -> Iterator[Job]:
    """Those of any table. Bars are looked through first, for their length."""
    if not layout.bar_columns:
        yield from jobs_of(layout)
        return
    rest = replace(layout, fields=layout.fields | {field: layout.bar_columns[n] for field, n in _CARRIERS.items()})
    prices = (
        text for column in (layout.fields["price"], *layout.bar_columns.values()) for text in table.values(column)
    )
    is_noisy = any(len(text) > 12 and text != without_noise(text) for text in prices)

    def bars() -> Iterator[Callable[[], _Bars]]:
        return (partial(_bars, *both, symbols) for both in zip(jobs_of(rest), jobs_of(layout), strict=True))

    at_end = table.settings.bar_stamp == "end"
    are_flat = all((each.high == each.low).all() for each in (job() for job in bars()))
    length = 0 if are_flat and not at_end else _length(jobs_of(layout))
    if length == NEVER:
        raise InputError(
            "its bars all have one time, which does not show how long they are; if they are days, give the zone whose "
            "midnight that is with --timezone"
        )
    layout.used |= {GIVEN} if length else set()
    yield from (partial(_ticks, job, length, at_end, is_noisy) for job in bars())


def _length(closes: Iterator[Job]) -> int:
    """The smallest step between two stamps that are not far apart in the file."""
    smallest, before = NEVER, np.empty(0, np.int64)
    for job in closes:
        stamps = np.unique(job().ticks.ts)
        smallest = min(smallest, int(np.diff(np.union1d(before, stamps)).min(initial=NEVER)))
        before = stamps if stamps.size else before
    return smallest


def _bars(rest: Job, closes: Job, symbols: Symbols) -> _Bars:
    chunk, other = rest(), closes()
    rejects = {line: _renamed(error, {"price": "close"}) for line, error in other.rejects}
    rejects |= {line: _renamed(error, _CARRIERS) for line, error in chunk.rejects}
    ticks, lines = chunk.ticks, chunk.tick_lines
    for line in lines[(ticks.price | ticks.bid | ticks.ask) == 0].tolist():
        if line in rejects and str(rejects[line]).endswith("is missing"):  # nothing traded
            del rejects[line]
            chunk.skipped += 1
    lines, ours, theirs = np.intersect1d(lines, other.tick_lines, assume_unique=True, return_indices=True)
    ticks = ticks.rows(ours)
    whole = (ticks.price > 0) & (ticks.bid > 0) & (ticks.ask > 0)
    for row in np.flatnonzero(~whole).tolist():
        name = next(name for field, name in _CARRIERS.items() if not getattr(ticks, field)[row])
        symbol, ts = symbols.names[ticks.symbol[row]], int(ticks.ts[row])
        rejects[int(lines[row])] = BadRow(f"the bar's {name} is 0 or missing", dated=False, symbol=symbol, ts=ts)
    ticks = ticks.rows(whole)
    chunk = replace(chunk, ticks=ticks, tick_lines=lines[whole], rejects=sorted(rejects.items()))
    return _Bars(chunk, ticks.price, ticks.bid, ticks.ask, other.ticks.price[theirs][whole])


def _ticks(bars: Callable[[], _Bars], length: int, at_end: bool, is_noisy: bool) -> Chunk:
    """With no length, each row is one tick."""
    chunk, first, high, low, last = bars()
    ts, symbol = chunk.ticks[:2]
    rises, count = last >= first, 4 if length else 1
    path = (first, np.where(rises, low, high), np.where(rises, high, low), last)[-count:]
    prices = np.stack(path, axis=1).ravel()
    prices = _without_noise(prices) if is_noisy else prices
    times = (ts[:, None] - length * at_end + np.arange(count) * length // 4).ravel()
    ticks = Ticks(times, symbol.repeat(count), prices, prices, prices)
    return replace(chunk, ticks=ticks, tick_lines=chunk.tick_lines.repeat(count))


def _without_noise(prices: Integers) -> Integers:
    distinct, inverse = np.unique(prices, return_inverse=True)
    singles = (distinct / BILLION).astype(np.float32)
    for row in np.flatnonzero(np.abs(singles.astype(np.float64) * BILLION - distinct) <= 1).tolist():
        distinct[row] = to_billionths(parse_price(np.format_float_positional(singles[row], trim="-")))
    return distinct[inverse]


def _renamed(error: BadRow, names: dict[str, str]) -> BadRow:
    return reworded(error, _LEADING_FIELD.sub(lambda match: names.get(match[0], match[0]), str(error)))
