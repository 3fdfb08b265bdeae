"""Business Days."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

ONE_DAY = timedelta(days=1)
_FRIDAY, _WEEKEND = 4, frozenset((5, 6))
_OWN = ("TARGET", "weekdays", "every-day")  # the others are the markets of the `holidays` package


class _Year(NamedTuple):
    weekend: frozenset[int]
    holidays: frozenset[date] = frozenset()
    is_known: bool = True  # whether the package has that year's holidays


@dataclass(frozen=True)
class Calendar:
    """A named calendar, less `holidays`, plus `extra_days`."""

    name: str
    holidays: frozenset[date] = frozenset()
    extra_days: frozenset[date] = frozenset()

    def __contains__(self, day: date) -> bool:
        if day in self.extra_days:
            return True
        if day in self.holidays:
            return False
        weekend, holidays, _ = _year(self.name, day.year)
        return day.weekday() not in weekend and day not in holidays

    def knows(self, year: int) -> bool:
        """Whether it has a year's holidays, from its name or from its own list."""
        return _year(self.name, year).is_known or any(day.year == year for day in self.holidays)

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


def parse_calendar(name: str) -> str:
    if name == "XNYS" or name in _OWN:
        return name
    from holidays import list_supported_financial  # slow to import

    if name not in list_supported_financial():
        markets = sorted(list_supported_financial(include_aliases=False))
        raise ValueError(f"should be {', '.join(_OWN)}, or one of the markets {', '.join(markets)}")
    return name


def named_holidays(name: str, first: date, last: date) -> set[date]:
    """The days from one to another, weekends aside, that a named calendar leaves out."""
    years = (_year(name, year) for year in range(first.year, last.year + 1))
    return {
        day for each in years for day in each.holidays if first <= day <= last and day.weekday() not in each.weekend
    }


@cache
def _year(name: str, year: int) -> _Year:
    if name == "TARGET":
        from dateutil.easter import easter

        # The six days of the Euro Premia guideline, section 4. The real system's first years differ.
        fixed = (date(year, month, day) for month, day in ((1, 1), (5, 1), (12, 25), (12, 26)))
        return _Year(_WEEKEND, frozenset((*fixed, easter(year) - 2 * ONE_DAY, easter(year) + ONE_DAY)))
    if name in _OWN:
        return _Year(_WEEKEND if name == "weekdays" else frozenset())
    from holidays import financial_holidays  # slow to import

    market = financial_holidays(name, years=year)
    return _Year(frozenset(market.weekend), frozenset(market), market.start_year <= year <= market.end_year)
