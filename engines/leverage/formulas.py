"""The guidelines' formulas, in exact arithmetic. "Futures" and "Software" name the two guidelines."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from engines.leverage.terms import FuturesTerms, LeverageTerms, StockTerms
from engines.model.events import Action, Dividend, Rights, Split

ZERO = Fraction(0)


@lru_cache(maxsize=4096)
def exact(value: Decimal) -> Fraction:
    return Fraction(value)


@lru_cache(maxsize=4096)
def percent(value: Decimal) -> Fraction:
    return Fraction(value) / 100


def financing(terms: LeverageTerms, previous_terms: LeverageTerms, rate_pct: Decimal, days: int) -> Fraction:
    """What `days` calendar days add to the index's return."""
    if isinstance(terms, FuturesTerms):
        return futures_financing(terms.leverage, rate_pct, terms.spread_cost_pct, days)
    assert isinstance(terms, StockTerms) and isinstance(previous_terms, StockTerms)
    return stock_financing(terms.leverage, rate_pct, terms.rate_spread_pct, previous_terms.borrow_pct, days)


@lru_cache(maxsize=4096)
def futures_financing(leverage: Decimal, rate: Decimal, spread_cost: Decimal, days: int) -> Fraction:
    """Futures, 2.1: (IR − L × SC) × DCF."""
    return (percent(rate) - exact(leverage) * percent(spread_cost)) * days / 360


@lru_cache(maxsize=4096)
def stock_financing(leverage: Decimal, rate: Decimal, spread: Decimal, borrow: Decimal, days: int) -> Fraction:
    """Software, 4.1: ((1 − L) × (r + rs) + L × br) × DCF / 360."""
    return ((1 - exact(leverage)) * (percent(rate) + percent(spread)) + exact(leverage) * percent(borrow)) * days / 360


def trading_cost(terms: LeverageTerms) -> Fraction:
    """Software, 4.3: L × (L − 1) × TC, which a restrike pays on the size of the move."""
    if not isinstance(terms, StockTerms) or not terms.trading_cost_pct:
        return ZERO
    return exact(terms.leverage) * (exact(terms.leverage) - 1) * percent(terms.trading_cost_pct)


def level(start: Fraction, leverage: Fraction, move: Fraction, financing: Fraction, cost: Fraction = ZERO) -> Fraction:
    """Futures, 2.1 and 2.4; Software, 4.1 and 4.3. `move` is price / reference − 1.

    max(0, I × (1 + L × move − cost × |move| + financing))
    """
    growth = 1 + leverage * move + financing
    return max(ZERO, start * (growth - cost * abs(move) if cost else growth))


def barrier(terms: LeverageTerms, reference: Fraction) -> Fraction:
    """Futures, 2.4; Software, 4.3: reference × (1 − EAT) if long, and reference × (1 + EAT) if short."""
    threshold = percent(terms.threshold_pct)
    return reference * (1 - threshold if terms.leverage > 0 else 1 + threshold)


def is_beyond(terms: LeverageTerms, price: Fraction, barrier: Fraction) -> bool:
    """Strictly: a price on the barrier is not beyond it."""
    return price < barrier if terms.leverage > 0 else price > barrier


def rolled(settlement: Fraction, roll_day_terms: FuturesTerms) -> Fraction:
    """Futures, 2.2: the new contract's settlement on the Futures Roll Day, times (1 + fee)."""
    return settlement * (1 + percent(roll_day_terms.roll_fee_pct))


def adjusted(close: Fraction, actions: Sequence[Action], terms: StockTerms) -> Fraction:
    """Software, 4.4: the previous close on an ex-date. Splits come first, then rights, then net dividends."""
    for split in (action for action in actions if isinstance(action, Split)):
        close /= exact(split.ratio)
    for ratio, price in sorted((exact(a.ratio), exact(a.price)) for a in actions if isinstance(a, Rights)):
        close = (close + price * ratio) / (1 + ratio)
    for dividend in (action for action in actions if isinstance(action, Dividend)):
        close -= exact(dividend.amount) * (1 - percent(terms.dividend_tax_pct))
    return close
