"""The keys of a `euro-premia` index. The defaults are the guideline's."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from engines.basics.calendars import third_friday
from engines.basics.numbers import parse_number
from engines.baskets.terms import LONG, MONTHLY, QUARTERLY, SHORT, SIDES, BasketTerms, Currency, Months, Review
from engines.model.events import Name, NotNegative, Number, Positive, Share
from engines.model.terms import CalendarName, Count, Places

Window = Annotated[int, Field(strict=True, ge=2, le=1000)]
Cost = Annotated[Decimal, Field(ge=-10, le=10), BeforeValidator(parse_number)]

MAX_LAG_DAYS = 10
GAP_DAYS = 130  # how far before a window the close that its first return starts from may lie


class EuroPremiaTerms(BasketTerms):
    roles = (*SIDES, "strategy")

    role: Literal["long", "short", "strategy"] = "strategy"
    pool: Name = "europe-675"
    currency: Currency = "EUR"
    calendar: CalendarName = "TARGET"
    base_level: Positive = Decimal(100)
    decimals: Places = 3
    basket_decimals: Places = 2
    divisor_decimals: Places = 6
    price_decimals: Places | None = 6

    months: Months = MONTHLY
    short_months: Months = QUARTERLY
    rebalancing_months: Months = MONTHLY
    notice_days: Annotated[int, Field(strict=True, ge=0, le=10)] = 5
    phase_in_days: Annotated[int, Field(strict=True, ge=1, le=10)] = 3

    long_count: Count = 30
    short_count: Count = 50
    min_adv: NotNegative = Decimal(3_000_000)
    volatility_days: Annotated[tuple[Window, ...], Field(min_length=1, max_length=1000)] = (20, 60)
    min_volatility_decile: Annotated[int, Field(strict=True, ge=0, le=10)] = 5
    min_value_ratios: Annotated[int, Field(strict=True, ge=1, le=5)] = 2
    max_share_growth_pct: Number = Decimal(5)
    merton_days: Window = 130
    merton_rate: Name = "EURIBOR6M="
    side_count: Count = 30
    switch_pct: NotNegative = Decimal("2.5")
    tilt_pct: Share = Decimal(80)

    long_cost_pct: Cost = Decimal("0.03")
    short_cost_pct: Cost = Decimal("-0.03")
    long_weight_pct: Number = Decimal(100)
    short_weight_pct: Number = Decimal(-50)
    lag_days: Annotated[int, Field(strict=True, ge=0, le=MAX_LAG_DAYS)] = 3
    rate: Name = "EURIBOR3M="
    structuring_fee_pct: Share = Decimal(2)
    replication_cost_pct: Share = Decimal("0.25")
    day_count: Literal["business", "calendar"] = "business"
    year_days: Count = 360

    @property
    def history_days(self) -> int:
        return max(*self.volatility_days, self.merton_days) + GAP_DAYS

    def rate_days(self, rate: str, previous: date, day: date) -> list[date]:
        selects = self.next_review(day).selection == day
        return [day] if selects and rate == self.merton_rate else [previous] if rate == self.rate else []

    def places(self, role: str) -> int:
        return self.basket_decimals if role in SIDES else self.decimals

    def review(self, year: int, month: int) -> Review:
        """Section 4: the third Friday or the next Business Day, and five Business Days before it."""
        adjustment = self.business_days.following(third_friday(year, month))
        return Review(self.business_days.shift(adjustment, -self.notice_days), adjustment)

    def own_months(self) -> Months:
        both = (*self.months, *self.short_months)
        return self.months if self.role == LONG else self.short_months if self.role == SHORT else both
