"""Where each row stands in its life cycle."""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from engines.basics.stored import JsonObject
from engines.basics.table import Ints, Mask, Rows, Table, column, flag
from engines.basics.times import BEGINNING, NEVER
from engines.method.timetable import NO_DAY
from engines.model.messages import DOUBTS

# The states. They are stored by these numbers.
IDLE = 0  # its first day has not come, or is not known
OPEN = 1  # from a day's open to its fixing
FIXED = 2  # from a fixing to the next open
REVISING = 3  # the last day has been opened again, within one instant
WAITING = 4  # its next day lacks data
BEHIND = 5  # its next day has passed, and that day's prices may still come
ENDED = 6

TRANSITIONS = {
    IDLE: {OPEN, WAITING, ENDED},
    OPEN: {OPEN, FIXED, REVISING, WAITING, BEHIND, ENDED},
    FIXED: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    REVISING: {FIXED, ENDED},
    WAITING: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    BEHIND: {OPEN, REVISING, WAITING, BEHIND, IDLE, ENDED},
    ENDED: {REVISING, IDLE},
}
IS_STUCK: Mask = np.isin(list(TRANSITIONS), (WAITING, BEHIND))  # by state


class DecidedColumns(NamedTuple):
    """`Decided`, for some rows."""

    after: Ints
    until: Ints
    undated: Mask
    calculated_at: Ints

    def only(self, which: Mask | slice) -> "DecidedColumns":
        return DecidedColumns(self.after[which], self.until[which], self.undated[which], self.calculated_at[which])


class Progress(Table):
    """A row is an index, or a family of indices that fix together. Days are ordinals."""

    state: Ints = column(IDLE)
    first_day: Ints = column(NO_DAY)
    # The decisions that the last fixing acted on. See `Decided`.
    decided_after: Ints = column(BEGINNING)
    decided_until: Ints = column(BEGINNING)
    decided_undated: Mask = flag()
    calculated_at: Ints = column(BEGINNING)
    published_at: Ints = column(BEGINNING)  # the last day's latest fixing or composition
    final_at: Ints = column(BEGINNING)  # from then on, news is too late for the last day
    news_at: Ints = column(NEVER)  # when news came that has not been acted on
    revise: Mask = flag()  # whether that news bears on the last day
    doubts: Ints = column()  # of the open day, or else of the last one: a bit for each of `DOUBTS`
    has_close: Mask = flag()  # whether a close of the open day has come ahead of its fixing

    # What follows from the method's standing and the timetable.
    last_day: Ints = column(NO_DAY, stored=False)  # of its standing, if it has one
    has_started: Mask = flag(stored=False)  # whether that standing has a level,
    had_started: Mask = flag(stored=False)  # and the one before it
    is_given: Mask = flag(stored=False)  # whether that standing comes from a `fixing` event
    next_day: Ints = column(NO_DAY, stored=False)  # of the next fixing,
    opens_at: Ints = column(NEVER, stored=False)  # and its hours
    fixes_at: Ints = column(NEVER, stored=False)

    end: Ints = column(NEVER, stored=False)  # where a replay stops it
    now: Ints = column(BEGINNING, stored=False)  # the instant that it is being taken through

    def __init__(self, size: int) -> None:
        super().__init__(size)
        # What few rows have, by row.
        self.lack: dict[int, str] = {}  # what it waits for
        self.cause: dict[int, str] = {}  # of the last alert about that
        self.alerted: dict[int, list[tuple[date, str, str]]] = {}  # day, kind and symbol: each is said once
        # Why each index has ended: with the last fixing, which a revision can undo; and for good.
        self.ending: dict[int, dict[str, str]] = {}
        self.ended: dict[int, dict[str, str]] = {}
        self.ended_at: dict[int, dict[str, int]] = {}  # when that was published

    def decided(self, rows: Rows) -> DecidedColumns:
        columns = self.decided_after, self.decided_until, self.decided_undated, self.calculated_at
        return DecidedColumns(*(each[rows] for each in columns))  # type: ignore[arg-type]

    def set_decided(self, rows: Rows, decided: DecidedColumns) -> None:
        self.decided_after[rows], self.decided_until[rows], self.decided_undated[rows], self.calculated_at[rows] = (
            decided
        )

    def reason_ended(self, row: int, index: str) -> str | None:
        return self.ended.get(row, {}).get(index) or self.ending.get(row, {}).get(index)

    def dump(self) -> JsonObject:
        return {"columns": super().dump(), **{name: sorted(getattr(self, name).items()) for name in _NOTES}}

    def load(self, dumped: JsonObject, rows: Rows, theirs: Rows) -> None:
        super().load(dumped["columns"], rows, theirs)
        own = dict(zip(theirs.tolist(), rows.tolist(), strict=True)) if any(dumped[name] for name in _NOTES) else {}
        for name, read in _NOTES.items():
            getattr(self, name).update((own[row], read(note)) for row, note in dumped[name] if row in own)


_NOTES: dict[str, Callable[[Any], Any]] = {
    "lack": str,
    "cause": str,
    "alerted": lambda said: [(date.fromisoformat(day), kind, symbol) for day, kind, symbol in said],
    "ending": dict,
    "ended": dict,
    "ended_at": dict,
}


@cache
def doubt_names(bits: int) -> tuple[str, ...]:
    return tuple(sorted(kind for number, kind in enumerate(DOUBTS) if bits >> number & 1))
