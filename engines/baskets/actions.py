"""Corporate actions, and the theoretical prices that they lead to."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from engines.basics.errors import MissingData
from engines.basics.numbers import shown_price
from engines.baskets.currencies import Converter
from engines.model.events import Action, Dividend, Rights, Split

PriceAction = Split | Rights | Dividend


class Move(NamedTuple):
    """What an action does to a carried price, in the stock's own currency."""

    action: PriceAction
    before: Decimal
    after: Decimal


def in_order(actions: Iterable[Action]) -> list[PriceAction]:
    """One Business Day's: splits, then rights, then dividends, whatever order they came in."""
    return sorted((action for action in actions if isinstance(action, PriceAction)), key=_place)


def ratio_of(action: Split | Rights) -> Decimal:
    """Return an action's ratio with all the digits that baskets work with, so that `rounded` takes it as exact."""
    ratio = action.ratio
    return ratio if isinstance(ratio, Decimal) else Decimal(ratio.numerator) / ratio.denominator


def share_factor(action: Action) -> Decimal:
    """Shares after for one before, for a holder who takes up any rights."""
    if isinstance(action, Split):
        return ratio_of(action)
    return 1 + ratio_of(action) if isinstance(action, Rights) else Decimal(1)


def ex_capital(price: Decimal, action: Split | Rights, disadvantage: Decimal = Decimal(0)) -> Decimal:
    """The price after a split or a rights issue."""
    paid_in = (action.price + disadvantage) * ratio_of(action) if isinstance(action, Rights) else 0
    return (price + paid_in) / share_factor(action)


def ex_dividend(price: Decimal, dividend: Dividend, converter: Converter) -> Decimal:
    """The price less the gross dividend."""
    symbol, amount = dividend.symbol, dividend.amount
    if dividend.currency not in (None, own := converter.currency_of(symbol)):
        amount = amount * converter.rate(dividend.currency or own, symbol) / converter.rate(own, symbol)
    if amount >= price:
        raise MissingData(
            f"the dividend of {symbol} on {dividend.date} is {shown_price(amount)}, "
            f"which is not below its price of {shown_price(price)}"
        )
    return price - amount


def _place(action: PriceAction) -> tuple[object, ...]:
    match action:
        case Split():
            return action.symbol, 0, action.date, action.ratio
        case Rights():
            return action.symbol, 1, action.date, action.ratio, action.price, action.amount
        case Dividend():
            return action.symbol, 2, action.date, action.amount, action.currency or ""
