"""The days of one engine that are open to news, and what late ticks and cancels do to them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from engines.basics.calendars import ONE_DAY
from engines.basics.stored import JsonObject
from engines.basics.times import NEVER, day_of, midnight
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.leverage.redo import watch_again
from engines.method.protocol import Context
from engines.model.events import Cancel
from engines.model.symbols import identify, underlying_of
from engines.model.ticks import NO_TICKS, Router, Ticks


class OpenDays:
    def __init__(self, indices: Sequence[Index], by_underlying: Mapping[str, list[Index]], context: Context) -> None:
        self.kernels: dict[date, KernelState] = {}
        self.arrivals = NO_TICKS  # late ticks of the present step that are not known yet
        self._indices, self._by_underlying, self._context = indices, by_underlying, context
        self._timezone = indices[0].definition.terms.timezone
        # One index for each timetable. Nearly all share one.
        self._timetables = list(
            {index.timetable: index for index in {each.cohort: each for each in indices}.values()}.values()
        )
        self._followed = Router(context.symbols, lambda key: 0 if underlying_of(key) in by_underlying else None, 2000)
        self._deadlines = lru_cache(8)(self._deadlines_of)

    def expect(self, late: Ticks) -> None:
        """The late ticks of a step."""
        self.arrivals = self._followed.routed(late)

    def kernel(self, day: date) -> KernelState:
        if day not in self.kernels:
            self.kernels[day] = KernelState(self._indices, day, self._context)
        return self.kernels[day]

    def follow_notices(self, time: int) -> None:
        """Give each day the books of the contracts that are held on it, as things stand now."""
        self.kernels = {day: kernel.with_contracts_held_now(time) for day, kernel in self.kernels.items()}
        for index in self._indices:
            if (day := index.day) and day.date in self.kernels and day.symbol != index.rules.held(day.date).symbol:
                day.is_unwatched = True  # its barrier is another contract's

    def expire(self, now: int) -> None:
        """Drop the days that no index takes news for any more."""
        for kernel in [kernel for kernel in self.kernels.values() if kernel.end < now]:
            if max(self._deadlines(kernel.date), default=0) < now:
                for index in self.kernels.pop(kernel.date).with_price():
                    index.miss(kernel.date)

    def next_settling(self, time: int) -> int:
        """Late ticks are worked in at the next instant of the marks' grid, or the last on which their day is open."""
        if not all(kernel.books.history.is_settled for kernel in self.kernels.values()):
            first = time + 1
        elif self.arrivals.size:
            first = int(self.arrivals.known[0])
        else:
            return NEVER
        deadlines = (deadline for day in self.kernels for deadline in self._deadlines(day) if deadline >= first)
        return min([*deadlines, *(kernel.next_on_grid(first) for kernel in self.kernels.values())], default=first)

    def admit(self, now: int) -> None:
        """Hand the late ticks that are known by now to their days."""
        if not self.arrivals.size:
            return
        late, self.arrivals = self.arrivals.cut(now)
        while late.size:
            day = day_of(int(late.ts.max()), self._timezone)
            is_earlier = late.ts < (start := midnight(day, self._timezone))
            own, late = (late.rows(~is_earlier), late.rows(is_earlier)) if is_earlier.any() else (late, NO_TICKS)
            if start <= now < midnight(day + ONE_DAY, self._timezone):
                self.kernel(day).books.history.add_late(own)
                continue
            if max(self._deadlines(day), default=0) >= now:
                self.kernel(day).books.history.add_late(own)
            self._refuse(own, day, now)

    def cancel(self, cancel: Cancel, now: int) -> list[Index]:
        """Returns the indices that have to look at their day again."""
        since, until = cancel.since or 0, cancel.until or 0
        first, last = day_of(since, self._timezone), day_of(until, self._timezone)
        for index in self._following(cancel.symbol, first.year) if cancel.ts == now else ():
            if (day := index.definition.terms.business_days.following(first)) <= last and index.is_closed(day, now):
                index.cycle.too_late(f"the cancel of ticks of {cancel.symbol} on {day}")
        concerned: list[Index] = []
        for kernel in self.kernels.values():
            for head in kernel.books.router.rows(cancel.symbol) if first <= kernel.date <= last and since < now else ():
                kernel.books.history.take_back(head, since)
                concerned += kernel.sharing(head)
        return concerned

    def settle(self, now: int, until: int, woken: Collection[Index]) -> list[Index]:
        """Work in what is pending for the woken indices, and for those with an instant of their grid now.

        The live prices stand at `until`. Returns the indices whose day has been watched again.
        """
        affected = []
        for kernel in [kernel for kernel in self.kernels.values() if not kernel.books.history.is_settled]:
            due = kernel.books_of(woken) | kernel.on_grid(now) | (now in self._deadlines(kernel.date))
            groups = []
            for change in kernel.books.settle(due, min(until, kernel.end), now):
                members = kernel.members(change.book)
                for index in members:
                    kernel.read_window(index)
                    if change.is_inexact and index.takes_ticks(kernel.date, change.at, now):
                        index.note_inexact()
                members = members if change.is_suspect else [index for index in members if index.may_change(change.at)]
                members = [index for index in members if index.takes_ticks(kernel.date, change.at, now)]
                groups.append((members, change.at))
                affected += members
            watch_again(kernel, groups, until, now, just_settled=True)
        for index in affected:
            index.correct_by(now)
        return affected

    def watch(self, indices: Iterable[Index], now: int) -> None:
        """Find the restrikes of days that have opened late, or whose reference price has changed."""
        groups: dict[KernelState, dict[int, list[Index]]] = {}
        for index in indices:
            day = index.day
            assert day is not None
            day.is_unwatched = False
            if now <= index.definition.hours(day.date).open or self._context.legacy:
                continue
            index.correct_at, kernel = now, self.kernels.get(day.date)
            if kernel and now < index.rules.final_at(index.definition.next_day(day.date)):
                groups.setdefault(kernel, {}).setdefault(kernel.book_of(index), []).append(index)
            elif index.has_missed(day.date) or (kernel and kernel.live(index).price):
                index.note_inexact()
        for kernel, by_book in groups.items():
            watch_again(kernel, [(group, 0) for group in by_book.values()], now - 1, now, just_settled=False)

    def snapshot(self) -> JsonObject:
        return {day.isoformat(): kernel.books.snapshot() for day, kernel in sorted(self.kernels.items())}

    def restore(self, state: JsonObject, time: int) -> None:
        for day, books in state.items():
            self.kernel(date.fromisoformat(day)).books.restore(books, time)

    def _deadlines_of(self, day: date) -> list[int]:
        """The last instants at which indices take news for a day."""
        return [
            index.rules.final_at(index.definition.next_day(day)) - 1
            for index in self._timetables
            if day in index.definition.terms.business_days
        ]

    def _following(self, symbol: str, year: int) -> list[Index]:
        return [
            index for key in identify(symbol, year).keys for index in self._by_underlying.get(underlying_of(key), ())
        ]

    def _refuse(self, ticks: Ticks, day: date, now: int) -> None:
        """Alert those for which ticks of an earlier day come too late."""
        ticks = ticks.as_if_on_time()
        numbers, rows = np.unique(ticks.symbol, return_index=True)
        for number, ts in zip(numbers.tolist(), ticks.ts[rows].tolist(), strict=True):
            symbol = self._context.symbols.names[number]
            for index in self._following(symbol, day.year):
                is_held = index.rules.held(day).key in identify(symbol, day.year).keys
                if is_held and index.is_closed(day, now) and ts <= index.definition.hours(day).fixing:
                    index.cycle.ticks_too_late(symbol, day)
