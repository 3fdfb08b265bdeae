"""The short way through an instant, for indices that have nothing out of the ordinary under way.

Of the indices of a cohort that stand alike, the first leads: it goes through its life cycle as any other does. The
rest take over all that it found, such as the reference price, the rate and the doubts, and work out only their own
figures. So no rule is written twice but the arithmetic. Whatever is declined here takes the long way.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from operator import attrgetter

import numpy as np

from engines.basics.times import NEVER
from engines.leverage.day import LeverageDay, LeverageStanding
from engines.leverage.fixing import fixing_contents
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.leverage.ratios import as_decimal, rounded
from engines.method.life_cycle import FIXED, OPEN
from engines.method.protocol import Context
from engines.model.messages import FIXING, Alert, Message, Outbox

MOST_UNITS = 2**53  # of a level among the columns
BEYOND = "beyond_barrier"
_START = attrgetter("date", "symbol", "reference", "is_inexact")  # of a day


Followers = dict[Index, list[Index]]  # by their leader


def grouped(indices: Iterable[Index], now: int, *, all_routine: bool = False) -> tuple[list[Index], Followers]:
    """Those that take the long way, in order; and the followers of those among them that lead."""
    leading, groups = list[Index](), dict[Hashable, tuple[Index, list[Index]]]()
    for index in indices:
        if not (all_routine or index.is_routine(now)):
            leading.append(index)
        elif group := groups.get(key := _likeness(index)):
            group[1].append(index)
        else:
            groups[key] = index, []
            leading.append(index)
    return leading, {leader: own for leader, own in groups.values() if own}


def _likeness(index: Index) -> Hashable:
    """Equal for those whose next step finds the same."""
    cycle, day = index.cycle, index.rules.day
    fixed = cycle.standing
    assert fixed is not None
    key = index.cohort, cycle.likeness(), fixed.day, fixed.symbol, fixed.given, fixed.rate, "stale_rate" in fixed.flags
    if day is None or day.is_fixed:
        return key, None if fixed.close is None else fixed.close.as_integer_ratio(), day and day.had_price
    prices = day.reference.as_integer_ratio(), day.last_close.as_integer_ratio()
    return key, prices, day.rate, day.rate_date, day.is_inexact


class Lead:
    """Notes how the leaders stand. Once they have made their step, their followers make it too.

    Each of its steps returns the followers that it has declined.
    """

    def __init__(self, followers: Followers, context: Context, now: int) -> None:
        self._followers, self._out, self._now = followers, context.out, now
        self._numbers, self._said = context.numbers, len(context.out.alerts)
        self.followed: Followers = {}  # those that its step has not declined
        self._before = {leader: (leader.cycle.standing, leader.open_day) for leader in followers}

    def hear(self) -> list[Index]:
        """After `LifeCycle.hear`."""
        declined = [each for leader, own in self._followers.items() if not self._is_sound(leader) for each in own]
        self._follow({leader: own for leader, own in self._followers.items() if self._is_sound(leader)})
        return declined

    def look_for_doubts(self) -> None:
        for leader, own in self._followers.items():
            for index in own if leader.open_day else ():
                _take_prices(index.rules.day, leader.rules.day)
        self._follow(self._followers)

    def open(self, kernel: KernelState) -> list[Index]:
        """After a day has opened on time, or has been opened again with the same reference price."""
        declined, followed, opened, financed = [], Followers(), {}, []
        for leader, own in self._followers.items():
            day, old = leader.open_day, self._before[leader][1]
            is_alike = day and (_START(day) == _START(old) if old else kernel.hours(leader).open == self._now)
            if not (day and is_alike and day.date == kernel.date and self._is_sound(leader)):
                declined += own
                continue
            following, dates = followed.setdefault(leader, []), (day.previous.day, day.date)
            days = day.days
            if old is None:
                opened[leader] = own
            for index in own:
                previous, ratios = index.ratios_on(dates[0]), index.ratios_on(dates[1])
                financing, known = ratios.financing(previous, day.rate, days), index.rules.day
                if not (old and known):
                    index.rules.day = known = _opened(day, index.cycle.standing, financing)
                elif financing is not known.financing and financing != known.financing:
                    if known.restrikes:
                        declined.append(index)
                        continue
                    financed.append((index, financing))
                known.rate, known.rate_date, known.financing = day.rate, day.rate_date, financing
                _take_prices(known, day)
                following.append(index)
        kernel.load_followers(opened)
        kernel.load_financing(financed)
        self._follow(followed)
        return declined

    def fix(self, kernel: KernelState) -> list[Index]:
        declined, followed, cells, leaders = [], Followers(), list[int](), dict[Index, Index]()
        for leader, own in self._followers.items():
            fixed, (before, day) = leader.cycle.standing, self._before[leader]
            is_fixed = fixed is not before and leader.cycle.progress.state is FIXED and leader.is_routine(self._now)
            if not (is_fixed and fixed and day and fixed.close is not None):
                declined += own
                continue
            following, close = followed.setdefault(leader, []), fixed.close.as_integer_ratio()
            shared = Fixings(fixed, day.days, self._now, leader.cycle.progress.doubts, self._out)
            for index in own:
                if row := self._fix(index, shared, close):
                    _take_prices(index.rules.day, day)
                    following.append(index)
                    cells += row
                else:
                    declined.append(index)
            leaders |= dict.fromkeys(following, leader)
        if cells:
            self._out.fixings.append(rows := np.array(cells, np.int64).view(FIXING))
            kernel.load_fixed(leaders, rows)
        self._follow(followed, has_fixed=True)
        return declined

    def _fix(self, index: Index, shared: "Fixings", close: tuple[int, int]) -> tuple[int, ...] | None:
        """Its row among the fixings, unless it ends or a reverse split is set or due."""
        day, cycle = index.rules.day, index.cycle
        assert day is not None
        ratios, split_due = index.ratios_on(day.date), day.previous.split_due
        strike = ratios.strike(day)
        exact, places, carry_places = ratios.level(strike, *close), ratios.level_places, ratios.carry_places
        level = rounded(exact, places)
        carry = level if carry_places == places else rounded(exact, carry_places)
        is_split = carry < ratios.least_carry if split_due is None else not carry or split_due <= day.date
        if is_split or level >= MOST_UNITS or carry >= MOST_UNITS:
            return None
        template, fixed = shared.variant(ratios.is_beyond(strike, *close), len(day.restrikes), split_due)
        cycle.before, cycle.standing = cycle.standing, with_levels(fixed, level, places, carry, carry_places)
        day.is_fixed = True
        return template, self._now, shared.ordinal, self._numbers[index.id], level, carry, places, carry_places, 0

    def _is_sound(self, leader: Index) -> bool:
        return leader.is_routine(self._now) and leader.cycle.standing is self._before[leader][0]

    def _follow(self, followed: Followers, *, has_fixed: bool = False) -> None:
        self.followed, said = followed, dict[str, list[Alert]]()
        for alert in self._out.alerts[self._said :]:
            said.setdefault(alert.index, []).append(alert)
        for leader, own in followed.items():
            leader.cycle.lead([index.cycle for index in own], has_fixed=has_fixed)
            for alert in said.get(leader.id, ()):
                self._out.alerts += [replace(alert, index=index.id) for index in own]


@dataclass
class Fixings:
    """What a cohort's fixings of one day have in common."""

    fixed: LeverageStanding  # of any of them
    days: int
    ts: int
    doubts: Sequence[str]
    out: Outbox
    _variants: dict[object, tuple[int, LeverageStanding]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.ordinal = self.fixed.day.toordinal()

    def variant(self, is_beyond: bool, restrikes: int, split_due: date | None) -> tuple[int, LeverageStanding]:
        """A template's number, and a standing that lacks only its levels."""
        if (key := (is_beyond, restrikes, split_due)) not in self._variants:
            fixed = with_levels(self.fixed, 0, 0, 0, 0)
            fixed.flags = (BEYOND,) * is_beyond + tuple(flag for flag in fixed.flags if flag != BEYOND)
            fixed.restrikes, fixed.split_due = restrikes, split_due
            ((_, fields),) = fixing_contents(fixed, self.days, split_due)
            fields |= {"doubts": list(self.doubts), "rev": 0} if self.doubts else {"rev": 0}
            self._variants[key] = len(self.out.templates), fixed
            self.out.templates.append(Message("fixing", "", self.ts, fixed.day, fields))
        return self._variants[key]


def with_levels(fixed: LeverageStanding, level: int, places: int, carry: int, carry_places: int) -> LeverageStanding:
    """Another's fixing, with no split and no ending."""
    shown = as_decimal(level, places)
    carried = shown if carry_places == places else as_decimal(carry, carry_places)
    own = LeverageStanding(fixed.day, shown, carried, fixed.symbol, fixed.close, fixed.split_due, fixed.flags)
    own.reference, own.rate, own.restrikes = fixed.reference, fixed.rate, fixed.restrikes
    return own


def is_quiet(index: Index, kernel: KernelState, now: int) -> bool:
    """Whether its life cycle has nothing to do before the ticks of an instant."""
    progress = index.cycle.progress
    if progress.state is not OPEN or progress.news_at != NEVER or not index.is_routine(now):
        return False
    day = index.rules.day
    return day is not None and day.date == kernel.date and now <= kernel.hours(index).fixing


def _opened(day: LeverageDay, previous: LeverageStanding | None, financing: Fraction) -> LeverageDay:
    assert previous is not None
    return LeverageDay(
        day.date, previous, day.symbol, day.last_close, day.reference, day.rate, day.rate_date, financing
    )


def _take_prices(day: LeverageDay | None, read: LeverageDay | None) -> None:
    assert day is not None and read is not None
    day.seen, day.had_price = read.seen, read.had_price
    day.last_trade, day.last_trade_ts = read.last_trade, read.last_trade_ts
