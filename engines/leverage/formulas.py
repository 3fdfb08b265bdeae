"""The guidelines' formulas, in exact arithmetic. "Futures" and "Software" name the two guidelines."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from engines.leverage.terms import CashTerms, FuturesTerms, LeverageTerms
from engines.model.events import Action, Dividend, Rights, Split

ZERO = Fraction(0)


@lru_cache(maxsize=4096)
def exact(value: Decimal | Fraction) -> Fraction:
    return Fraction(value)


@lru_cache(maxsize=4096)
def percent(value: Decimal) -> Fraction:
    return Fraction(value) / 100


def financing(terms: LeverageTerms, previous_terms: LeverageTerms, rate_pct: Decimal, days: int) -> Fraction:
    """What `days` calendar days add to the index's return. With the keys' defaults it is the guideline's."""
    if isinstance(terms, FuturesTerms):
        yearly = futures_financing(terms.leverage, terms.rate_weight, rate_pct, terms.spread_cost_pct)
    else:
        assert isinstance(terms, CashTerms) and isinstance(previous_terms, CashTerms)
        costs = terms.rate_spread_pct, previous_terms.borrow_pct
        yearly = cash_financing(terms.leverage, terms.rate_weight, rate_pct, *costs)
    return (yearly - percent(terms.fee_pct) if terms.fee_pct else yearly) * Fraction(days, terms.day_basis)


@lru_cache(maxsize=4096)
def futures_financing(leverage: Decimal, weight: Decimal | None, rate: Decimal, spread_cost: Decimal) -> Fraction:
    """Futures, 2.1: w × IR − L × SC, where w is 1 unless given."""
    return (1 if weight is None else exact(weight)) * percent(rate) - exact(leverage) * percent(spread_cost)


@lru_cache(maxsize=4096)
def cash_financing(
    leverage: Decimal, weight: Decimal | None, rate: Decimal, spread: Decimal, borrow: Decimal
) -> Fraction:
    """Software, 4.1: w × (r + rs) + L × br, where w is 1 − L unless given."""
    borrowed = 1 - exact(leverage) if weight is None else exact(weight)
    return borrowed * (percent(rate) + percent(spread)) + exact(leverage) * percent(borrow)


def trading_cost(terms: LeverageTerms) -> Fraction:
    """Software, 4.3: L × (L − 1) × TC, which a restrike pays on the size of the move."""
    if not isinstance(terms, CashTerms) or not terms.trading_cost_pct:
        return ZERO
    return exact(terms.leverage) * (exact(terms.leverage) - 1) * percent(terms.trading_cost_pct)


def level(start: Fraction, leverage: Fraction, move: Fraction, financing: Fraction, cost: Fraction = ZERO) -> Fraction:
    """Futures, 2.1 and 2.4; Software, 4.1 and 4.3. `move` is price / reference − 1.

    max(0, I × (1 + L × move − cost × |move| + financing))
    """
    growth = 1 + leverage * move + financing
    return max(ZERO, start * (growth - cost * abs(move) if cost else growth))


def barrier(terms: LeverageTerms, reference: Fraction) -> Fraction | None:
    """Futures, 2.4; Software, 4.3: reference × (1 − EAT) if long, and reference × (1 + EAT) if short."""
    if terms.threshold_pct is None:
        return None
    threshold = percent(terms.threshold_pct)
    return reference * (1 - threshold if terms.leverage > 0 else 1 + threshold)


def is_beyond(terms: LeverageTerms, price: Fraction, barrier: Fraction) -> bool:
    """Strictly: a price on the barrier is not beyond it."""
    return price < barrier if terms.leverage > 0 else price > barrier


def rolled(settlement: Fraction, roll_day_terms: FuturesTerms) -> Fraction:
    """Futures, 2.2: the new contract's settlement on the Futures Roll Day, times (1 + fee)."""
    return settlement * (1 + percent(roll_day_terms.roll_fee_pct))


def adjusted(close: Fraction, actions: Sequence[Action]) -> Fraction:
    """Software, 4.4: the previous close on an ex-date, before dividends. Splits come first, then rights."""
    for split in (action for action in actions if isinstance(action, Split)):
        close /= exact(split.ratio)
    for ratio, price in sorted((exact(a.ratio), exact(a.price)) for a in actions if isinstance(a, Rights)):
        close = (close + price * ratio) / (1 + ratio)
    return close


def net_dividend(actions: Sequence[Action], terms: CashTerms) -> Fraction:
    """Software, 4.4: the day's dividends, less tax."""
    gross = sum((exact(action.amount) for action in actions if isinstance(action, Dividend)), ZERO)
    return gross * (1 - percent(terms.dividend_tax_pct))
