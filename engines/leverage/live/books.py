"""The live prices of one local day, as the kernel keeps them, and their history."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.records import Records, cells_of
from engines.basics.stored import JsonObject, dump_column, load_column
from engines.basics.table import NO_ROWS, Ints, Mask, distinct, each_once, numbered, places
from engines.basics.times import NEVER, midnight
from engines.leverage.conventions import LivePriceRule
from engines.leverage.live import kernel
from engines.leverage.table.indices import Indices
from engines.leverage.terms import LeverageTerms
from engines.method.instruments import Instruments
from engines.method.live_prices import BOOK, DROP, HIGHEST
from engines.method.price_history import PriceHistory
from engines.model.messages import LEVEL, Dropped, Guard
from engines.model.symbols import Symbols
from engines.model.ticks import Router, Ticks

# The fields of a book that follow from its ticks alone.
_PRICES = ("trade", "bid", "ask", "price", "set_at", "last_trade", "last_trade_at", "new_bid", "new_ask", "jump_side")
_SEEN = ("first", "lowest", "highest", "outside_since", "longest_outside", "outside_trade", "outside_quote")
_FIELDS = (*_PRICES, *_SEEN, "judged_at")
_GUARDS: tuple[Guard, ...] = ("max_spread_pct", "confirm_jump_pct")  # as the kernel numbers them
_DAYS_BACK = 6  # how old a close may be for the jump guard to judge the day's first tick by it


class Reading(NamedTuple):
    """How ticks become a live price. Indices that read one instrument alike share a book."""

    price: LivePriceRule
    last_trade_until: int
    max_spread_pct: Decimal | None
    confirm_jump_pct: Decimal | None
    stale_trade_pct: Decimal | None  # only if both trades and quotes count

    @classmethod
    def of(cls, terms: LeverageTerms, day: date) -> "Reading":
        limit = terms.stale_trade_pct if terms.price is LivePriceRule.MEAN else None
        return cls(terms.price, terms.last_trade_until(day), terms.max_spread_pct, terms.confirm_jump_pct, limit)

    @property
    def name(self) -> str:
        """The name by which a snapshot knows this way of reading a live price.

        `stale_trade_pct` comes last, since it only raises doubts and may be changed at a restart.
        """
        limits = (Fraction(limit or 0) for limit in (self.max_spread_pct, self.confirm_jump_pct, self.stale_trade_pct))
        return " ".join((self.price, *map(str, limits)))

    def blank_book(self) -> Records:
        book = np.zeros(1, BOOK)
        book["barrier_high"], book["patience"] = HIGHEST, NEVER
        book["trade_mask"], book["quote_mask"] = -self.price.takes_trades, -self.price.takes_quotes
        book["cutoff"], book["stale_trade_pct"] = self.last_trade_until, float(self.stale_trade_pct or 0)
        if self.max_spread_pct:
            book["max_spread"], book["spread_scale"] = (Fraction(self.max_spread_pct) / 100).as_integer_ratio()
        if self.confirm_jump_pct:
            book["max_jump"], book["jump_scale"] = (Fraction(self.confirm_jump_pct) / 100).as_integer_ratio()
        return book


class Changes(NamedTuple):
    """The books whose day late ticks or a cancel have changed."""

    books: Ints
    since: Ints
    is_suspect: Mask  # whether that can have changed a restrike that has not begun, or a window's extreme
    is_inexact: Mask
    has_notice: Mask  # whether it can have raised a doubt


class Books:
    def __init__(self, indices: Indices, day: date) -> None:
        self._indices, self._day, self._context = indices, day, indices.context
        dates = np.full(len(indices.all), day.toordinal())
        of_variant, firsts = numbered(indices.keys.variants, lambda terms: Reading.of(terms, day))
        self._readings = [Reading.of(terms, day) for terms in firsts]
        symbols = indices.underlyings.held(indices.all, dates)
        readings = of_variant[indices.keys.on(indices.all, dates)]
        rows, numbers = distinct(symbols * len(firsts) + readings)
        order = rows.argsort()  # books follow the order of their first indices
        self.book_of: Ints = order.argsort()[numbers]  # by row
        self.symbols, self._reading_of = symbols[rows[order]], readings[rows[order]]
        blank = np.concatenate([cells_of(reading.blank_book()) for reading in self._readings])
        self.rows: Records = blank[self._reading_of].view(BOOK).ravel()
        keys = indices.instruments.key[self.symbols]
        self.heads = _link(self.rows, keys)
        self.router = _BookRouter(self._context.symbols, indices.instruments, keys, self.heads, day.year)
        self.history = PriceHistory(self._context, self.router, self.rows, midnight(day, indices.timezone) - 1, _FIELDS)
        guarded = (self.rows["max_spread"] + self.rows["max_jump"]).nonzero()[0]
        self.drops_per_tick = 2 * int(np.bincount(self.heads[guarded], minlength=1).max())
        self.read_previous_closes(guarded)

    def names(self) -> list[str]:
        """Return what each book is called in a snapshot."""
        symbols, readings = self._indices.instruments.symbols, [reading.name for reading in self._readings]
        return [
            f"{symbols[s]} {readings[r]}" for s, r in zip(self.symbols.tolist(), self._reading_of.tolist(), strict=True)
        ]

    def read_previous_closes(self, books: Ints) -> None:
        """Give the jump guard of some books the past week's latest close, to judge the day's first tick by."""
        rows = self.rows
        if not self.drops_per_tick or not len(books := each_once(books[rows["max_jump"][books] > 0])):
            return
        closes = np.zeros(len(books), np.int64)
        for day in range(self._day.toordinal() - _DAYS_BACK, self._day.toordinal()):
            known = self._indices.instruments.closes(self.symbols[books], np.full(len(books), day))
            closes = np.where(known > 0, known, closes)
        misjudged = (rows["judged_at"][books] != 0) & (rows["previous_close"][books] != closes)
        for head in () if self._context.legacy else self.heads[books[misjudged]].tolist():
            self.history.take_back(head, 0)
        rows["previous_close"][books] = closes

    def sharing(self, head: int) -> list[int]:
        """Return all books of a head's symbol."""
        found = [head]
        while (following := int(self.rows["next_book"][found[-1]])) >= 0:
            found.append(following)
        return found

    def link_copy(self, copies: Records, numbers: Ints) -> NDArray[np.int32]:
        """Chain copies of some books among themselves. Return the route to them for ticks that are `by_head`."""
        route = np.empty(len(self.rows), np.int32)  # no tick names another head
        route[self.heads[numbers]] = _link(copies, self.heads[numbers])
        return route

    def by_head(self, ticks: Ticks) -> Ticks:
        """Return ticks with their head in place of their symbol, so that a route to a few books is quick to make."""
        return ticks._replace(symbol=self.router.table().take(ticks.symbol))

    def report(self, drops: Records) -> None:
        symbols = self._indices.instruments.symbols
        for ts, book, guard, *prices in drops.tolist():
            self._context.out.dropped.append(Dropped(ts, symbols[self.symbols[book]], _GUARDS[guard], *prices))

    def settle(self, due: Mask, until: int, now: int) -> Changes | None:
        """Work late ticks and cancels into the prices of the books that are `due`."""
        rows, drops, is_due = self.rows, list[Records](), np.zeros(len(self.rows), np.bool_)
        is_due[self.heads[due]] = True
        prepare = partial(self._alone, drops=drops)
        if (settled := self.history.settle(rows, self.heads, self._newest, is_due, until, now, prepare)) is None:
            return None
        changed, new = settled.numbers, settled.rows
        old = rows.take(changed)
        # With no slots to visit, a price beyond a barrier clears it.
        crossed = (new["barrier_low"] != old["barrier_low"]) | (new["barrier_high"] != old["barrier_high"])
        has_notice = (new["first"] != old["first"]) | (new["longest_outside"] != old["longest_outside"])
        for name in _FIELDS:
            rows[name][changed] = new[name]
        rows["low"][changed] = HIGHEST  # the next tick sets the alarms anew
        for found in drops:
            self.report(found[np.isin(found["ts"], settled.late.ts)])
        return Changes(changed, settled.changed_at, crossed | settled.taken_back, settled.inexact, has_notice)

    def snapshot(self) -> JsonObject:
        """Under the rules of 0.1.0 it holds what that release kept, so a replay upgrades as the service did."""
        fields = list(_PRICES if self._context.legacy else _FIELDS)
        names = self.names()
        books = {"names": names, "columns": {name: dump_column(self.rows[name]) for name in fields}}
        history = None if self._context.legacy else self.history.snapshot(dict(enumerate(names)), fields)
        return {"books": [books], "history": history}

    def restore(self, state: JsonObject, time: int) -> None:
        """The snapshot has a part of `books` for each calculator that was merged into it."""
        names = self._as_saved(name for part in state["books"] for name in part["names"])
        for part in state["books"]:
            saved = dict(zip(part["names"], range(len(part["names"])), strict=True))
            theirs = np.array([saved.get(name, -1) for name in names])
            for field, cells in part["columns"].items():
                self.rows[field][theirs >= 0] = load_column(cells)[theirs[theirs >= 0]]
        self.rows["low"] = HIGHEST
        self.history.restore(state["history"], dict(enumerate(names)), self.rows, time)

    def take_over(self, old: "Books", time: int) -> None:
        """Go on from books of the same day with other contracts. A new one gets its prices from the day's ticks."""
        self.restore(old.snapshot(), time)
        for book in places(~np.isin(self.names(), old.names())):
            self.history.start_over(int(self.heads[book]))

    def _as_saved(self, names: Iterable[str]) -> list[str]:
        """Return each book's name in a snapshot, where it may have had another limit for its doubt."""
        if (saved := dict.fromkeys(names)).keys() >= set(own := self.names()):
            return own
        alike = {name.rpartition(" ")[0]: name for name in saved}
        return [name if name in saved else alike.get(name.rpartition(" ")[0], name) for name in own]

    def _newest(self, numbers: Ints) -> Ints:
        """Return the time of some books' newest ticks."""
        times = [self.rows[name][numbers] for name in ("set_at", "last_trade_at", "judged_at")]
        newest: Ints = np.maximum.reduce(times)
        return newest

    def _alone(self, rows: Records, numbers: Ints, drops: list[Records]) -> Callable[[Ticks], None]:
        """Ready a copy of some books to take ticks with no index attached."""
        route = self.link_copy(rows, numbers)
        rows["first_member"], rows["end_member"], rows["low"] = 0, 0, HIGHEST
        slots, levels, ties = (np.empty(0, kind) for kind in (kernel.SLOT, LEVEL, kernel.TIE))

        def apply(ticks: Ticks) -> None:
            cursors, found = np.zeros(1, kernel.CURSOR), np.empty(ticks.size * self.drops_per_tick, DROP)
            cursors["next_mark"], ticks = NEVER, self.by_head(ticks)
            kernel.run(ticks, route, NEVER - 1, rows, slots, NO_ROWS, cursors, levels, ties, NO_ROWS, found, NO_ROWS)
            if len(found := found[: cursors[0]["drops"]]):
                found["book"] = numbers[found["book"]]
                drops.append(found)

        return apply


class _BookRouter(Router):
    """Routes each symbol to its head. What a spelling means is worked out once for all the days of a year."""

    def __init__(self, symbols: Symbols, instruments: Instruments, keys: Ints, heads: Ints, year: int) -> None:
        super().__init__(symbols, self._head_of, year)
        self._instruments, self._by_spelling = instruments, instruments.router(year)
        self._heads = np.full(len(instruments.keys) + 1, -1, np.int32)  # by key. The last is for all others
        self._heads[keys] = heads

    def table(self) -> NDArray[np.int32]:
        if len(self._table) < len(self._symbols.names):
            self._table = self._heads[np.minimum(self._by_spelling.table(), len(self._heads) - 1)]
        return self._table

    def _head_of(self, key: str) -> int | None:
        head = self._heads.item(min(self._instruments.key_numbers.get(key, -1), len(self._heads) - 1))
        return head if head >= 0 else None


def _link(books: Records, keys: Ints) -> Ints:
    """Chain the books that have the same ticks. Return each one's head, to which those ticks are routed."""
    order = keys.argsort(kind="stable")
    follows = np.append(False, keys[order[1:]] == keys[order[:-1]])
    books["next_book"][order] = np.where(follows, np.roll(order, 1), -1)
    books["slow_path"] = (books["next_book"] >= 0) | (books["max_spread"] > 0) | (books["max_jump"] > 0)
    return order[keys[order].searchsorted(keys, "right") - 1]
