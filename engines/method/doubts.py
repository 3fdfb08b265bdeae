"""Doubts: signs that the input is wrong. They never change a number."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import shown_price
from engines.basics.table import Ints, Mask
from engines.basics.times import midnight, rfc3339
from engines.method.market import Market
from engines.model.events import Action, LostTicks
from engines.model.messages import DoubtKind

Price = Fraction | Decimal
_CLEARED = 0.0099  # a little less than one percent, so that floats never clear what is far
_OF_A_STOCK = "a split that is missing, false or upside down; another unit; or adjusted closes with raw ticks"


class Doubt(NamedTuple):
    kind: DoubtKind
    symbol: str
    text: str  # the figures, and the likely cause


def is_far(price: Price | int, reference: Price | int, limit_pct: Decimal) -> bool:
    """Whether a price is more than a percentage from another. Floats clear nearly all."""
    if not reference or abs(float(price) / float(reference) - 1) < _CLEARED * float(limit_pct):
        return False
    return abs(Fraction(price) / Fraction(reference) - 1) * 100 > Fraction(limit_pct)


def may_be_far(prices: Ints, references: Ints, limit_pct: NDArray[np.float64]) -> Mask:
    """Return which prices `is_far` has to judge. That includes all whose reference is negative."""
    may_be: Mask = abs(prices - references) >= references * (_CLEARED * limit_pct)
    return may_be


def jump(
    symbol: str, what: str, price: Price, reference: Price, limit_pct: Decimal, cause: str = _OF_A_STOCK
) -> Iterator[Doubt]:
    if is_far(price, reference, limit_pct):
        figures = (
            f"the {what} of {symbol}, {shown_price(price)}, is more than {limit_pct}% from {shown_price(reference)}"
        )
        yield Doubt("jump", symbol, f"{figures}. Likely cause: {cause}")


def close_off_market(symbol: str, close: Price, lowest: Price, highest: Price, limit_pct: Decimal) -> Iterator[Doubt]:
    if highest and not lowest <= close <= highest and is_far(close, lowest if close < lowest else highest, limit_pct):
        figures = (
            f"the close of {symbol}, {shown_price(close)}, is more than {limit_pct}% outside the day's live prices, "
            f"from {shown_price(lowest)} to {shown_price(highest)}"
        )
        yield Doubt("close_off_market", symbol, f"{figures}. Likely cause: a wrong close, or ticks that are missing")


def stale_trade(symbol: str, trade: Price, quote: Price, seconds: int) -> Doubt:
    figures = (
        f"the last trade of {symbol}, {shown_price(trade)}, was outside the quote for {seconds} s, "
        f"with the nearer side at first at {shown_price(quote)}"
    )
    return Doubt("stale_trade", symbol, f"{figures}. Likely cause: the trade feed has died")


def second_action(actions: Iterable[Action]) -> Iterator[Doubt]:
    first: dict[tuple[str, str, date], Action] = {}
    for action in (action for action in actions if action.id is None):
        if (other := first.setdefault((action.type, action.symbol, action.date), action)).ts != action.ts:
            both = " and ".join(map(_figures, (other, action)))
            figures = f"{action.symbol} has two of type {action.type} on {action.date}, sent at different times: {both}"
            cause = "a correction that was added up; cancel them and send the right one, with an id"
            yield Doubt("second_action", action.symbol, f"{figures}. Likely cause: {cause}")


def lost_ticks(events: Iterable[LostTicks]) -> Iterator[Doubt]:
    for event in events:
        symbol = event.symbol.strip()
        figures = f"ticks of {symbol} were rejected or dropped at {rfc3339(event.ts or 0)}: {event.reason}"
        yield Doubt("lost_ticks", symbol, f"{figures}. Likely cause: a wrong clock, or a changed format")


def lost_on(market: Market, keys: Iterable[str], day: date, timezone: str) -> Iterator[Doubt]:
    if market.lost_ticks:
        start, end = midnight(day, timezone), midnight(day + ONE_DAY, timezone)
        yield from lost_ticks(e for key in keys for e in market.lost_ticks.get(key, ()) if start <= (e.ts or 0) < end)


def late_data(symbol: str, day: date) -> Doubt:
    figures = (
        f"news of {symbol} for {day} could not be applied exactly, since the ticks that it takes are no longer held"
    )
    return Doubt("late_data", symbol, f"{figures}. Restate the day from a recording or from the files")


def _figures(action: Action) -> str:
    names = (name for name in ("amount", "ratio", "price", "share_pct") if getattr(action, name, None))
    return ", ".join(f"{name} {getattr(action, name)}" for name in names) or "no figures"
