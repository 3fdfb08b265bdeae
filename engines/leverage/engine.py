"""Takes the leverage indices of one time zone through time: the kernel, between the instants that need Python."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Literal

import numpy as np

from engines.basics.calendars import ONE_DAY, Calendar
from engines.basics.stored import JsonObject
from engines.basics.table import NO_ROWS, Ints, Rows, once_each, united
from engines.basics.timers import Timers
from engines.basics.times import BEGINNING, NEVER, day_of, midnight
from engines.leverage import views
from engines.leverage.daily.corrections import Corrections
from engines.leverage.extent import replay_ends
from engines.leverage.live.live_day import LiveDay
from engines.leverage.live.open_days import OpenDays
from engines.leverage.routing import routed
from engines.leverage.rules import LeverageRules
from engines.leverage.table.indices import Indices
from engines.leverage.terms import LeverageTerms
from engines.method.price_history import merged_histories
from engines.method.progress import FIXED, OPEN
from engines.method.protocol import Context, Extent, Method
from engines.method.timetable import NO_DAY, day_from
from engines.method.views import Explanation, Status
from engines.model.events import Cancel, Close, Decision, Event, FirstNotice
from engines.model.terms import Definition
from engines.model.ticks import Ticks


class LeverageEngine(Method):
    def __init__(self, definitions: Sequence[Definition[LeverageTerms]], context: Context) -> None:
        self._context, self._indices = context, Indices(definitions, context)
        self._corrections = Corrections(self._indices)
        self._rules = LeverageRules(self._indices, self._corrections)
        self._cycle, self._progress = self._rules.cycle, self._rules.cycle.progress
        self._days = OpenDays(self._indices, self._rules, self._corrections)
        self._timers = Timers(len(definitions))
        self._today, self._today_ends = date.min, BEGINNING  # the local day that time is in, once it has had work

    def advance(self, ticks: Ticks, late: Ticks, until: int) -> None:
        days = self._days
        days.expect(late)
        while days.time < until:
            if self._today_ends <= days.time:
                first = min([self._next_stop(), *(int(each.known[0]) for each in (ticks, days.arrivals) if each.size)])
                if first > until:
                    break
                self._today, days.time = day_of(first, self._indices.timezone), first - 1
                self._today_ends = days.open(self._today)
            end = min(until, self._today_ends)
            todays, ticks = ticks.cut(end) if ticks.size else (ticks, ticks)
            if todays.size or days.arrivals.size:
                days.made_live(self._today)
            if todays.size or self.due() <= end:
                self._run(todays, end)
            days.time = end
            days.admit(end)
        days.time = until
        days.expire(until + 1)
        self._corrections.end_step()
        self._indices.forget_codes(if_grown=True)

    def _run(self, ticks: Ticks, end: int) -> None:
        """Go through a stretch of today, stopping at each instant at which a row has something to do."""
        days, running = self._days, None
        while days.time < end:
            stop, now = self._next_stop(), days.time + 1
            woken = self._begin_instant(now) if stop == now else NO_ROWS
            live, stop = self._live(), now if stop == now else min(end, stop - 1)
            if live and not running:
                running = live
                live.begin(ticks, end + 1 - max(now, min(self.due(), end)))
            days.time = live.run(stop) if live else stop
            self._finish_instant(live, days.time, woken)
        if running:
            running.finish()

    def _begin_instant(self, now: int) -> Rows:
        """News and the life cycle come before the ticks of an instant, which so meet the barrier that these give."""
        woken = self._timers.due(now)
        self._days.expire(now)
        self._read_slots(woken)
        changed = self._days.settle(now, now - 1, woken)
        if len(woken := united(woken, changed)):
            self._progress.now[woken] = now
            self._step(woken, changed)
        return woken

    def _read_slots(self, rows: Rows) -> None:
        if live := self._live():
            live.slots.read_windows(rows)
        self._indices.watch.has_price[rows] = live.slots.prices(rows) != 0 if live else False

    def _step(self, woken: Rows, changed: Rows) -> None:
        """Take rows through their life cycle. Late ticks have `changed` the day of some of them already."""
        progress, correct_at, stepping = self._progress, self._indices.watch.correct_at, woken
        if live := self._live():  # or a close would be judged by the range at the day's first price
            live.slots.read_prices(still_open := woken[progress.state[woken] == OPEN], progress.now[still_open])
        while len(stepping):  # in rounds, so that the rows of one book go over its ticks together
            if len(due := stepping[correct_at[stepping] <= progress.now[stepping]]):
                self._corrections.publish(due, progress.now[due])
            if len(stepping := self._cycle.step(stepping)):
                self._days.watch(stepping)
                changed = united(changed, stepping)
        self._cycle.seal(woken[progress.state[woken] == OPEN])
        if live := self._live():
            loaded = united(changed, woken[live.slots.are_outdated(woken, progress.now[woken])])
            live.slots.load(loaded, progress.now[loaded])
            self._look_for_doubts(live, priced := changed[live.slots.prices(changed) != 0], progress.now[priced])

    def _finish_instant(self, live: LiveDay | None, now: int, woken: Rows) -> None:
        """Once an instant's ticks are in, test barriers, end windows, publish marks and fix, in that order."""
        concerned = woken
        if live:
            if len(first_priced := live.slots.first_priced_before(now)):
                live.slots.read_first_prices(first_priced := first_priced[self._progress.state[first_priced] == OPEN])
                self._cycle.look_for_doubts(first_priced)
            concerned = live.slots.watch(now, woken)
            # A trigger may rest on a price that a late tick has already replaced.
            if len(concerned) > len(woken) and len(changed := self._days.settle(now, now, concerned)):
                concerned = united(concerned, changed)
                live.slots.load(changed, now)
            live.slots.mark(now)
        if len(concerned):
            self._progress.now[concerned] = now
            self._conclude(live, concerned)
        if live and len(noticed := live.slots.noticed()):
            self._look_for_doubts(live, noticed, np.full(len(noticed), now))

    def _conclude(self, live: LiveDay | None, rows: Rows) -> None:
        """Publish restrikes and fixings, and set the timers."""
        progress, now = self._progress, self._progress.now[rows]
        self._corrections.publish(rows, now)
        if live:
            is_due = (progress.state[rows] == OPEN) & (progress.fixes_at[rows] == now)
            live.slots.read_prices(rows[is_due], now[is_due])
        fixed = self._cycle.fix(rows)
        if live:
            loaded = united(fixed, rows[live.slots.are_outdated(rows, now)])
            live.slots.load(loaded, progress.now[loaded] + 1)
            live.slots.set_alarms()
        self._timers.set(rows, np.maximum(self._due(rows), now + 1))

    def _look_for_doubts(self, live: LiveDay, rows: Rows, now: Ints) -> None:
        if np.count_nonzero(is_open := self._progress.state[rows] == OPEN):
            live.slots.read_prices(rows[is_open], now[is_open])
            self._cycle.look_for_doubts(rows[is_open])

    def learn(self, events: Sequence[Event], now: int) -> None:
        rows, news = routed(self._indices, self._rules, events) if events else (self._indices.all, [])
        if any(isinstance(event, FirstNotice) for event in events):
            self._days.follow_notices()
            self._reload()
        if len(rows):
            self._progress.now[rows] = now
            if live := self._live():
                live.books.read_previous_closes(live.slots.books_of(rows))
            self._cycle.hear(rows, news)
            is_decided = live.slots.are_outdated(rows, now) if live else False
            self._timers.set(rows, np.where(is_decided, now, np.maximum(self._due(rows), now)))
        if len(rows := united(*(self._days.cancel(event, now) for event in events if isinstance(event, Cancel)))):
            self._indices.watch.correct_at[rows] = now
            self._timers.set(rows, now)

    def early_closes(self, closes: Sequence[Close], times: Ints, ticks: Ticks) -> int:
        """A close can be learned early if its rows are open or fixed, and nothing else happens to them until then."""
        underlyings, progress, days = self._indices.underlyings, self._progress, self._indices.days
        numbers = np.array([underlyings.number_of_spelling(close.symbol, close.date.year) for close in closes])
        busy_from = np.full(underlyings.unknown + 1, NEVER)  # when each underlying has a tick, or a further close
        np.minimum.at(busy_from, numbers, times + 1)
        if ticks.size:
            np.minimum.at(busy_from, self._days.followed.table()[ticks.symbol], ticks.known)
        must_wait = (times >= busy_from[numbers]) | (times > self._today_ends) | (not self._days.are_settled)
        must_wait &= numbers != underlyings.unknown
        which, rows = underlyings.followers.pairs(numbers)
        is_busy = (progress.state[rows] != OPEN) & (progress.state[rows] != FIXED)
        is_busy |= (days.day[rows] == NO_DAY) | days.is_unwatched[rows] | progress.revise[rows]
        is_busy |= underlyings.follows_several[rows]  # it might hear two closes, at two instants
        if live := self._live():  # an earlier day's close may change what the jump guard did
            is_guarded = live.books.rows["max_jump"][live.slots.books_of(rows)] > 0
            is_busy |= is_guarded & np.array([close.date != self._today for close in closes])[which]
        must_wait[which[is_busy]] = True
        return int(must_wait.argmax()) if must_wait.any() else len(closes)

    def learn_early(self, closes: Sequence[Event], times: Ints) -> None:
        progress, (rows, news) = self._progress, routed(self._indices, self._rules, closes)
        for pairs in news:
            progress.now[pairs.rows] = times[pairs.which]
        if not len(rows):
            return
        self._cycle.hear(rows, news)
        if len(woken := rows[self._due(rows) <= progress.now[rows]]):
            self._read_slots(woken)
            self._step(woken, NO_ROWS)
            self._conclude(self._live(), woken)

    def due(self) -> int:
        live = self._live()
        return min(self._next_stop(), live.slots.next_mark if live else NEVER)

    def sparse_until(self) -> int:
        has_prices = any(live.books.rows["price"].any() for live in self._days.live.values())
        return NEVER if self._days.are_settled and not has_prices else BEGINNING

    def ticks_needed_after(self) -> int:
        return self._days.ticks_needed_after()

    def oldest_day_needed(self, today: date) -> date:
        """Return the day of the oldest last fixing, or of a rate that lags behind it."""
        progress, timetable = self._progress, self._indices.timetable
        if not len(rows := progress.next_day.nonzero()[0]):
            return today
        keys, lags = self._indices.keys, np.ones(len(progress), np.int64)
        np.maximum.at(lags, keys.rows_of_versions, keys.column("rate_lag_days")[keys.variant_of])

        def oldest(model: int, day: int, lag: int) -> int:
            calendar: Calendar = timetable.models[model].terms.business_days
            return day if lag == 1 else calendar.shift(day_from(day), -lag).toordinal()

        days = np.where(progress.last_day[rows] == NO_DAY, progress.next_day[rows], progress.last_day[rows])
        return min(today, day_from(once_each(oldest, timetable.model_of[rows], days, lags[rows]).min()))

    def ends(self, extent: Extent) -> dict[str, int]:
        return replay_ends(self._indices, self._progress, extent)

    def stop_at(self, ends: Mapping[str, int]) -> None:
        self._progress.end[:] = [ends[index] for index in self._indices.ids]
        self._reload()

    def snapshot(self) -> JsonObject:
        if live := self._live():
            live.slots.read_windows(self._indices.all)
        table = self._indices.dump() | {"progress": self._progress.dump(), "held": self._corrections.dump()}
        return {"days": self._days.snapshot(), "tables": [table]}

    def restore(self, state: JsonObject | None, time: int) -> None:
        indices, progress, is_new = self._indices, self._progress, np.ones(len(self._indices.all), np.bool_)
        for table in state["tables"] if state else ():
            own = np.array([self._rules.row_of.get(index, -1) for index in table["ids"]])
            theirs = (own >= 0).nonzero()[0]
            if len(theirs := theirs[own[theirs].argsort()]):
                indices.load(table, rows := own[theirs], theirs)
                self._corrections.load(table["held"], rows, theirs)
                self._cycle.restore(table["progress"], rows, theirs)
                is_new[rows] = False
        self._days.time, days = time, state["days"] if state else {}
        if time > BEGINNING:
            today = day_of(time, indices.timezone)
            for row in (*is_new.nonzero()[0].tolist(), *(row for row in progress.lack if not progress.next_day[row])):
                # The ticks of earlier days are gone. Starting from their closes alone would miss their restrikes.
                calendar = indices.definitions[row].terms.business_days
                indices.watch.since[row] = calendar.preceding(today - ONE_DAY).toordinal()
            if state is None or self._context.ticks.complete_after >= midnight(today, indices.timezone):
                days.setdefault(today.isoformat(), {"books": [], "history": None})
            self._days.restore(days)
            if today in self._days.live:
                self._today, self._today_ends = today, self._days.open(today)
        self._reload()

    @staticmethod
    def merged(states: Sequence[JsonObject]) -> JsonObject:
        days = {}
        for day in sorted({day for state in states for day in state["days"]}):
            parts = [state["days"][day] for state in states if day in state["days"]]
            histories = [part["history"] for part in parts if part["history"]]
            books = [each for part in parts for each in part["books"]]
            days[day] = {"books": books, "history": merged_histories(histories) if histories else None}
        return {"days": days, "tables": [table for state in states for table in state["tables"]]}

    def is_pending(self, decision: Decision) -> bool:
        return self._cycle.is_pending(decision)

    def statuses(self) -> Iterable[Status]:
        return views.statuses(self._indices, self._cycle, self._live_for_people(), self._days.time)

    def explain(self, index: str, what: Literal["level", "fixing"]) -> Explanation | None:
        from engines.leverage.explaining import explain

        row, live = self._rules.row_of[index], self._live_for_people()
        return self._cycle.with_doubts(explain(self._indices, self._cycle, row, what, live, self._days.time))

    def _live(self) -> LiveDay | None:
        """Return today's books and slots, if it has any."""
        return self._days.live.get(self._today) if self._days.time <= self._today_ends else None

    def _live_for_people(self) -> LiveDay | None:
        return self._days.made_live(self._today) if BEGINNING < self._days.time <= self._today_ends else None

    def _due(self, rows: Rows) -> Ints:
        """Return when each row next has something to do: in its life cycle, at a window's end, or to correct."""
        days, progress, own = self._indices.days, self._progress, self._indices.watch.correct_at[rows]
        if np.count_nonzero(observes := days.in_window[rows]):
            ends = self._indices.restrikes.events.until[days.last_restrike[rows]]
            own = np.where(observes & (progress.state[rows] == OPEN), np.minimum(own, ends), own)
        own[own > progress.end[rows]] = NEVER
        return np.minimum(self._cycle.due(rows), own)

    def _reload(self) -> None:
        rows, now = self._indices.all, self._days.time + 1
        if live := self._live():
            live.slots.read_windows(rows)
            live.slots.load(rows, now)
            live.slots.set_alarms()
        self._timers.set(rows, np.maximum(self._due(rows), now))

    def _next_stop(self) -> int:
        return min(self._timers.next, self._days.next_settling())
