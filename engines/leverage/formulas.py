"""The guidelines' formulas, each written once. "Futures" and "Software" name the two guidelines.

A formula does not know what kind of number it is given: columns of floats for all indices at once, fractions for the
few that floats cannot decide, single floats in the kernel, or recorded numbers for `explain`. So it uses only the
plain operators and `engines.basics.arithmetic`. `terms` has an index's keys as that same kind of number.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from engines.basics.arithmetic import Number, maximum, or_else, where
from engines.basics.jit import shared

Terms = Any


class Strike(NamedTuple):
    """What levels are measured from: the previous fixing, or the latest restrike."""

    level: Number
    reference: Number
    financing: Number  # still to be added; the first restrike takes it
    dividend: Number  # added to each price; that too ends with the first restrike


@shared
def level(terms: Terms, strike: Strike, price: Number, cost: Number) -> Number:
    """Futures, 2.1 and 2.4; Software, 4.1 and 4.3. Every mark, restrike and fixing comes from here."""
    move = (price + strike.dividend) / strike.reference - 1
    return maximum(0, strike.level * (1 + terms.leverage * move - cost * abs(move) + strike.financing))


@shared
def level_at(terms: Terms, strike: Strike, price: Number) -> Number:
    """The level of a mark or a fixing, which pays no trading cost."""
    return level(terms, strike, price, 0)


@shared
def restruck(terms: Terms, strike: Strike, extreme: Number) -> Strike:
    """Futures, 2.4; Software, 4.3: the strike after a restrike, which pays for trading on the size of the move."""
    cost = terms.leverage * (terms.leverage - 1) * (terms.trading_cost_pct / 100)
    return Strike(level(terms, strike, extreme, cost), extreme, 0, 0)


def barrier(terms: Terms, strike: Strike) -> Number:
    """Futures, 2.4; Software, 4.3: the market price beyond which the index restrikes, if it has a threshold."""
    threshold = or_else(terms.threshold_pct, 100) / 100
    return strike.reference * where(terms.is_long, 1 - threshold, 1 + threshold) - strike.dividend


def overshoot(terms: Terms, strike: Strike, price: Number) -> Number:
    """How far a price is beyond the barrier. Only more than 0 counts: a price on the barrier is not beyond it."""
    gap = price - barrier(terms, strike)
    return where(terms.is_long, -gap, gap)


def futures_financing(terms: Terms, previous_terms: Terms, rate_pct: Number, days: Number) -> Number:
    """Futures, 2.1: what some calendar days add to the return. The guideline has no weight and no fee."""
    yearly = or_else(terms.rate_weight, 1) * (rate_pct / 100) - terms.leverage * (terms.spread_cost_pct / 100)
    return _accrued(terms, yearly, days)


def cash_financing(terms: Terms, previous_terms: Terms, rate_pct: Number, days: Number) -> Number:
    """Software, 4.1: the same for an underlying that is bought outright."""
    interest = or_else(terms.rate_weight, 1 - terms.leverage) * (rate_pct / 100 + terms.rate_spread_pct / 100)
    return _accrued(terms, interest + terms.leverage * (previous_terms.borrow_pct / 100), days)


def _accrued(terms: Terms, yearly: Number, days: Number) -> Number:
    return (yearly - terms.fee_pct / 100) * days / terms.day_basis


def rolled(roll_day_terms: Terms, settlement: Number) -> Number:
    """Futures, 2.2: the reference price after a roll, from the new contract's settlement on the Futures Roll Day."""
    return settlement * (1 + roll_day_terms.roll_fee_pct / 100)


def adjusted(close: Number, splits: Sequence[Number], rights: Sequence[tuple[Number, Number]]) -> Number:
    """Software, 4.4: the previous close on an ex-date, before dividends. Splits come first, then rights."""
    for ratio in splits:
        close = close / ratio
    for ratio, price in rights:
        close = (close + price * ratio) / (1 + ratio)
    return close


def net_dividend(terms: Terms, dividends: Sequence[Number]) -> Number:
    """Software, 4.4: the day's dividends, less tax."""
    return sum(dividends) * (1 - terms.dividend_tax_pct / 100)


def keys_of_marks() -> dict[str, bool]:
    """Return the keys that the kernel must hold, each with whether it is true or false, by trying its formulas."""
    found: dict[str, bool] = {}

    class Noting:
        def __getattr__(self, key: str) -> Fraction | bool:
            return found.setdefault(key, key.startswith(("is_", "has_"))) or Fraction(1)

    one = Fraction(1)
    level_at(Noting(), restruck(Noting(), Strike(one, one, one, one), one), one)
    return found
