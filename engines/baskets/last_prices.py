"""The hot path. A tick only replaces its symbol's last price; baskets are summed afresh at a mark.

So a tick costs the same for any basket, and no running sum carries rounding from one batch into the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import inlined, kernel
from engines.basics.numbers import from_billionths
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER
from engines.baskets.currencies import Spot, is_pair
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import Tick, Ticks

_TS, _PRICE, _BID, _ASK, _IS_PAIR = range(5)
NO_SLOT = 0  # it never trades


class Components(NamedTuple):
    """A day's components, as the kernel reads them."""

    slot: NDArray[np.int64]
    carried: NDArray[np.float64]  # billionths
    units: NDArray[np.float64]  # by component and side: what a billionth adds to the level, in its last place
    currency: NDArray[np.int64]  # into the next two
    pairs: NDArray[np.int64]  # by currency: the slots of its pair and the inverse, and the instant of `rate`
    rate: NDArray[np.float64]
    midnight: int
    step: int  # prices and rates are rounded to this many billionths, or not at all if 0


class LastPrices:
    """Each symbol's last price. It follows them all, since any may be in the basket after a correction."""

    def __init__(self, symbols: Symbols, aliases: Aliases, currency: str) -> None:
        self._symbols, self._aliases, self._currency = symbols, aliases, currency
        self._slots = {"": NO_SLOT}
        self._pairs: list[str] = []
        self._routes = np.empty(0, np.int32)
        self._last = np.array([[BEGINNING, 0, 0, 0, 0]], np.int64)
        self.latest = BEGINNING  # no price is later

    def slot(self, symbol: str) -> int:
        if symbol not in self._slots:
            slot = self._slots[symbol] = len(self._slots)
            if slot == len(self._last):
                self._last = np.concatenate((self._last, np.tile(self._last[NO_SLOT], (slot, 1))))
            if is_pair(symbol, self._currency):
                self._last[slot, _IS_PAIR] = 1
                self._pairs.append(symbol)
        return self._slots[symbol]

    def take(self, ticks: Ticks) -> None:
        if ticks.size:
            self._prepare(ticks)
            _take(ticks, self._routes, self._last)

    def mark(
        self,
        ticks: Ticks,
        marks: NDArray[np.int64],
        components: Components,
        levels: NDArray[np.float64],
        traded: NDArray[np.int64],
    ) -> tuple[int, int]:
        """Fill in both baskets' `levels`, and when a component last `traded`, at each mark.

        It stops early, after a mark that floats cannot round for sure, and leaves NaN there. Returns how many
        ticks and marks it has done.
        """
        self._prepare(ticks)
        return _mark(ticks, self._routes, self._last, marks, components, levels, traded)

    def trade(self, symbol: str, since: int) -> tuple[int, int] | None:
        """The instant and the price of a symbol's last trade, unless that is older than `since`."""
        ts, price = self._last[self._slots.get(symbol, NO_SLOT), :_BID].tolist()
        return (ts, price) if price and ts >= since else None

    def spots(self, until: int = NEVER) -> dict[str, Spot]:
        """The currency pairs' last prices, but none that is later than `until`."""
        trades = ((pair, self.trade(pair, BEGINNING)) for pair in sorted(self._pairs))
        return {pair: Spot(from_billionths(t[1]), t[0]) for pair, t in trades if t and t[0] <= until}

    def snapshot(self, time: int) -> JsonObject:
        last = self._last[: len(self._slots)]
        needed = np.where(last[:, _IS_PAIR], last[:, _PRICE:_IS_PAIR].any(axis=1), last[:, _TS] > time - 2 * DAY)
        rows = zip(self._slots, last.tolist(), needed.tolist(), strict=True)
        return {symbol: row[:_IS_PAIR] for symbol, row, kept in sorted(rows) if kept and symbol}

    def restore(self, state: JsonObject) -> None:
        for symbol, row in state.items():
            slot = self.slot(symbol)
            self._last[slot, :_IS_PAIR] = row
            self.latest = max(self.latest, row[_TS])

    def _prepare(self, ticks: Ticks) -> None:
        if new := self._symbols.names[len(self._routes) :]:
            slots = [self.slot(self._aliases.canonical(name, 2000)) for name in new]  # only futures need the year
            self._routes = np.concatenate((self._routes, np.array(slots, np.int32)))
        if ticks.size:
            self.latest = int(ticks.ts[-1])


def warm_up() -> None:
    """Compile both kernels."""
    tape, none = LastPrices(symbols := Symbols(), Aliases(), "USD"), np.empty(0, np.int64)
    components = Components(none, np.empty(0), np.empty((0, 2)), none, np.empty((0, 3), np.int64), np.empty(0), 0, 0)
    tape.take(ticks := Ticks.of([Tick(0, "X", 1)], symbols))
    tape.mark(ticks, none, components, np.empty((0, 2)), none)


@inlined
def _take_until(ticks: Ticks, row: int, until: int, routes: NDArray[np.int32], last: NDArray[np.int64]) -> int:
    while row < len(ticks.ts) and ticks.ts[row] <= until:
        slot, price = routes[ticks.symbol[row]], ticks.price[row]
        if last[slot, _IS_PAIR] and (ticks.bid[row] or ticks.ask[row]):
            bid = last[slot, _BID] = ticks.bid[row] or last[slot, _BID]
            ask = last[slot, _ASK] = ticks.ask[row] or last[slot, _ASK]
            if bid and ask and not price:
                price = (bid + ask + 1) // 2
        if price:
            last[slot, _TS], last[slot, _PRICE] = ticks.ts[row], price
        row += 1
    return row


@inlined
def _stepped(price: int, step: int) -> int:
    return (price + step // 2) // step * step if step > 1 else price


@inlined
def _rate(currency: int, components: Components, last: NDArray[np.int64]) -> float:
    direct, inverse, known = components.pairs[currency]
    if last[direct, _TS] > known and last[direct, _TS] >= last[inverse, _TS]:
        return _stepped(last[direct, _PRICE], components.step) / 1e9
    if last[inverse, _TS] <= known:
        return float(components.rate[currency])
    if components.step:
        return float((2 * 10**18 // components.step // last[inverse, _PRICE] + 1) // 2 * components.step / 1e9)
    return float(1e9 / last[inverse, _PRICE])


@inlined
def _sum(components: Components, last: NDArray[np.int64], rates: NDArray[np.float64]) -> tuple[float, float, int]:
    for currency in range(len(rates)):
        rates[currency] = _rate(currency, components, last)
    long, short, traded = 0.0, 0.0, BEGINNING
    for line, slot in enumerate(components.slot):
        price = components.carried[line]
        if last[slot, _TS] >= components.midnight:
            price, traded = _stepped(last[slot, _PRICE], components.step), max(traded, last[slot, _TS])
        price *= rates[components.currency[line]]
        long += components.units[line, 0] * price
        short += components.units[line, 1] * price
    return long, short, traded


@inlined
def _whole(level: float, terms: int) -> float:
    """Half up, or NaN if the error that a sum of so many terms can have reaches across the half."""
    return np.nan if abs(level - np.floor(level) - 0.5) <= level * (terms + 16) * 2.0**-52 else np.floor(level + 0.5)


@kernel
def _take(ticks: Ticks, routes: NDArray[np.int32], last: NDArray[np.int64]) -> None:
    _take_until(ticks, 0, NEVER, routes, last)


@kernel
def _mark(
    ticks: Ticks,
    routes: NDArray[np.int32],
    last: NDArray[np.int64],
    marks: NDArray[np.int64],
    components: Components,
    levels: NDArray[np.float64],
    traded: NDArray[np.int64],
) -> tuple[int, int]:
    row, rates = 0, np.empty(len(components.rate))
    for mark in range(len(marks)):
        taken, row = row, _take_until(ticks, row, marks[mark], routes, last)
        if mark and row == taken:
            levels[mark], traded[mark] = levels[mark - 1], traded[mark - 1]
            continue
        long, short, traded[mark] = _sum(components, last, rates)
        levels[mark, 0], levels[mark, 1] = _whole(long, len(components.slot)), _whole(short, len(components.slot))
        if traded[mark] != BEGINNING and np.isnan(levels[mark, 0] + levels[mark, 1]):
            return row, mark + 1
    return row, len(marks)
