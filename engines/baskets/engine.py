"""Takes a long/short family through time: its ticks and marks, between the instants of its life cycle."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, ClassVar, Literal

from engines.basics import stored
from engines.basics.times import BEGINNING, midnight
from engines.baskets import last_prices, views
from engines.baskets.arithmetic import exactly
from engines.baskets.currencies import SEARCH_DAYS
from engines.baskets.day import BasketDay
from engines.baskets.listing import level_block
from engines.baskets.rules import FamilyRules, Memory
from engines.baskets.terms import BasketTerms
from engines.method.life_cycle import OPEN, LifeCycle
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Event
from engines.model.terms import Definition
from engines.model.ticks import Ticks

_MEMBERS_LAG = timedelta(14)  # by which members may come after the closes that they need


class BasketEngine(Method):
    day_type: ClassVar[type[BasketDay[Any, Any]]]

    def __init__(self, definitions: Sequence[Definition[BasketTerms]], context: Context) -> None:
        self._context, self._definition = context, definitions[0]
        self._terms = self._definition.terms  # for the keys that cannot be amended
        self._rules = FamilyRules(definitions, self.day_type, context)
        self._cycle = LifeCycle(self._rules, context)
        self._time = BEGINNING

    @staticmethod
    def warm_up() -> None:
        last_prices.warm_up()

    def learn(self, events: Sequence[Event], now: int) -> None:
        self._rules.note_members(events)
        self._cycle.hear(events, now)

    @exactly
    def advance(self, ticks: Ticks, until: int) -> None:
        while (now := max(self._cycle.due(), self._time + 1)) <= until:
            earlier, ticks = ticks.cut(now - 1)
            self._mark(earlier, now - 1)
            present, ticks = ticks.cut(now)
            while self._cycle.step(now):
                pass
            self._mark(present, now)
            self._cycle.fix(now)
        self._mark(ticks, until)

    def due(self) -> int:
        due, day = self._cycle.due(), self._marked_day()
        if day and self._rules.last_prices.latest >= midnight(day, self._terms.timezone):
            mark = self._definition.on(day).next_mark(day, self._time)
            return min(due, mark) if mark <= self._cycle.end else due
        return due

    def oldest_day_needed(self, today: date) -> date:
        cycle = self._cycle
        if oldest := cycle.before or cycle.standing:
            if not cycle.running and not cycle.takes_news(midnight(today, "UTC")):
                return today
            day = min(oldest.day, oldest.oldest_day(), *(order.selected for order in oldest.orders()))
        elif starts := self._rules.starts():
            day = starts[0].selection - timedelta(SEARCH_DAYS)
        else:
            day = today - _MEMBERS_LAG
        history = max(terms.history_days for terms in self._definition.versions())
        return self._terms.business_days.shift(day, -history)

    def oldest_members_needed(self, today: date) -> date:
        if oldest := self._cycle.before or self._cycle.standing:
            return oldest.day if self._cycle.running else today - _MEMBERS_LAG
        starts = self._rules.starts()
        return starts[0].selection if starts else today - _MEMBERS_LAG

    def ends(self, extent: Extent) -> dict[str, int]:
        standing, members = self._cycle.standing, extent.pools.get(self._terms.pool, set())
        symbols = (members | (standing.symbols() if standing else set())) & extent.last_close.keys()
        if not symbols:
            return {}
        day = self._terms.business_days.preceding(max(extent.last_close[symbol] for symbol in symbols))
        end = self._definition.hours(day).fixing
        # A close that became known after its day's fixing has to be seen.
        known = max(extent.last_tick.get(symbol, end) for symbol in symbols)
        end = max(end, min(known, self._rules.final_at(self._definition.next_day(day)) - 1))
        return dict.fromkeys(self._rules.ids, end)

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._cycle.end = max(ends.values())

    def snapshot(self) -> stored.JsonObject:
        prices = self._rules.last_prices.snapshot(self._time)
        return self._cycle.snapshot() | {"memory": stored.dump(self._rules.memory), "prices": prices}

    def restore(self, state: stored.JsonObject | None, time: int) -> None:
        self._time, rules = time, self._rules
        if state:
            self._cycle.restore(state)
            rules.last_prices.restore(state["prices"])
            roles, rules.memory = rules.memory.roles, stored.load(Memory, state["memory"])
            rules.memory.roles |= roles

    @exactly
    def statuses(self) -> Iterable[Status]:
        return views.statuses(self._cycle, self._rules, self._time)

    @exactly
    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        explain = views.explain_fixing if what == "fixing" else views.explain_level
        return explain(self._cycle, self._rules, index, self._time)

    @exactly
    def tables(self, index: str) -> dict[str, Rows]:
        return views.tables(self._cycle, self._rules, self._rules.listings[index].role, self._time)

    def _marked_day(self) -> date | None:
        """The day whose marks it is publishing."""
        cycle = self._cycle
        return cycle.next_day if cycle.state is OPEN and cycle.standing and cycle.standing.started else None

    def _mark(self, ticks: Ticks, until: int) -> None:
        """Take the ticks up to an instant, and publish the marks that fall by then."""
        cycle, rules, day = self._cycle, self._rules, self._marked_day()
        after, self._time = self._time, until
        if after >= cycle.end or not (cycle.standing or cycle.next_day):
            return  # an idle family spares itself the ticks
        if until > cycle.end:
            ticks, until = ticks.cut(cycle.end)[0], cycle.end
        if day is None or cycle.standing is None:
            rules.last_prices.take(ticks)
            return
        intraday = rules.intraday(cycle.standing, day)
        if marks := intraday.run(ticks, after, until):
            cycle.seal()
            if shown := [rules.listings[i] for i in cycle.running if i not in self._context.market.suspended]:
                self._context.out.levels.append(level_block(shown, marks, intraday.day))
