"""The points on which rule books differ. Each is the value of one key."""

from enum import StrEnum

NO_RATE = "none"  # in place of a rate's symbol: the rate is 0


class LivePriceRule(StrEnum):
    """The key `price`: what the live price is."""

    MEAN = "mean"  # of the last trade, bid and ask, as far as the day has had them
    MID = "mid"  # of bid and ask, once the day has had both
    LAST = "last"  # the last trade

    @property
    def takes_trades(self) -> bool:
        return self is not LivePriceRule.MID

    @property
    def takes_quotes(self) -> bool:
        return self is not LivePriceRule.LAST


class RestrikeRule(StrEnum):
    """The key `restrike`: what a price beyond the barrier does."""

    WORST = "worst"  # it opens a window, whose worst price becomes the reference
    BARRIER = "barrier"  # the barrier itself becomes the reference at once, and the next one is tested
    NONE = "none"  # there is no barrier


class DividendRule(StrEnum):
    """The key `dividend`: how a net dividend is kept from looking like a fall."""

    REFERENCE = "reference"  # it is taken off the reference price
    PRICE = "price"  # it is added to the price, up to and including the day's first restrike


class NoticeRule(StrEnum):
    """The key `notice`: a contract's First Notice Date, from which `roll_days` counts back."""

    THIRD_FRIDAY = "third-friday"  # or the Business Day before: the last trade date of a cash-settled contract
    MONTH_BEFORE = "month-before"  # the last Business Day of the month before the contract's
    GIVEN = "given"  # by a `contract` event. A contract that has none is not held
