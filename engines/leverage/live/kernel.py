"""The compiled state machine: barrier tests, observation windows and marks.

A slot holds one index, and watches the live price in a book. A book's alarms lie no further out than the nearest
barrier or window extreme of its slots, so those are visited only at a mark, a trigger or a new extreme.
"""

import numpy as np
from numpy.typing import NDArray

from engines.basics import estimate
from engines.basics.estimate import FIELD, UNDECIDED, nearest_whole, of_count
from engines.basics.jit import inlined, kernel_using
from engines.basics.numbers import PARTS
from engines.basics.records import Records, record
from engines.basics.times import NEVER
from engines.leverage import formulas
from engines.method import live_prices
from engines.method.live_prices import (
    AT_ONCE,
    HIGHEST,
    apply_tick,
    guard_instant,
    observe,
    scan_until_alarm,
    set_alarms,
)
from engines.model.messages import CLOSED, LIVE, OBSERVING, STALE, Levels
from engines.model.ticks import Ticks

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
    terms=record(**{key: int if is_flag else FIELD for key, is_flag in formulas.keys_of_marks().items()}),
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
# A level too near a rounding tie for floats to decide: its row among the levels, and what it follows from.
TIE = record(row=int, slot=int, price=int, extreme=int)

_kernel = kernel_using(formulas, estimate, live_prices)


@_kernel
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
            start = scan_until_alarm(ticks, cursor["tick"], end, route, books)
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


@_kernel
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
                apply_tick(book, now, trade, bid, ask)
            number = book["next_book"]
        end += 1
    for row in range(start, end):
        number = route[ticks.symbol[row]]
        while number >= 0:
            book = books[number]
            if book["new_trade"] or book["new_quote"]:
                guard_instant(books, number, now, cursors, drops)
            if book["price"]:
                observe(book, now)
                if book["has_notice"] and book["end_member"]:
                    _list_notice(book, number, cursors, notices)
                if not book["barrier_low"] <= book["price"] <= book["barrier_high"]:
                    _visit(book, book["price"], now, slots, members, cursors, triggers)
            set_alarms(book)
            number = book["next_book"]
    return end


@_kernel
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
        set_alarms(book)


@inlined
def _list_notice(book: np.void, number: int, cursors: Records, notices: NDArray[np.int64]) -> None:
    cursors[0]["must_stop"] |= book["has_notice"] & AT_ONCE
    if not book["is_listed"]:
        book["is_listed"], notices[cursors[0]["notices"]] = 1, number
        cursors[0]["notices"] += 1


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


@_kernel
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


@_kernel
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
    terms, price = slot["terms"], of_count(book["price"], PARTS)
    if slot["state"] == WINDOW:  # as if it ended now
        strike = formulas.restruck(terms, slot["strike"], of_count(slot["extreme"], PARTS))
        level, status = formulas.level_at(terms, strike, price) * slot["scale"], OBSERVING
    else:
        level = formulas.level_at(terms, slot["strike"], price) * slot["scale"]
        status = STALE if now - book["set_at"] > slot["stale_after"] else LIVE
    return np.floor(level.value + 0.5), status, nearest_whole(level) == UNDECIDED
