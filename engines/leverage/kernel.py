"""The compiled state machine: live prices, barrier tests, observation windows and marks.

A book holds one instrument's live price, and a slot one index. A tick is compared with its book's alarms, which lie
no further out than the nearest barrier or window extreme, so it costs the same for one index as for a thousand. Prices
are whole sixths of a billionth, which makes the mean of up to three prices, and so the barrier test, exact.
"""

import numpy as np
from numpy.typing import NDArray

from engines.basics import estimate
from engines.basics.estimate import FIELD, UNDECIDED, Estimate, nearest_whole, of_constant
from engines.basics.jit import inlined, kernel, kernel_using
from engines.basics.records import Records, record
from engines.basics.times import NEVER
from engines.leverage import formulas
from engines.leverage.tables import PARTS
from engines.model.messages import CLOSED, LIVE, OBSERVING, STALE, Levels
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
# One index.
SLOT = record(
    book=int,
    state=int,  # see below
    side=int,  # 1 if long, -1 if short
    alarm=int,  # the barrier, or a hair short of it: Python confirms each trigger exactly
    barrier=float,  # for people
    window=int,  # the length of an Observation Period
    fixing=int,  # the Fixing Time, which cuts one short
    marks_in_window=int,
    trigger=int,  # of the open window: the price that began it,
    until=int,  # its end,
    extreme=int,  # its worst price so far,
    extreme_at=int,  # and when that came
    next_mark=int,  # NEVER if there is none
    last_mark=int,
    interval=int,
    stale_after=int,
    number=int,  # what its levels carry: the index's number,
    day=int,  # the Business Day's ordinal,
    decimals=int,
    scale=float,  # 10 to the power of that
    close=int,  # and after the fixing the close, in millionths,
    fixed_level=float,  # and the level, as a count of its last place
    # What the formulas are given.
    terms=record(
        **{key: np.dtype(np.int64) if is_flag else FIELD for key, is_flag in formulas.keys_of_marks().items()}
    ),
    strike=record(**dict.fromkeys(formulas.Strike._fields, FIELD)),
)
# A slot's states. It is unarmed if it has no barrier, as after a restrike to 0, and paused by a suspension.
OFF, ARMED, WINDOW, UNARMED, PAUSED, FIXED = range(6)

# What one call leaves for the next.
CURSOR = record(
    tick=int,  # the next to apply
    next_mark=int,  # the soonest of any slot
    levels=int,  # how much of each output array is filled
    ties=int,
    triggers=int,
    drops=int,
    notices=int,
    must_stop=int,  # whether a notice cannot wait
)
FIRST_PRICE, AT_ONCE = 1, 2
# A level too near a rounding tie for floats to decide: its row among the levels, and what it follows from.
TIE = record(row=int, slot=int, price=int, extreme=int)
# A trade or quote that a guard has refused.
DROP = record(ts=int, book=int, guard=int, price=int, bid=int, ask=int)
SPREAD, JUMP = range(2)

HIGHEST = np.iinfo(np.int64).max
_BLOCK = 512
_with_formulas = kernel_using(formulas, estimate)


@_with_formulas
def run(
    ticks: Ticks,
    route: NDArray[np.int32],
    stop: int,
    books: Records,
    slots: Records,
    members: NDArray[np.int64],
    cursors: Records,
    levels: Levels,
    ties: Records,
    triggers: NDArray[np.int64],
    drops: Records,
    notices: NDArray[np.int64],
) -> int:
    """Apply the ticks up to `stop`, with the marks before it. Returns where it stopped.

    A trigger, or a notice that cannot wait, stops it sooner.
    """
    cursor = cursors[0]
    cursor["must_stop"] = 0
    while True:
        limit = min(stop, cursor["next_mark"])
        end = _first_after(ticks.ts, cursor["tick"], limit)
        while True:
            start = _scan_until_alarm(ticks, cursor["tick"], end, route, books)
            cursor["tick"] = start
            if start == end:
                break
            now = ticks.ts[start]
            cursor["tick"] = _instant(ticks, start, route, books, slots, members, cursors, triggers, drops, notices)
            if cursor["triggers"] or cursor["must_stop"]:
                return int(now)
        if limit == stop:
            return stop
        next_tick = ticks.ts[end] if end < len(ticks.ts) else stop
        mark(limit, min(next_tick, stop), books, slots, cursors, levels, ties, notices)
        if cursor["must_stop"]:
            return int(limit)


@inlined
def _first_after(times: NDArray[np.int64], start: int, instant: int) -> int:
    """By bisection. With `np.searchsorted`, loading the kernel would import numba's linear algebra, and scipy's."""
    end = len(times)
    while start < end:
        middle = (start + end) // 2
        start, end = (middle + 1, end) if times[middle] <= instant else (start, middle)
    return start


@kernel
def _scan_until_alarm(ticks: Ticks, start: int, end: int, route: NDArray[np.int32], books: Records) -> int:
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
                price = _apply(book, ticks.ts[row], ticks.price[row], ticks.bid[row], ticks.ask[row])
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
        _set_alarms(book)
    for row in range(
        min(_last(ticks.price, first, stop), _last(ticks.bid, first, stop), _last(ticks.ask, first, stop)), stop
    ):
        _apply(book, ticks.ts[row], ticks.price[row], ticks.bid[row], ticks.ask[row])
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
    """By the live price after each instant of a block. It works in registers, and so is much faster than `_apply`."""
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
def _apply(book: np.void, ts: int, trade: int, bid: int, ask: int) -> int:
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


@kernel
def _instant(
    ticks: Ticks,
    start: int,
    route: NDArray[np.int32],
    books: Records,
    slots: Records,
    members: NDArray[np.int64],
    cursors: Records,
    triggers: NDArray[np.int64],
    drops: Records,
    notices: NDArray[np.int64],
) -> int:
    """Apply all the remaining ticks of one instant, and only then read the prices. Returns the next tick."""
    now, end = ticks.ts[start], start
    while end < len(ticks.ts) and ticks.ts[end] == now:
        number, trade, bid, ask = route[ticks.symbol[end]], ticks.price[end], ticks.bid[end], ticks.ask[end]
        while number >= 0:
            book = books[number]
            if book["max_spread"] or book["max_jump"]:
                book["new_trade"] = trade or book["new_trade"]
                book["new_bid"], book["new_ask"] = bid or book["new_bid"], ask or book["new_ask"]
                book["new_quote"] |= (bid | ask) & book["quote_mask"]
            else:
                _apply(book, now, trade, bid, ask)
            number = book["next_book"]
        end += 1
    for row in range(start, end):
        number = route[ticks.symbol[row]]
        while number >= 0:
            book = books[number]
            if book["new_trade"] or book["new_quote"]:
                _guard(books, number, now, cursors, drops)
            if book["price"]:
                _observe(book, now)
                if book["has_notice"] and book["end_member"]:
                    _list_notice(book, number, cursors, notices)
                if not book["barrier_low"] <= book["price"] <= book["barrier_high"]:
                    _visit(book, book["price"], now, slots, members, cursors, triggers)
            _set_alarms(book)
            number = book["next_book"]
    return end


@kernel
def review(
    now: int,
    tests: bool,
    changed: NDArray[np.int64],
    books: Records,
    slots: Records,
    members: NDArray[np.int64],
    cursors: Records,
    triggers: NDArray[np.int64],
) -> None:
    """Set the alarms of the books whose slots Python has `changed`, and if it `tests`, test the price in force."""
    for number in changed:
        book = books[number]
        _visit(book, book["price"] * tests, now, slots, members, cursors, triggers)
        _set_alarms(book)


@inlined
def _list_notice(book: np.void, number: int, cursors: Records, notices: NDArray[np.int64]) -> None:
    cursors[0]["must_stop"] |= book["has_notice"] & AT_ONCE
    if not book["is_listed"]:
        book["is_listed"], notices[cursors[0]["notices"]] = 1, number
        cursors[0]["notices"] += 1


@inlined
def _observe(book: np.void, now: int) -> None:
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
def _set_alarms(book: np.void) -> None:
    price = book["price"]
    book["low"], book["high"] = max(book["barrier_low"], book["lowest"]), min(book["barrier_high"], book["highest"])
    if not price:
        book["low"] = 0
    elif book["outside_since"]:
        book["low"] = HIGHEST  # any tick may end that
    elif book["stale_trade_pct"]:
        # A trade outside the quote is half the limit from the mean or more. This allows for the mean to halve.
        book["low"], book["trade_gap"] = max(book["low"], price // 2), int(price * book["stale_trade_pct"] / 400)


@inlined
def _visit(
    book: np.void,
    price: int,
    now: int,
    slots: Records,
    members: NDArray[np.int64],
    cursors: Records,
    triggers: NDArray[np.int64],
) -> None:
    """Trigger restrikes and extend extremes, unless `price` is 0; and find the nearest barriers anew."""
    low, high = 0, HIGHEST
    for number in members[book["first_member"] : book["end_member"]]:
        slot = slots[number]
        if slot["state"] != ARMED and slot["state"] != WINDOW:
            continue
        alarm = slot["alarm"] if slot["state"] == ARMED else slot["extreme"]
        if price and (price < alarm if slot["side"] > 0 else price > alarm):
            if slot["state"] == ARMED:
                slot["state"], slot["trigger"], slot["until"] = WINDOW, price, min(now + slot["window"], slot["fixing"])
                triggers[cursors[0]["triggers"]] = number
                cursors[0]["triggers"] += 1
            alarm = slot["extreme"] = price
            slot["extreme_at"] = now
        low, high = (max(low, alarm), high) if slot["side"] > 0 else (low, min(high, alarm))
    book["barrier_low"], book["barrier_high"] = low, high


@_with_formulas
def mark(
    now: int,
    quiet_until: int,
    books: Records,
    slots: Records,
    cursors: Records,
    levels: Levels,
    ties: Records,
    notices: NDArray[np.int64],
) -> None:
    """Publish the marks due at `now`. No price changes before `quiet_until`, so a slot with none skips ahead."""
    cursor, soonest = cursors[0], NEVER
    for number, slot in enumerate(slots):
        if slot["next_mark"] == now:
            book = books[slot["book"]]
            steps = 1
            if 0 < book["outside_since"] <= now - slot["stale_after"]:
                book["has_notice"] |= AT_ONCE
                _list_notice(book, slot["book"], cursors, notices)
            if not book["price"]:
                steps = max(1, -((now - quiet_until) // slot["interval"]))
            elif slot["marks_in_window"] or slot["state"] != WINDOW:
                row = levels[cursor["levels"]]
                row["ts"], row["index"] = now, slot["number"]
                row["day"], row["decimals"] = slot["day"], slot["decimals"]
                row["level"], row["status"], is_tie = _read(slot, book, now)
                row["price"] = slot["close"] if slot["state"] == FIXED else (book["price"] + 3000) // 6000
                if is_tie:
                    tie = ties[cursor["ties"]]
                    tie["row"], tie["slot"], tie["price"] = cursor["levels"], number, book["price"]
                    tie["extreme"] = slot["extreme"] if slot["state"] == WINDOW else 0
                    cursor["ties"] += 1
                cursor["levels"] += 1
            following = now + steps * slot["interval"]
            slot["next_mark"] = following if following <= slot["last_mark"] else NEVER
        soonest = min(soonest, slot["next_mark"])
    cursor["next_mark"] = soonest


@_with_formulas
def peek(now: int, books: Records, slots: Records) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The level and status that a mark would have now, for each slot; the status is -1 if there would be none."""
    levels, statuses = np.zeros(len(slots)), np.full(len(slots), -1)
    for number, slot in enumerate(slots):
        if slot["state"] != OFF and slot["state"] != PAUSED and books[slot["book"]]["price"]:
            levels[number], statuses[number], _ = _read(slot, books[slot["book"]], now)
    return levels, statuses


@inlined
def _read(slot: np.void, book: np.void, now: int) -> tuple[float, int, bool]:
    """Return the level as a count of its last place, the status, and whether floats cannot decide that count."""
    if slot["state"] == FIXED:
        return slot["fixed_level"], CLOSED, False
    terms, price = slot["terms"], _as_number(book["price"])
    if slot["state"] == WINDOW:  # as if it ended now
        strike = formulas.restruck(terms, slot["strike"], _as_number(slot["extreme"]))
        level, status = formulas.level_at(terms, strike, price) * slot["scale"], OBSERVING
    else:
        level = formulas.level_at(terms, slot["strike"], price) * slot["scale"]
        status = STALE if now - book["set_at"] > slot["stale_after"] else LIVE
    return np.floor(level.value + 0.5), status, nearest_whole(level) == UNDECIDED


@inlined
def _as_number(price: int) -> Estimate:
    return estimate.divide(of_constant(price), of_constant(PARTS))


@kernel
def _guard(books: Records, number: int, now: int, cursors: Records, drops: Records) -> None:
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
    _apply(book, now, trade, bid, ask)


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
