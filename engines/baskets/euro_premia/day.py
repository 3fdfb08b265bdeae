"""Sections 2.2 and 3: trades, divisors, cash and the index level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property, reduce
from math import prod

from engines.basics.errors import MissingData
from engines.baskets.actions import Move, ratio_of, share_factor
from engines.baskets.arithmetic import ZERO, rounded, total, weights_of
from engines.baskets.day import BasketDay
from engines.baskets.euro_premia.returns import Returns, days_up_to
from engines.baskets.euro_premia.selection import LongSelector, SideBaskets, select_short
from engines.baskets.euro_premia.terms import GAP_DAYS, MAX_LAG_DAYS, EuroPremiaTerms
from engines.baskets.selection import Selection, equal_weights
from engines.baskets.standing import BasketStanding, Order
from engines.baskets.terms import LONG, SHORT, SIDES
from engines.method.views import Input
from engines.model.events import Dividend, Insolvency, Rate, Rights

STRATEGY = "strategy"


@dataclass(frozen=True)
class PhaseIn:
    """The long basket on its way from the weights of the adjustment day's close to the target."""

    start: dict[str, Decimal]
    target: dict[str, Decimal]
    steps: int
    done: int = 0


@dataclass(frozen=True)
class FixingLevels:
    """The levels of one fixing that later ones rest on."""

    gross: Decimal
    cash: Decimal
    baskets: dict[str, Decimal]


@dataclass
class EuroPremiaStanding(BasketStanding):
    recent: tuple[FixingLevels, ...] = ()  # up to this standing's day
    rebalanced: FixingLevels | None = None  # R, the latest Rebalancing Date
    quantities: dict[str, Decimal] = field(default_factory=dict)
    phase_in: PhaseIn | None = None
    side_baskets: SideBaskets | None = None

    def oldest_day(self) -> date:
        return self.side_baskets.selected if self.side_baskets else self.day


class EuroPremiaDay(BasketDay[EuroPremiaTerms, EuroPremiaStanding]):
    guideline = "Euro Premia"
    standing_type = EuroPremiaStanding
    basket_section = "3.2"

    def adjust(self, side: str, moves: Sequence[Move]) -> None:
        """Sections 3.4 and 3.5: all of the day's actions change the divisor once."""
        basket, step, changes = self.standing.baskets[side], self.trail.step, dict[str, Decimal]()
        before = basket.value(self.converter.converted(self.before.prices))
        for move in moves:
            action, symbol, x = move.action, move.action.symbol, basket.shares[move.action.symbol]
            if isinstance(action, Dividend):
                changes[symbol] = changes.get(symbol, ZERO) - x * self.reinvested(side, move)
                continue
            if isinstance(action, Rights):
                changes[symbol] = changes.get(symbol, ZERO) + x * ratio_of(action) * action.price
            name, factor = f"shares of {symbol} after its {action.type}", share_factor(action)
            basket.shares[symbol] = step(side, name, "3.5", "x × factor", x * factor, x=x, factor=factor)
        change, divisor = total(self.converter.converted(changes).values()), basket.divisor
        basket.divisor = self._divisor(side, divisor * (before + change) / before)
        formula = "D × (value + change) / value"
        step(side, f"{side} divisor", "3.4", formula, basket.divisor, D=divisor, value=before, change=change)

    def accrue(self) -> None:
        """Section 3.1.4."""
        terms, cash, rate = self.terms, self.before.recent[-1].cash, self._rate(self.terms.rate, self.before.day)
        self._days = 1 if terms.day_count == "business" else (self.date - self.before.day).days
        self._cash = cash * (1 + rate.rate / 100 * self._days / terms.year_days)
        self.trail.input(STRATEGY, Input("interest rate", "rate", rate.symbol, rate.rate, rate.date))
        formula = f"CF_prev × (1 + ER / 100 × DCF / {terms.year_days})"
        self.trail.step(
            STRATEGY, "cash level", "3.1.4", formula, self._cash, CF_prev=cash, ER=rate.rate, DCF=self._days
        )

    def strategy(self, role: str, levels: Mapping[str, Decimal]) -> Decimal:
        """Section 3.1.1."""
        terms, previous, gross_1 = self.terms, self.before.levels[STRATEGY], self.before.recent[-1].gross
        if not previous:
            return ZERO
        gross, fees = self._gross(levels), (terms.structuring_fee_pct + terms.replication_cost_pct) / 100
        level = previous * gross / gross_1 * (1 - fees * self._days / terms.year_days)
        formula = f"IL_prev × GIL / GIL_prev × (1 − fees × DCF / {terms.year_days})"
        given = {"IL_prev": previous, "GIL": gross, "GIL_prev": gross_1, "fees": fees}
        return self.trail.step(STRATEGY, "index level", "3.1.1", formula, level, DCF=self._days, **given)

    def _gross(self, levels: Mapping[str, Decimal]) -> Decimal:
        """Section 3.1.2."""
        then, step, legs = self.before.rebalanced, self.trail.step, {}
        assert then is not None
        for side, quantity in self.before.quantities.items():
            leg = quantity * (levels[side] - then.baskets[side] * self._cash / then.cash)
            given = {"Q": quantity, "CP": levels[side], "CP_R": then.baskets[side], "CF": self._cash, "CF_R": then.cash}
            legs[side] = step(STRATEGY, f"{side} leg", "3.1.2", "Q × (CP − CP_R × CF / CF_R)", leg, **given)
        gross = then.gross + total(legs.values())
        return step(STRATEGY, "gross level", "3.1.2", "GIL_R + long + short", gross, GIL_R=then.gross, **legs)

    def choose(self) -> list[Selection]:
        terms, sides, selections = self.terms, self.standing.side_baskets, []
        if (review := terms.next_review(self.date)).selection == self.date:
            selector = LongSelector(review, self.stocks, self._returns, terms)
            quality_weight = sides.quality_weight(self._returns, terms) if sides else Decimal("0.5")
            long, self.standing.side_baskets = selector.select(
                quality_weight, self._rate(terms.merton_rate, self.date).rate
            )
            selections.append(long)
        first = sides is None  # then both baskets are bought, whatever the month
        if (
            review := terms.next_review(self.date, terms.months if first else terms.short_months)
        ).selection == self.date:
            selections.append(select_short(review, self.stocks, self._carried_price, terms))
        return selections

    @cached_property
    def _returns(self) -> Returns:
        sides, count = self.before.side_baskets, self.terms.history_days
        symbols = {stock.symbol for stock in self.stocks if stock.currency == self.terms.currency}
        if sides:
            symbols, count = symbols.union(sides.quality, sides.value), max(count, self._days_since(sides) + GAP_DAYS)
        return Returns(self.market, days_up_to(self.terms.business_days, self.date, count + 1), sorted(symbols))

    def _days_since(self, sides: SideBaskets) -> int:
        days = map(date.fromordinal, range(sides.selected.toordinal(), self.date.toordinal()))
        return sum(day in self.terms.business_days for day in days)

    def _carried_price(self, symbol: str) -> Decimal:
        """Of any member, in the index's currency; 0 if it has none."""
        last, past = self._returns.last_close(symbol), self.market.actions(symbol, date.min, self.date)
        if not last or (any(isinstance(a, Insolvency) for a in past) and not self.closes_of([symbol])):
            return ZERO
        price = reduce(self.ex_price, last[1], self.price(last[0]))
        return price * self.converter.rate(self.converter.currency_of(symbol), symbol)

    def rebalance(self, orders: Mapping[str, Order]) -> None:
        standing, levels = self.standing, {side: self.standing.levels[side] for side in SIDES}
        if self.before.started:
            fixed = FixingLevels(self._gross(levels), self._cash, levels)
            standing.recent = (*standing.recent[1:], fixed)
        else:
            fixed = FixingLevels(self.terms.base_level, self.terms.base_level, levels)
            standing.recent = (fixed,) * (MAX_LAG_DAYS + 1)
        if not all(levels.values()):
            return  # the family ends
        if not self.before.started or self._is_rebalancing_date():
            self._reset_quantities(fixed)
        if LONG in orders:
            start = weights_of(standing.baskets[LONG].values(self.worth()))
            standing.phase_in = PhaseIn(
                start, equal_weights(orders[LONG].symbols), self.terms.phase_in_days if start else 1
            )
        if standing.phase_in:
            self._step(standing.phase_in)
        if SHORT in orders:
            self._buy(SHORT, self._float_shares(orders[SHORT]), self.terms.short_cost_pct)

    def _is_rebalancing_date(self) -> bool:
        return next(self.terms.reviews(self.date, self.terms.rebalancing_months)).adjustment == self.date

    def _reset_quantities(self, fixed: FixingLevels) -> None:
        """Section 3.1.3."""
        terms, lagged = self.terms, self.standing.recent[-1 - self.terms.lag_days]
        weights = {LONG: terms.long_weight_pct / 100, SHORT: terms.short_weight_pct / 100}
        self.standing.quantities = {side: weights[side] * lagged.gross / lagged.baskets[side] for side in SIDES}
        self.standing.rebalanced = fixed

    def _step(self, phase: PhaseIn) -> None:
        """Section 2.2.2. A stock that was removed or is worthless cannot be bought; the others share its weight."""
        basket, worth, n = self.standing.baskets[LONG], self.worth(), phase.done + 1
        weights = {}
        for symbol in sorted(basket.shares.keys() if phase.done else phase.start.keys() | phase.target.keys()):
            start, target = phase.start.get(symbol, ZERO), phase.target.get(symbol, ZERO)
            if worth[symbol] and (weight := ((phase.steps - n) * start + n * target) / phase.steps):
                weights[symbol] = weight
        self.standing.phase_in = replace(phase, done=n) if n < phase.steps else None
        if weights:
            value = self._unrounded(LONG, worth) * basket.divisor
            # A worthless stock keeps its line, with no shares, since it may have a close again by the next step.
            shares = dict.fromkeys(basket.shares if self.standing.phase_in else (), ZERO)
            shares |= {s: w * value / worth[s] for s, w in weights_of(weights).items()}
            self._buy(LONG, shares, self.terms.long_cost_pct)

    def _float_shares(self, order: Order) -> dict[str, Decimal]:
        """Section 1.5.3: the selection day's, after the splits and rights since."""
        since = {symbol: self.market.actions(symbol, order.selected, self.date) for symbol in order.symbols}
        return {s: order.figures[s]["float_shares"] * prod(map(share_factor, since[s])) for s in order.symbols}

    def _buy(self, side: str, shares: dict[str, Decimal], cost_pct: Decimal) -> None:
        """Section 3.2: the divisor that keeps the level, less the cost of the turnover. The first purchase is free."""
        basket, worth = self.standing.baskets[side], self.worth()
        level, old = self._unrounded(side, worth), weights_of(basket.values(worth))
        basket.shares = shares
        new = weights_of(basket.values(worth))
        turnover = total(abs(new.get(s, ZERO) - old.get(s, ZERO)) for s in new | old) if old else ZERO
        basket.divisor = self._divisor(side, basket.value(worth) / (level * (1 - cost_pct / 100 * turnover)))

    def _unrounded(self, side: str, worth: Mapping[str, Decimal]) -> Decimal:
        basket = self.standing.baskets[side]
        return basket.value(worth) / basket.divisor if basket.shares else self.terms.base_level

    def _divisor(self, side: str, exact: Decimal) -> Decimal:
        if divisor := rounded(exact, self.terms.divisor_decimals):
            return divisor
        raise MissingData(f"the {side} basket's divisor of {exact:.3e} on {self.date} rounds to 0")

    def _rate(self, symbol: str, day: date) -> Rate:
        if rate := self.market.rate(symbol, day):
            return rate
        raise MissingData(f"no rate {symbol} dated on or before {day}")
