"""All that a family carries from one fixing to the next. Its fields are part of the snapshot's format."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Self

from engines.basics.times import BEGINNING
from engines.baskets.arithmetic import ONE, total
from engines.baskets.currencies import Spot
from engines.baskets.terms import SIDES

Figures = dict[str, Decimal]  # of a member row, by name


@dataclass(frozen=True)
class Order:
    """A selection that waits for its adjustment day."""

    selected: dt.date
    effective: dt.date
    symbols: list[str]
    figures: dict[str, Figures]  # of those, and of the members that the basket holds already


@dataclass(frozen=True)
class Composition:
    """A selection as it is published."""

    effective: dt.date
    symbols: list[str]
    weights: list[Decimal]
    figures: dict[str, Decimal]  # further fields


@dataclass
class Basket:
    shares: dict[str, Decimal] = field(default_factory=dict)
    divisor: Decimal = ONE
    figures: dict[str, Figures] = field(default_factory=dict)  # as of the latest selection in force
    order: Order | None = None

    def values(self, prices: Mapping[str, Decimal]) -> dict[str, Decimal]:
        return {symbol: shares * prices[symbol] for symbol, shares in self.shares.items()}

    def value(self, prices: Mapping[str, Decimal]) -> Decimal:
        return total(self.values(prices).values())


@dataclass
class BasketStanding:
    """Yesterday's is kept for late news. So only `shares` and `prices`, which are copied, change in place."""

    day: dt.date
    fixed_at: int = BEGINNING  # the instant of that day's fixing, once the family has started
    levels: dict[str, Decimal] = field(default_factory=dict)  # as published, by role
    flags: tuple[str, ...] = ()
    baskets: dict[str, Basket] = field(default_factory=lambda: {side: Basket() for side in SIDES})
    prices: dict[str, Decimal] = field(default_factory=dict)  # carried, each in its own currency
    spots: dict[str, Spot] = field(default_factory=dict)  # by currency pair
    delisted: tuple[str, ...] = ()
    insolvent: tuple[str, ...] = ()
    compositions: dict[str, Composition] = field(default_factory=dict)  # by side: what this day selected

    @property
    def started(self) -> bool:
        return bool(self.levels)

    def carried_to(self, day: dt.date) -> Self:
        baskets = {side: replace(basket, shares=dict(basket.shares)) for side, basket in self.baskets.items()}
        return replace(self, day=day, flags=(), compositions={}, baskets=baskets, prices=dict(self.prices))

    def oldest_day(self) -> dt.date:
        """The first day that later ones look back to, apart from a selection's history."""
        return self.day

    def orders(self) -> list[Order]:
        return [basket.order for basket in self.baskets.values() if basket.order]

    def symbols(self) -> set[str]:
        """What it holds, or is about to."""
        return {*self.prices, *(symbol for order in self.orders() for symbol in order.symbols)}
