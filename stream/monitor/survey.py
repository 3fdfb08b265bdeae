"""How one shard's indices stood at one moment. Metrics and the page read this, and never the calculator."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from engines.basics.times import BEGINNING, SECOND
from engines.method.views import Status
from stream.monitor.conditions import awaits_fixing, conditions, in_hours

_URGENCY = {"waiting": 1, "left_out": 1, "running": 2, "suspended": 3, "terminated": 4, "idle": 5}


class SurveyEntry(NamedTuple):
    """Entries sort with the nearest to its barrier first. Those that have none follow, the waiting before the idle."""

    rank: int
    distance: float
    id: str
    status: Status
    conditions: tuple[str, ...]
    words: str  # what a filter looks through


class PriceAge(NamedTuple):
    """Of an underlying whose indices are in their calculation hours."""

    age_s: float  # infinite if none has come today
    symbol: str
    price: float | None
    stale: bool


@dataclass
class Survey:
    now: int = BEGINNING
    entries: list[SurveyEntry] = field(default_factory=list)
    phases: Counter[str] = field(default_factory=Counter)
    conditions: Counter[str] = field(default_factory=Counter)
    doubted: dict[str, list[str]] = field(default_factory=dict)  # the indices, by the kind of doubt
    in_hours: int = 0
    prices: dict[str, PriceAge] = field(default_factory=dict)
    windows: Counter[tuple[int, str]] = field(default_factory=Counter)  # how many indices, by end and symbol
    nearest: float = math.inf  # to a barrier, among those that are not being observed
    deadlines: dict[str, int] = field(default_factory=dict)  # for "close" and "rate": the first fixing that lacks it

    def add(self, status: Status, last_level: int) -> None:
        self.add_judged(status, tuple(conditions(status, self.now, last_level)))

    def add_judged(self, status: Status, found: tuple[str, ...]) -> None:
        """With its conditions."""
        rank = _URGENCY[status.phase] if status.distance is None else 0
        doubts = (f"doubt {kind}" for kind in status.doubts)
        words = " ".join((status.index, status.symbol or "", status.phase, status.status or "", *found, *doubts))
        self.entries.append(SurveyEntry(rank, status.distance or 0.0, status.index, status, found, words.casefold()))
        self.phases[status.phase] += 1
        for condition in found:
            self.conditions[condition] += 1
        for kind in status.doubts:
            self.doubted.setdefault(kind, []).append(status.index)
        if status.window_end is not None:
            self.windows[status.window_end, status.symbol or ""] += 1
        if status.phase == "running" and in_hours(status, self.now):
            self._add_live(status)
        if status.fixing_ts is not None and awaits_fixing(status):
            for lack in status.lacks:
                self.deadlines[lack] = min(status.fixing_ts, self.deadlines.get(lack, status.fixing_ts))

    def _add_live(self, status: Status) -> None:
        self.in_hours += 1
        if status.distance is not None and status.window_end is None:
            self.nearest = min(self.nearest, status.distance)
        stale = status.status == "stale"
        new_or_stale = stale or status.symbol not in self.prices
        if status.symbol and awaits_fixing(status) and new_or_stale:
            age_s = max(0, self.now - status.price_ts) / SECOND if status.price_ts else math.inf
            self.prices[status.symbol] = PriceAge(age_s, status.symbol, status.price, stale)
