"""Compiled steps that turn an instrument's trades and quotes into a live price, behind its guards.

A book holds one live price, in `PARTS`. A tick is compared with its book's alarms, and only one beyond them needs a
closer look. So it costs the same whether one index watches the price or a thousand.
"""

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import inlined, kernel
from engines.basics.records import Records, record
from engines.model.ticks import Ticks

# One instrument's live price. Trades and quotes are in billionths, the live price and all that is compared with it in
# sixths of those, and a price that is not known is 0.
BOOK = record(
    trade=int,  # the last. Those of the three that the `price` key leaves out stay 0
    bid=int,
    ask=int,
    price=int,  # the live price: their mean
    set_at=int,  # when one of the three last came
    low=int,  # the alarms: a price from `low` to `high` needs no closer look,
    high=int,
    trade_gap=int,  # unless the last trade is further from it than this
    trade_mask=int,  # all ones if trades count, else 0
    quote_mask=int,  # the same for quotes
    last_trade=int,  # the last up to `cutoff`, which stands in for a missing close
    last_trade_at=int,
    cutoff=int,  # 0 if no trade does
    slow_path=int,  # whether every tick needs a closer look, since the book has a guard or shares its symbol
    next_book=int,  # the next with the same symbol, or -1
    first_member=int,  # its slots are `members[first_member:end_member]`
    end_member=int,
    barrier_low=int,  # a price between these two concerns no index: they are the nearest barriers or extremes
    barrier_high=int,
    # For the doubts.
    first=int,  # the day's first live price,
    lowest=int,  # and its range
    highest=int,
    stale_trade_pct=float,  # how far outside the quote the last trade may be; 0 unless both count
    outside_since=int,  # when it went further, or 0
    longest_outside=int,  # of the times that have ended
    outside_trade=int,  # the trade and the nearer side of the quote when it last went further
    outside_quote=int,
    patience=int,  # the shortest time outside that one of its indices doubts
    has_notice=int,  # why Python should look for doubts: `FIRST_PRICE`, `AT_ONCE`, both or 0
    first_at=int,  # when the first live price came
    is_listed=int,  # whether it is among the `notices`
    # The guards against bad ticks.
    new_trade=int,  # this instant's trade, until it is judged
    new_bid=int,  # the quote as last seen, accepted or not
    new_ask=int,
    new_quote=int,  # whether this instant has changed that
    judged_at=int,  # when they last saw a tick
    previous_close=int,  # what the day's first tick is judged by
    jump_side=int,  # 1 or -1 while a jump up or down waits for the tick that confirms it
    max_spread=float,  # `max_spread_pct` is `max_spread / spread_scale`; 0 for no guard
    spread_scale=float,
    max_jump=float,  # the same for `confirm_jump_pct`
    jump_scale=float,
)
FIRST_PRICE, AT_ONCE = 1, 2
# A trade or quote that a guard has refused.
DROP = record(ts=int, book=int, guard=int, price=int, bid=int, ask=int)
SPREAD, JUMP = range(2)

HIGHEST = np.iinfo(np.int64).max
_BLOCK = 512


@kernel
def scan_until_alarm(ticks: Ticks, start: int, end: int, route: NDArray[np.int32], books: Records) -> int:
    """The hot loop. Returns the first tick that needs a closer look, or `end`. Applying that one again is harmless."""
    for first in range(start, end, _BLOCK):
        stop = min(first + _BLOCK, end)
        if _skip_quiet_block(ticks, first, stop, route, books):
            continue
        for row in range(np.uint64(first), np.uint64(stop)):  # unsigned: no test for a negative index
            number = route[np.uint32(ticks.symbol[row])]
            if number >= 0:
                book = books[np.uint32(number)]
                if book["slow_path"]:
                    return int(np.int64(row))
                price = apply_tick(book, ticks.ts[row], ticks.price[row], ticks.bid[row], ticks.ask[row])
                gap = abs(6 * book["trade"] - price) & (-book["trade"] >> 63)
                if (price < book["low"]) | (price > book["high"]) | (gap > book["trade_gap"]):
                    return int(np.int64(row))
    return end


@inlined
def _skip_quiet_block(ticks: Ticks, first: int, stop: int, route: NDArray[np.int32], books: Records) -> bool:
    """Take a block of one symbol at once, if none of its prices is beyond an alarm: then no mean of them is.

    Only its last trade, bid and ask matter, and the test runs on vector instructions.
    """
    symbol = ticks.symbol[first]
    if route[symbol] < 0 or ticks.symbol[stop - 1] != symbol or ticks.symbol[(first + stop) // 2] != symbol:
        return False
    book = books[route[symbol]]
    if book["slow_path"] or ticks.ts[first] <= book["cutoff"] < ticks.ts[stop - 1]:
        return False
    if not _is_within(ticks, first, stop, book, book["low"], book["high"]):
        # At the edge of the day's range it is mostly just that range which changes.
        ends_instant = stop == len(ticks.ts) or ticks.ts[stop] > ticks.ts[stop - 1]
        is_calm = ends_instant and book["first"] and book["low"] != HIGHEST
        if not (is_calm and _is_within(ticks, first, stop, book, book["barrier_low"], book["barrier_high"])):
            return False
        _widen_range(ticks, first, stop, book)
        set_alarms(book)
    for row in range(
        min(_last(ticks.price, first, stop), _last(ticks.bid, first, stop), _last(ticks.ask, first, stop)), stop
    ):
        apply_tick(book, ticks.ts[row], ticks.price[row], ticks.bid[row], ticks.ask[row])
    return True


@inlined
def _is_within(ticks: Ticks, first: int, stop: int, book: np.void, lowest: int, highest: int) -> bool:
    """Whether a block is all of one symbol, and it and the book have no price beyond two live prices."""
    symbol, low, high = ticks.symbol[first], lowest // 6 + 1, highest // 6
    if book["stale_trade_pct"]:  # prices this close together put no trade outside the quote
        reach = int(book["price"] * book["stale_trade_pct"] * 0.0045)
        low, high = max(low, (book["price"] - reach) // 6 + 1), min(high, (book["price"] + reach) // 6)
    if low > high:
        return False
    beyond = _beyond(book["trade"], low, high) | _beyond(book["bid"], low, high) | _beyond(book["ask"], low, high)
    for row in range(np.uint64(first), np.uint64(stop)):
        beyond |= (ticks.symbol[row] != symbol) | _beyond(ticks.price[row], low, high)
        beyond |= _beyond(ticks.bid[row], low, high) | _beyond(ticks.ask[row], low, high)
    return not beyond


@inlined
def _widen_range(ticks: Ticks, first: int, stop: int, book: np.void) -> None:
    """By the live price after each instant of a block. Working in registers is much faster than `apply_tick`."""
    trade, bid, ask, lowest, highest = book["trade"], book["bid"], book["ask"], book["lowest"], book["highest"]
    trade_mask, quote_mask = book["trade_mask"], book["quote_mask"]
    for row in range(np.uint64(first), np.uint64(stop)):
        trade = _or_else(ticks.price[row] & trade_mask, ticks.price[row], trade)
        bid = _or_else(ticks.bid[row] & quote_mask, ticks.bid[row], bid)
        ask = _or_else(ticks.ask[row] & quote_mask, ticks.ask[row], ask)
        price = _mean(trade, bid, ask, trade_mask)
        if not lowest <= price <= highest and (
            np.int64(row) + 1 == stop or ticks.ts[np.int64(row) + 1] > ticks.ts[row]
        ):
            lowest, highest = min(lowest, price), max(highest, price)
    book["lowest"], book["highest"] = lowest, highest


@inlined
def _beyond(price: int, low: int, high: int) -> bool:
    return (price != 0) & ((price < low) | (price > high))


@inlined
def _last(prices: NDArray[np.int64], first: int, stop: int) -> int:
    """The last row that has a price, or `stop`."""
    for row in range(stop - 1, first - 1, -1):
        if prices[row]:
            return row
    return stop


@inlined
def apply_tick(book: np.void, ts: int, trade: int, bid: int, ask: int) -> int:
    """Returns the live price, or 0. Trades and quotes alternate at random, so this selects and never branches."""
    if book["cutoff"]:
        stands_in = (trade > 0) & (ts <= book["cutoff"])
        book["last_trade"] = trade if stands_in else book["last_trade"]
        book["last_trade_at"] = ts if stands_in else book["last_trade_at"]
    trade, bid, ask = trade & book["trade_mask"], bid & book["quote_mask"], ask & book["quote_mask"]
    book["set_at"] = _or_else(trade | bid | ask, ts, book["set_at"])
    trade, bid = _or_else(trade, trade, book["trade"]), _or_else(bid, bid, book["bid"])
    ask = _or_else(ask, ask, book["ask"])
    book["trade"], book["bid"], book["ask"] = trade, bid, ask
    book["price"] = price = _mean(trade, bid, ask, book["trade_mask"])
    return price


@inlined
def _mean(trade: int, bid: int, ask: int, trade_mask: int) -> int:
    count = np.int64(trade > 0) + np.int64(bid > 0) + np.int64(ask > 0)
    return int((trade + bid + ask) * _sixths_each(count, trade_mask))


@inlined
def _sixths_each(count: np.int64, trade_mask: int) -> np.int64:
    """Return the weight of each of some prices in their mean, from a table with a hex digit for each count.

    Count of prices         3  2  1  0
    If trades count         2  3  6  0
    If only quotes count    2  3  0  0    (a mid takes both sides)
    """
    return ((0x2300 | 0x0060 & trade_mask) >> 4 * count) & 0xF


@inlined
def _or_else(test: int, value: int, otherwise: int) -> int:
    """`value if test else otherwise`, for a test that is not negative."""
    return otherwise ^ ((otherwise ^ value) & (-test >> 63))


@inlined
def observe(book: np.void, now: int) -> None:
    """Keep what the doubts need to know of a live price."""
    price, trade = book["price"], book["trade"]
    if not book["first"]:
        book["first"], book["lowest"], book["first_at"] = price, price, now
        book["has_notice"] |= FIRST_PRICE
    book["lowest"], book["highest"] = min(book["lowest"], price), max(book["highest"], price)
    lower, upper = min(book["bid"], book["ask"]), max(book["bid"], book["ask"])
    nearer = min(max(trade, lower), upper)
    if min(trade, lower) > 0 and abs(trade - nearer) * 100.0 > nearer * book["stale_trade_pct"]:
        if not book["outside_since"]:
            book["outside_since"], book["outside_trade"], book["outside_quote"] = now, trade, nearer
    elif book["outside_since"]:
        book["longest_outside"] = max(book["longest_outside"], now - book["outside_since"])
        book["has_notice"] |= AT_ONCE * (now - book["outside_since"] >= book["patience"])
        book["outside_since"] = 0


@inlined
def set_alarms(book: np.void) -> None:
    price = book["price"]
    book["low"], book["high"] = max(book["barrier_low"], book["lowest"]), min(book["barrier_high"], book["highest"])
    if not price:
        book["low"] = 0
    elif book["outside_since"]:
        book["low"] = HIGHEST  # any tick may end that
    elif book["stale_trade_pct"]:
        # A trade outside the quote is half the limit from the mean or more. This allows for the mean to halve.
        book["low"], book["trade_gap"] = max(book["low"], price // 2), int(price * book["stale_trade_pct"] / 400)


@kernel
def guard_instant(books: Records, number: int, now: int, cursors: Records, drops: Records) -> None:
    """Pass an instant's trade and quote on to the live price, unless a guard objects."""
    book = books[number]
    trade, bid, ask = book["new_trade"], book["new_bid"], book["new_ask"]
    # A quote is judged as a pair, with its other side as last seen, so that a real gap gets through side by side.
    if not book["new_quote"] or (book["max_spread"] and not (bid and ask)):
        bid = ask = 0
    elif book["max_spread"] and 2.0 * abs(ask - bid) * book["spread_scale"] > book["max_spread"] * (ask + bid):
        _drop(drops, cursors, now, number, SPREAD, 0, bid, ask)
        bid = ask = 0
    book["new_trade"], book["new_quote"], book["judged_at"] = 0, 0, now
    if book["max_jump"] and (bid or ask or trade & book["trade_mask"]):
        trade_jump, quote_jump = _jump(book, 6 * trade & book["trade_mask"]), _jump(book, _middle(bid, ask))
        held, book["jump_side"] = book["jump_side"], trade_jump or quote_jump
        if trade_jump and trade_jump != held:
            _drop(drops, cursors, now, number, JUMP, trade, 0, 0)
            trade = 0
        if quote_jump and quote_jump != held:
            _drop(drops, cursors, now, number, JUMP, 0, bid, ask)
            bid = ask = 0
        if book["jump_side"] == held:
            book["jump_side"] = 0  # confirmed
    apply_tick(book, now, trade, bid, ask)


@inlined
def _middle(bid: int, ask: int) -> int:
    return (bid + ask) * (3 if bid and ask else 6)


@inlined
def _jump(book: np.void, price: int) -> int:
    """1 or -1 if a price is far above or below both the accepted trade and quote (at first: the last close)."""
    trade, quote = 6 * book["trade"], _middle(book["bid"], book["ask"])
    side = 0
    for anchor in (trade, quote, 0 if trade or quote else book["previous_close"]):
        if price and anchor:
            if abs(price - anchor) * book["jump_scale"] <= book["max_jump"] * anchor:
                return 0
            side = 1 if price > anchor else -1
    return side


@inlined
def _drop(drops: Records, cursors: Records, now: int, book: int, guard: int, trade: int, bid: int, ask: int) -> None:
    drop = drops[cursors[0]["drops"]]
    drop["ts"], drop["book"], drop["guard"], drop["price"], drop["bid"], drop["ask"] = now, book, guard, trade, bid, ask
    cursors[0]["drops"] += 1
