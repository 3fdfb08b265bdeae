"""Finds a day's restrikes again, by taking its ticks through the kernel once more with no marks."""

from collections.abc import Sequence
from copy import copy
from itertools import chain

import numpy as np

from engines.basics.times import NEVER
from engines.leverage.index import Index
from engines.leverage.kernel_state import KernelState
from engines.method.price_history import Rewound
from engines.method.tick_log import TicksLost
from engines.model.ticks import NO_TICKS


def watch_again(
    live: KernelState, indices: Sequence[Index], changed_at: int, until: int, now: int, *, just_settled: bool
) -> None:
    """For indices that share a book: from the instant of a change, or their open, up to `until`."""
    days = {index: day for index in indices if (day := index.day)}
    if not days:
        return
    book, known = live.book_of(indices[0]), {index: list(map(copy, day.restrikes)) for index, day in days.items()}
    hours = {index: index.definition.hours(live.date) for index in days}
    starts = {index: day.last_sure_instant(max(changed_at, hours[index].open) - 1) for index, day in days.items()}
    until = min(until, max(each.fixing for each in hours.values()))
    while True:
        head = int(live.books.heads[book])
        rewound = live.books.history.rewind(head, min(starts.values()), until, now, just_settled=just_settled)
        for index in days:
            if (reach := rewound.time if rewound else NEVER) > starts[index]:
                index.note_inexact()
                starts[index] = reach
        if rewound is None or not (starts := {i: t for i, t in starts.items() if t < min(until, hours[i].fixing)}):
            return
        days = {index: days[index] for index in starts}
        for index, day in days.items():
            day.forget_after(starts[index])
        try:
            _run(live, book, {index: start + 1 for index, start in starts.items()}, rewound, until)
        except TicksLost:  # the log now says from when on it is complete
            for index, day in days.items():
                day.restrikes = list(map(copy, known[index]))
        else:
            return


def _run(live: KernelState, book: int, wakes: dict[Index, int], rewound: Rewound, until: int) -> None:
    """`wakes` begins with the instant from which each index is watched."""
    kernel, time = live.without_marks(list(wakes)), rewound.time
    kernel.books.take(np.zeros(1, np.int64), rewound.rows[book : book + 1])
    batches = (ticks for batch in rewound.ticks if (ticks := batch.cut(until)[0]).size)
    for ticks in chain(batches, [NO_TICKS]):
        end = int(ticks.ts[-1]) if ticks.size else until
        kernel.begin(ticks, 0)
        while time < end:
            wake = min(wakes.values())
            woken = [index for index, own in wakes.items() if own == wake] if wake == time + 1 else []
            for index in woken:
                kernel.read_window(index)
                kernel.load(index, wake)
            time = kernel.run(wake if woken else min(end, wake - 1))
            kernel.noticed()  # the live indices are told
            for index in kernel.watch(time, woken):
                kernel.read_prices(index, time)
                wakes[index] = index.next_switch(time)
    for index in wakes:
        kernel.read_window(index)
