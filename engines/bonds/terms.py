"""The keys of a bond index, and its monthly schedule."""

from datetime import date, time
from decimal import Decimal
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from engines.basics.calendars import ONE_DAY
from engines.model.events import Name, Positive, Share
from engines.model.terms import Hours, Terms, WallClock, hours_of


class HighYieldTerms(Terms):
    permanent: ClassVar[frozenset[str]] = Terms.permanent | {"pool"}

    method: Literal["high-yield"]
    pool: Name = "usd-high-yield"
    fixing: WallClock = time(17)
    late_until: WallClock = time(9, 30)  # on the next Business Day
    selection_lag_days: Annotated[int, Field(strict=True, ge=0, le=10)] = 3
    avoid_christmas_eve: Annotated[bool, Field(strict=True)] = True
    yield_days: Annotated[int, Field(strict=True, ge=1, le=260)] = 30
    buffer_pct: Annotated[Positive, Field(ge=100)] = Decimal(105)
    issuer_cap_pct: Annotated[Positive, Field(le=100)] = Decimal(3)
    exchange_threshold_pct: Share = Decimal(90)

    @property
    def family(self) -> str:
        return self.pool

    def hours(self, day: date) -> Hours:
        return hours_of(day, self.timezone, self.fixing, self.fixing, self.fixing)

    def adjustment_day(self, day: date) -> date:
        """The last Business Day of a day's month (4.2)."""
        return self.business_days.last_of_month(day.year, day.month)

    def selection_day(self, day: date) -> date:
        """The selection day of a day's month (4.2)."""
        selection = self.business_days.shift(self.adjustment_day(day), -self.selection_lag_days)
        if self.avoid_christmas_eve and (selection.month, selection.day) == (12, 24):
            return self.business_days.shift(selection, -1)
        return selection

    def yield_window(self, selection_day: date) -> list[date]:
        """The Business Days of the moving averages (4.1), oldest first."""
        days = [selection_day]
        while len(days) < self.yield_days:
            days.append(self.business_days.shift(days[-1], -1))
        return days[::-1]

    def next_dates(self, day: date) -> dict[str, date]:
        months = (day, (day.replace(day=1) + 31 * ONE_DAY))
        return {
            "selection": min(found for found in map(self.selection_day, months) if found >= day),
            "adjustment": min(found for found in map(self.adjustment_day, months) if found >= day),
        }
