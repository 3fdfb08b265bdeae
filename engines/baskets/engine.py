"""Drives a long/short family through time."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, ClassVar, Literal

from engines.basics.calendars import ONE_DAY
from engines.basics.errors import MissingData
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER, midnight
from engines.baskets import last_prices, views
from engines.baskets.arithmetic import exactly
from engines.baskets.currencies import SEARCH_DAYS
from engines.baskets.day import BasketDay
from engines.baskets.family import Family, not_the_base_date
from engines.baskets.listing import level_block
from engines.baskets.marks import Intraday
from engines.baskets.news import late_events, members_in, possible_starts
from engines.baskets.standing import BasketStanding
from engines.baskets.terms import BasketTerms, Review
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Event
from engines.model.terms import Definition
from engines.model.ticks import Ticks


class _Behind(MissingData):
    """The closes of a past day may yet come. That is no error, even where missing data ends the run."""


class BasketMethod(Method):
    day_type: ClassVar[type[BasketDay[Any, Any]]]

    def __init__(self, definitions: Sequence[Definition[BasketTerms]], context: Context) -> None:
        self._context, self._market, self._definition = context, context.market, definitions[0]
        self._terms = self._definition.terms  # for the keys that cannot be amended
        self._family = Family(definitions, self.day_type, context)
        self._last_prices = last_prices.LastPrices(context.symbols, context.market.aliases, self._terms.currency)
        self._starts: list[Review] = []  # until the first selection is made
        self._intraday: Intraday | None = None  # a cache: the next day, opened on what is known now
        self._time, self._end = BEGINNING, NEVER
        self._stuck = False  # only news can help it

    @staticmethod
    def warm_up() -> None:
        last_prices.warm_up()

    def learn(self, events: Sequence[Event], now: int) -> None:
        family, self._intraday, self._stuck = self._family, None, False
        if members := members_in(events, self._terms.pool):
            family.note_members(members)
        if family.before and family.standing:
            self._sort_late(events, family.before, family.standing, now)
        elif members:
            self._starts = possible_starts(self._definition, self._market)

    def advance(self, ticks: Ticks, until: int) -> None:
        if (self._starts or self._family.standing) and self._time < self._end:
            end = min(until, self._end)
            self._run(ticks if end == until else ticks.cut(end)[0], end)
        self._time = until

    def due(self) -> int:
        if self._stuck:
            return NEVER
        due, standing = NEVER, self._family.standing
        if self._family.record.revise:
            due = self._time + 1
        elif day := self._next_day():
            terms = self._definition.on(day)
            due = terms.fixes_at(day)
            if standing and standing.started and self._last_prices.latest >= midnight(day, terms.timezone):
                due = min(due, terms.next_mark(day, self._time))
        return due if due <= self._end else NEVER

    def oldest_day_needed(self, today: date) -> date:
        history = max(terms.history_days for terms in self._definition.versions())
        if (before := self._family.before) and not self._next_day() and not self._family.record.revise:
            return before.day if self._time < self._family.record.final_at else today
        if before:
            orders = (basket.order.selected for basket in before.baskets.values() if basket.order)
            oldest = min(before.day, before.oldest_day(), *orders)
        elif self._starts:
            oldest = self._starts[0].selection - timedelta(SEARCH_DAYS)
        else:  # the members may come some days after the closes that they need
            oldest = today - timedelta(14)
        return self._terms.business_days.shift(oldest, -history)

    def oldest_members_needed(self, today: date) -> date:
        if before := self._family.before:
            return before.day if self._next_day() else today - timedelta(14)
        return self._starts[0].selection if self._starts else today - timedelta(14)

    def ends(self, extent: Extent) -> dict[str, int]:
        standing, members = self._family.standing, extent.pools.get(self._terms.pool, set())
        symbols = (members | (standing.symbols() if standing else set())) & extent.last_close.keys()
        if not symbols:
            return {}
        day = self._terms.business_days.preceding(max(extent.last_close[symbol] for symbol in symbols))
        end = self._definition.on(day).fixes_at(day)
        # A close that became known after its day's fixing has to be seen.
        known = max((extent.last_tick.get(symbol, end) for symbol in symbols), default=end)
        following = self._terms.business_days.shift(day, 1)
        end = max(end, min(known, self._definition.on(following).opens_at(following) - 1))
        return {listing.id: end for listing in self._family.listings}

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._end = max(ends.values())

    def snapshot(self) -> JsonObject:
        return self._family.snapshot() | {"tape": self._last_prices.snapshot(self._time)}

    def restore(self, state: JsonObject, time: int) -> None:
        self._time = time
        self._family.restore(state)
        self._last_prices.restore(state["tape"])
        self._starts = [] if self._family.standing else possible_starts(self._definition, self._market)

    @exactly
    def statuses(self) -> Iterable[Status]:
        family, day = self._family, self._next_day()
        opens = (
            day and family.standing and family.standing.started and self._time >= midnight(day, self._terms.timezone)
        )
        try:
            intraday = self._opened(family.standing, day) if opens and day and family.standing else None
        except MissingData:
            intraday = None
        return views.statuses(family, intraday, self._start(), self._market, self._time)

    @exactly
    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        listing = next(listing for listing in self._family.listings if listing.id == index)
        if what == "fixing":
            return views.explain_fixing(self._family, listing, self._time)
        return views.explain_level(self._family, listing, self._last_prices, self._time)

    @exactly
    def tables(self, index: str) -> dict[str, Rows]:
        return views.tables(self._family, self._family.record.roles[index], self._time)

    def _start(self) -> Review | None:
        """The base date if it has members, else the first day that has, where that is allowed."""
        base = self._terms.base_date
        on_base = (review for review in self._starts if base in (None, review.adjustment))
        return next(on_base, self._starts[0] if self._starts and self._context.rebase else None)

    def _next_day(self) -> date | None:
        if standing := self._family.standing:
            return self._terms.business_days.shift(standing.day, 1) if self._family.running() else None
        return start.selection if (start := self._start()) else None

    def _sort_late(self, events: Sequence[Event], before: BasketStanding, standing: BasketStanding, now: int) -> None:
        record, refused = self._family.record, []
        for late in late_events(events, before, standing, self._terms, self._market):
            if late.last_day and (record.revise or now < record.final_at):
                record.revise = True
            elif late.ts is not None and late.ts >= now:
                refused.append(late)
        if refused:
            first, more = refused[0], f", and {len(refused) - 1} more," if refused[1:] else ""
            text = f"the {first.type} of {first.symbol} on {first.date}{more} came too late to change a fixing"
            self._family.alert("too_late", text)

    @exactly
    def _run(self, ticks: Ticks, until: int) -> None:
        family, record = self._family, self._family.record
        try:
            if not self._stuck:
                if record.revise:
                    family.revise(self._time + 1)
                while (day := self._next_day()) and (fixing := self._definition.on(day).fixes_at(day)) <= until:
                    today, ticks = ticks.cut(fixing)
                    self._mark(day, today, fixing)
                    self._fix(day, fixing)
                if day:
                    today, ticks = ticks.cut(until)
                    self._mark(day, today, until)
                elif not family.standing:
                    raise MissingData(not_the_base_date(self._terms, self._starts[0].adjustment))
                if record.lacks:
                    family.alert("resumed", f"it goes on; it had waited since {record.lacks}")
                    record.lacks = ""
        except MissingData as error:
            self._wait(error)
        self._last_prices.take(ticks)

    def _mark(self, day: date, ticks: Ticks, until: int) -> None:
        """The ticks reach the tape, whatever happens."""
        family, marks = self._family, None
        try:
            standing, is_open = family.standing, until >= self._definition.on(day).opens_at(day)
            intraday = self._opened(standing, day) if standing and standing.started and is_open else None
        except MissingData:
            self._last_prices.take(ticks)
            raise
        if not intraday:
            self._last_prices.take(ticks)
        elif marks := intraday.run(ticks, self._time, until):
            family.record.final_at = BEGINNING
            if listings := [listing for listing in family.running() if listing.id not in self._market.suspended]:
                self._context.out.levels.append(level_block(listings, marks, intraday.day))

    def _opened(self, standing: BasketStanding, day: date) -> Intraday:
        if not self._intraday or self._intraday.day.before is not standing:
            self._intraday = Intraday(self._family.open(standing, day), self._last_prices)
        return self._intraday

    def _fix(self, day: date, fixing: int) -> None:
        before = self._family.standing or self.day_type.standing_type(day - ONE_DAY)
        if fixing <= self._time and before.started:
            last_closes = self._market.closes.last_days()
            if not any(last_closes.get(symbol, date.min) >= day for symbol in before.prices):
                raise _Behind(f"no component has a close on {day} or later")
        self._family.fix(before, day, self._last_prices.spots(fixing), max(fixing, self._time + 1))
        self._starts = []

    def _wait(self, error: MissingData) -> None:
        record, self._stuck = self._family.record, True
        if str(error) != record.lacks or not self._context.wait:
            record.lacks = str(error)
            if self._context.wait or not isinstance(error, _Behind):
                for listing in self._family.running():
                    self._context.missing(listing.id, record.lacks)
