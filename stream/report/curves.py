"""The points of the charts: levels, in more detail round restrikes, and fixings."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from engines.basics.decimals import WIDE
from engines.basics.times import SECOND
from engines.model.messages import CLOSED, NO_PRICE, Levels
from stream.report.downsample import POINT, Downsampler, PointBudget, Points, joined

LEVELS = PointBudget(each=24_000, together=600_000)
NEAR_RESTRIKES = PointBudget(each=12_000, together=200_000)
FIXINGS = PointBudget(each=12_000, together=300_000)

_MARGIN = 300 * SECOND  # before a trigger and after its window
_BATCH = 250_000


class Curves:
    def __init__(self, indices: int) -> None:
        self.far, self.near, self.fixings = (
            Downsampler(indices, budget) for budget in (LEVELS, NEAR_RESTRIKES, FIXINGS)
        )
        self._levels, self._waiting = [np.empty(0, POINT)], 0
        self._fixings: list[tuple[int, float, int, int, int, int]] = []
        self._stretches: list[tuple[int, int, int]] = []  # round restrikes: the index, the start and the end

    def add_levels(self, levels: Levels) -> None:
        """The restrikes up to the last of them must have been added."""
        points = np.empty(len(levels), POINT)
        for name in POINT.names or ():
            points[name] = levels[name]
        self._levels.append(points)
        self._waiting += len(points)
        if self._waiting >= 2 * _BATCH:
            points = joined(self._levels)
            # Hold the latest points back: if a restrike follows, they are kept in more detail.
            cut = max(int(points["ts"].searchsorted(points["ts"][-1] - _MARGIN)), len(points) - _BATCH)
            self._downsample(points[:cut])
            self._levels, self._waiting = [points[cut:].copy()], len(points) - cut

    def add_restrike(self, index: int, ts: int, until: int) -> None:
        self._stretches.append((index, ts - _MARGIN, until + _MARGIN))

    def add_fixing(self, index: int, ts: int, level: Decimal, close: Decimal | None) -> None:
        decimals = min(max(0, -int(level.as_tuple().exponent)), 20)
        price = NO_PRICE if close is None else int(close.scaleb(6, WIDE))
        self._fixings.append((ts, float(level.scaleb(decimals, WIDE)), price, index, decimals, CLOSED))
        if len(self._fixings) >= _BATCH // 10:
            self._downsample_fixings()

    def finish_levels(self) -> None:
        self._downsample(joined(self._levels))
        self.far.settle()
        self.near.settle()

    def finish_fixings(self) -> None:
        self._downsample_fixings()
        self.fixings.settle()

    def levels(self, index: int) -> Points:
        """An index's downsampled levels. Call `finish_levels` first."""
        points = joined([self.far.kept(index), self.near.kept(index)])
        return points.take(points["ts"].argsort(kind="stable"))

    def _downsample(self, points: Points) -> None:
        if self._stretches and len(points):
            near, last = _within(points, np.array(sorted(self._stretches))), points["ts"][-1]
            self._stretches = [stretch for stretch in self._stretches if stretch[2] >= last]
            self.near.add(points.compress(near))
            points = points.compress(~near)
        self.far.add(points)

    def _downsample_fixings(self) -> None:
        self.fixings.add(np.array(self._fixings, POINT))
        self._fixings.clear()


def _within(points: Points, stretches: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which points lie in a stretch of their own index. The stretches are sorted, and may overlap."""

    def keys(indices: NDArray[np.int64], instants: NDArray[np.int64]) -> NDArray[np.int64]:
        return (indices.astype(np.int64) << 34) + instants // SECOND

    indices, starts, ends = stretches.T
    own = keys(points["index"], points["ts"])
    reach = np.r_[np.iinfo(np.int64).min, np.maximum.accumulate(keys(indices, ends))]
    return np.asarray(own <= reach[keys(indices, starts).searchsorted(own, "right")])
