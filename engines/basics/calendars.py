"""Business Days."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import Literal

CalendarName = Literal["XNYS", "TARGET", "weekdays", "every-day"]

ONE_DAY = timedelta(days=1)
_FRIDAY = 4


@dataclass(frozen=True)
class Calendar:
    """A named calendar, less `holidays`, plus `extra_days`."""

    name: CalendarName
    holidays: frozenset[date] = frozenset()
    extra_days: frozenset[date] = frozenset()

    def __contains__(self, day: date) -> bool:
        if day in self.extra_days:
            return True
        if day in self.holidays:
            return False
        return self.name == "every-day" or (day.weekday() <= _FRIDAY and day not in _holidays(self.name, day.year))

    @lru_cache(maxsize=4096)  # noqa: B019  # thousands of indices ask the same, and a calendar is a small value
    def shift(self, day: date, count: int) -> date:
        """The Business Day `count` Business Days after a day, or before it if negative."""
        step = ONE_DAY if count > 0 else -ONE_DAY
        for _ in range(abs(count)):
            day += step
            while day not in self:
                day += step
        return day

    def following(self, day: date) -> date:
        """The day itself if it is a Business Day, else the next one."""
        return day if day in self else self.shift(day, 1)

    def preceding(self, day: date) -> date:
        """The day itself if it is a Business Day, else the one before."""
        return day if day in self else self.shift(day, -1)

    def last_of_month(self, year: int, month: int) -> date:
        return self.preceding(date(year, month, monthrange(year, month)[1]))


def third_friday(year: int, month: int) -> date:
    return date(year, month, 15 + (_FRIDAY - date(year, month, 15).weekday()) % 7)


@cache
def _holidays(name: CalendarName, year: int) -> frozenset[date]:
    if name == "XNYS":
        from holidays import financial_holidays  # slow to import

        return frozenset(financial_holidays("XNYS", years=year))
    if name == "TARGET":
        from dateutil.easter import easter

        # The six days of the Euro Premia guideline, section 4. The real system's first years differ.
        fixed = (date(year, month, day) for month, day in ((1, 1), (5, 1), (12, 25), (12, 26)))
        return frozenset((*fixed, easter(year) - 2 * ONE_DAY, easter(year) + ONE_DAY))
    return frozenset()


def named_holidays(name: CalendarName, first: date, last: date) -> set[date]:
    """The weekdays from one day to another that a named calendar leaves out."""
    days = (day for year in range(first.year, last.year + 1) for day in _holidays(name, year))
    return {day for day in days if first <= day <= last and day.weekday() <= _FRIDAY}
