"""Finds a day's restrikes again, by taking its ticks through the kernel once more with no marks."""

from collections.abc import Sequence

import numpy as np

from engines.basics.table import Ints, Rows, each_once, places_among
from engines.basics.timers import Timers
from engines.basics.times import NEVER
from engines.leverage.daily.corrections import Corrections
from engines.leverage.live.live_day import LiveDay
from engines.leverage.live.slots import Slots
from engines.leverage.table.indices import Indices
from engines.method.life_cycle import LifeCycle
from engines.method.live_prices import HIGHEST
from engines.method.price_history import Rewound
from engines.method.tick_log import TicksLost
from engines.model.ticks import NO_TICKS, Ticks


class Redo:
    def __init__(self, indices: Indices, cycle: LifeCycle, corrections: Corrections) -> None:
        self._indices, self._cycle, self._corrections = indices, cycle, corrections

    def watch_again(self, live: LiveDay, rows: Rows, since: Ints, until: int, now: int, *, just_settled: bool) -> None:
        """Watch each row from the instant of a change, or from its open, up to `until`."""
        days, restrikes, history = self._indices.days, self._indices.restrikes, live.books.history
        self._corrections.hold(rows)
        starts = restrikes.last_sure_instants(rows, np.maximum(since, days.opens_at[rows]) - 1)
        heads, head_of = np.unique(live.books.heads[live.books.book_of[rows]], return_inverse=True)
        earliest, saved = np.full(len(heads), NEVER), restrikes.save(rows)
        np.minimum.at(earliest, head_of, starts)
        while True:
            points = [
                history.rewind(*each, just_settled=just_settled)
                for each in zip(heads.tolist(), earliest.tolist(), strict=True)
            ]
            # A row starts later, and is in doubt, if the ticks from its start on are gone.
            reach = np.array([point.time if point else NEVER for point in points])[head_of]
            self.note_inexact(rows[starts < reach])
            possible = np.maximum(starts, reach)
            try:
                for is_appended in (True, False):  # the two kinds of point read their ticks from different places
                    alike = np.array([point is not None and point.is_appended == is_appended for point in points])
                    if np.count_nonzero(own := alike[head_of] & (possible < np.minimum(until, days.fixes_at[rows]))):
                        used = [point for number in each_once(head_of[own]).tolist() if (point := points[number])]
                        _Pass(self._indices, self._cycle, live, rows[own], possible[own], used).run(until, now)
            except TicksLost:  # the log now says from when on it is complete
                restrikes.replace(rows, saved)
            else:
                return

    def note_inexact(self, rows: Rows) -> None:
        self._indices.days.is_inexact[rows] = True
        self._cycle.look_for_doubts(rows)


class _Pass:
    """One pass over the ticks for some rows, each from the instant after its start."""

    def __init__(
        self, indices: Indices, cycle: LifeCycle, live: LiveDay, rows: Rows, starts: Ints, points: Sequence[Rewound]
    ) -> None:
        self._indices, self._cycle, self._live, self._rows, self._points = indices, cycle, live, rows, points
        indices.restrikes.forget_after(rows, starts)
        numbers, book_of = np.unique(live.books.book_of[rows], return_inverse=True)
        books = live.books.history.rows_at(points, numbers, live.books.heads[numbers])
        books["barrier_low"], books["barrier_high"], books["low"] = 0, HIGHEST, HIGHEST
        books["has_notice"] = books["is_listed"] = 0
        self._route = live.books.link_copy(books, numbers)
        self._slots = Slots(indices, cycle, live.slots.day, rows, books, book_of, marks=False)
        self._time, self._timers = min(point.time for point in points), Timers(len(rows))
        self._timers.set(np.arange(len(rows)), starts + 1)

    def run(self, until: int, now: int) -> None:
        until = min(until, int(self._indices.days.fixes_at[self._rows].max()))
        for ticks in self._live.books.history.ticks_since(self._points, until, now):
            if (ticks := ticks.cut(until)[0]).size:
                self._run(ticks, int(ticks.ts[-1]))
        self._run(NO_TICKS, until)
        self._slots.read_windows(self._rows)

    def _run(self, ticks: Ticks, end: int) -> None:
        slots, timers, books = self._slots, self._timers, self._live.books
        slots.begin(books.by_head(ticks), self._route, 0, books.drops_per_tick)
        while self._time < end:
            woken = self._rows[timers.due(self._time + 1)]
            slots.read_windows(woken)
            slots.load(woken, self._time + 1)
            self._time, _ = slots.run(self._time + 1 if len(woken) else min(end, timers.next - 1))
            slots.noticed()  # the live slots are told
            if len(concerned := slots.watch(self._time, woken)):
                slots.read_prices(concerned, self._time)
                timers.set(self._rows.searchsorted(concerned), self._next_switches(concerned))

    def _next_switches(self, rows: Rows) -> Ints:
        """Return when the watch next changes by the clock: at a window's end, a decision, or the fixing."""
        indices, days, now = self._indices, self._indices.days, self._time
        fixings = days.fixes_at[rows]
        window_ends = indices.restrikes.events.until[days.last_restrike[rows]] * days.in_window[rows]
        instants = np.array([window_ends, fixings, fixings + 1])
        switches: Ints = np.where(instants > now, instants, NEVER).min(0)
        for place, row in places_among(rows, self._cycle.with_decisions):
            for action in ("suspend", "resume"):
                decided = indices.context.market.decisions(indices.ids[row], action, fixings.item(place))
                switches[place] = min([switches.item(place), *(d.ts for d in decided if d.ts and d.ts > now)])
        return switches
