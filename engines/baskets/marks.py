"""A day's intraday levels: floats where they are sure of the last place, and the day's exact arithmetic elsewhere."""

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.numbers import BILLION
from engines.basics.times import BEGINNING, SECOND, midnight
from engines.baskets.arithmetic import ONE, ZERO
from engines.baskets.currencies import Converter
from engines.baskets.day import BasketDay
from engines.baskets.last_prices import NO_SLOT, Components, LastPrices
from engines.baskets.terms import SIDES
from engines.model.messages import LIVE, STALE
from engines.model.ticks import Ticks

Units = NDArray[np.float64]  # levels, as whole counts of their last place


class Marks(NamedTuple):
    ts: NDArray[np.int64]
    status: NDArray[np.int64]
    units: dict[str, Units]  # by role


class Intraday:
    """An open day, priced on the last trades."""

    def __init__(self, day: BasketDay[Any, Any], last_prices: LastPrices) -> None:
        self.day, self._last_prices = day, last_prices
        self.midnight = midnight(day.date, day.terms.timezone)
        day.worth()  # a pair that is missing shows now, and not among the marks

    def trades(self) -> dict[str, tuple[int, int]]:
        """The instant and price of each component's last trade today."""
        standing = self.day.standing
        trades = ((s, self._last_prices.trade(s, self.midnight)) for s in standing.prices if s not in standing.delisted)
        return {symbol: trade for symbol, trade in trades if trade}

    def converter(self) -> Converter:
        return self.day.converter.after_ticks(self._last_prices.spots())

    def levels(self) -> dict[str, Decimal]:
        """On the latest prices, exactly."""
        live = {symbol: self.day.price(price) for symbol, (_, price) in self.trades().items()}
        return self.day.levels(self.day.standing.prices | live, self.converter())

    def run(self, ticks: Ticks, after: int, until: int) -> Marks | None:
        """Take the ticks, and calculate the marks after one instant and up to another."""
        first = self.day.terms.next_mark(self.day.date, after)
        if first > until or (not ticks.size and self._last_prices.latest < self.midnight):
            self._last_prices.take(ticks)
            return None
        marks = np.arange(first, until + 1, self.day.terms.interval_s * SECOND, dtype=np.int64)
        baskets, traded = self._baskets(ticks, marks)
        live = traded != BEGINNING
        if not live.any():
            return None
        units = dict(zip(SIDES, baskets[live].T, strict=True))
        for role in self.day.terms.roles[len(SIDES) :]:
            units[role] = self._strategy(role, units)
        stale = marks[live] - traded[live] > self.day.terms.stale_after_s * SECOND
        return Marks(marks[live], np.where(stale, STALE, LIVE), units)

    def _baskets(self, ticks: Ticks, marks: NDArray[np.int64]) -> tuple[Units, NDArray[np.int64]]:
        levels, traded, done = np.empty((len(marks), len(SIDES))), np.empty(len(marks), np.int64), 0
        while done < len(marks):
            taken, marked = self._last_prices.mark(ticks, marks[done:], self._components, levels[done:], traded[done:])
            ticks, done = ticks.rows(slice(taken, None)), done + marked
            if traded[done - 1] != BEGINNING and np.isnan(levels[done - 1]).any():
                exact = self.levels()
                levels[done - 1] = [self._units(side, exact[side]) for side in SIDES]
        self._last_prices.take(ticks)
        return levels, traded

    def _strategy(self, role: str, units: dict[str, Units]) -> Units:
        constant, slopes = self._linear[role]
        terms = [slope * units[other] for other, slope in slopes.items()]
        levels: Units = constant + np.sum(terms, axis=0)
        hair = (abs(constant) + np.abs(terms).sum(axis=0)) * 2.0**-48
        whole = np.floor(np.maximum(levels, 0) + 0.5)
        for mark in np.flatnonzero(np.abs(levels - np.floor(levels) - 0.5) <= hair).tolist():
            given = {other: self._level(other, units[other][mark]) for other in slopes}
            whole[mark] = self._units(role, self.day.published(role, self.day.strategy(role, given)))
        return whole

    @cached_property
    def _linear(self) -> dict[str, tuple[float, dict[str, float]]]:
        """Each strategy's constant and slopes, in units. They are read off its formula, which so exists only once."""
        roles, found = self.day.terms.roles, {}
        for position in range(len(SIDES), len(roles)):
            role, zeros = roles[position], dict.fromkeys(roles[:position], ZERO)
            formula: Callable[[dict[str, Decimal]], Decimal] = partial(self.day.strategy, role)
            slopes = {other: formula(zeros | {other: self._level(other, 1)}) - formula(zeros) for other in zeros}
            found[role] = self._units(role, formula(zeros)), {o: self._units(role, s) for o, s in slopes.items()}
        return found

    @cached_property
    def _components(self) -> Components:
        standing, converter, last_prices = self.day.standing, self.day.converter, self._last_prices
        foreign = converter.foreign(standing.prices)
        needed_by = {currency: symbol for symbol, currency in foreign.items()}
        numbers = {currency: number for number, currency in enumerate(needed_by, 1)}
        pairs = [(*map(last_prices.slot, converter.pairs(c)), converter.spot(c, s)[1].ts) for c, s in needed_by.items()]
        units = [
            [
                self._units(side, b.shares.get(symbol, ZERO) / b.divisor / BILLION)
                for side, b in standing.baskets.items()
            ]
            for symbol in standing.prices
        ]
        places = self.day.terms.price_decimals
        return Components(
            slot=np.array(
                [NO_SLOT if s in standing.delisted else last_prices.slot(s) for s in standing.prices], np.int64
            ),
            carried=np.array([price * BILLION for price in standing.prices.values()], np.float64),
            units=np.array(units, np.float64),
            currency=np.array([numbers.get(foreign.get(symbol, ""), 0) for symbol in standing.prices], np.int64),
            pairs=np.array([(NO_SLOT, NO_SLOT, BEGINNING), *pairs], np.int64),
            rate=np.array([ONE, *(converter.rate(c, symbol) for c, symbol in needed_by.items())], np.float64),
            midnight=self.midnight,
            step=0 if places is None else 10 ** (9 - places),
        )

    def _units(self, role: str, level: Decimal) -> float:
        return float(level.scaleb(self.day.terms.places(role)))

    def _level(self, role: str, units: float) -> Decimal:
        return Decimal(int(units)).scaleb(-self.day.terms.places(role))
