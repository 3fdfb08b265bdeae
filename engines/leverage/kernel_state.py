"""The kernel's arrays for one local day, and the only place that reads or writes them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import BILLION, half_up
from engines.basics.stored import JsonObject
from engines.basics.times import NEVER, SECOND, at, midnight
from engines.leverage import formulas, kernel
from engines.leverage.day import PARTS, LeverageDay, Restrike
from engines.leverage.index import Index
from engines.leverage.kernel import ARMED, FIXED, OFF, PAUSED, UNARMED, WINDOW
from engines.leverage.terms import LeverageTerms
from engines.method.life_cycle import State
from engines.method.protocol import Context
from engines.model.messages import LEVEL, STATUSES, Dropped, Guard
from engines.model.ticks import NO_TICKS, Router, Ticks

REGULAR_CLOSE = time(16, 0)  # a later trade does not stand in for a stock's close

_REMEMBERED = (
    *("trade", "bid", "ask", "price", "set_at", "last_trade", "last_trade_at"),
    *("new_bid", "new_ask", "jump_side"),
)
_PUBLISHING = (State.OPEN, State.FIXED)
_GUARDS: tuple[Guard, ...] = ("max_spread_pct", "confirm_jump_pct")  # as the kernel numbers them


class PriceSource(NamedTuple):
    """Indices with the same source share a book."""

    symbol: str
    key: str  # as the market knows it
    future: bool
    max_spread_pct: Decimal | None
    confirm_jump_pct: Decimal | None

    @classmethod
    def of(cls, terms: LeverageTerms, day: date) -> "PriceSource":
        return cls(terms.symbol(day), terms.key(day), terms.stock is None, terms.max_spread_pct, terms.confirm_jump_pct)

    @property
    def name(self) -> str:
        limits = (Fraction(limit or 0) for limit in (self.max_spread_pct, self.confirm_jump_pct))
        return " ".join((self.symbol, "future" if self.future else "stock", *map(str, limits)))


class LivePrice(NamedTuple):
    """An index's underlying now. Prices are in `PARTS`, and 0 where there is none."""

    price: int
    set_at: int


class KernelState:
    def __init__(self, indices: Sequence[Index], day: date, context: Context) -> None:
        self.date, self._indices, self._context = day, indices, context
        timezone = indices[0].definition.terms.timezone
        self.end = midnight(day + ONE_DAY, timezone) - 1
        terms = [index.definition.on(day) for index in indices]
        self._marks_per_second = sum(each.marks_per_second for each in terms)

        numbers: dict[PriceSource, int] = {}
        self._book_of = [numbers.setdefault(PriceSource.of(each, day), len(numbers)) for each in terms]
        self._sources = list(numbers)
        self._slots = np.zeros(len(indices), kernel.SLOT)
        self._slots["book"], self._slots["next_mark"] = self._book_of, NEVER
        self._members = self._slots["book"].argsort(kind="stable")
        self._books = np.zeros(len(numbers), kernel.BOOK)
        self._router = Router(context.symbols, self._lay_books(timezone).get, day.year)
        guarded = Counter(source.symbol for source in numbers if source.max_spread_pct or source.confirm_jump_pct)
        self._drops_per_tick = 2 * max(guarded.values(), default=0)

        self._cursors = np.zeros(1, kernel.CURSOR)
        self._cursor = self._cursors[0]
        self._cursor["next_mark"] = NEVER
        self._triggers = np.empty(len(indices), np.int64)
        self.begin(NO_TICKS, 0)
        self.read_previous_closes()

    @property
    def next_mark(self) -> int:
        return int(self._cursor["next_mark"])

    def begin(self, ticks: Ticks, span: int) -> None:
        """Take the ticks of a stretch of time, and make room for its levels."""
        self._ticks, self._route = ticks, self._router.table() if ticks.size else NO_TICKS.symbol
        room = int(self._marks_per_second * span / SECOND) + len(self._slots) + 1
        self._levels, self._ties = np.empty(room, LEVEL), np.empty(room, kernel.TIE)
        self._drops = np.empty(ticks.size * self._drops_per_tick, kernel.DROP)
        self._cursor["tick"] = self._cursor["levels"] = self._cursor["drops"] = 0

    def run(self, stop: int) -> int:
        """Apply the ticks up to `stop` and publish the marks before it, unless a trigger comes first."""
        now = kernel.run(
            self._ticks,
            self._route,
            stop,
            self._books,
            self._slots,
            self._members,
            self._cursors,
            self._levels,
            self._ties,
            self._triggers,
            self._drops,
        )
        self._settle_ties()
        return now

    def review(self, now: int) -> None:
        kernel.review(now, self._books, self._slots, self._members, self._cursors, self._triggers)

    def triggered(self, now: int) -> Iterator[tuple[Index, Restrike]]:
        """The restrikes that `run` and `review` have just triggered."""
        numbers, self._cursor["triggers"] = self._triggers[: self._cursor["triggers"]].tolist(), 0
        for number in numbers:
            price, until = int(self._slots[number]["trigger"]), int(self._slots[number]["until"])
            yield self._indices[number], Restrike(now, price, until, price, now)

    def mark(self, now: int) -> None:
        if self.next_mark == now:
            kernel.mark(now, now, self._books, self._slots, self._cursors, self._levels, self._ties)
            self._settle_ties()

    def finish(self) -> None:
        """Hand over what the stretch gave."""
        out = self._context.out
        out.levels.append(self._levels[: self._cursor["levels"]])
        for ts, book, guard, *prices in self._drops[: self._cursor["drops"]].tolist():
            out.dropped.append(Dropped(ts, self._sources[book].symbol, _GUARDS[guard], *prices))
        self._ticks = NO_TICKS

    def load(self, index: Index, since: int) -> None:
        """Write an index's exact state into its slot. Its marks go on from `since`."""
        day, slot = index.day, self._slots[index.slot]
        self._books[self._book_of[index.slot]]["needs_review"] = 1
        state = self._state(index)
        slot["state"], slot["next_mark"] = state, NEVER
        if day is None or state in (OFF, PAUSED):
            return
        terms = index.terms
        hours, interval = terms.hours(day.date), terms.interval_s * SECOND
        slot["number"], slot["day"] = self._context.numbers[terms.id], day.date.toordinal()
        slot["interval"], slot["stale_after"] = interval, terms.stale_after_s * SECOND
        slot["decimals"], slot["last_mark"] = terms.decimals, min(hours.last, index.cycle.end)
        if (next_mark := since + (hours.open - since) % interval) <= slot["last_mark"]:
            slot["next_mark"], self._cursor["next_mark"] = next_mark, min(next_mark, self.next_mark)
        if state == FIXED:
            fixed = index.cycle.standing
            assert fixed is not None
            slot["level"] = float(fixed.level.scaleb(terms.decimals))
            slot["close"] = int(half_up((fixed.close or 0) * 10**6, 0))
        else:
            self._load_strike(slot, day, terms)
            slot["window"], slot["fixing"] = terms.window_s * SECOND, hours.fixing

    def is_outdated(self, index: Index) -> bool:
        """Whether an index has stopped or resumed publishing since it was loaded."""
        silent = (OFF, PAUSED)
        return (self._slots[index.slot]["state"] in silent) != (self._state(index) in silent)

    def read_window(self, index: Index) -> None:
        """Bring the extreme of an index's open window up to date."""
        slot = self._slots[index.slot]
        if slot["state"] == WINDOW and index.day and (window := index.day.window):
            window.extreme, window.extreme_ts = int(slot["extreme"]), int(slot["extreme_at"])

    def read_close(self, index: Index, day: LeverageDay) -> None:
        """Note what the fixing needs to know of the day's ticks."""
        book = self._books[self._book_of[index.slot]]
        day.had_price = bool(book["price"])
        if book["last_trade"]:
            day.last_trade, day.last_trade_ts = Fraction(int(book["last_trade"]), BILLION), int(book["last_trade_at"])

    def read_previous_closes(self) -> None:
        """Give the jump guard the past week's latest close, to judge the day's first tick by."""
        closes = self._context.market.closes
        for number in np.flatnonzero(self._books["max_jump"]).tolist():
            known = (closes.get(self.date - age * ONE_DAY, self._sources[number].key) for age in range(1, 7))
            self._books[number]["previous_close"] = int(next(filter(None, known), 0) * PARTS)

    def live(self, index: Index) -> LivePrice:
        book = self._books[self._book_of[index.slot]]
        return LivePrice(int(book["price"]), int(book["set_at"]))

    def peek(self, now: int) -> list[tuple[float, str | None, int, int, int]]:
        """For each index: its level and status if a mark fell now, its barrier or 0, and its `LivePrice`."""
        units, statuses = kernel.peek(now, self._books, self._slots)
        slots, books = self._slots, self._books[self._slots["book"]]
        barriers = np.where((slots["state"] == ARMED) | (slots["state"] == WINDOW), slots["barrier"], 0)
        names = [STATUSES[status] if status >= 0 else None for status in statuses.tolist()]
        levels = (units / 10.0 ** slots["decimals"]).tolist()
        return list(
            zip(levels, names, barriers.tolist(), books["price"].tolist(), books["set_at"].tolist(), strict=True)
        )

    def snapshot(self) -> JsonObject:
        books = zip(self._sources, self._books[list(_REMEMBERED)].tolist(), strict=True)
        return {source.name: dict(zip(_REMEMBERED, book, strict=True)) for source, book in books}

    def restore(self, state: JsonObject) -> None:
        for source, book in zip(self._sources, self._books, strict=True):
            for name, value in state.get(source.name, {}).items():
                book[name] = value

    def _lay_books(self, timezone: str) -> dict[str, int]:
        """Returns the first book of each key."""
        books, first = self._books, dict[str, int]()
        counts = np.bincount(self._book_of)
        books["end_member"] = counts.cumsum()
        books["first_member"] = books["end_member"] - counts
        books["high"], books["cutoff"] = kernel.HIGHEST, at(self.date, REGULAR_CLOSE, timezone)
        for number, (source, book) in enumerate(zip(self._sources, books, strict=True)):
            book["trade_mask"] = -source.future
            book["next_book"], first[source.key] = first.get(source.key, -1), number
            if source.max_spread_pct:
                book["max_spread"], book["spread_scale"] = formulas.percent(source.max_spread_pct).as_integer_ratio()
            if source.confirm_jump_pct:
                book["max_jump"], book["jump_scale"] = formulas.percent(source.confirm_jump_pct).as_integer_ratio()
        books["slow_path"] = (books["next_book"] >= 0) | (books["max_spread"] > 0) | (books["max_jump"] > 0)
        return first

    def _state(self, index: Index) -> int:
        day = index.day
        if day is None or day.date != self.date or index.cycle.state not in _PUBLISHING:
            return OFF
        if index.id in self._context.market.suspended:
            return PAUSED
        if day.is_fixed:
            return FIXED if day.had_price else OFF
        return WINDOW if day.window else ARMED

    def _load_strike(self, slot: np.void, day: LeverageDay, terms: LeverageTerms) -> None:
        strike, is_long = day.strike(terms), terms.leverage > 0
        # A whole price is beyond the barrier just when it is beyond the barrier rounded towards the reference.
        barrier = formulas.barrier(terms, strike.reference) * PARTS
        slot["barrier"] = min(ceil(barrier) if is_long else floor(barrier), kernel.HIGHEST)
        slot["side"], slot["leverage"] = 1 if is_long else -1, float(terms.leverage)
        slot["level"], slot["reference"] = float(strike.level * 10**terms.decimals), float(strike.reference * PARTS)
        slot["financing"], slot["cost"] = float(strike.financing), float(formulas.trading_cost(terms))
        if window := day.window:
            slot["extreme"], slot["extreme_at"] = window.extreme, window.extreme_ts
        elif not strike.level:
            slot["state"] = UNARMED

    def _settle_ties(self) -> None:
        """Recalculate exactly the levels whose rounding floats cannot decide."""
        if not self._cursor["ties"]:
            return
        known: dict[tuple[int, int, int], float] = {}
        for row, slot, price, extreme in self._ties[: self._cursor["ties"]].tolist():
            if (slot, price, extreme) not in known:
                day, terms = self._indices[slot].day, self._indices[slot].terms
                assert day is not None
                strike = day.strike(terms).restruck(terms, Fraction(extreme, PARTS)) if extreme else day.strike(terms)
                level = strike.level_at(terms, Fraction(price, PARTS))
                known[slot, price, extreme] = float(half_up(level * 10**terms.decimals, 0))
            self._levels[row]["level"] = known[slot, price, extreme]
        self._cursor["ties"] = 0
