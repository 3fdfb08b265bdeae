"""Takes a bond index through time. It has no ticks and no marks."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from fractions import Fraction
from math import prod
from typing import ClassVar, Literal

from engines.basics.calendars import ONE_DAY
from engines.basics.numbers import half_up
from engines.basics.stored import JsonObject
from engines.basics.table import Ints
from engines.basics.times import BEGINNING, day_of, midnight
from engines.bonds import views
from engines.bonds.rules import BondRules, symbols_counted
from engines.bonds.terms import HighYieldTerms
from engines.method.family import Family
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Close, Decision, Event, Fixing, Rate
from engines.model.symbols import without_exchange
from engines.model.terms import Definition
from engines.model.ticks import Ticks


class BondEngine(Method):
    reads: ClassVar[Literal["close", "evaluation"]] = "evaluation"

    def __init__(self, definitions: Sequence[Definition[HighYieldTerms]], context: Context) -> None:
        [self._definition] = definitions
        self._id, self._terms, self._market = self._definition.id, self._definition.terms, context.market
        self._rules = BondRules(self._definition, context)
        self._cycle = Family(self._rules, context)
        self._time = BEGINNING

    @staticmethod
    def warm_up() -> None:
        import QuantLib  # noqa: F401

    def learn(self, events: Sequence[Event], now: int) -> None:
        self._rules.bonds.learn(events)
        if not events or not all(map(self._is_foreign, events)):
            self._cycle.hear(events, now)

    def early_closes(self, closes: Sequence[Close], times: Ints, ticks: Ticks) -> int:
        bonds = self._market.bonds
        own = (
            (place for place, close in enumerate(closes) if without_exchange(close.symbol) in bonds)
            if bonds
            else iter(())
        )
        return next(own, len(closes))

    def advance(self, ticks: Ticks, late: Ticks, until: int) -> None:
        while (now := max(self._cycle.due(), self._time + 1)) <= until:
            while self._cycle.step(now):
                pass
            self._cycle.fix(now)
            self._time = now
        self._time = until

    def due(self) -> int:
        return self._cycle.due()

    def oldest_day_needed(self, today: date) -> date:
        before, standing = self._cycle.before, self._cycle.standing
        if not self._cycle.running and not self._cycle.takes_news(midnight(today, "UTC")):
            return today
        if not standing:
            # Room for the longest window, in calendar days, and for member rows that come a month late.
            longest = max(terms.yield_days for terms in self._definition.versions())
            return min(today, self._cycle.next_day or today) - (2 * longest + 31) * ONE_DAY
        selected = standing.selection.day
        amended = (terms.yield_window(selected)[0] for day, terms in self._definition.amendments if day > selected)
        return min(standing.since, (before or standing).since, *amended)

    def ends(self, extent: Extent) -> dict[str, int]:
        before, standing = self._cycle.before, self._cycle.standing
        symbols = extent.pools.get(self._terms.pool, set()) | (symbols_counted(before, standing) if standing else set())
        if not (days := [day for symbol in symbols if (day := extent.last_evaluation.get(symbol))]):
            return {}
        day = self._terms.business_days.preceding(max(days))
        end = self._definition.hours(day).fixing
        news = extent.last_news(symbols, day, self._rules.final_at(self._definition.next_day(day)))
        return {self._id: max(end, news, *(extent.last_tick.get(symbol, end) for symbol in symbols))}

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._cycle.end = ends[self._id]

    def snapshot(self) -> JsonObject:
        return self._cycle.snapshot()

    def restore(self, state: JsonObject | None, time: int) -> None:
        self._time = time
        if state:
            self._cycle.restore(state)

    def is_pending(self, decision: Decision) -> bool:
        return self._cycle.is_pending(decision)

    def statuses(self) -> Iterable[Status]:
        status, standing = self._cycle.status(self._id), self._cycle.standing
        status.symbol = self._terms.pool
        if standing is None or standing.level is None:
            return [status]
        status.fixed_level = half_up(standing.level, self._definition.on(standing.day).decimals)
        status.fixed_date, status.fixed_ts = standing.day, self._definition.hours(standing.day).fixing
        status.level, status.fixed_flags = float(standing.level), standing.flags
        if (before := self._cycle.before) and before.level is not None:
            status.start_level = float(before.level * prod(map(Fraction, before.factors)))
        today = day_of(self._time, self._terms.timezone)
        if self._cycle.running and today in self._terms.business_days:
            status.fixing_ts = self._definition.hours(today).fixing
            status.lacks = () if self._rules.bonds.any_bid(standing.symbols, today) else ("close",)
        return [status]

    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        last, decided = self._cycle.standing, self._cycle.decided
        if what == "level" or self._cycle.published_at != self._time:
            return None
        assert last is not None
        standing, workings = self._rules.worked(self._cycle.before, last.day, decided)
        terms, decisions = self._definition.on(last.day), self._rules.decisions(decided)
        told = workings and views.explain(self._rules.bonds, terms, self._time, standing, workings, decisions)
        return self._cycle.with_doubts(told)

    def tables(self, index: str) -> dict[str, Rows]:
        if not (standing := self._cycle.standing):
            return {}
        tables = {"selection": views.selection_table(self._rules.bonds, standing.selection)}
        if standing.portfolio and self._cycle.running:
            tables["holdings"] = views.holdings_table(self._rules.bonds, standing.portfolio, standing.day)
        return tables

    def _is_foreign(self, event: Event) -> bool:
        return isinstance(event, Rate | Fixing) or (isinstance(event, Close) and event.symbol not in self._market.bonds)
