"""Runs the kernel for some rows on one local day, and keeps their slots and the table of indices in step."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engines.basics.figures import calculate
from engines.basics.numbers import BILLION, PARTS, half_up
from engines.basics.records import Records
from engines.basics.table import NO_ROWS, Groups, Ints, Mask, Rows, each_once, places, places_among, united
from engines.basics.times import NEVER, SECOND
from engines.leverage import formulas
from engines.leverage.live import kernel
from engines.leverage.live.kernel import ARMED, FIXED, OFF, PAUSED, UNARMED, WINDOW
from engines.leverage.table.indices import Indices
from engines.method import progress
from engines.method.life_cycle import LifeCycle
from engines.method.live_prices import AT_ONCE, DROP, FIRST_PRICE
from engines.model.messages import LEVEL
from engines.model.ticks import NO_TICKS, Ticks

_HIGHEST_ALARM = 9e18  # above any live price, and within 64 bits
_HIGHEST_CLOSE = 9 * 10**18


class Slots:
    def __init__(
        self, indices: Indices, cycle: LifeCycle, day: int, rows: Rows, books: Records, book_of: Ints, *, marks: bool
    ) -> None:
        """`book_of` is paired with `rows`. With no `marks`, it goes over the ticks of a day once more."""
        self._indices, self._cycle, self.day, self._rows, self._marks = indices, cycle, day, rows, marks
        self.books, self._book_of, keys, size = books, book_of, indices.keys, len(rows)
        self._members = Groups(book_of, np.arange(size), len(books))
        books["end_member"], books["first_member"] = self._members.ends, self._members.ends - self._members.sizes

        slots = self._slots = np.zeros(size, kernel.SLOT)
        variants = keys.on(rows, dates := np.full(size, day))
        self.opens_at, slots["fixing"], self._last_at = indices.timetable.hours(rows, dates)
        slots["book"], slots["number"], slots["day"], slots["next_mark"] = book_of, indices.numbers[rows], day, NEVER
        for field, key in (("window", "window_s"), ("interval", "interval_s"), ("stale_after", "stale_after_s")):
            slots[field] = keys.column(key)[variants] * SECOND
        slots["side"] = 2 * keys.column("is_long")[variants] - 1
        slots["marks_in_window"] = keys.column("marks_in_window")[variants]
        slots["decimals"] = keys.column("decimals")[variants]
        slots["scale"], terms = 10 ** slots["decimals"], keys.figures(variants).estimates
        for key, is_flag in formulas.keys_of_marks().items():
            if is_flag:
                slots["terms"][key] = getattr(terms, key)
            else:
                slots["terms"][key].view(np.complex128)[:] = getattr(terms, key).cells
        np.minimum.at(books["patience"], book_of, slots["stale_after"])
        self.intervals, self._marks_per_second = slots["interval"], float((SECOND / slots["interval"]).sum()) * marks

        self._cursors = np.zeros(1, kernel.CURSOR)
        self._cursor = self._cursors[0]
        self._cursor["next_mark"] = NEVER
        self._state = books, slots, self._members.members, self._cursors
        self._triggers, self._notices = np.empty(size, np.int64), np.empty(len(books), np.int64)
        self._changed_books: list[Ints] = []  # whose alarms have to be set anew
        self.begin(NO_TICKS, NO_TICKS.symbol, 0, 0)

    @property
    def next_mark(self) -> int:
        return int(self._cursor["next_mark"])

    # Running.

    def begin(self, ticks: Ticks, route: NDArray[np.int32], span: int, drops_per_tick: int) -> None:
        """Take the ticks of a stretch of time, and make room for what it gives."""
        self._ticks, self._route = ticks, route
        room = int(self._marks_per_second * span / SECOND) + len(self._slots) + 1 if span else 0
        self._levels, self._ties = np.empty(room, LEVEL), np.empty(room, kernel.TIE)
        self._drops = np.empty(ticks.size * drops_per_tick, DROP)
        self._cursor["tick"] = self._cursor["levels"] = self._cursor["drops"] = 0

    def run(self, stop: int) -> tuple[int, int]:
        """Apply the ticks up to `stop` and publish the marks before it, unless Python is needed sooner.

        Return where it stopped, and how many ticks it has applied.
        """
        first = int(self._cursor["tick"])
        found: tuple[Any, ...] = self._levels, self._ties, self._triggers, self._drops, self._notices
        now = kernel.run(self._ticks, self._route, stop, *self._state, *found)
        self._settle_ties()
        return now, int(self._cursor["tick"]) - first

    def watch(self, now: int, woken: Rows) -> Rows:
        """Begin the restrikes that the ticks at `now` have triggered, and end the observation windows that are over.

        `woken` are the rows with something due at `now`. Return them, together with the rows that were triggered.
        """
        if len(woken):
            self._review(now, tests=True)  # at an open, the barrier is tested on the price in force
        concerned, days = united(woken, self._confirm_triggers(now)), self._indices.days
        if len(observing := concerned[days.in_window[concerned]]):
            ending = observing[self._indices.restrikes.events.until[days.last_restrike[observing]] <= now]
            if len(ending := ending[self._states(ending, now) != OFF]):
                self.read_windows(ending)
                self._indices.restrikes.end_windows(ending)
                self.load(ending, now)
        self.set_alarms()
        return concerned

    def set_alarms(self) -> None:
        """Recompute the nearest barriers of the books that `load` has changed."""
        self._review(0, tests=False)

    def mark(self, now: int) -> None:
        if self.next_mark == now:
            kernel.mark(now, now, self.books, self._slots, self._cursors, self._levels, self._ties, self._notices)
            self._settle_ties()

    def finish(self) -> tuple[Records, Records]:
        """Hand over the levels and the dropped ticks of the stretch."""
        found = self._levels[: self._cursor["levels"]], self._drops[: self._cursor["drops"]]
        self.begin(NO_TICKS, self._route, 0, 0)
        return found

    # Notices: signs of a doubt.

    def give_notice(self, books: Ints) -> None:
        self.books["has_notice"][books] |= AT_ONCE
        new, count = books[self.books["is_listed"][books] == 0], int(self._cursor["notices"])
        self.books["is_listed"][new], self._notices[count : count + len(new)] = 1, new
        self._cursor["notices"] += len(new)

    def first_priced_before(self, now: int) -> Rows:
        """Return the rows whose first live price the kernel has passed without stopping."""
        if not (count := self._cursor["notices"]):
            return NO_ROWS
        books, has_notice = self._notices[:count], self.books["has_notice"]
        books = books[(has_notice[books] & FIRST_PRICE != 0) & (self.books["first_at"][books] < now)]
        has_notice[books] &= ~FIRST_PRICE
        return np.sort(self.members(books)[1])

    def noticed(self) -> Rows:
        """Return the rows whose prices have shown something that may be a doubt, since the last call."""
        if not (count := self._cursor["notices"]):
            return NO_ROWS
        listed, self._cursor["notices"] = self._notices[:count], 0
        books = listed[self.books["has_notice"][listed] != 0]
        self.books["has_notice"][listed] = self.books["is_listed"][listed] = 0
        return np.sort(self.members(books)[1])

    # From the table to the slots.

    def load(self, rows: Rows, since: Ints | int) -> None:
        """Write the state of some rows into their slots. Their marks go on from `since`."""
        if not len(rows):
            return
        slots, own, states = self._slots, self._slots_of(rows), self._states(rows, since)
        self._changed_books.append(self._book_of[own])
        slots["state"][own] = states
        if self._marks:
            slots["last_mark"][own] = last = np.minimum(self._last_at[own], self._cycle.progress.end[rows])
            marks = since + (self.opens_at[own] - since) % slots["interval"][own]
            slots["next_mark"][own] = marks = np.where((marks <= last) & ~_is_silent(states), marks, NEVER)
            self._cursor["next_mark"] = min(marks.min(), self.next_mark)
        if np.count_nonzero(is_fixed := states == FIXED):
            self._load_fixings(rows[is_fixed], own[is_fixed])
        if np.count_nonzero(is_watched := (states == ARMED) | (states == WINDOW)):
            self._load_strikes(rows[is_watched], own[is_watched])

    def are_outdated(self, rows: Rows, now: Ints | int) -> Mask:
        """Return which rows have stopped or resumed publishing since they were loaded."""
        loaded = self._slots["state"][self._slots_of(rows)]
        is_outdated: Mask = _is_silent(loaded) != _is_silent(self._states(rows, now))
        return is_outdated

    # From the slots to the table.

    def read_windows(self, rows: Rows) -> None:
        """Bring the extremes of the open windows up to date."""
        days, events = self._indices.days, self._indices.restrikes.events
        if len(rows := rows[days.in_window[rows]]):
            own = self._slots_of(rows)
            is_watched = self._slots["state"][own] == WINDOW
            last, own = days.last_restrike[rows[is_watched]], own[is_watched]
            events.extreme[last], events.extreme_at[last] = self._slots["extreme"][own], self._slots["extreme_at"][own]

    def read_prices(self, rows: Rows, now: Ints | int) -> None:
        """Note what the fixing and the doubts need to know of the day's ticks, unless they are past the fixing."""
        days = self._indices.days
        in_time = (days.day[rows] == self.day) & (now <= days.fixes_at[rows])
        if not len(rows := rows[in_time]):
            return
        now, books, numbers = np.broadcast_to(now, len(in_time))[in_time], self.books, self.books_of(rows)
        days.had_price[rows] = has_price = books["price"][numbers] != 0
        days.last_trade[rows] = books["last_trade"][numbers] * (PARTS // BILLION)
        days.last_trade_at[rows] = books["last_trade_at"][numbers]
        if not self._indices.context.legacy:
            has_seen = has_price | (days.first[rows] != 0)
            rows, numbers, now = rows[has_seen], numbers[has_seen], now[has_seen]
            for name in ("first", "lowest", "highest", "outside_trade", "outside_quote"):
                getattr(days, name)[rows] = books[name][numbers]
            since = books["outside_since"][numbers]
            days.outside_for[rows] = np.maximum(books["longest_outside"][numbers], np.where(since, now - since, 0))

    def read_first_prices(self, rows: Rows) -> None:
        """Note for the doubts how things stood at the day's first live price."""
        days, rows = self._indices.days, rows[self._indices.days.day[rows] == self.day]
        days.first[rows] = days.lowest[rows] = days.highest[rows] = self.books["first"][self.books_of(rows)]
        days.outside_for[rows] = 0

    def books_of(self, rows: Rows) -> Ints:
        return self._book_of[self._slots_of(rows)]

    def members(self, books: Ints) -> tuple[Ints, Rows]:
        """Return a pair for each row of some books: the book's place in `books`, and the row."""
        which, slots = self._members.pairs(books)
        return which, self._rows[slots]

    def prices(self, rows: Rows) -> Ints:
        """Return the live prices in `PARTS`, or 0 where there is none."""
        return self.books["price"][self.books_of(rows)]

    def peek(self, now: int) -> tuple[NDArray[np.float64], Ints, NDArray[np.float64]]:
        """Return each row's level and status if a mark fell now, as `kernel.peek` does, and its barrier or 0."""
        slots, (counts, statuses) = self._slots, kernel.peek(now, self.books, self._slots)
        has_barrier = (slots["state"] == ARMED) | (slots["state"] == WINDOW)
        return counts / slots["scale"], statuses, np.where(has_barrier, slots["barrier"], 0)

    def _slots_of(self, rows: Rows) -> Ints:
        return rows if self._marks else self._rows.searchsorted(rows)

    def _states(self, rows: Rows, now: Ints | int) -> Ints:
        indices, days = self._indices, self._indices.days
        states = np.where(days.in_window[rows], WINDOW, ARMED)
        if self._marks:
            is_fixed, phase = days.is_fixed[rows], self._cycle.progress.state[rows]
            states[is_fixed] = np.where(days.had_price[rows[is_fixed]], FIXED, OFF)
            is_off = (phase != progress.OPEN) & (phase != progress.FIXED)
        else:
            is_off = now > days.fixes_at[rows]
        for place, row in places_among(rows, self._cycle.with_decisions):
            if indices.context.market.was_suspended(indices.ids[row], now if isinstance(now, int) else now.item(place)):
                states[place] = PAUSED
        states[is_off | (days.day[rows] != self.day)] = OFF
        return states

    def _load_fixings(self, rows: Rows, own: Ints) -> None:
        codes, standing = self._indices.codes, self._indices.standing
        levels, closes = standing.level[rows], self._indices.underlyings.shown(standing.close[rows])
        self._slots["fixed_level"][own] = levels
        self._slots["close"][own] = np.where(closes < 0, _HIGHEST_CLOSE, closes)
        for place in places(levels < 0):
            level = codes.number(levels.item(place), 1) * 10 ** standing.level_places.item(rows[place])
            self._slots["fixed_level"][own[place]] = float(level)

    def _load_strikes(self, rows: Rows, own: Ints) -> None:
        slots, days, restrikes = self._slots, self._indices.days, self._indices.restrikes
        strike, has_barrier = restrikes.strike(rows), restrikes.have_barrier(rows)
        for name, figure in strike.estimates._asdict().items():
            slots["strike"][name].view(np.complex128)[own] = figure.cells
        # Barriers are round numbers, so floats can never tell that a price is exactly on one. The alarm goes off early.
        barrier = (calculate(formulas.barrier, restrikes.terms(rows), strike).estimates * PARTS).cells
        side = slots["side"][own]
        alarm = (side * np.floor(side * barrier.real + 2 * barrier.imag)).clip(0, _HIGHEST_ALARM).astype(np.int64)
        slots["alarm"][own], slots["barrier"][own] = alarm + side, np.rint(barrier.real).clip(0) * has_barrier
        in_window = days.in_window[rows]
        slots["state"][own[~has_barrier & ~in_window]] = UNARMED
        last, own = days.last_restrike[rows[in_window]], own[in_window]
        slots["extreme"][own] = restrikes.events.extreme[last]
        slots["extreme_at"][own] = restrikes.events.extreme_at[last]

    def _review(self, now: int, *, tests: bool) -> None:
        if self._changed_books:
            changed, self._changed_books = each_once(np.concatenate(self._changed_books)), []
            kernel.review(now, tests, changed, *self._state, self._triggers)

    def _confirm_triggers(self, now: int) -> Rows:
        """Begin the restrikes of the alarms that have gone off, and return their rows. Rearm the false ones."""
        if not (count := self._cursor["triggers"]):
            return NO_ROWS
        slots, own, self._cursor["triggers"] = self._slots, np.sort(self._triggers[:count]), 0
        rows, prices, restrikes = self._rows[own], slots["trigger"][own], self._indices.restrikes
        is_true = restrikes.are_beyond(rows, prices)
        if len(false := own[~is_true]):
            slots["state"][false], slots["alarm"][false] = ARMED, prices[~is_true]
            self._changed_books.append(self._book_of[false])
        at_barrier = self._indices.keys.column("restrikes_at_barrier")[self._indices.days.variant[rows]]
        if np.count_nonzero(which := is_true & ~at_barrier):
            restrikes.begin(rows[which], now, prices[which], slots["until"][own[which]])
        if np.count_nonzero(which := is_true & at_barrier):
            restrikes.restrike_at_barriers(rows[which], now, prices[which])
            self.load(rows[which], now)
        return rows[is_true]

    def _settle_ties(self) -> None:
        """Calculate exactly the marks whose rounding floats cannot decide."""
        if not (count := self._cursor["ties"]):
            return
        ties, known, self._cursor["ties"] = self._ties[:count], dict[tuple[int, int, int], float](), 0
        rows = self._rows[ties["slot"]]
        all_terms, strikes = self._indices.restrikes.terms(rows), self._indices.restrikes.strike(rows)
        for place, (row, slot, price, extreme) in enumerate(ties.tolist()):
            if (slot, price, extreme) not in known:
                terms, strike = all_terms.exact(place), strikes.exact(place)
                strike = formulas.restruck(terms, strike, Fraction(extreme, PARTS)) if extreme else strike
                level = formulas.level_at(terms, strike, Fraction(price, PARTS))
                known[slot, price, extreme] = float(half_up(level * 10**terms.decimals, 0))
            self._levels["level"][row] = known[slot, price, extreme]


def _is_silent(states: Ints) -> Mask:
    is_silent: Mask = (states == OFF) | (states == PAUSED)
    return is_silent
