"""The keys that both long/short families have, and their schedule."""

from collections.abc import Hashable, Iterator
from datetime import date, time
from decimal import Decimal
from itertools import count
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from engines.basics.times import SECOND, at
from engines.model.events import Name, Ratio, Share
from engines.model.terms import Hours, Places, Seconds, Terms, WallClock, Zone, hours_of

LONG, SHORT = SIDES = ("long", "short")  # the baskets, and the roles of their own indices

Month = Annotated[int, Field(strict=True, ge=1, le=12)]
Months = Annotated[tuple[Month, ...], Field(min_length=1), AfterValidator(lambda months: (*sorted({*months}),))]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]

MONTHLY, QUARTERLY = tuple(range(1, 13)), (3, 6, 9, 12)

_OWN_KEYS = frozenset(("id", "name", "isin", "role"))


class Review(NamedTuple):
    """A basket is chosen on one day, and bought at the close of another."""

    selection: date
    adjustment: date


class BasketTerms(Terms):
    """Each index carries the terms of its whole family, so that it can be calculated without the others."""

    permanent = Terms.permanent | {"role", "pool", "currency"}
    roles: ClassVar[tuple[str, ...]]  # each rests only on those before it

    role: str
    pool: Name
    currency: Currency
    timezone: Zone = "Europe/Berlin"
    open: WallClock = time(9)
    fixing: WallClock = time(22, 30)
    interval_s: Seconds = 15
    stale_after_s: Seconds = 300
    close_doubt_pct: Ratio = Decimal(10)
    months: Months
    withholding_pct: Share = Decimal(0)
    price_decimals: Places | None = None

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        if self.open >= self.fixing:
            raise ValueError(f"open is {self.open}: should be before the fixing at {self.fixing}")
        return self

    @property
    def family(self) -> str:
        return self.pool

    @property
    def marks_per_second(self) -> float:
        return 1 / self.interval_s

    @property
    def history_days(self) -> int:
        """How many Business Days of closes a selection reads."""
        return 0

    def rate_days(self, rate: str, previous: date, day: date) -> list[date]:
        """The days for which a day's fixing looks a rate up."""
        return []

    def places(self, role: str) -> int:
        """Of the published level."""
        return self.decimals

    def hours(self, day: date) -> Hours:
        return hours_of(day, self.timezone, self.open, self.fixing, self.fixing)

    def opens_at(self, day: date) -> int:
        return at(day, self.open, self.timezone)

    def fixes_at(self, day: date) -> int:
        return at(day, self.fixing, self.timezone)

    def next_mark(self, day: date, after: int) -> int:
        """It may lie past the day's fixing."""
        first, interval = self.opens_at(day), self.interval_s * SECOND
        return first + max(0, (after - first) // interval + 1) * interval

    def review(self, year: int, month: int) -> Review:
        """The days that a month's review has, if it has one."""
        raise NotImplementedError

    def reviews(self, day: date, months: Months | None = None) -> Iterator[Review]:
        """All reviews whose adjustment is on a day or later."""
        for position in count(12 * day.year + day.month - 2):
            year, month = position // 12, position % 12 + 1
            if month in (months or self.months) and (review := self.review(year, month)).adjustment >= day:
                yield review

    def next_review(self, day: date, months: Months | None = None) -> Review:
        """The first review whose selection is on a day or later."""
        return next(review for review in self.reviews(day, months) if review.selection >= day)

    def next_dates(self, day: date) -> dict[str, date]:
        months = self.own_months()
        return {
            "selection": self.next_review(day, months).selection,
            "adjustment": next(self.reviews(day, months)).adjustment,
        }

    def own_months(self) -> Months:
        """Those in which what this index holds is reviewed."""
        return self.months

    def engine_key(self) -> Hashable:
        return tuple(getattr(self, key) for key in type(self).model_fields if key not in _OWN_KEYS)
