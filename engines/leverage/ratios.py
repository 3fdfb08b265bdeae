"""`formulas` on whole numbers: as exact, and many times as fast, since no fraction is ever reduced.

A name that ends in `_over` is the denominator of the one without.
"""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil
from operator import attrgetter

from engines.basics.decimals import WIDE
from engines.basics.numbers import PLACES
from engines.leverage import formulas, kernel
from engines.leverage.day import PARTS, LeverageDay
from engines.leverage.terms import LeverageTerms

# The keys that set an index apart from others on its underlying. Indices that agree in the rest are a cohort.
NAMES = ("id", "name", "isin", "base_date", "base_level", "split_factor", "split_delay_days")
FIGURES = ("leverage", "threshold_pct", "decimals", "carry_decimals", "split_below", "trading_cost_pct")
COSTS = ("rate_weight", "fee_pct", "day_basis", "spread_cost_pct", "rate_spread_pct", "borrow_pct")

Ratio = tuple[int, int]
Strike = tuple[int, int, int, int, int, int]  # its level, reference and financing, each with its denominator

_TWICE: list[int] = [2 * 10**places for places in range(PLACES + 1)]
_LAST_PLACE = [Decimal(f"1e-{places}") for places in range(PLACES + 1)]


@dataclass(eq=False, slots=True)
class Ratios:
    """An index's own figures. Those with equal figures share one."""

    terms: LeverageTerms  # of one of them
    leverage: Ratio
    cost: Ratio
    barrier: Ratio  # as a part of the reference price; 0 if there is none
    level_places: int
    carry_places: int
    least_carry: int  # in units of its last place. One that is lower ends the index, or sets a reverse split
    for_slot: tuple[float, ...]  # side, leverage, cost and decimals
    _financings: dict[object, Fraction] = field(default_factory=dict)

    @classmethod
    def of(cls, terms: LeverageTerms) -> "Ratios":
        cost, barrier = formulas.trading_cost(terms), formulas.barrier(terms, Fraction(1)) or formulas.ZERO
        least = max(1, ceil(Fraction(terms.split_below) * 10**terms.carry_places))
        for_slot = 1 if terms.leverage > 0 else -1, float(terms.leverage), float(cost), terms.decimals
        ratios = terms.leverage.as_integer_ratio(), cost.as_integer_ratio(), barrier.as_integer_ratio()
        return cls(terms, *ratios, terms.decimals, terms.carry_places, least, for_slot)

    def financing(self, previous: "Ratios", rate: Decimal | None, days: int) -> Fraction:
        if (found := self._financings.get(key := (previous, rate, days))) is None:
            found = formulas.financing(self.terms, previous.terms, rate or Decimal(0), days)
            self._financings = {key: found}
        return found

    def level(self, strike: Strike, price: int, price_over: int, *, restrikes: bool = False) -> Ratio:
        """`formulas.level`. Only one that `restrikes` pays the trading cost."""
        level, level_over, reference, reference_over, financing, financing_over = strike
        leverage, over = self.leverage
        base = reference * price_over
        gap = price * reference_over - base  # the move is gap / base
        growth = base * over + leverage * gap
        if restrikes and self.cost[0]:
            growth, base = growth * self.cost[1] - self.cost[0] * abs(gap) * over, base * self.cost[1]
        over *= base
        if financing:
            growth, over = growth * financing_over + financing * over, over * financing_over
        return (level * growth, level_over * over) if growth > 0 else (0, 1)

    def strike(self, day: LeverageDay) -> Strike:
        """`day.strike`, for a day with no dividend that is added to the price."""
        strike = (
            day.previous.carry.as_integer_ratio() + day.reference.as_integer_ratio() + day.financing.as_integer_ratio()
        )
        for restrike in day.restrikes:
            if not restrike.observing:
                strike = (*self.level(strike, restrike.extreme, PARTS, restrikes=True), restrike.extreme, PARTS, 0, 1)
        return strike

    def is_beyond(self, strike: Strike, price: int, price_over: int) -> bool:
        """`formulas.is_beyond` its barrier, if it has one."""
        part, over = self.barrier
        gap = price * strike[3] * over - strike[2] * price_over * part
        return bool(part and strike[0]) and (gap < 0 if self.leverage[0] > 0 else gap > 0)

    def slot_figures(self, strike: Strike, dividend: Ratio = (0, 1)) -> tuple[int, float, float, float]:
        """The barrier or -1, the level, the reference and the financing, as the kernel's slot has them."""
        level, level_over, reference, over, financing, financing_over = strike
        barrier, (part, part_over) = -1, self.barrier
        if part and level:  # a whole price is beyond it just when it is beyond it rounded towards the reference
            price, price_over = reference * part, over * part_over
            if dividend[0]:
                price, price_over = max(0, price * dividend[1] - dividend[0] * price_over), price_over * dividend[1]
            whole, rest = divmod(price * PARTS, price_over)
            barrier = min(whole + (rest > 0 and self.leverage[0] > 0), kernel.HIGHEST)
        return barrier, level * 10**self.level_places / level_over, reference * PARTS / over, financing / financing_over


class Cohorts:
    """Sorts one engine's indices. All have one method, and so the same keys."""

    def __init__(self, kind: type[LeverageTerms]) -> None:
        self._own = attrgetter(*(key for key in (*FIGURES, *COSTS) if key in kind.model_fields))
        self._shared = attrgetter(*(key for key in kind.model_fields if key not in (*NAMES, *FIGURES, *COSTS)))
        self._numbers: dict[object, int] = {}
        self._ratios: dict[object, Ratios] = {}

    def number(self, terms: LeverageTerms, amendments: tuple[tuple[date, LeverageTerms], ...]) -> int:
        keys: list[object] = [self._shared(terms)]
        for day, amended in amendments:
            keys += [] if (shared := self._shared(amended)) == keys[-1] else [day, shared]
        return self._numbers.setdefault(tuple(keys), len(self._numbers))

    def ratios(self, terms: LeverageTerms) -> Ratios:
        key = self._own(terms)
        return self._ratios.get(key) or self._ratios.setdefault(key, Ratios.of(terms))


def rounded(value: Ratio, places: int) -> int:
    """`half_up`, as a count of the last place, for a value that is not negative."""
    return (value[0] * _TWICE[places] + value[1]) // (2 * value[1])


def as_decimal(units: int, places: int) -> Decimal:
    return WIDE.multiply(units, _LAST_PLACE[places])
