"""Coupons and accrued interest (3.2), on QuantLib's schedules and day counts."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from engines.bonds.exact import parts
from engines.model.events import Bond

_FIRST_ISSUE = date(1902, 1, 1)  # QuantLib's dates begin in 1901, and it looks a period back
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_YEAR_DAYS = {"Act/360": 360, "Act/365": 365, "30/360": 360, "ISMA 30/360": 360}


class Period(NamedTuple):
    """A coupon period. Amounts are in parts of a point."""

    start: date
    end: date  # the coupon date
    ex_date: date
    daily: int
    coupon: int
    count_days: Callable[[date, date], int]

    def interest(self, day: date, bought: date) -> tuple[int, int]:
        """Accrued interest, which is negative ex-dividend, and CPAdj: the detached coupon that the holder keeps."""
        start, _, ex_date, daily, coupon, count_days = self
        accrued = daily * count_days(start, day)
        if day < ex_date:
            return accrued, 0
        return accrued - coupon, coupon if bought < ex_date else 0


class Coupons:
    """A bond's interest. `bought` is the day on which the holder got the bond: from an ex-date on, it comes bare."""

    def __init__(self, bond: Bond) -> None:
        self.bond = bond
        self._periods = self._schedule()
        self._ends = [period.end for period in self._periods]
        if any(period.ex_date < period.start for period in self._periods[1:]):
            raise ValueError(f"ex_days is {bond.ex_days}, which is longer than a coupon period")

    def period(self, day: date) -> Period | None:
        """There is none before the issue, or from the maturity on."""
        return (
            self._periods[bisect_right(self._ends, day)] if self.bond.issue_date <= day < self.bond.maturity else None
        )

    def interest(self, day: date, bought: date) -> tuple[int, int]:
        return period.interest(day, bought) if (period := self.period(day)) else (0, 0)

    def paid(self, after: date, until: date, bought: date) -> int:
        """The holder's coupons dated after one day and up to another."""
        due = self._periods[bisect_right(self._ends, after) : bisect_right(self._ends, until)]
        return sum(period.coupon for period in due if bought < period.ex_date)

    def _schedule(self) -> list[Period]:
        import QuantLib as ql

        bond, count_days = self.bond, _day_counter(self.bond.day_count)
        if not bond.frequency:
            return [Period(bond.issue_date, bond.maturity, bond.maturity, 0, 0, count_days)]
        if bond.issue_date < _FIRST_ISSUE:
            raise ValueError(f"issue_date {bond.issue_date} is before {_FIRST_ISSUE}")
        tenor, ex_days = ql.Period(12 // bond.frequency, ql.Months), timedelta(bond.ex_days)
        life = _quantlib_date(bond.issue_date), _quantlib_date(bond.maturity)
        schedule = ql.Schedule(
            *life, tenor, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
        )
        periods: list[Period] = []
        for start, end in pairwise(map(_python_date, schedule.dates())):
            # Act/Act measures a short first period against a whole one.
            whole = end - (start if periods or schedule.isRegular(1) else _python_date(schedule[1] - tenor))
            daily = self._rate(start) // _YEAR_DAYS.get(bond.day_count, whole.days * bond.frequency)
            periods.append(Period(start, end, end - ex_days, daily, daily * count_days(start, end), count_days))
        return periods

    def _rate(self, start: date) -> int:
        """A period has one rate: that in force on its first day."""
        steps = [rate for day, rate in self.bond.steps if day <= start]
        return parts(steps[-1] if steps else self.bond.coupon_pct)


@cache
def _day_counter(name: str) -> Callable[[date, date], int]:
    """Counts the days from one date to another."""
    if name.startswith("Act/"):
        return lambda start, end: (end - start).days
    import QuantLib as ql  # slow to import

    count = ql.Thirty360(ql.Thirty360.BondBasis if name == "30/360" else ql.Thirty360.European).dayCount
    return lambda start, end: count(_quantlib_date(start), _quantlib_date(end))


@cache
def _quantlib_date(day: date) -> Any:
    import QuantLib as ql

    return ql.Date(day.day, day.month, day.year)


def _python_date(day: Any) -> date:
    return date.fromordinal(day.serialNumber() + _SERIAL_ZERO)
