"""The live prices of one local day, as the kernel keeps them, and their history."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.calendars import ONE_DAY
from engines.basics.records import Records
from engines.basics.stored import JsonObject
from engines.basics.times import NEVER, midnight
from engines.leverage import formulas, kernel
from engines.leverage.conventions import LivePriceRule
from engines.leverage.day import PARTS, Seen
from engines.leverage.terms import LeverageTerms
from engines.method.market import Market
from engines.method.price_history import Mask, PriceHistory
from engines.method.protocol import Context
from engines.model.messages import LEVEL, Dropped, Guard
from engines.model.ticks import Router, Ticks

# The fields of a book that follow from its ticks alone.
_PRICES = ("trade", "bid", "ask", "price", "set_at", "last_trade", "last_trade_at", "new_bid", "new_ask", "jump_side")
_SEEN = (
    "first",
    "lowest",
    "highest",
    "outside_since",
    "longest_outside",
    "outside_trade",
    "outside_quote",
    "judged_at",
)
_GUARDS: tuple[Guard, ...] = ("max_spread_pct", "confirm_jump_pct")  # as the kernel numbers them


class PriceSource(NamedTuple):
    """Indices with the same source share a book."""

    symbol: str
    key: str  # as the market knows it
    price: LivePriceRule
    last_trade_until: int
    max_spread_pct: Decimal | None
    confirm_jump_pct: Decimal | None
    stale_trade_pct: Decimal | None  # only if both trades and quotes count

    @classmethod
    def of(cls, terms: LeverageTerms, day: date, market: Market) -> "PriceSource":
        guards = terms.max_spread_pct, terms.confirm_jump_pct
        limit = terms.stale_trade_pct if terms.price is LivePriceRule.MEAN else None
        return cls(*terms.held(day, market.notices), terms.price, terms.last_trade_until(day), *guards, limit)

    @property
    def name(self) -> str:
        """In a snapshot. The limit of a doubt comes last, since a restart may change it."""
        limits = (Fraction(limit or 0) for limit in (self.max_spread_pct, self.confirm_jump_pct, self.stale_trade_pct))
        return " ".join((self.symbol, self.price, *map(str, limits)))


class Change(NamedTuple):
    """Late ticks or a cancel have changed a book's day."""

    book: int
    at: int  # from this instant on
    is_suspect: bool  # whether that can have changed a restrike that has not begun, or a window's extreme
    is_inexact: bool


class Books:
    def __init__(self, sources: Sequence[PriceSource], day: date, timezone: str, context: Context) -> None:
        self.sources, self._date, self._context = sources, day, context
        rows = self.rows = np.zeros(len(sources), kernel.BOOK)
        rows["barrier_high"] = kernel.HIGHEST
        heads: dict[str, int] = {}
        for number, (source, book) in enumerate(zip(sources, rows, strict=True)):
            book["next_book"], heads[source.key] = heads.get(source.key, -1), number
            book["trade_mask"], book["quote_mask"] = -source.price.takes_trades, -source.price.takes_quotes
            book["cutoff"], book["stale_trade_pct"] = source.last_trade_until, float(source.stale_trade_pct or 0)
            if source.max_spread_pct:
                book["max_spread"], book["spread_scale"] = formulas.percent(source.max_spread_pct).as_integer_ratio()
            if source.confirm_jump_pct:
                book["max_jump"], book["jump_scale"] = formulas.percent(source.confirm_jump_pct).as_integer_ratio()
        rows["slow_path"] = (rows["next_book"] >= 0) | (rows["max_spread"] > 0) | (rows["max_jump"] > 0)
        self.heads = np.array([heads[source.key] for source in sources], np.int64)  # where each one's ticks are routed
        self.router = Router(context.symbols, heads.get, day.year)
        self.history = PriceHistory(context, self.router, rows, midnight(day, timezone) - 1, (*_PRICES, *_SEEN))
        self._guarded = np.flatnonzero(rows["max_spread"] + rows["max_jump"])
        self._drops_per_tick = 2 * int(np.bincount(self.heads[self._guarded], minlength=1).max())
        self.read_previous_closes()

    def read_previous_closes(self) -> None:
        """Give the jump guard the past week's latest close, to judge the day's first tick by."""
        closes = self._context.market.closes
        for number in np.flatnonzero(self.rows["max_jump"]).tolist():
            known = (closes.get(self._date - age * ONE_DAY, self.sources[number].key) for age in range(1, 7))
            book, close = self.rows[number], int(next(filter(None, known), 0) * PARTS)
            if book["judged_at"] and book["previous_close"] != close and not self._context.legacy:
                self.history.take_back(int(self.heads[number]), 0)
            book["previous_close"] = close

    def room_for_drops(self, ticks: Ticks) -> Records:
        return np.empty(ticks.size * self._drops_per_tick, kernel.DROP)

    def report(self, drops: Records) -> None:
        for ts, book, guard, *prices in drops.tolist():
            self._context.out.dropped.append(Dropped(ts, self.sources[book].symbol, _GUARDS[guard], *prices))

    def seen(self, number: int, now: int) -> Seen:
        book = self.rows[number]
        first, lowest, highest, since, longest, trade, quote, _ = (int(book[name]) for name in _SEEN)
        return Seen(first, lowest, highest, max(longest, now - since if since else 0), trade, quote)

    def settle(self, due: Mask, until: int, now: int) -> list[Change]:
        """Work late ticks and cancels into the prices of the books that are `due`."""
        rows, drops, is_due = self.rows, list[Records](), np.zeros(len(self.rows), np.bool_)
        is_due[self.heads[due]] = True
        prepare = partial(self._alone, drops=drops)
        found = self.history.settle_changed(rows, self.heads, self._newest, is_due, until, now, prepare)
        if found is None:
            return []
        changed, settled = found
        new, old = settled.rows, rows.take(changed)
        # With no slots to visit, a price beyond a barrier clears it.
        crossed = (new["barrier_low"] != old["barrier_low"]) | (new["barrier_high"] != old["barrier_high"])
        has_notice = (new["first"] != old["first"]) | (new["longest_outside"] != old["longest_outside"])
        rows["has_notice"][changed] |= has_notice
        self.take(changed, new)
        for dropped in drops:
            self.report(dropped[np.isin(dropped["ts"], settled.late.ts)])
        columns = (changed, settled.changed_at, crossed | settled.taken_back, settled.inexact)
        return list(map(Change, *(column.tolist() for column in columns)))

    def take(self, numbers: NDArray[np.int64], rows: Records) -> None:
        """Set the prices of some books."""
        for name in (*_PRICES, *_SEEN):
            self.rows[name][numbers] = rows[name]
        self.rows["low"][numbers] = kernel.HIGHEST  # the next tick sets the alarms anew

    def snapshot(self) -> JsonObject:
        """Under the rules of 0.1.0 it holds what that release kept, so a replay upgrades as the service did."""
        names, legacy = [source.name for source in self.sources], self._context.legacy
        fields = list(_PRICES if legacy else (*_PRICES, *_SEEN))
        books = {
            name: dict(zip(fields, row, strict=True))
            for name, row in zip(names, self.rows[fields].tolist(), strict=True)
        }
        return {"books": books, "history": None if legacy else self.history.snapshot(dict(enumerate(names)), fields)}

    def restore(self, state: JsonObject, time: int) -> None:
        saved = state["books"]
        alike = {name.rpartition(" ")[0]: name for name in saved}
        own = (source.name for source in self.sources)
        names = [name if name in saved else alike.get(name.rpartition(" ")[0], name) for name in own]
        for name, book in zip(names, self.rows, strict=True):
            for field, value in saved.get(name, {}).items():
                book[field] = value
        self.rows["low"] = kernel.HIGHEST
        self.history.restore(state["history"], dict(enumerate(names)), self.rows, time)

    def take_over(self, old: "Books", time: int) -> None:
        """From books of the same day with other sources. A new source gets its prices from the day's ticks."""
        self.restore(old.snapshot(), time)
        for source, head in zip(self.sources, self.heads.tolist(), strict=True):
            if source not in old.sources:
                self.history.start_over(head)

    def _newest(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the time of some books' newest ticks."""
        newest: NDArray[np.int64] = np.maximum.reduce(
            [self.rows[name][numbers] for name in ("set_at", "last_trade_at", "judged_at")]
        )
        return newest

    def _alone(self, rows: Records, numbers: NDArray[np.int64], drops: list[Records]) -> Callable[[Ticks], None]:
        """Ready a copy of some books to take ticks with no index attached."""
        places = np.full(len(self.rows) + 1, -1, np.int32)  # in the copy. The last is for -1, which is no book
        places[numbers] = np.arange(len(numbers))
        rows["next_book"] = places[rows["next_book"]]
        rows["first_member"], rows["end_member"], rows["low"] = 0, 0, kernel.HIGHEST
        slots, members, levels = np.empty(0, kernel.SLOT), np.empty(0, np.int64), np.empty(0, LEVEL)

        def apply(ticks: Ticks) -> None:
            cursors, found = np.zeros(1, kernel.CURSOR), self.room_for_drops(ticks)
            cursors["next_mark"] = NEVER
            # Each tick gets its book's head in place of its symbol, so that `places` serves as the route.
            ticks = ticks._replace(symbol=self.router.table().take(ticks.symbol))
            kernel.run(
                ticks, places, NEVER - 1, rows, slots, members, cursors, levels, np.empty(0, kernel.TIE), members, found
            )
            if len(found := found[: cursors[0]["drops"]]):
                found["book"] = numbers[found["book"]]
                drops.append(found)

        return apply
