"""The days of one engine that are open to news, and what late ticks and cancels do to them."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.stored import JsonObject
from engines.basics.table import NO_ROWS, Ints, Mask, Rows, each_once, places_among, united
from engines.basics.times import BEGINNING, NEVER, SECOND, day_of, midnight
from engines.leverage.daily.corrections import Corrections
from engines.leverage.live.books import Changes
from engines.leverage.live.live_day import LiveDay
from engines.leverage.live.redo import Redo
from engines.leverage.rules import LeverageRules
from engines.leverage.table.indices import Indices
from engines.method.progress import ENDED, OPEN, REVISING
from engines.method.timetable import NO_DAY, day_from
from engines.model.events import Cancel
from engines.model.symbols import identify, underlying_of
from engines.model.ticks import NO_TICKS, Router, Ticks


class OpenDays:
    """A day gets its books and slots only once something needs them, so a history of closes never builds any."""

    def __init__(self, indices: Indices, rules: LeverageRules, corrections: Corrections) -> None:
        self._indices, self._rules, self._cycle, self._context = indices, rules, rules.cycle, indices.context
        self._redo, self._timezone = Redo(indices, rules.cycle, corrections), indices.timezone
        self.time = BEGINNING  # all up to and including this instant has been applied
        self.arrivals = NO_TICKS  # late ticks of the present step that are not known yet
        self.live: dict[date, LiveDay] = {}
        self._ends: dict[date, int] = {}  # of all that are open, live or not
        numbers = indices.underlyings.numbers
        self.followed = Router(indices.context.symbols, lambda key: numbers.get(underlying_of(key)), 2000)
        self._deadlines = lru_cache(8)(self._deadlines_of)

    @property
    def are_settled(self) -> bool:
        return all(live.books.history.is_settled for live in self.live.values())

    def open(self, day: date) -> int:
        """Return the day's last instant."""
        return self._ends.setdefault(day, midnight(day + ONE_DAY, self._timezone) - 1)

    def made_live(self, day: date) -> LiveDay:
        if day not in self.live:
            self.open(day)
            self._make_live(day)
        return self.live[day]

    def ticks_needed_after(self) -> int:
        starts = [live.books.history.start for live in self.live.values()]
        starts += [midnight(day, self._timezone) - 1 for day in self._ends.keys() - self.live.keys()]
        return min(starts, default=self.time)

    def follow_notices(self) -> None:
        """Give each day the books of the contracts that are held on it, as things stand now."""
        indices, days = self._indices, self._indices.days
        for day, old in list(self.live.items()):
            if old.holds_other_contracts():
                old.slots.read_windows(indices.all)
                self._make_live(day).books.take_over(old.books, self.time)
        if len(rows := np.isin(days.day, [day.toordinal() for day in self._ends]).nonzero()[0]):
            # Its barrier is another contract's.
            days.is_unwatched[rows] |= days.symbol[rows] != indices.underlyings.held(rows, days.day[rows])

    def expire(self, now: int) -> None:
        """Drop the days that no index takes news for any more."""
        for day in [day for day, end in self._ends.items() if end < now and max(self._deadlines(day), default=0) < now]:
            del self._ends[day]
            if live := self.live.pop(day, None):
                self._note_missed(live.slots.prices(self._indices.all).nonzero()[0], day.toordinal())

    def next_settling(self) -> int:
        """Late ticks are worked in at the next instant of the marks' grid, or the last on which their day is open."""
        if not self.are_settled:
            first = self.time + 1
        elif self.arrivals.size:
            first = int(self.arrivals.known[0])
        else:
            return NEVER
        deadlines = (deadline for day in self._ends for deadline in self._deadlines(day) if deadline >= first)
        return min([*deadlines, *(live.next_on_grid(first) for live in self.live.values())], default=first)

    def expect(self, late: Ticks) -> None:
        """Take the late ticks of a step."""
        self.arrivals = self.followed.routed(late) if late.size else late
        for day in list(self._ends) if self.arrivals.size else ():
            self.made_live(day)

    def admit(self, now: int) -> None:
        """Hand the late ticks that are known by now to their days."""
        if not self.arrivals.size:
            return
        late, self.arrivals = self.arrivals.cut(now)
        while late.size:
            day = day_of(int(late.ts.max()), self._timezone)
            is_earlier = late.ts < (start := midnight(day, self._timezone))
            own, late = (late.rows(~is_earlier), late.rows(is_earlier)) if is_earlier.any() else (late, NO_TICKS)
            is_today = start <= now < midnight(day + ONE_DAY, self._timezone)
            if is_today or max(self._deadlines(day), default=0) >= now:
                self.made_live(day).books.history.add_late(own)
            if not is_today:
                self._refuse(own, day, now)

    def cancel(self, cancel: Cancel, now: int) -> Rows:
        """Return the rows that have to look at their day again."""
        since, until, found = cancel.since or 0, cancel.until or 0, []
        first, last = day_of(since, self._timezone), day_of(until, self._timezone)
        for row in self._following(cancel.symbol, first.year) if cancel.ts == now else ():
            day = self._indices.definitions[row].terms.business_days.following(first)
            if day <= last and self._is_closed(row, day, now):
                self._cycle.alerts.too_late(row, f"the cancel of ticks of {cancel.symbol} on {day}")
        is_followed = since < now and self._following(cancel.symbol, first.year)
        for live in [self.made_live(day) for day in self._ends if first <= day <= last and is_followed]:
            for head in live.books.router.rows(cancel.symbol):
                live.books.history.take_back(head, since)
                found.append(np.sort(live.slots.members(np.array(live.books.sharing(head)))[1]))
        return united(*found)

    def settle(self, now: int, until: int, woken: Rows) -> Rows:
        """Work in what is pending for the woken rows, and for those with an instant of their grid now.

        The live prices stand at `until`. Return the rows whose day has been watched again.
        """
        self.admit(now)
        affected = NO_ROWS
        for live in [live for live in self.live.values() if not live.books.history.is_settled]:
            due = live.on_grid(now) | (now in self._deadlines(live.day))
            due[live.slots.books_of(woken)] = True
            if changes := live.books.settle(due, min(until, self._ends[live.day]), now):
                rows, since = self._changed_by(live, changes, now)
                if len(rows):
                    self._redo.watch_again(live, rows, since, until, now, just_settled=True)
                    affected = united(affected, rows)
        if len(affected):
            self._plan_corrections(affected, now)
        return affected

    def watch(self, rows: Rows) -> None:
        """Find the restrikes of days that have opened late, or whose reference price has changed."""
        days, watch, progress = self._indices.days, self._indices.watch, self._cycle.progress
        if not len(rows := rows[days.is_unwatched[rows]]):
            return
        rows = rows[(progress.state[rows] == OPEN) | (progress.state[rows] == REVISING)]
        days.is_unwatched[rows] = False
        if not len(rows := rows[progress.now[rows] > days.opens_at[rows]]) or self._context.legacy:
            return
        watch.correct_at[rows] = progress.now[rows]
        for day, now, own in _by_both(rows, days.day[rows], progress.now[rows]):
            is_open = day_from(day) in self._ends
            in_time = is_open & (now < self._rules.final_at(own, self._indices.timetable.following(own, days.day[own])))
            has_lost_ticks = (watch.first_missed[own] <= day) & (day <= watch.last_missed[own])
            if live := self.live.get(day_from(day)):
                has_lost_ticks |= live.slots.prices(own) != 0
            self._redo.note_inexact(own[has_lost_ticks & ~in_time])
            if len(own := own[in_time]):
                self._redo.watch_again(self.made_live(day_from(day)), own, 0 * own, now - 1, now, just_settled=False)

    def snapshot(self) -> JsonObject:
        return {day.isoformat(): self.made_live(day).books.snapshot() for day in sorted(self._ends)}

    def restore(self, state: JsonObject) -> None:
        for day, books in state.items():
            self.made_live(date.fromisoformat(day)).books.restore(books, self.time)

    def _make_live(self, day: date) -> LiveDay:
        live = self.live[day] = LiveDay(self._indices, self._cycle, day)
        if self.time < self._ends[day]:
            live.slots.load(self._indices.all, self.time + 1)
            live.slots.set_alarms()
        return live

    def _changed_by(self, live: LiveDay, changes: Changes, now: int) -> tuple[Rows, Ints]:
        """Return the rows whose restrikes may have changed with their books, and from when on."""
        days, progress = self._indices.days, self._cycle.progress
        live.slots.give_notice(changes.books[changes.has_notice])
        which, rows = live.slots.members(changes.books)
        which, rows = which[order := rows.argsort()], rows[order]
        live.slots.read_windows(rows)
        since, is_open = changes.since[which], progress.state[rows] == OPEN
        takes_ticks = (days.day[rows] == live.slots.day) & ~days.is_unwatched[rows] & (since <= days.fixes_at[rows])
        takes_ticks &= np.where(days.is_fixed[rows], now < progress.final_at[rows], is_open)
        takes_ticks &= now <= progress.end[rows]
        self._redo.note_inexact(rows[takes_ticks & changes.is_inexact[which]])
        is_changed = takes_ticks & (changes.is_suspect[which] | ~is_open | self._may_change_within_alarms(rows, since))
        return rows[is_changed], since[is_changed]

    def _may_change_within_alarms(self, rows: Rows, since: Ints) -> Mask:
        """Return for which open rows late ticks can change the restrikes without crossing a present barrier."""
        days, events, last = self._indices.days, self._indices.restrikes.events, self._indices.days.last_restrike[rows]
        latest = np.where(days.in_window[rows], events.extreme_at[last], events.until[last])
        may_change: Mask = (last > 0) & (latest >= since)
        for place, row in places_among(rows, self._cycle.with_decisions):
            may_change[place] |= self._indices.ids[row] in self._context.market.suspended  # it has set no alarm
        return may_change

    def _plan_corrections(self, rows: Rows, now: int) -> None:
        """What ticks have changed waits for the marks' grid, but not past the fixing or the end of the day's news."""
        days = self._indices.days
        correct_at = self._indices.watch.correct_at
        is_fixed = self._indices.days.is_fixed[rows]
        limits = np.where(is_fixed, self._cycle.progress.final_at[rows] - 1, days.fixes_at[rows])
        intervals = self._indices.keys.column("interval_s")[days.variant[rows]] * SECOND
        correct_at[rows] = np.minimum.reduce([correct_at[rows], now + (days.opens_at[rows] - now) % intervals, limits])
        self._cycle.revise_at(rows[is_fixed], correct_at[rows[is_fixed]])

    def _note_missed(self, rows: Rows, day: int) -> None:
        """A day's ticks are dropped. That is a loss to the rows that have yet to fix it."""
        watch, progress = self._indices.watch, self._cycle.progress
        is_behind = (progress.state[rows] != ENDED) & (progress.last_day[rows] < day)
        firsts = np.where(watch.first_missed[rows] == NO_DAY, day, watch.first_missed[rows])
        watch.first_missed[rows], watch.last_missed[rows] = firsts * is_behind, day * is_behind

    def _deadlines_of(self, day: date) -> list[int]:
        """Return the last instants at which indices take news for a day."""
        models = (model for model in self._indices.timetable.models if day in model.terms.business_days)
        return [model.hours(model.next_day(day)).open for model in models]

    def _following(self, symbol: str, year: int) -> list[int]:
        underlyings = self._indices.underlyings
        return underlyings.followers.of(underlyings.number_of_spelling(symbol, year)).tolist()  # type: ignore[no-any-return]

    def _is_closed(self, row: int, day: date, now: int) -> bool:
        """Return whether a row has fixed a day, and takes no more news for it."""
        progress, last_day = self._cycle.progress, self._cycle.progress.last_day.item(row)
        if progress.is_given[row] or day not in self._indices.definitions[row].terms.business_days:
            return False
        return day.toordinal() < last_day or (day.toordinal() == last_day and now >= progress.final_at.item(row))

    def _refuse(self, ticks: Ticks, day: date, now: int) -> None:
        """Alert the rows for which ticks of an earlier day come too late."""
        ticks = ticks.as_if_on_time()
        numbers, firsts = np.unique(ticks.symbol, return_index=True)
        for number, ts in zip(numbers.tolist(), ticks.ts[firsts].tolist(), strict=True):
            symbol = self._context.symbols.names[number]
            for row in self._following(symbol, day.year):
                is_held = self._indices.underlyings.key_held(row, day) in identify(symbol, day.year).keys
                definition = self._indices.definitions[row]
                if is_held and self._is_closed(row, day, now) and ts <= definition.hours(day).fixing:
                    self._cycle.alerts.ticks_too_late(row, symbol, day)


def _by_both(rows: Rows, days: Ints, instants: Ints) -> Iterator[tuple[int, int, Rows]]:
    for day in each_once(days).tolist():
        for now in each_once(instants[days == day]).tolist():
            yield day, now, rows[(days == day) & (instants == now)]
