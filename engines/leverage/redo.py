"""Finds a day's restrikes again, by taking its ticks through the kernel once more with no marks."""

from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from engines.basics.times import NEVER
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.method.price_history import Rewound
from engines.method.tick_log import TicksLost
from engines.model.ticks import NO_TICKS, Ticks

Group = tuple[Sequence[Index], int]  # indices that share a book, and the instant of its change


def watch_again(live: KernelState, groups: Iterable[Group], until: int, now: int, *, just_settled: bool) -> None:
    """From the instant of a change, or an index's open, up to `until`. All groups share one pass over the ticks."""
    starts = [_starts(live, *group) for group in groups]
    while True:
        watches = [watch for own in starts if (watch := _rewound(live, own, until, just_settled))]
        end = max((watch.until for watch in watches), default=until)
        try:
            for number, ticks in live.books.history.ticks_since([watch.rewound for watch in watches], end, now):
                watches[number].add(ticks)
        except TicksLost:  # the log now says from when on it is complete
            for watch in watches:
                watch.undo()
        else:
            for watch in watches:
                watch.finish()
            return


class _Watch:
    """One book's indices, each from the instant after its start."""

    def __init__(self, live: KernelState, starts: dict[Index, int], rewound: Rewound, until: int) -> None:
        self.rewound, self._time, self.until = rewound, rewound.time, until
        self._wakes = {index: start + 1 for index, start in starts.items()}
        self._known = [(day, list(map(copy, day.restrikes))) for index in starts if (day := index.day)]
        for (day, _), start in zip(self._known, starts.values(), strict=True):
            day.forget_after(start)
        book, self._kernel = live.book_of(next(iter(starts))), live.without_marks(list(starts))
        self._kernel.books.take(np.zeros(1, np.int64), rewound.rows[book : book + 1])

    def add(self, ticks: Ticks) -> None:
        if (ticks := ticks.cut(self.until)[0]).size:
            self._run(ticks, int(ticks.ts[-1]))

    def finish(self) -> None:
        self._run(NO_TICKS, self.until)
        for index in self._wakes:
            self._kernel.read_window(index)

    def undo(self) -> None:
        for day, restrikes in self._known:
            day.restrikes = restrikes

    def _run(self, ticks: Ticks, end: int) -> None:
        kernel, wakes = self._kernel, self._wakes
        kernel.begin(ticks, 0)
        while self._time < end:
            wake = min(wakes.values())
            woken = [index for index, own in wakes.items() if own == wake] if wake == self._time + 1 else []
            for index in woken:
                kernel.read_window(index)
                kernel.load(index, wake)
            self._time = time = kernel.run(wake if woken else min(end, wake - 1))
            kernel.noticed()  # the live indices are told
            for index in kernel.watch(time, woken):
                kernel.read_prices(index, time)
                wakes[index] = index.next_switch(time)


def _starts(live: KernelState, indices: Sequence[Index], changed_at: int) -> dict[Index, int]:
    return {
        index: day.last_sure_instant(max(changed_at, index.definition.hours(live.date).open) - 1)
        for index in indices
        if (day := index.day)
    }


def _rewound(live: KernelState, starts: dict[Index, int], until: int, just_settled: bool) -> _Watch | None:
    """An index starts later, and is in doubt, if the ticks from its start on are gone."""
    if not starts:
        return None
    head = int(live.books.heads[live.book_of(next(iter(starts)))])
    rewound = live.books.history.rewind(head, min(starts.values()), just_settled=just_settled)
    reach, ends = (
        rewound.time if rewound else NEVER,
        {i: min(until, i.definition.hours(live.date).fixing) for i in starts},
    )
    for index in (index for index, start in starts.items() if start < reach):
        index.note_inexact()
    possible = {index: max(start, reach) for index, start in starts.items() if max(start, reach) < ends[index]}
    return _Watch(live, possible, rewound, max(ends.values())) if rewound and possible else None
