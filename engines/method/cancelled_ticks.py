"""Takes the ticks that cancels name out of a kernel's input, in one pass however many cancels there are."""

from array import array
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from engines.method.market import Market
from engines.model.events import Cancel
from engines.model.ticks import Router, Ticks


class CancelledTicks:
    """The market's cancels of ticks, as spans of time on the rows of one router. Other symbols' cost it nothing."""

    def __init__(self, market: Market, router: Router) -> None:
        self._market, self._router = market, router
        self._start_over([])

    def without(self, ticks: Ticks) -> Ticks:
        """Return the ticks that no cancel names. They must be sorted by their own time."""
        if not ticks.size:
            return ticks
        self._read_new_cancels()
        first = bisect_left(self._reach, int(ticks.ts[0]))
        if first == len(self._reach):
            return ticks
        row, since, until = np.array(self._spans[3 * first :], np.int64).reshape(-1, 3).T
        starts, ends = ticks.ts.searchsorted(since), ticks.ts.searchsorted(until, "right")
        if not (has_ticks := starts < ends).any():
            return ticks
        row, starts, ends = row[has_ticks], starts[has_ticks], ends[has_ticks]
        places = np.arange(starts.min(), ends.max())
        rows = self._router.table().take(ticks.symbol[places]).astype(np.int64)
        # With the rows laid end to end on one line, a single search serves them all.
        is_kept, length = np.ones(ticks.size, np.bool_), ticks.size
        is_kept[places] = ~_is_within(rows * length + places, row * length + starts, row * length + ends)
        return ticks.where(is_kept)

    def _start_over(self, cancels: list[Cancel]) -> None:
        self._cancels, self._read = cancels, 0
        self._spans = array("q")  # for each: its row, its first instant and its last
        self._reach: list[int] = []  # for each: the last instant of it and of all before it

    def _read_new_cancels(self) -> None:
        if self._market.tick_cancels is not self._cancels:
            self._start_over(self._market.tick_cancels)
        for cancel in self._cancels[self._read :]:
            since, until = cancel.since or 0, cancel.until or 0
            for row in self._router.rows(cancel.symbol):
                self._spans.extend((row, since, until))
                self._reach.append(max([until, *self._reach[-1:]]))
        self._read = len(self._cancels)


def _is_within(points: NDArray[np.int64], starts: NDArray[np.int64], ends: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return whether each point lies in any of some spans, which may overlap and do not include their ends."""
    order = starts.argsort()
    begun = starts[order].searchsorted(points, "right")
    within: NDArray[np.bool_] = (begun > 0) & (points < np.maximum.accumulate(ends[order])[begun - 1])
    return within
