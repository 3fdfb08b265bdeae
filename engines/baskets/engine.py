"""Takes a long/short family through time: its ticks and marks, between the instants of its life cycle."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, ClassVar, Literal

import numpy as np

from engines.basics import stored
from engines.basics.table import Ints
from engines.basics.times import BEGINNING, NEVER, day_of, midnight
from engines.baskets import last_prices, views
from engines.baskets.arithmetic import exactly
from engines.baskets.currencies import SEARCH_DAYS
from engines.baskets.day import BasketDay
from engines.baskets.listing import level_block
from engines.baskets.rules import FamilyRules, Memory
from engines.baskets.terms import BasketTerms
from engines.method.family import Family
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Rows, Status
from engines.model.events import Cancel, Close, Decision, Event
from engines.model.symbols import is_pair, without_exchange
from engines.model.terms import Definition
from engines.model.ticks import NO_TICKS, Ticks

_MEMBERS_LAG = timedelta(14)  # by which members may come after the closes that they need


class BasketEngine(Method):
    day_type: ClassVar[type[BasketDay[Any, Any]]]

    def __init__(self, definitions: Sequence[Definition[BasketTerms]], context: Context) -> None:
        self._context, self._definition = context, definitions[0]
        self._terms = self._definition.terms  # for the keys that cannot be amended
        self._rules = FamilyRules(definitions, self.day_type, context)
        self._cycle = Family(self._rules, context)
        self._prices = self._rules.last_prices
        self._time = BEGINNING
        self._arrivals = NO_TICKS  # late ticks of the present step that are not known yet
        self._cancelled = False  # whether a cancel waits, which is worked in at once

    @staticmethod
    def warm_up() -> None:
        last_prices.warm_up()

    def learn(self, events: Sequence[Event], now: int) -> None:
        was_active = self._is_active(now)
        self._rules.note_members(events)
        self._cycle.hear(events, now)
        if not self._is_active(now):
            return
        if not was_active:
            self._begin_ticks()
        for cancel in (event for event in events if isinstance(event, Cancel) and (event.since or 0) < now):
            symbol, day = without_exchange(cancel.symbol), self._open_day(now)
            self._prices.cancel(cancel, is_followed=self._rules.follows(symbol, day, self._cycle.standing))
            self._cancelled = True
            if cancel.ts == now and (cancel.since or 0) <= self._closed_until(now):
                self._refuse(cancel.symbol, cancel.since or 0)

    def early_closes(self, closes: Sequence[Close], times: Ints, ticks: Ticks) -> int:
        is_unused = not (self._is_active(times[0]) or self._context.market.member_days(self._terms.pool))
        return len(closes) if is_unused and not self._cycle.standing else 0

    @exactly
    def advance(self, ticks: Ticks, late: Ticks, until: int) -> None:
        if not self._is_active(self._time + 1):  # it spares itself the ticks
            ticks = late = NO_TICKS
        ticks, self._arrivals = self._prices.history.without_cancelled(ticks), late
        while (now := max(self._next_stop(), self._time + 1)) <= until:
            earlier, ticks = ticks.cut(now - 1)
            self._mark(earlier, now - 1)
            present, ticks = ticks.cut(now)
            self._settle(now)
            while self._cycle.step(now):
                pass
            self._mark(present, now)
            if not self._context.legacy and now == self._next_fixing(now - 1):
                self._prices.note(now, 0, pin=True)
            self._cycle.fix(now)
        self._mark(ticks, until)
        self._admit(until)

    def due(self) -> int:
        due, day = self._next_stop(), self._marked_day()
        if day and self._prices.latest >= midnight(day, self._terms.timezone):
            mark = self._definition.on(day).next_mark(day, self._time)
            return min(due, mark) if mark <= self._cycle.end else due
        return due

    def ticks_needed_after(self) -> int:
        return self._prices.history.start if self._is_active(self._time + 1) else NEVER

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
        # A close that became known after its day's fixing has to be seen, and so has other news.
        terms, final_at = self._definition.on(day), self._rules.final_at(self._definition.next_day(day))
        end = max(end, min(max(extent.last_tick.get(symbol, end) for symbol in symbols), final_at - 1))
        keys = (
            key
            for key in extent.news
            if key in members or is_pair(key, terms.currency) or terms.rate_days(key, day, day)
        )
        if (news := extent.last_news(keys, day, final_at)) > end:
            end = min(terms.next_mark(day, news - 1), final_at - 1)
        return dict.fromkeys(self._rules.ids, end)

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._cycle.end = max(ends.values())

    def snapshot(self) -> stored.JsonObject:
        prices = self._prices.snapshot(self._time)
        return self._cycle.snapshot() | {"memory": stored.dump(self._rules.memory), "prices": prices}

    def restore(self, state: stored.JsonObject | None, time: int) -> None:
        self._time, rules = time, self._rules
        if state:
            self._cycle.restore(state)
            self._prices.restore(state["prices"], time)
            roles, rules.memory = rules.memory.roles, stored.load(Memory, state["memory"])
            rules.memory.roles |= roles

    def is_pending(self, decision: Decision) -> bool:
        return self._cycle.is_pending(decision)

    @exactly
    def statuses(self) -> Iterable[Status]:
        return list(views.statuses(self._cycle, self._rules, self._time))  # a generator would run outside `exactly`

    @exactly
    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        explain = views.explain_fixing if what == "fixing" else views.explain_level
        return self._cycle.with_doubts(explain(self._cycle, self._rules, index, self._time))

    @exactly
    def tables(self, index: str) -> dict[str, Rows]:
        return views.tables(self._cycle, self._rules, self._rules.listings[index].role, self._time)

    def _marked_day(self) -> date | None:
        """The day whose marks it is publishing."""
        cycle = self._cycle
        return cycle.next_day if cycle.is_open and cycle.standing and cycle.standing.started else None

    def _is_active(self, now: int) -> bool:
        """Whether it has a day ahead, or one that may be revised."""
        return self._cycle.next_day is not None or self._cycle.takes_news(now)

    def _next_stop(self) -> int:
        """Beside those of the life cycle: each fixing, to keep its prices, and the grid while late ticks wait."""
        now, due = self._time + 1, self._cycle.due()
        if not self._is_active(now) or self._context.legacy:
            return due
        stops = [self._next_fixing(self._time)] if self._cycle.standing else []
        if self._cancelled:
            stops.append(now)
        elif self._arrivals.size or not self._prices.history.is_settled:
            first = int(self._arrivals.known[0]) if self._prices.history.is_settled else now
            stops.append(self._next_on_grid(first))
        return min([due, *(stop for stop in stops if stop <= self._cycle.end)])

    def _open_day(self, now: int) -> date:
        """The Business Day that opened last by the clock. Earlier ones take no more news."""
        calendar = self._terms.business_days
        day = calendar.preceding(day_of(now, self._terms.timezone))
        return day if self._definition.hours(day).open <= now else calendar.shift(day, -1)

    def _closed_until(self, now: int) -> int:
        return self._definition.hours(self._terms.business_days.shift(self._open_day(now), -1)).fixing

    def _next_fixing(self, after: int) -> int:
        fixing = self._definition.hours(day := self._open_day(after)).fixing
        return fixing if fixing > after else self._definition.hours(self._definition.next_day(day)).fixing

    def _next_on_grid(self, instant: int) -> int:
        day = self._open_day(instant)
        return min(
            self._definition.on(day).next_mark(day, instant - 1),
            self._rules.final_at(self._definition.next_day(day)) - 1,
        )

    def _begin_ticks(self) -> None:
        self._prices.begin_at(self._time)
        if (latest := self._context.ticks.latest) > BEGINNING:
            self._rules.memory.inexact[day_of(latest, self._terms.timezone)] = self._terms.pool

    def _admit(self, now: int) -> None:
        """Take the late ticks that are known by now."""
        if not self._arrivals.size:
            return
        late, self._arrivals = self._arrivals.cut(now)
        refused = late.rows(is_refused := late.ts <= self._closed_until(now))
        self._prices.history.add_late(late.rows(~is_refused))
        numbers, rows = np.unique(refused.symbol, return_index=True)
        for number, ts in zip(numbers.tolist(), refused.ts[rows].tolist(), strict=True):
            self._refuse(self._context.symbols.names[number], ts)

    def _refuse(self, symbol: str, ts: int) -> None:
        day = day_of(ts, self._terms.timezone)
        if self._rules.follows(without_exchange(symbol), day, self._cycle.standing):
            self._cycle.ticks_too_late(symbol, day)

    def _settle(self, now: int) -> None:
        """A component's trades reach only marks. A pair's ticks also reach the fixing, unless it has a later close."""
        history, cycle, standing = self._prices.history, self._cycle, self._cycle.standing
        self._admit(now)
        if not history.is_settled:
            pairs_changed_at, inexact = self._prices.settle(now - 1, now)
            day = self._open_day(now)
            for symbol in (each for each in inexact if self._rules.follows(each, day, standing)):
                self._rules.memory.inexact.setdefault(day, symbol)
            if standing and pairs_changed_at <= standing.fixed_at and cycle.takes_news(now):
                cycle.revise_at(now if self._cancelled else self._next_on_grid(now))
        self._cancelled = False
        if not self._context.legacy:
            history.forget(self._closed_until(now))

    def _mark(self, ticks: Ticks, until: int) -> None:
        """Take the ticks up to an instant, and publish the marks that fall by then."""
        cycle, rules, day = self._cycle, self._rules, self._marked_day()
        after, self._time = self._time, until
        if after >= min(until, cycle.end):
            return
        if until > cycle.end:
            ticks, until = ticks.cut(cycle.end)[0], cycle.end
        if day is None or cycle.standing is None:
            self._prices.take(ticks)
        elif marks := (intraday := rules.intraday(cycle.standing, day)).run(ticks, after, until):
            cycle.seal()
            cycle.look_for_doubts()
            if shown := [rules.listings[i] for i in cycle.running if i not in self._context.market.suspended]:
                self._context.out.levels.append(level_block(shown, marks, intraday.day))
        if ticks.size:
            self._prices.note(until, ticks.size)
