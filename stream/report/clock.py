"""Instants on an index's own wall clock."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engines.basics.times import SECOND, rfc3339

_QUARTER = 900 * SECOND  # clocks change on a quarter of an hour


def wall_seconds(instants: ArrayLike, timezone: str) -> NDArray[np.float64]:
    """Seconds since the wall clock showed 1970-01-01 00:00, so that the page needs no time zones."""
    instants = np.asarray(instants, np.int64)
    quarters, places = np.unique(instants // _QUARTER, return_inverse=True)
    offsets = np.array([_offset(quarter, timezone) for quarter in quarters.tolist()], np.int64)
    return np.asarray((instants + offsets[places]) // 10**6 / 1000)


def wall_time(instant: int, timezone: str) -> str:
    """The time of day, with every digit that the instant has."""
    return rfc3339(instant + _offset(instant // _QUARTER, timezone))[11:-1]


@lru_cache(maxsize=65_536)
def _offset(quarter: int, timezone: str) -> int:
    offset = datetime.fromtimestamp(quarter * _QUARTER // SECOND, ZoneInfo(timezone)).utcoffset()
    return (offset or timedelta()) // timedelta(seconds=1) * SECOND
