"""What a file held."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from engines.basics.times import BEGINNING, NEVER
from engines.model.events import Clock, DailyColumns, Event, Fixing
from engines.model.symbols import Symbols
from engines.model.ticks import Tick, Ticks
from stream.files.reader import TableReader


class Tally(NamedTuple):
    """Counts over a chunk's ticks, taken in the order of their lines."""

    trades: int
    quotes: int
    rises: int  # steps forward in time
    falls: int
    earliest: int
    latest: dict[str, int]  # by symbol


def tally(ticks: Ticks, symbols: Symbols) -> Tally:
    trades, quotes, rises, falls, latest = _tally(*map(np.ascontiguousarray, ticks[:5]))
    used = np.flatnonzero(latest)
    by_name = {symbols.names[number]: ts for number, ts in zip(used.tolist(), latest[used].tolist(), strict=True)}
    return Tally(trades, quotes, rises, falls, int(ticks.ts.min()), by_name)


@dataclass
class FileSummary:
    path: str
    reader: TableReader
    counts: Counter[str] = field(default_factory=Counter)  # by type; a row may be both a trade and a quote
    ticks: int = 0
    rejected: int = 0
    skipped: int = 0  # rows that are no events
    symbols: dict[str, int] = field(default_factory=dict)  # as spelled, with a year in which each occurs
    first_ts: int = NEVER
    last_ts: int = BEGINNING
    first_day: date = date.max
    last_day: date = date.min
    first_tick: Tick | None = None
    error: str | None = None
    _rises: int = 0
    _falls: int = 0
    _last_row: int | None = None

    @property
    def newest_first(self) -> bool:
        """Whether time mostly runs backwards. Only mostly, since a file sorted by symbol jumps at each new one."""
        return self._falls > 2 * self._rises

    @property
    def is_blank(self) -> bool:
        has_rows = self.counts or self.rejected or self.skipped
        return not (has_rows or self.error or self.reader.warnings)

    def add_ticks(self, ticks: Ticks, counted: Tally, symbols: Symbols) -> None:
        self.first_tick = self.first_tick or ticks.rows(slice(1)).listed(symbols)[0]
        self.ticks += ticks.size
        self.counts += Counter(trade=counted.trades, quote=counted.quotes)
        step = 0 if self._last_row is None else int(ticks.ts[0]) - self._last_row
        self._rises += counted.rises + (step > 0)
        self._falls += counted.falls + (step < 0)
        self._last_row = int(ticks.ts[-1])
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
def _tally(
    ts: NDArray[np.int64],
    symbol: NDArray[np.int32],
    price: NDArray[np.int64],
    bid: NDArray[np.int64],
    ask: NDArray[np.int64],
) -> tuple[int, int, int, int, NDArray[np.int64]]:
    trades = quotes = rises = falls = highest = 0
    for row in range(len(ts)):
        trades += price[row] != 0
        quotes += (price[row] == 0) | (bid[row] | ask[row] != 0)
        highest = max(highest, symbol[row])
    for row in range(len(ts) - 1):
        rises += ts[row + 1] > ts[row]
        falls += ts[row + 1] < ts[row]
    latest = np.zeros(highest + 1, np.int64)
    for row in range(len(ts)):
        latest[np.uint32(symbol[row])] = max(latest[np.uint32(symbol[row])], ts[row])
    return trades, quotes, rises, falls, latest
