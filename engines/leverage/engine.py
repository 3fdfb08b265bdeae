"""Takes the leverage indices of one time zone through time: the kernel, between the instants that need Python."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Literal, TypeVar

from engines.basics import columns
from engines.basics.calendars import ONE_DAY
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER, SECOND, day_of, midnight
from engines.leverage import routine, views
from engines.leverage.index import Index, SavedIndex
from engines.leverage.kernel_state import KernelState
from engines.leverage.open_days import OpenDays
from engines.leverage.plain_days import PlainDays
from engines.leverage.ratios import Cohorts
from engines.leverage.routine import Followers
from engines.leverage.terms import LeverageTerms
from engines.leverage.timers import Timers
from engines.method.life_cycle import ENDED, FIXED, OPEN
from engines.method.price_history import merged_histories
from engines.method.protocol import Context, Extent, Method
from engines.method.views import Explanation, Status
from engines.model.events import (
    Action,
    Cancel,
    Close,
    DailyColumns,
    Decision,
    Event,
    FirstNotice,
    Fixing,
    LostTicks,
    Rate,
)
from engines.model.symbols import identify, underlying_of
from engines.model.terms import Definition
from engines.model.ticks import Ticks

Moment = TypeVar("Moment", int, date)


class LeverageEngine(Method):
    def __init__(self, definitions: Sequence[Definition[LeverageTerms]], context: Context) -> None:
        self._context, self._timezone = context, definitions[0].terms.timezone
        cohorts = Cohorts(type(definitions[0].terms))
        self._indices = [Index(definition, slot, context, cohorts) for slot, definition in enumerate(definitions)]
        self._by_id = {index.id: index for index in self._indices}
        self._by_underlying: dict[str, list[Index]] = defaultdict(list)
        self._by_rate: dict[str, list[Index]] = defaultdict(list)
        for index in self._indices:
            for underlying in index.rules.underlyings:
                self._by_underlying[underlying].append(index)
            for rate in {terms.rate for terms in index.definition.versions()}:
                self._by_rate[rate].append(index)
        self._time = BEGINNING
        self._days = OpenDays(self._indices, self._by_underlying, context)
        self._kernel: KernelState | None = None  # of the day that time is in
        self._timers = Timers(len(self._indices))
        self._plain_until = BEGINNING  # the end of the present step, if that is long and has no ticks
        self._plain_days: dict[int, PlainDays] = {}  # by cohort

    def advance(self, ticks: Ticks, late: Ticks, until: int) -> None:
        days = self._days
        days.expect(late)
        is_plain = until - self._time > 2 * DAY and not (ticks.size or late.size) and self.sparse_until() == NEVER
        self._plain_until, self._plain_days = until if is_plain else BEGINNING, {}
        while self._time < until:
            if self._kernel is None or self._kernel.end <= self._time:
                first = min([self._next_stop(), *(int(each.known[0]) for each in (ticks, days.arrivals) if each.size)])
                if first > until:
                    break
                self._kernel, self._time = days.kernel(day_of(first, self._timezone)), first - 1
            end = min(until, self._kernel.end)
            todays, ticks = ticks.cut(end)
            if todays.size or self.due() <= end:
                self._run(self._kernel, todays, end)
            self._time = end
            days.admit(end)
        self._time = until
        days.expire(until + 1)

    def _run(self, kernel: KernelState, ticks: Ticks, end: int) -> None:
        kernel.begin(ticks, end - self._time)
        while self._time < end:
            stop = self._next_stop()
            is_next = stop == self._time + 1
            woken, alike = self._begin_instant(kernel, stop) if is_next else ([], {})
            self._time = kernel.run(stop if is_next else min(end, stop - 1))
            self._finish_instant(kernel, self._time, woken, alike)
        kernel.finish()

    def _begin_instant(self, kernel: KernelState, now: int) -> tuple[list[Index], Followers]:
        """News and the life cycle come before the ticks of an instant, which so meet the barrier that these give.

        Returns the indices that have more to do after the ticks, and the cohorts that have opened as one.
        """
        woken, priced = [self._indices[slot] for slot in self._timers.pop(now)], kernel.priced()
        self._days.expire(now)
        changed = dict.fromkeys(self._settle(now, now - 1, woken))
        leading, followers = routine.grouped((i for i in woken if not routine.is_quiet(i, kernel, now)), now)
        lead = routine.Lead(followers, self._context, now)
        self._step(kernel, now, leading, changed, priced)
        if followers and (declined := lead.open(kernel)):
            self._step(kernel, now, declined, {}, priced)
        # A follower with no restrike has nothing to do after the ticks, unless they trigger it.
        done: set[Index] = set()
        for leader, own in lead.followed.items():
            if now < (fixing := kernel.hours(leader).fixing):
                done.update(calm := [index for index in own if not (index.rules.day and index.rules.day.restrikes)])
                self._timers.set([index.slot for index in calm], fixing if fixing <= leader.cycle.end else NEVER)
        return [index for index in dict.fromkeys((*woken, *changed)) if index not in done], lead.followed

    def _step(
        self, kernel: KernelState, now: int, woken: list[Index], changed: dict[Index, None], priced: list[bool]
    ) -> None:
        """The long way: each goes through its life cycle. Late ticks have `changed` the day of some already."""
        for index in woken:
            index.rules.has_price = priced[kernel.book_of(index)]
            if index not in changed:
                kernel.read_window(index)
        stepping = woken = list(dict.fromkeys((*woken, *changed)))
        stepped, seen = set(changed), {}
        for index in woken:
            if day := index.open_day:
                kernel.read_prices(index, now)  # or a close would be judged by the range at the day's first price
                seen[index] = day.seen
        while stepping:  # in rounds, so that the indices of one book go over its ticks together
            for index in stepping:
                if index.correct_at <= now:
                    index.publish_restrikes(now)
            stepping = [index for index in stepping if index.cycle.step(now)]
            self._days.watch([index for index in stepping if index.is_unwatched], now)
            stepped.update(stepping)
        for index in woken:
            if index.cycle.state is OPEN:
                index.cycle.seal()
            if index in stepped or kernel.is_outdated(index, now):
                kernel.load(index, now)
                has_looked = index not in changed and index.day and index.day.seen is seen.get(index)  # as it reopened
                if not has_looked and kernel.live(index).price:
                    _look_for_doubts(kernel, index, now)

    def _finish_instant(self, kernel: KernelState, now: int, woken: list[Index], alike: Followers) -> None:
        """After its ticks, in the order that the guidelines imply: barriers, windows, marks and fixings."""
        concerned = kernel.watch(now, woken)
        # A trigger may rest on a price that a late tick has already replaced.
        if len(concerned) > len(woken) and (changed := self._settle(now, now, concerned)):
            concerned, alike = list(dict.fromkeys((*concerned, *changed))), {}
            for index in changed:
                kernel.load(index, now)
        kernel.mark(now)
        if concerned:
            self._conclude(kernel, now, concerned)
            kernel.set_alarms()
        if noticed := kernel.noticed():
            self._look_for_doubts(kernel, now, noticed, alike)

    def _look_for_doubts(self, kernel: KernelState, now: int, noticed: list[Index], alike: Followers) -> None:
        """Those that have opened `alike` at this instant need not be sorted again."""
        alike = {leader: alike[leader] for leader in noticed if leader in alike and now < kernel.hours(leader).fixing}
        known = set(alike).union(*alike.values())
        leading, followers = routine.grouped((index for index in noticed if index not in known), now)
        lead = routine.Lead(alike | followers, self._context, now)
        for index in (*alike, *leading):
            _look_for_doubts(kernel, index, now)
        lead.look_for_doubts()

    def _conclude(self, kernel: KernelState, now: int, concerned: list[Index]) -> None:
        """Publish restrikes and fixings, and set the timers."""
        wakes, fixing, others = defaultdict[int, list[int]](list), [], []
        for index in concerned:
            if not (routine.is_quiet(index, kernel, now) and index.publish_last_restrike(now)):
                others.append(index)
            elif (due := kernel.hours(index).fixing) == now:
                fixing.append(index)
            else:
                window = index.rules.day and index.rules.day.window
                due = window.until if window else due
                wakes[due if due <= index.cycle.end else NEVER].append(index.slot)
        leading, followers = routine.grouped(fixing, now, all_routine=True)
        lead = routine.Lead(followers, self._context, now)
        for index in others:
            index.publish_restrikes(now)
        self._fix(kernel, now, others + leading)
        self._fix(kernel, now, declined := lead.fix(kernel))
        others += leading + declined
        if self._plain_until > now:
            others += set(fixing).difference(others)
            self._run_plain_days(others, now)
        else:
            for leader, own in followers.items():
                wakes[leader.due()] += [index.slot for index in own]
        for when, slots in wakes.items():
            self._timers.set(slots, when)
        for index in others:
            self._wake(index, max(index.due(), now + 1))

    def _fix(self, kernel: KernelState, now: int, indices: list[Index]) -> None:
        for index in indices:
            if (day := index.open_day) and index.definition.hours(day.date).fixing == now:
                kernel.read_prices(index, now)
            if index.cycle.fix(now) or kernel.is_outdated(index, now):
                kernel.load(index, now + 1)

    def _run_plain_days(self, indices: list[Index], now: int) -> None:
        for index in sorted(indices, key=lambda index: index.slot):
            fixed, progress = index.cycle.standing, index.cycle.progress
            has_just_fixed = fixed and progress.state is FIXED and index.definition.hours(fixed.day).fixing == now
            if fixed and has_just_fixed and not fixed.given and progress.news_at == NEVER and index.is_routine(now):
                if index.cohort not in self._plain_days:
                    self._plain_days[index.cohort] = PlainDays(index, fixed.day, self._plain_until, self._context)
                self._plain_days[index.cohort].run(index)

    def _settle(self, now: int, until: int, woken: Sequence[Index]) -> list[Index]:
        self._days.admit(now)
        return self._days.settle(now, until, woken)

    def learn(self, events: Sequence[Event], now: int) -> None:
        news: dict[Index, list[Event]] = {} if events else {index: [] for index in self._indices}
        for indices, theirs in self._by_concern(events):
            for index in indices:
                # Before its start it only needs to know that there is news, and history may be long.
                is_brief = not index.cycle.standing and len(indices) > 1
                news.setdefault(index, []).extend(theirs[-1:] if is_brief else theirs)
        if any(isinstance(event, FirstNotice) for event in events):
            self._days.follow_notices(self._time)
            self._kernel = self._kernel and self._days.kernels.get(self._kernel.date)
            self._reload()
        if (kernel := self._today()) and news:
            kernel.books.read_previous_closes()
        is_shared = events and not any(isinstance(event, Fixing | FirstNotice) for event in events)
        leading, followers = routine.grouped(news, now) if is_shared else (list(news), {})
        lead = routine.Lead(followers, self._context, now)
        for index in leading:
            index.cycle.hear(news[index], now)
        for index in (declined := lead.hear()):
            index.cycle.hear(news[index], now)
        for leader, own in followers.items():
            if leader.cycle.progress.news_at == now:
                self._timers.set([index.slot for index in own], now)
        for index in leading + declined:
            is_decided = kernel is not None and kernel.is_outdated(index, now)
            self._wake(index, now if is_decided else max(index.due(), now))
        for cancel in (event for event in events if isinstance(event, Cancel)):
            for index in self._days.cancel(cancel, now):
                index.correct_at = now
                self._wake(index, now)

    def due(self) -> int:
        return min(self._next_stop(), self._kernel.next_mark if self._kernel else NEVER)

    def sparse_until(self) -> int:
        is_blank = all(k.books.history.is_settled and not any(k.priced()) for k in self._days.kernels.values())
        return NEVER if is_blank else BEGINNING

    def ticks_needed_after(self) -> int:
        return min((kernel.books.history.start for kernel in self._days.kernels.values()), default=self._time)

    def oldest_day_needed(self, today: date) -> date:
        alike = {
            (i.cohort, i.cycle.standing.day if i.cycle.standing else i, i.cycle.progress.state is ENDED): i
            for i in self._indices
        }
        return min([today, *filter(None, (index.oldest_day_needed() for index in alike.values()))])

    def ends(self, extent: Extent) -> dict[str, int]:
        closes, ticks, ends = _latest(extent.last_close), _latest(extent.last_tick), {}
        for index in self._indices:
            days = [closes[underlying] for underlying in index.rules.underlyings if underlying in closes]
            instants = [ticks[underlying] for underlying in index.rules.underlyings if underlying in ticks]
            if days or (instants and (index.cycle.standing or index.cycle.next_day)):
                end = max([*instants, *(index.definition.hours(day).last for day in days)])
                ends[index.id] = max(end, _last_news(index, extent, end)) if extent.news else end
        return ends

    def stop_at(self, ends: Mapping[str, int]) -> None:
        for index in self._indices:
            index.cycle.end = ends[index.id]
        self._reload()

    def snapshot(self) -> JsonObject:
        if kernel := self._today():
            kernel.read_windows()
        table = columns.dump(SavedIndex, [index.snapshot() for index in self._indices])
        return {"days": self._days.snapshot(), "tables": [table | {"ids": list(self._by_id)}]}

    def restore(self, state: JsonObject | None, time: int) -> None:
        self._time, saved, days = time, dict[str, SavedIndex](), state["days"] if state else {}
        for table in state["tables"] if state else ():
            saved.update(zip(table["ids"], columns.load(SavedIndex, table), strict=True))
        today = day_of(time, self._timezone)
        for index in self._indices:
            if index.id in saved:
                index.restore(saved[index.id])
            is_new = index.id not in saved or (index.cycle.progress.lack and not index.cycle.next_day)
            if is_new and time > BEGINNING:
                # The ticks of earlier days are gone. Starting from their closes alone would miss their restrikes.
                index.rules.since = index.definition.terms.business_days.preceding(today - ONE_DAY)
        has_missed_ticks = state is None or self._context.ticks.complete_after >= midnight(today, self._timezone)
        if time > BEGINNING and has_missed_ticks:
            days.setdefault(today.isoformat(), {"books": {}, "history": None})
        self._days.restore(days, time)
        self._kernel = self._days.kernels.get(today)
        self._reload()

    @staticmethod
    def merged(states: Sequence[JsonObject]) -> JsonObject:
        days = {}
        for day in sorted({day for state in states for day in state["days"]}):
            parts = [state["days"][day] for state in states if day in state["days"]]
            histories = [part["history"] for part in parts if part["history"]]
            books = {name: book for part in parts for name, book in part["books"].items()}
            days[day] = {"books": books, "history": merged_histories(histories) if histories else None}
        return {"days": days, "tables": [table for state in states for table in state["tables"]]}

    def is_pending(self, decision: Decision) -> bool:
        return self._by_id[decision.index or ""].cycle.is_pending(decision)

    def statuses(self) -> Iterable[Status]:
        return views.statuses(self._indices, self._today(), self._context.market, self._time)

    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        from engines.leverage.explaining import explain

        own = self._by_id[index]
        return own.cycle.with_doubts(explain(own, what, self._today(), self._context.market, self._time))

    def _today(self) -> KernelState | None:
        return self._kernel if self._kernel and self._time <= self._kernel.end else None

    def _reload(self) -> None:
        kernel, now = self._today(), self._time + 1
        leading, followers = routine.grouped(self._indices, now)
        if kernel:
            kernel.read_windows()
            for index in leading:
                kernel.load(index, now)
            kernel.load_followers(followers)
            kernel.set_alarms()
        for leader, own in followers.items():
            leading += [index for index in own if index.open_day and index.open_day.window]
            self._timers.set([index.slot for index in own], max(leader.cycle.due(), now))
        for index in leading:
            self._wake(index, max(index.due(), now))

    def _next_stop(self) -> int:
        return min(self._timers.next(), self._days.next_settling(self._time))

    def _by_concern(self, events: Sequence[Event]) -> Iterator[tuple[Sequence[Index], list[Event]]]:
        """The events in groups, each with the indices that it concerns."""
        groups: dict[int, tuple[Sequence[Index], list[Event]]] = {}
        for event in events:
            if indices := self._concerned_by(event):
                groups.setdefault(id(indices), (indices, []))[1].append(event)
        return iter(groups.values())

    def _concerned_by(self, event: Event) -> Sequence[Index]:
        match event:
            case DailyColumns(kind="close"):
                return self._indices
            case Close() | Action() | LostTicks():
                return self._by_underlying.get(underlying_of(event.symbol), ())
            case FirstNotice():
                return self._by_underlying.get(underlying_of(identify(event.symbol, event.date.year).keys[-1]), ())
            case Rate():
                return self._by_rate.get(event.symbol, ())
            case Fixing() | Decision() if event.index in self._by_id:
                return [self._by_id[event.index]]
        return ()

    def _wake(self, index: Index, when: int) -> None:
        self._timers.set((index.slot,), when)


def _look_for_doubts(kernel: KernelState, index: Index, now: int) -> None:
    if index.open_day:
        kernel.read_prices(index, now)
        index.cycle.look_for_doubts()


def _last_news(index: Index, extent: Extent, end: int) -> int:
    """When the last news for the day on which an index ends has had its effect."""
    definition = index.definition
    day = definition.terms.business_days.preceding(day_of(end, definition.terms.timezone))
    terms, final_at = definition.on(day), index.rules.final_at(definition.next_day(day))
    last = extent.last_news((index.rules.held(day).key, terms.rate), day, final_at)
    return min(last + (terms.hours(day).open - last) % (terms.interval_s * SECOND), final_at - 1) if last > 0 else last


def _latest(by_key: Mapping[str, Moment]) -> dict[str, Moment]:
    """By underlying: any contract of a root counts for it."""
    latest: dict[str, Moment] = {}
    for key, moment in by_key.items():
        underlying = underlying_of(key)
        latest[underlying] = max(latest.get(underlying, moment), moment)
    return latest
