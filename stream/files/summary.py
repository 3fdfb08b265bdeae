"""What a file held."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from engines.basics.times import BEGINNING, NEVER
from engines.model.events import Clock, DailyColumns, Event, Fixing
from engines.model.symbols import Symbols
from engines.model.ticks import Tick, Ticks
from stream.base.arrays import Integers
from stream.files.reader import TableReader


class Steps(NamedTuple):
    """How a column of times runs."""

    first: int
    last: int
    rises: int
    falls: int

    def then(self, more: "Steps") -> "Steps":
        rises, falls = more.rises + (more.first > self.last), more.falls + (more.first < self.last)
        return Steps(self.first, more.last, self.rises + rises, self.falls + falls)


class Tally(NamedTuple):
    """Counts over a chunk's ticks, taken in the order of their lines."""

    trades: int
    quotes: int
    own_steps: Steps
    known_steps: Steps
    earliest: int
    latest: dict[str, int]  # by symbol
    late: int = 0
    longest_delay: int = 0
    last_arrivals: Mapping[str, int] = MappingProxyType({})  # of late ticks, by symbol


def tally(ticks: Ticks, symbols: Symbols) -> Tally:
    def latest(times: Integers) -> dict[str, int]:
        found = _latest(times, symbol)
        used = np.flatnonzero(found)
        return {symbols.names[number]: ts for number, ts in zip(used.tolist(), found[used].tolist(), strict=True)}

    ts, symbol, price, bid, ask = map(np.ascontiguousarray, ticks[:5])
    steps = Steps(*_steps(ts))
    counted = Tally(*_kinds(price, bid, ask), steps, steps, int(ts.min()), latest(ts))
    if ticks.arrived is None:
        return counted
    delays = ticks.arrived - ts
    return counted._replace(
        known_steps=Steps(*_steps(np.ascontiguousarray(ticks.arrived))),
        late=int(np.count_nonzero(delays)),
        longest_delay=int(delays.max()),
        last_arrivals=latest(ticks.arrived * (delays > 0)),
    )


@dataclass
class FileSummary:
    path: str
    reader: TableReader
    counts: Counter[str] = field(default_factory=Counter)  # by type; a row may be both a trade and a quote
    ticks: int = 0
    late: int = 0
    longest_delay: int = 0
    rejected: int = 0
    skipped: int = 0  # rows that are no events
    symbols: dict[str, int] = field(default_factory=dict)  # as spelled, with a year in which each occurs
    first_ts: int = NEVER
    last_ts: int = BEGINNING
    first_day: date = date.max
    last_day: date = date.min
    first_tick: Tick | None = None
    error: str | None = None
    _own_steps: Steps | None = None
    _known_steps: Steps | None = None

    @property
    def newest_first(self) -> bool:
        """Whether time mostly runs backwards. Only mostly, since a file sorted by symbol jumps at each new one.

        The ticks' own times decide only if all became known at once.
        """
        moving = (steps for steps in (self._known_steps, self._own_steps) if steps and steps.rises + steps.falls)
        return next((steps.falls > 2 * steps.rises for steps in moving), False)

    @property
    def is_blank(self) -> bool:
        has_rows = self.counts or self.rejected or self.skipped
        return not (has_rows or self.error or self.reader.warnings)

    def add_ticks(self, ticks: Ticks, counted: Tally, symbols: Symbols) -> None:
        self.first_tick = self.first_tick or ticks.rows(slice(1)).listed(symbols)[0]
        self.ticks += ticks.size
        self.counts += Counter(trade=counted.trades, quote=counted.quotes)
        self.late, self.longest_delay = self.late + counted.late, max(self.longest_delay, counted.longest_delay)
        self._own_steps = self._own_steps.then(counted.own_steps) if self._own_steps else counted.own_steps
        self._known_steps = self._known_steps.then(counted.known_steps) if self._known_steps else counted.known_steps
        self.first_ts, self.last_ts = min(self.first_ts, counted.earliest), max(self.last_ts, *counted.latest.values())

    def add_event(self, event: Event | Clock) -> None:
        if isinstance(event, DailyColumns):
            self.counts[event.kind] += len(event.day)
            self._span(date.fromordinal(event.day.min()), date.fromordinal(event.day.max()))
            return
        self.counts["clock" if isinstance(event, Clock) else event.type] += 1
        if day := getattr(event, "date", None):
            self._span(day, day)
        if isinstance(event, Fixing):
            self.symbols.setdefault(event.index, event.date.year)

    def _span(self, first: date, last: date) -> None:
        self.first_day, self.last_day = min(self.first_day, first), max(self.last_day, last)


@kernel
def _kinds(price: Integers, bid: Integers, ask: Integers) -> tuple[int, int]:
    trades = quotes = 0
    for row in range(len(price)):
        trades += price[row] != 0
        quotes += (price[row] == 0) | (bid[row] | ask[row] != 0)
    return trades, quotes


@kernel
def _steps(times: Integers) -> tuple[int, int, int, int]:
    rises = falls = 0
    for row in range(len(times) - 1):
        rises += times[row + 1] > times[row]
        falls += times[row + 1] < times[row]
    return times[0], times[-1], rises, falls


@kernel
def _latest(times: Integers, symbol: NDArray[np.int32]) -> Integers:
    highest = 0
    for row in range(len(times)):
        highest = max(highest, symbol[row])
    latest = np.zeros(highest + 1, np.int64)
    for row in range(len(times)):
        latest[np.uint32(symbol[row])] = max(latest[np.uint32(symbol[row])], times[row])
    return latest
