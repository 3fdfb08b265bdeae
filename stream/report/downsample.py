"""Thins out the points of many indices as they stream past, and keeps their highs and lows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.times import SECOND

POINT = np.dtype(
    [
        ("ts", np.int64),
        ("level", np.float64),  # a whole count of the last published place
        ("price", np.int64),  # millionths, or NO_PRICE
        ("index", np.int32),
        ("decimals", np.uint8),
        ("status", np.uint8),
    ],
    align=True,
)
Points = NDArray[np.void]

_FEWEST = 16  # points for an index; more than the widest buckets keep, so that `settle` always ends


class PointBudget(NamedTuple):
    """How many points may be kept."""

    each: int
    together: int

    def share(self, indices: int) -> int:
        return max(_FEWEST, min(self.each, self.together // max(indices, 1)))


class Downsampler:
    """Keeps all of an index's points while they fit. After that it cuts time into buckets, and keeps from each the
    highest and lowest level and price. Buckets only ever double, so an extreme that is dropped is never missed.
    """

    def __init__(self, indices: int, budget: PointBudget) -> None:
        self.seen = np.zeros(indices, np.int64)
        self.widths = np.zeros(indices, np.int64)  # of each index's buckets, in nanoseconds; 0 while all is kept
        self._budget = budget
        self._parts = [np.empty(0, POINT)]
        self._bounds = np.zeros(indices + 1, np.int64)

    def add(self, points: Points) -> None:
        """Each index's points must come in the order of time."""
        self.seen += np.bincount(points["index"], minlength=len(self.seen))
        self._parts.append(self._extremes(_by_index(points)))
        if sum(map(len, self._parts[1:])) > self._budget.together:
            self.settle()

    def settle(self) -> None:
        """Widen buckets until every index fits."""
        points, share = _by_index(joined(self._parts)), self._budget.share(int(np.count_nonzero(self.seen)))
        while True:
            points = self._extremes(points)
            counts = np.bincount(points["index"], minlength=len(self.seen))
            if not (crowded := counts > share).any():
                break
            self.widths[crowded] = np.maximum(2 * self.widths[crowded], 4 * SECOND)
        self._parts, self._bounds[1:] = [points], counts.cumsum()

    def kept(self, index: int) -> Points:
        """As of the last `settle`."""
        return self._parts[0][self._bounds[index] : self._bounds[index + 1]]

    def _extremes(self, points: Points) -> Points:
        if not len(points) or not self.widths.any():
            return points
        buckets = points["ts"] // np.maximum(self.widths, 1)[points["index"]]
        new_index = np.r_[True, np.diff(points["index"]) != 0]
        starts = np.flatnonzero(new_index | np.r_[True, np.diff(buckets) != 0])
        sizes = np.diff(starts, append=len(points))
        keep = new_index | np.roll(new_index, -1)  # an index's first point and its last
        for values in (points["level"].copy(), points["price"].copy()):
            for extreme in (np.minimum, np.maximum):
                hits = np.flatnonzero(values == extreme.reduceat(values, starts).repeat(sizes))
                keep[hits[hits.searchsorted(starts)]] = True
        return points.compress(keep)


def joined(parts: list[Points]) -> Points:
    """As plain bytes, which numpy copies many times faster than fields."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(POINT)


def _by_index(points: Points) -> Points:
    keys = points["index"]
    small = keys.astype(np.min_scalar_type(keys.max(initial=0)))  # numpy sorts up to 16 bits in linear time
    return points.take(small.argsort(kind="stable"))
