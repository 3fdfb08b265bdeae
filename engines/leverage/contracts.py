"""Which futures contract is held when (US 30 Futures Leverage, sections 2.2 and 3)."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from engines.basics.calendars import Calendar, third_friday
from engines.leverage.conventions import NoticeRule
from engines.model.symbols import MONTH_CODES

Notices = Mapping[tuple[int, int], date]  # of one root's contracts, by year and month


class Contract(NamedTuple):
    year: int
    month: int
    roll_day: date  # the last day on which it is held


class Schedule(NamedTuple):
    calendar: Calendar
    months: str  # their codes
    notice: NoticeRule
    roll_days: int

    def held(self, day: date, given: Notices) -> Contract | None:
        """The nearest contract whose Futures Roll Day has not passed."""
        if self.notice is not NoticeRule.GIVEN:
            return _held_by_rule(self, day)
        return self.nearest(day, sorted((month, notice) for month, notice in given.items() if notice >= day))

    def nearest(self, day: date, notices: Iterable[tuple[tuple[int, int], date]]) -> Contract | None:
        for (year, month), notice in notices:
            if MONTH_CODES[month - 1] in self.months and (roll := self.calendar.shift(notice, -self.roll_days)) >= day:
                return Contract(year, month, roll)
        return None

    def notice_by_rule(self, year: int, month: int) -> date:
        if self.notice is NoticeRule.THIRD_FRIDAY:
            return self.calendar.preceding(third_friday(year, month))
        return self.calendar.shift(date(year, month, 1), -1)


@lru_cache(maxsize=1024)
def _held_by_rule(schedule: Schedule, day: date) -> Contract | None:
    months = ((number // 12, number % 12 + 1) for number in count(12 * day.year + day.month - 1))
    return schedule.nearest(day, ((month, schedule.notice_by_rule(*month)) for month in months))
