"""Runs a bond index through time: when it starts, waits, fixes, and fixes again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np

from engines.basics import stored
from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import half_up
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER, at, day_of
from engines.bonds import views
from engines.bonds.day import BondStanding, News, Workings, close_day, news_of
from engines.bonds.errors import Lack, listed
from engines.bonds.market import BondMarket
from engines.bonds.terms import HighYieldTerms
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Phase, Rows, Status
from engines.model.events import Close, DailyColumns, Decision, Evaluation, Event, Fixing, Rate
from engines.model.messages import Alert, Message
from engines.model.terms import Definition
from engines.model.ticks import Ticks


@dataclass
class Progress:
    """What a snapshot holds, besides the two standings."""

    published: int = BEGINNING  # the time of the last fixing, or of its latest revision
    redo_at: int = NEVER  # when a late price came that has not been acted on
    lack: str = ""  # what it waits for
    cause: str = ""


class HighYield(Method):
    """Calculates one index."""

    reads: ClassVar[Literal["close", "evaluation"]] = "evaluation"

    def __init__(self, definitions: Sequence[Definition[Any]], context: Context) -> None:
        self._definition: Definition[HighYieldTerms]
        [self._definition] = definitions
        self._id, self._terms = self._definition.id, self._definition.terms  # for the keys that no amendment changes
        self._context, self._market = context, context.market
        self._bonds = BondMarket(context.market, self._definition)
        self._before = self._standing = BondStanding()  # before and after the last day
        self._progress = Progress()
        self._next: date | None = None  # the day to calculate; None while idle, and after the end
        self._stuck = False  # that day has failed, and nothing has been learned since
        self._time, self._end = BEGINNING, NEVER

    @staticmethod
    def warm_up() -> None:
        import QuantLib  # noqa: F401

    def learn(self, events: Sequence[Event], now: int) -> None:
        if self._market.bonds:
            self._bonds.learn(events)
        if self._standing.day:
            self._notice_late(events, self._standing.day, now)
        if not events or not all(map(self._is_foreign, events)):
            self._stuck = False
            self._plan()

    def advance(self, ticks: Ticks, until: int) -> None:
        self._time, until = until, min(until, self._end)
        if self._progress.redo_at <= until:
            self._redo()
        while self._next and self._next_due() <= until:
            self._close(self._next)

    def due(self) -> int:
        due = min(self._progress.redo_at, self._next_due())
        return due if due <= self._end else NEVER

    def oldest_day_needed(self, today: date) -> date:
        standing = self._standing
        if standing.terminated and today > day_of(self._deadline()):
            return today
        if not (selection := standing.selection):
            # Room for the longest window, in calendar days, and for member rows that come a month late.
            longest = max(terms.yield_days for terms in self._definition.versions())
            return min(today, self._next or today) - (2 * longest + 31) * ONE_DAY
        amended = (terms for day, terms in self._definition.amendments if day > selection.day)
        return min(self._before.since, standing.since, *(terms.yield_window(selection.day)[0] for terms in amended))

    def ends(self, extent: Extent) -> dict[str, int]:
        symbols = extent.pools.get(self._terms.pool, set()) | self._concerns()
        if not (days := [day for symbol in symbols if (day := extent.last_evaluation.get(symbol))]):
            return {}
        end = self._fixing_ts(self._terms.business_days.preceding(max(days)))
        return {self._id: max(end, *(extent.last_tick.get(symbol, end) for symbol in symbols))}

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._end = ends[self._id]

    def snapshot(self) -> JsonObject:
        return {
            "before": stored.dump(self._before),
            "standing": stored.dump(self._standing),
            "progress": stored.dump(self._progress),
            "closes": self._bonds.closes.snapshot(),
        }

    def restore(self, state: JsonObject, time: int) -> None:
        self._before, self._standing = (stored.load(BondStanding, state[key]) for key in ("before", "standing"))
        self._progress = stored.load(Progress, state["progress"])
        self._bonds.closes.restore(state["closes"])
        self._time = time
        self._plan()

    def statuses(self) -> Iterable[Status]:
        standing = self._standing
        status = Status(self._id, *self._phase(), symbol=self._terms.pool)
        if standing.day and standing.level is not None:
            status.fixed_level = half_up(standing.level, self._definition.on(standing.day).decimals)
            status.fixed_date, status.fixed_ts = standing.day, self._fixing_ts(standing.day)
            status.level, status.fixed_flags = float(standing.level), standing.flags
        today = day_of(self._time, self._terms.timezone)
        if standing.portfolio and not standing.terminated and today in self._terms.business_days:
            status.fixing_ts = self._fixing_ts(today)
            status.lacks = () if self._bonds.any_bid(standing.portfolio.symbols, today) else ("close",)
        return [status]

    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        day = self._standing.day
        if what == "level" or day is None or self._progress.published != self._time:
            return None
        standing, workings = self._again(day)
        assert workings
        return views.explain(self._bonds, self._definition.on(day), self._time, standing, workings, self._acted_on())

    def tables(self, index: str) -> dict[str, Rows]:
        standing, tables = self._standing, {}
        if standing.selection:
            tables["selection"] = views.selection_table(standing.selection)
        if (portfolio := standing.portfolio) and standing.day and not standing.terminated:
            tables["holdings"] = views.holdings_table(self._bonds, portfolio, standing.day)
        return tables

    def _plan(self) -> None:
        if self._standing.day:
            self._next = None if self._standing.terminated else self._terms.business_days.shift(self._standing.day, 1)
            return
        self._next = next((day for day in self._market.member_days(self._terms.pool) if self._selects_on(day)), None)
        if self._next and not self._context.rebase and (base_date := self._terms.base_date):
            self._next = self._definition.on(base_date).selection_day(base_date)

    def _close(self, day: date) -> None:
        terms, before = self._definition.on(day), self._standing
        decisions = self._decisions()[before.decided :]
        try:
            if not before.day and not self._context.rebase:
                self._check_base_date(day)
            standing, _ = close_day(self._bonds, terms, before, day, decisions, self._id in self._market.suspended)
        except Lack as lack:
            self._report(str(lack), lack.cause)
            self._progress.lack, self._stuck = str(lack), True
            return
        self._give_notice(standing, day)
        self._before, self._standing, self._progress = before, standing, Progress()
        self._publish(news_of(standing, terms, self._acted_on()), day, self._fixing_ts(day))
        self._bonds.closes.forget(self.oldest_day_needed(day))
        self._plan()

    def _check_base_date(self, selection_day: date) -> None:
        base_date, pool = self._terms.base_date, self._terms.pool
        if base_date and base_date != self._terms.adjustment_day(selection_day):
            raise Lack(f"its base date {base_date} is not an adjustment day; --rebase lets it start on another day")
        if base_date and not self._market.members(pool, selection_day):
            raise Lack(
                f"to start on its base date {base_date} it needs member rows of pool {pool} for {selection_day}; "
                "--rebase lets it start on another day"
            )

    def _report(self, text: str, cause: str) -> None:
        if cause != self._progress.cause or not self._context.wait:
            self._context.missing(self._id, text)
        self._progress.cause = cause

    def _give_notice(self, standing: BondStanding, day: date) -> None:
        terms, selection = self._terms, standing.selection
        if self._progress.lack:
            self._alert("resumed", f"it has what it lacked for {day}")
        if "rebased" in standing.flags:
            self._alert("rebased", f"starts at {terms.base_level} on {day}, not on its base date {terms.base_date}")
        candidates = selection.candidates if selection and selection.day == day else ()
        if unpriced := [candidate.symbol for candidate in candidates if candidate.verdict == "no price"]:
            text = f"the selection of {day} leaves out members that have no price: {listed(unpriced)}"
            self._context.out.alerts.append(Alert("left_out", self._id, text))

    def _notice_late(self, events: Sequence[Event], last_day: date, now: int) -> None:
        """A price for the last day revises it until the deadline. Any other for a past day changes nothing."""
        revising = {price for event in events for price in _priced(event, last_day, last_day) if now < self._deadline()}
        # Only what is stamped as new is worth an alert: the rest may be history that is read again.
        stamped = (event for event in events if event.ts is not None and event.ts >= now)
        too_late = {price for event in stamped for price in _priced(event, date.min, last_day)} - revising
        concerns = self._concerns() if revising or too_late else set()
        if any(symbol in concerns for _, symbol in revising):
            self._progress.redo_at = min(self._progress.redo_at, now)
        if prices := listed([f"{symbol} on {day}" for day, symbol in sorted(too_late) if symbol in concerns]):
            self._alert("too_late", f"the price of {prices} came too late, and no published fixing changes")

    def _redo(self) -> None:
        day, now, self._progress.redo_at = self._standing.day, self._progress.redo_at, NEVER
        assert day
        try:
            standing, _ = self._again(day)
        except Lack as lack:
            self._report(f"what was published for {day} stands, since it cannot be revised: {lack}", lack.cause)
            return
        terms, decisions = self._definition.on(day), self._acted_on()
        published, self._standing = news_of(self._standing, terms, decisions), standing
        self._publish([news for news in news_of(standing, terms, decisions) if news not in published], day, now)

    def _again(self, day: date) -> tuple[BondStanding, Workings | None]:
        """The last day once more, with the decisions that it was first calculated with."""
        suspended = "suspended" in self._standing.flags
        return close_day(self._bonds, self._definition.on(day), self._before, day, self._acted_on(), suspended)

    def _publish(self, news: Iterable[News], day: date, ts: int) -> None:
        for kind, fields in news:
            self._context.out.messages.append(Message(kind, self._id, ts, day, fields))
            if kind == "fixing":
                self._progress.published = ts

    def _alert(self, kind: Literal["rebased", "resumed", "too_late"], text: str) -> None:
        self._context.out.alerts.append(Alert(kind, self._id, text))

    def _phase(self) -> tuple[Phase, str]:
        standing, pool = self._standing, self._terms.pool
        if standing.terminated:
            return "terminated", "decision"
        if self._progress.lack:
            return "waiting", self._progress.lack
        if standing.portfolio:
            return "suspended" if self._id in self._market.suspended else "running", ""
        if self._next:
            lacking = "" if self._market.evaluations.last_days() else ", and has no evaluation rows"
            return "idle", f"it starts on {self._terms.adjustment_day(self._next)}{lacking}"
        if days := self._market.member_days(pool):
            nearest = self._definition.on(days[0]).selection_day(days[0])
            return "idle", f"no member row of pool {pool} is dated on a selection day: {days[0]} is not {nearest}"
        return "idle", f"no member rows of pool {pool}"

    def _concerns(self) -> set[str]:
        """The bonds whose prices counted on the last day."""
        symbols = {c.symbol for c in self._standing.selection.candidates} if self._standing.selection else set()
        return symbols.union(*(s.portfolio.symbols for s in (self._before, self._standing) if s.portfolio))

    def _is_foreign(self, event: Event) -> bool:
        return isinstance(event, Rate | Fixing) or (isinstance(event, Close) and event.symbol not in self._market.bonds)

    def _selects_on(self, day: date) -> bool:
        return day == self._definition.on(day).selection_day(day)

    def _decisions(self) -> list[Decision]:
        return self._market.decisions(self._id, BEGINNING, NEVER)

    def _acted_on(self) -> list[Decision]:
        return self._decisions()[self._before.decided : self._standing.decided]

    def _fixing_ts(self, day: date) -> int:
        return at(day, self._definition.on(day).fixing, self._terms.timezone)

    def _next_due(self) -> int:
        return self._fixing_ts(self._next) if self._next and not self._stuck else NEVER

    def _deadline(self) -> int:
        """When the last day becomes final."""
        assert self._standing.day
        day = self._terms.business_days.shift(self._standing.day, 1)
        return at(day, self._definition.on(day).late_until, self._terms.timezone)


def _priced(event: Event, first: date, last: date) -> Iterator[tuple[date, str]]:
    """The days and symbols that an event gives prices for, within some days."""
    if isinstance(event, Evaluation | Close) and first <= event.date <= last:
        yield event.date, event.symbol
    elif isinstance(event, DailyColumns):
        rows = np.flatnonzero((event.day >= first.toordinal()) & (event.day <= last.toordinal()))
        for day, number in zip(event.day[rows].tolist(), event.symbol[rows].tolist(), strict=True):
            yield date.fromordinal(day), event.names[number]
