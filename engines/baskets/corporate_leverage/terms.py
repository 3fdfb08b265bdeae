"""The keys of a `corporate-leverage` index. The defaults are the guideline's."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from engines.baskets.terms import QUARTERLY, SIDES, BasketTerms, Currency, Months, Review
from engines.model.events import Name, NotNegative, Share
from engines.model.terms import Count, Places


class CorporateLeverageTerms(BasketTerms):
    roles = (*SIDES, "gross", "net")

    role: Literal["long", "short", "gross", "net"] = "net"
    pool: Name = "us-large-mid"
    currency: Currency = "USD"
    months: Months = QUARTERLY
    notice_days: Annotated[int, Field(strict=True, ge=0, le=12)] = 5
    long_count: Count = 100
    short_count: Count = 100
    max_borrow_fee_pct: NotNegative = Decimal(1)
    withholding_pct: Share = Decimal(30)
    share_decimals: Places = 6
    year_days: Count = 365

    def review(self, year: int, month: int) -> Review:
        """Section 4: the month's last Business Day, and five Business Days later."""
        selection = self.business_days.last_of_month(year, month)
        return Review(selection, self.business_days.shift(selection, self.notice_days))
