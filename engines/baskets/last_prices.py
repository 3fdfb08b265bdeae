"""The hot path. A tick only replaces its symbol's last price; baskets are summed afresh at a mark.

So a tick costs the same for any basket, and no running sum carries rounding from one batch into the next.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import ONE_DAY
from engines.basics.jit import inlined, kernel
from engines.basics.numbers import from_billionths
from engines.basics.records import Records, record
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER, day_of, midnight
from engines.baskets.currencies import Spot
from engines.method.price_history import PriceHistory
from engines.method.protocol import Context
from engines.model.events import Cancel
from engines.model.symbols import is_contract, is_pair
from engines.model.ticks import NO_TICKS, Router, Ticks

# Prices are in billionths, and 0 until there is one. Whether a name of six letters is a stock or a currency pair shows
# only in its use, so it is followed as both.
PRICES = record(
    trade=int,  # a stock's price: its last trade
    trade_at=int,
    first=int,  # for the doubts: the first trade of that local day,
    lowest=int,  # the range of its trades,
    highest=int,
    day_end=int,  # and the midnight that ends it
    is_pair=int,  # whether the name has the form of a pair. Only then are the next five kept
    spot=int,  # a pair's price: its last trade, or the mean of its quote if that is later
    spot_at=int,
    bid=int,
    ask=int,
    quoted_at=int,
)
_NO_PRICES = np.zeros(1, PRICES)
_NO_PRICES["trade_at"] = _NO_PRICES["spot_at"] = _NO_PRICES["day_end"] = BEGINNING
_FIELDS = [name for name in PRICES.names or () if name != "is_pair"]
_DOUBT_FIELDS = ("first", "lowest", "highest", "day_end", "quoted_at")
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

    def __init__(self, context: Context, currency: str, timezone: str) -> None:
        self._context, self._currency, self._timezone = context, currency, timezone
        self._slots, self._pairs = {"": NO_SLOT}, list[str]()
        self._router = Router(context.symbols, lambda key: None if is_contract(key) else self.slot(key), 2000)
        self._last = _NO_PRICES.copy()
        self.history = PriceHistory(context, self._router, self._last, BEGINNING)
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
            _take(ticks, routes, self._last, self._midnights(ticks))

    def note(self, time: int, ticks: int, *, pin: bool = False) -> None:
        self.history.note(time, self._last, ticks, pin=pin)

    def begin_at(self, time: int) -> None:
        """It has left out the ticks up to an instant."""
        self.history.restore(None, {}, self._last, time)

    def cancel(self, cancel: Cancel, *, is_followed: bool) -> None:
        """Take back the prices that a cancel names. A symbol that has none matters only if the basket follows it."""
        for slot in self._router.rows(cancel.symbol):
            if is_followed or self._last[slot] != _NO_PRICES[0]:
                self.history.take_back(slot, cancel.since or 0)

    def settle(self, until: int, now: int) -> tuple[int, list[str]]:
        """Work in late ticks and cancels. Returns from when on pairs have changed, and what could not be placed."""
        route = self._router.table()  # it gives each new symbol a slot
        size = len(self._last)

        def newest(slots: NDArray[np.int64]) -> NDArray[np.int64]:
            return np.maximum(self._last["trade_at"][slots], self._last["quoted_at"][slots])  # type: ignore[no-any-return]

        def prepare(rows: Records, slots: NDArray[np.int64]) -> Callable[[Ticks], None]:
            rows["is_pair"], own_route = self._last["is_pair"][slots], slots.searchsorted(route).astype(np.int32)
            return lambda ticks: _take(ticks, own_route, rows, self._midnights(ticks))

        settled = self.history.settle(self._last, np.arange(size), newest, np.ones(size, np.bool_), until, now, prepare)
        if settled is None:
            return NEVER, []
        self._last[settled.numbers], names = settled.rows, list(self._slots)
        self.latest = max(self.latest, int(self._last["trade_at"].max()))
        pairs_changed_at = settled.changed_at[settled.rows["is_pair"] > 0].min(initial=NEVER)
        return int(pairs_changed_at), [names[slot] for slot in settled.numbers[settled.inexact].tolist()]

    def traded(self, symbols: Iterable[str], fixing: int, midnight: int) -> Iterator[tuple[str, int, int, int]]:
        """Each symbol that traded between a day's midnight and its fixing, with its first, lowest and highest price."""
        rows = self._last if (pinned := self.history.at(fixing)) is None else pinned
        if self.latest >= midnight:
            slots = {symbol: slot for symbol in symbols if (slot := self._slots.get(symbol, NO_SLOT)) < len(rows)}
            found = rows[list(slots.values())][["trade_at", "first", "lowest", "highest"]].tolist()
            for symbol, (ts, first, lowest, highest) in zip(slots, found, strict=True):
                if first and midnight <= ts <= fixing:
                    yield symbol, first, lowest, highest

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
        return _mark(ticks, routes, self._last, self._midnights(ticks), marks, components, levels, traded)

    def trade(self, symbol: str, since: int) -> tuple[int, int] | None:
        """The instant and the price of a symbol's last trade, unless that is older than `since`."""
        last = self._last[self._slots.get(symbol, NO_SLOT)]
        return (int(last["trade_at"]), int(last["trade"])) if last["trade_at"] >= since else None

    def spots(self, until: int = NEVER) -> dict[str, Spot]:
        """The currency pairs' prices as they stood at a fixing, or as they stand. None is later than `until`."""
        table = self._last if (pinned := self.history.at(until)) is None else pinned
        rows = ((pair, table[slot]) for pair in sorted(self._pairs) if (slot := self._slots[pair]) < len(table))
        return {
            pair: Spot(from_billionths(int(last["spot"])), int(last["spot_at"]))
            for pair, last in rows
            if last["spot"] and last["spot_at"] <= until
        }

    def snapshot(self, time: int) -> JsonObject:
        """Under the rules of 0.1.0 it holds what that release kept, so a replay upgrades as the service did."""
        last, legacy = self._last[: len(self._slots)], self._context.legacy
        needed = (last["trade_at"] > time - 7 * DAY) | ((last["spot"] | last["bid"] | last["ask"]) > 0)
        names = {slot: symbol for symbol, slot in sorted(self._slots.items()) if symbol and needed[slot]}
        fields = [name for name in _FIELDS if not (legacy and name in _DOUBT_FIELDS)]
        rows = zip(names.values(), last[list(names)][fields].tolist(), strict=True)
        return {
            "rows": {symbol: dict(zip(fields, row, strict=True)) for symbol, row in rows},
            "history": None if legacy else self.history.snapshot(names, fields),
        }

    def restore(self, state: JsonObject, time: int) -> None:
        for symbol, row in state["rows"].items():
            slot = self.slot(symbol)
            for name, value in row.items():
                self._last[slot][name] = value
        self.latest = int(max(self._last["trade_at"].max(), self._last["spot_at"].max()))
        self.history.restore(state["history"], {self.slot(name): name for name in state["rows"]}, self._last, time)

    def _midnights(self, ticks: Ticks) -> NDArray[np.int64]:
        """Those that end the days of some ticks."""
        first, last = (day_of(int(ts), self._timezone) for ts in ticks.ts[[0, -1]]) if ticks.size else (date.min,) * 2
        days = (first + age * ONE_DAY for age in range(1, (last - first).days + 2) if ticks.size)
        return np.array([midnight(day, self._timezone) for day in days], np.int64)

    def _routes(self, ticks: Ticks) -> NDArray[np.int32]:
        """It may replace `_last` by a longer array."""
        if ticks.size:
            self.latest = int(ticks.ts[-1])
        return self._router.table()


def warm_up() -> None:
    """Compile both kernels."""
    last, routes, none = _NO_PRICES.copy(), np.empty(0, np.int32), np.empty(0, np.int64)
    components = Components(none, np.empty(0), np.empty((0, 2)), none, np.empty((0, 3), np.int64), np.empty(0), 0, 0)
    _take(NO_TICKS, routes, last, none)
    _mark(NO_TICKS, routes, last, none, none, components, np.empty((0, 2)), none)


@inlined
def _take_until(
    ticks: Ticks, row: int, until: int, routes: NDArray[np.int32], last: Records, midnights: NDArray[np.int64]
) -> int:
    while row < len(ticks.ts) and ticks.ts[row] <= until:
        prices, price = last[routes[ticks.symbol[row]]], ticks.price[row]
        if price:
            prices["trade_at"], prices["trade"] = ticks.ts[row], price
            if ticks.ts[row] >= prices["day_end"]:
                prices["first"] = prices["lowest"] = prices["highest"] = price
                prices["day_end"] = midnights[np.searchsorted(midnights, ticks.ts[row], "right")]
            prices["lowest"], prices["highest"] = min(prices["lowest"], price), max(prices["highest"], price)
        if prices["is_pair"]:
            bid = prices["bid"] = ticks.bid[row] or prices["bid"]
            ask = prices["ask"] = ticks.ask[row] or prices["ask"]
            prices["quoted_at"] = ticks.ts[row]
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
def _take(ticks: Ticks, routes: NDArray[np.int32], last: Records, midnights: NDArray[np.int64]) -> None:
    _take_until(ticks, 0, NEVER, routes, last, midnights)


@kernel
def _mark(
    ticks: Ticks,
    routes: NDArray[np.int32],
    last: Records,
    midnights: NDArray[np.int64],
    marks: NDArray[np.int64],
    components: Components,
    levels: NDArray[np.float64],
    traded: NDArray[np.int64],
) -> tuple[int, int]:
    row, rates = 0, np.empty(len(components.rate))
    for mark in range(len(marks)):
        taken, row = row, _take_until(ticks, row, marks[mark], routes, last, midnights)
        if mark and row == taken:
            levels[mark], traded[mark] = levels[mark - 1], traded[mark - 1]
            continue
        long, short, traded[mark] = _sum(components, last, rates)
        levels[mark, 0], levels[mark, 1] = _whole(long, len(components.slot)), _whole(short, len(components.slot))
        if traded[mark] != BEGINNING and np.isnan(levels[mark, 0] + levels[mark, 1]):
            return row, mark + 1
    return row, len(marks)
