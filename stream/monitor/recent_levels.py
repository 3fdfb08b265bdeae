"""The last 24 hours of a shard's committed levels, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from engines.basics.times import BEGINNING, DAY, SECOND
from engines.model.messages import Levels
from stream.base.arrays import Floats, Integers

CELLS = 8_000_000  # of four bytes, for all of a service's indices
_FEWEST_SLOTS = 48
_SCALES = 10.0 ** -np.arange(256)


class RecentLevels:
    """A ring of time slots that keeps each index's last level in each. The more indices, the wider the slots."""

    def __init__(self, ids: Sequence[str], total: int) -> None:
        """`ids` are in the calculator's order. `total` counts the indices of all shards."""
        self.numbers = {index: number for number, index in enumerate(ids)}
        self.last = np.full(len(ids), BEGINNING)  # the time of each one's latest level
        self._width = -(-DAY // SECOND // max(CELLS // max(total, 1), _FEWEST_SLOTS)) * SECOND
        self._slots = np.full(DAY // self._width + 2, -1)  # which slot since 1970 each row holds
        self._levels = np.empty((len(self._slots), len(ids)), np.float32)

    def add(self, levels: Levels) -> None:
        """They are in the order of time, and span at most a day."""
        ts, numbers = levels["ts"], levels["index"]
        self.last[numbers] = ts
        self._levels[self._rows(ts // self._width), numbers] = levels["level"] * _SCALES[levels["decimals"]]

    def fill(self, index: str, ts: Integers, levels: Floats) -> None:
        """Add one index's earlier levels, where it has none."""
        slots, number = ts // self._width, self.numbers[index]
        recent = slots >= self._slots[slots % len(self._slots)]
        rows, levels = self._rows(slots[recent]), levels[recent]
        empty = np.isnan(self._levels[rows, number])
        self._levels[rows[empty], number] = levels[empty]

    def of(self, index: str, since: int) -> tuple[Integers, Floats]:
        """Each slot's beginning, and its last level."""
        rows = np.flatnonzero(self._slots >= since // self._width)
        rows = rows[self._slots[rows].argsort()]
        levels = self._levels[rows, self.numbers[index]].astype(np.float64)
        return self._slots[rows][~np.isnan(levels)] * self._width, levels[~np.isnan(levels)]

    def _rows(self, slots: Integers) -> Integers:
        """Rows that held an older slot are cleared."""
        distinct = slots[np.diff(slots, prepend=-1) != 0]
        new = distinct[self._slots[distinct % len(self._slots)] != distinct]
        self._slots[new % len(self._slots)] = new
        self._levels[new % len(self._slots)] = np.nan
        return slots % len(self._slots)
