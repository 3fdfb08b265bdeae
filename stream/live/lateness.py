"""What becomes of a tick that comes after its time."""

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from stream.base.arrays import Integers
from stream.journal.accepted import PRICE, SENT, SYMBOL, TS
from stream.journal.entries import MEMORY_ROWS, MEMORY_TRACK
from stream.live.counters import Counters

# A symbol's row in a table: for its trade, bid and ask, the newest own time and the value then; and of its last late
# tick, the own time and the one that it was given.
_NEWEST, _VALUE, _LATE_SENT, _LATE_TS, _CHANGED = 0, 3, 6, 7, 8
_LATE, _SUPERSEDED, _EXPIRED, _DUPLICATE = range(4)


class Memory:
    """The newest values of each symbol. Ticks are compared only with those of the same track."""

    def __init__(self, max_late: int, counters: Counters) -> None:
        self._max_late, self._counters = max_late, counters
        self._tables: dict[int, Integers] = {}

    def admit(self, track: int, ticks: Integers, floors: Integers) -> Integers:
        """Restamp each tick that is before its floor, in place. Returns those that still count."""
        if not ticks.size:
            return ticks
        counts = np.zeros(4, np.int64)
        kept = _admit(ticks, floors, self._table(track, int(ticks[SYMBOL].max())), self._max_late, counts)
        self._counters.late += int(counts[_LATE])
        self._counters.superseded += int(counts[_SUPERSEDED])
        self._counters.expired += int(counts[_EXPIRED])
        self._counters.duplicate += int(counts[_DUPLICATE])
        return ticks if kept.all() else ticks.compress(kept, axis=1)

    def save(self, *, whole: bool) -> Integers:
        """All of it, or what has changed since it was last saved."""
        saved = [np.empty((0, MEMORY_ROWS), np.int64)]
        for track, table in self._tables.items():
            symbols = np.flatnonzero(table.any(axis=1) if whole else table[:, _CHANGED])
            table[symbols, _CHANGED] = 0
            saved.append(np.column_stack((np.full(len(symbols), track), symbols, table[symbols, :_CHANGED])))
        return np.concatenate(saved).T

    def load(self, saved: Integers) -> None:
        for track in np.unique(saved[MEMORY_TRACK]).tolist():
            _, symbols, *rows = saved[:, saved[MEMORY_TRACK] == track]
            self._table(track, int(symbols.max()))[symbols, :_CHANGED] = np.transpose(rows)

    def _table(self, track: int, last_symbol: int) -> Integers:
        table = self._tables.get(track, np.zeros((0, _CHANGED + 1), np.int64))
        if last_symbol >= len(table):
            self._tables[track] = table = np.pad(table, ((0, 2 * last_symbol + 1 - len(table)), (0, 0)))
        return table


@kernel
def _admit(ticks: Integers, floors: Integers, table: Integers, max_late: int, counts: Integers) -> NDArray[np.bool_]:
    kept = np.ones(len(floors), np.bool_)
    for tick in range(len(floors)):
        symbol, sent, floor = ticks[SYMBOL, tick], ticks[SENT, tick], floors[tick]
        given = repeated = outdated = 0
        for field in range(3):
            value = ticks[PRICE + field, tick]
            if value != 0:
                given += 1
                if sent < table[symbol, _NEWEST + field]:
                    outdated += 1
                elif sent == table[symbol, _NEWEST + field] and value == table[symbol, _VALUE + field]:
                    repeated += 1
        if given and repeated == given:
            counts[_DUPLICATE] += 1
        # A tick may not slip in before an older one that was moved up.
        late = sent < max(floor, table[symbol, _LATE_TS])
        if late:
            counts[_LATE] += 1
            if repeated + outdated == given or sent < floor - max_late:
                cause = _SUPERSEDED if repeated + outdated == given else _EXPIRED
                counts[cause] += 1
                kept[tick] = False
                continue
            # A nanosecond for each instant, so that a dip is still seen before its recovery.
            if sent != table[symbol, _LATE_SENT] or table[symbol, _LATE_TS] < floor:
                table[symbol, _LATE_SENT], table[symbol, _LATE_TS] = sent, max(floor, table[symbol, _LATE_TS] + 1)
            ticks[TS, tick] = table[symbol, _LATE_TS]
        for field in range(3):
            if ticks[PRICE + field, tick] != 0 and sent >= table[symbol, _NEWEST + field]:
                table[symbol, _NEWEST + field], table[symbol, _VALUE + field] = sent, ticks[PRICE + field, tick]
            elif late:
                ticks[PRICE + field, tick] = 0
        table[symbol, _CHANGED] = 1
    return kept
