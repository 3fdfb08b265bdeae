"""One local day as it is calculated live: its books, and a slot for every index."""

from datetime import date
from functools import cached_property

import numpy as np

from engines.basics.table import Ints, Mask, distinct
from engines.leverage.live.books import Books
from engines.leverage.live.slots import Slots
from engines.leverage.table.indices import Indices
from engines.method.life_cycle import LifeCycle
from engines.model.ticks import NO_TICKS, Ticks


class LiveDay:
    def __init__(self, indices: Indices, cycle: LifeCycle, day: date) -> None:
        self.day, self._indices, self.books = day, indices, Books(indices, day)
        books = self.books.rows, self.books.book_of
        self.slots = Slots(indices, cycle, day.toordinal(), indices.all, *books, marks=True)

    def begin(self, ticks: Ticks, span: int) -> None:
        """Take the ticks of a stretch of time, in which marks may fall for a `span`."""
        books = self.books
        route = books.router.table() if ticks.size else NO_TICKS.symbol
        self.slots.begin(books.history.without_cancelled(ticks), route, max(span, 1), books.drops_per_tick)

    def run(self, stop: int) -> int:
        now, count = self.slots.run(stop)
        if count:
            self.books.history.note(now, self.books.rows, count)
        return now

    def finish(self) -> None:
        levels, drops = self.slots.finish()
        self._indices.context.out.levels.append(levels)
        self.books.report(drops)

    def holds_other_contracts(self) -> bool:
        """Return whether a First Notice Date has changed what an index holds on this day."""
        rows = self._indices.all
        held = self._indices.underlyings.held(rows, np.full(len(rows), self.slots.day))
        return bool((held != self.books.symbols[self.books.book_of]).any())

    def next_on_grid(self, instant: int) -> int:
        """Return the first instant from one on that is on some index's grid of marks, which for this has no ends."""
        opens, intervals, _ = self._grids
        return instant + int(((opens - instant) % intervals).min())

    def on_grid(self, now: int) -> Mask:
        """Return which books have an index whose grid has an instant."""
        (opens, intervals, grid_of), found = self._grids, np.zeros(len(self.books.rows), np.bool_)
        if np.count_nonzero(is_due := (opens - now) % intervals == 0):
            found[self.books.book_of[is_due[grid_of]]] = True
        return found

    @cached_property
    def _grids(self) -> tuple[Ints, Ints, Ints]:
        """The open and the interval of each distinct grid, and each row's grid."""
        firsts, grid_of = distinct(self.slots.opens_at, self.slots.intervals)
        return self.slots.opens_at[firsts], self.slots.intervals[firsts], grid_of
