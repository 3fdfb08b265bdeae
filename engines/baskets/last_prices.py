"""The hot path. A tick only replaces its symbol's last price; baskets are summed afresh at a mark.

So a tick costs the same for any basket, and no running sum carries rounding from one batch into the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import inlined, kernel
from engines.basics.numbers import from_billionths
from engines.basics.records import Records, record
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER
from engines.baskets.currencies import Spot
from engines.model.symbols import Symbols, is_pair
from engines.model.ticks import Router, Tick, Ticks

# Prices are in billionths, and 0 until there is one. Whether a name of six letters is a stock or a currency pair shows
# only in its use, so it is followed as both.
PRICES = record(
    trade=int,  # a stock's price: its last trade
    trade_at=int,
    is_pair=int,  # whether the name has the form of a pair. Only then are the next four kept
    spot=int,  # a pair's price: its last trade, or the mean of its quote if that is later
    spot_at=int,
    bid=int,
    ask=int,
)
_NO_PRICES = np.array([(0, BEGINNING, 0, 0, BEGINNING, 0, 0)], PRICES)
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

    def __init__(self, symbols: Symbols, currency: str) -> None:
        self._currency, self._slots, self._pairs = currency, {"": NO_SLOT}, list[str]()
        self._router = Router(symbols, self.slot, 2000)  # the year matters only to futures
        self._last = _NO_PRICES.copy()
        self.latest = BEGINNING  # no price is later

    def slot(self, symbol: str) -> int:
        if symbol not in self._slots:
            slot = self._slots[symbol] = len(self._slots)
            if slot == len(self._last):
                self._last = np.concatenate((self._last, _NO_PRICES.repeat(slot)))
            if is_pair(symbol, self._currency):
                self._last[slot]["is_pair"] = 1
                self._pairs.append(symbol)
        return self._slots[symbol]

    def take(self, ticks: Ticks) -> None:
        if ticks.size:
            routes = self._routes(ticks)
            _take(ticks, routes, self._last)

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
        routes = self._routes(ticks)
        return _mark(ticks, routes, self._last, marks, components, levels, traded)

    def trade(self, symbol: str, since: int) -> tuple[int, int] | None:
        """The instant and the price of a symbol's last trade, unless that is older than `since`."""
        last = self._last[self._slots.get(symbol, NO_SLOT)]
        return (int(last["trade_at"]), int(last["trade"])) if last["trade_at"] >= since else None

    def spots(self, until: int = NEVER) -> dict[str, Spot]:
        """The currency pairs' last prices, but none that is later than `until`."""
        rows = ((pair, self._last[self._slots[pair]]) for pair in sorted(self._pairs))
        return {
            pair: Spot(from_billionths(int(last["spot"])), int(last["spot_at"]))
            for pair, last in rows
            if last["spot"] and last["spot_at"] <= until
        }

    def snapshot(self, time: int) -> JsonObject:
        last = self._last[: len(self._slots)]
        needed = (last["trade_at"] > time - 2 * DAY) | ((last["spot"] | last["bid"] | last["ask"]) > 0)
        return {
            symbol: row for symbol, row, kept in sorted(zip(self._slots, last.tolist(), needed, strict=True)) if kept
        }

    def restore(self, state: JsonObject) -> None:
        for symbol, row in state.items():
            slot = self.slot(symbol)
            self._last[slot] = tuple(row)
        self.latest = int(max(self._last["trade_at"].max(), self._last["spot_at"].max()))

    def _routes(self, ticks: Ticks) -> NDArray[np.int32]:
        """It may replace `_last` by a longer array."""
        if ticks.size:
            self.latest = int(ticks.ts[-1])
        return self._router.table()


def warm_up() -> None:
    """Compile both kernels."""
    prices, none = LastPrices(symbols := Symbols(), "USD"), np.empty(0, np.int64)
    components = Components(none, np.empty(0), np.empty((0, 2)), none, np.empty((0, 3), np.int64), np.empty(0), 0, 0)
    prices.take(ticks := Ticks.of([Tick(0, "X", 1)], symbols))
    prices.mark(ticks, none, components, np.empty((0, 2)), none)


@inlined
def _take_until(ticks: Ticks, row: int, until: int, routes: NDArray[np.int32], last: Records) -> int:
    while row < len(ticks.ts) and ticks.ts[row] <= until:
        prices, price = last[routes[ticks.symbol[row]]], ticks.price[row]
        if price:
            prices["trade_at"], prices["trade"] = ticks.ts[row], price
        if prices["is_pair"]:
            bid = prices["bid"] = ticks.bid[row] or prices["bid"]
            ask = prices["ask"] = ticks.ask[row] or prices["ask"]
            is_quoted = min(bid, ask, ticks.bid[row] | ticks.ask[row]) > 0
            if price or is_quoted:
                prices["spot_at"], prices["spot"] = ticks.ts[row], price or (bid + ask + 1) // 2
        row += 1
    return row


@inlined
def _stepped(price: int, step: int) -> int:
    return (price + step // 2) // step * step if step > 1 else price


@inlined
def _rate(currency: int, components: Components, last: Records) -> float:
    direct, inverse, known = components.pairs[currency]
    if last[direct]["spot_at"] > known and last[direct]["spot_at"] >= last[inverse]["spot_at"]:
        return _stepped(last[direct]["spot"], components.step) / 1e9
    if last[inverse]["spot_at"] <= known:
        return float(components.rate[currency])
    if components.step:
        return float((2 * 10**18 // components.step // last[inverse]["spot"] + 1) // 2 * components.step / 1e9)
    return float(1e9 / last[inverse]["spot"])


@inlined
def _sum(components: Components, last: Records, rates: NDArray[np.float64]) -> tuple[float, float, int]:
    for currency in range(len(rates)):
        rates[currency] = _rate(currency, components, last)
    long, short, traded = 0.0, 0.0, BEGINNING
    for line, slot in enumerate(components.slot):
        price = components.carried[line]
        if last[slot]["trade_at"] >= components.midnight:
            price, traded = _stepped(last[slot]["trade"], components.step), max(traded, last[slot]["trade_at"])
        price *= rates[components.currency[line]]
        long += components.units[line, 0] * price
        short += components.units[line, 1] * price
    return long, short, traded


@inlined
def _whole(level: float, terms: int) -> float:
    """Half up, or NaN if the error that a sum of so many terms can have reaches across the half."""
    return np.nan if abs(level - np.floor(level) - 0.5) <= level * (terms + 16) * 2.0**-52 else np.floor(level + 0.5)


@kernel
def _take(ticks: Ticks, routes: NDArray[np.int32], last: Records) -> None:
    _take_until(ticks, 0, NEVER, routes, last)


@kernel
def _mark(
    ticks: Ticks,
    routes: NDArray[np.int32],
    last: Records,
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
