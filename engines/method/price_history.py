"""Puts late ticks and cancels in their place among a kernel's prices, by going over the ticks again from a checkpoint.

A kernel keeps its prices in an array of records. A symbol's ticks are routed to one row, its head, and may set
further rows. Checkpoints only save work: no result depends on where they lie.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from engines.basics.records import Records
from engines.basics.stored import JsonObject, dump_integers, load_integers
from engines.basics.times import BEGINNING, NEVER
from engines.method.cancelled_ticks import CancelledTicks
from engines.method.protocol import Context
from engines.method.tick_log import TicksLost
from engines.model.symbols import Symbols
from engines.model.ticks import Router, Ticks, dump_ticks, load_ticks

CHECKPOINT_TICKS = 50_000  # at least, from one to the next
MAX_LATE = 2_000_000

Instants = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(slots=True)
class _Checkpoint:
    time: int
    count: int  # of the ticks before it
    rows: Records
    pinned: bool  # whether it outlasts the thinning


class Settled(NamedTuple):
    """What `settle` found, by row."""

    rows: Records  # as they stand now
    changed_at: Instants  # the first instant at which a tick was added or taken out, or NEVER
    taken_back: Mask  # whether one was taken out
    inexact: Mask  # whether the ticks that it takes are no longer there
    late: Ticks


class Rewound(NamedTuple):
    head: int
    time: int
    rows: Records  # as they stood then
    is_appended: bool  # whether all its ticks since are among those that were just settled


class PriceHistory:
    def __init__(self, context: Context, router: Router, rows: Records, time: int) -> None:
        """`rows` are the prices at an instant, which is as far back as it can go."""
        self._context, self._router = context, router
        self._cancelled = CancelledTicks(context.market, router)
        self._checkpoints = [_Checkpoint(time, 0, rows.copy(), pinned=True)]
        self._blank = rows[:1].copy()
        self._count = 0
        self._late: list[Ticks] = []  # that wait to be settled
        self._late_size = 0
        self._taken_back: dict[int, int] = {}  # by head: from when on
        self._begins: dict[int, int] = {}  # by head, for one that was added later: it has had the ticks after this
        self._appended: tuple[Instants, Records, Ticks] | None = None  # of the last `settle`

    @property
    def start(self) -> int:
        return self._checkpoints[0].time

    @property
    def is_settled(self) -> bool:
        return not (self._late or self._taken_back)

    def without_cancelled(self, ticks: Ticks) -> Ticks:
        """Return the ticks that no cancel names. They must be sorted by their own time."""
        return self._cancelled.without(ticks)

    def note(self, time: int, rows: Records, ticks: int, *, pin: bool = False) -> None:
        """The prices have reached an instant, after so many more ticks."""
        self._count += ticks
        if not pin and self._count - self._checkpoints[-1].count < CHECKPOINT_TICKS:
            return
        # Going back then costs at most three times the ticks since the change, and a day needs some twenty.
        kept = [_Checkpoint(time, self._count, rows.copy(), pin)]
        older = [each for each in self._checkpoints if each.time < time]
        for checkpoint, previous in zip(older[::-1], [*older[-2::-1], None], strict=True):
            is_spare = previous and self._count - previous.count <= 3 * (self._count - kept[-1].count)
            kept += [] if is_spare and not checkpoint.pinned else [checkpoint]
        self._checkpoints = kept[::-1]

    def at(self, instant: int) -> Records | None:
        """The prices at an instant that was pinned."""
        return next((each.rows for each in self._checkpoints if each.pinned and each.time == instant), None)

    def forget(self, until: int) -> None:
        """Begin with the last pinned checkpoint up to an instant."""
        pins = [number for number, each in enumerate(self._checkpoints) if each.pinned and each.time <= until]
        del self._checkpoints[: max(pins, default=0)]

    def add_late(self, ticks: Ticks) -> None:
        if (ticks := self._router.routed(ticks)).size:
            self._late.append(ticks)
            self._late_size += ticks.size
        if self._late_size > MAX_LATE:  # the log has them too
            late = Ticks.joined(self._late).as_if_on_time()
            route = self._router.table()
            since = _earliest(late.ts, late.symbol, route, int(route.max()) + 1)
            for head in np.flatnonzero(since < NEVER).tolist():
                self.take_back(head, int(since[head]))
            self._late, self._late_size = [], 0

    def take_back(self, head: int, since: int) -> None:
        """What a head made of its ticks from an instant on is void."""
        self._taken_back[head] = min(max(since, self.start + 1), self._taken_back.get(head, NEVER))

    def start_over(self, head: int) -> None:
        """For a head that a restore has added, although the log has had its ticks all along."""
        self._begins.pop(head, None)
        self.take_back(head, self.start)

    def settle(
        self,
        rows: Records,
        heads: NDArray[np.int64],
        newest: Instants,
        due: Mask,
        until: int,
        now: int,
        prepare: Callable[[Records], Callable[[Ticks], None]],
    ) -> Settled | None:
        """Work in what is pending for the heads that are `due`.

        `rows` have had the ticks up to `until`; `heads` and `newest` give each one's head and the time of its newest
        tick. `prepare` readies a copy of the rows, and returns what applies ticks to it.
        """
        route, pending = self._router.table(), Ticks.joined(self._late)
        self._late, self._late_size = [], 0
        if not due[heads].all():
            is_due = due[route[pending.symbol]]
            self.add_late(pending.rows(~is_due))
            pending = pending.where(is_due)
        late = self.without_cancelled(pending.as_if_on_time())
        changed_at = _earliest(late.ts, late.symbol, route, len(rows))
        taken_back, latest = np.zeros(len(rows), np.bool_), newest.copy()
        for head in [head for head in self._taken_back if due[head]]:
            changed_at[head], taken_back[head] = min(changed_at[head], self._taken_back.pop(head)), True
        if (changed_at == NEVER).all():
            return None
        self._count += late.size
        for checkpoint in self._checkpoints:  # else the thinning would drop the one before a gap that is being filled
            checkpoint.count += int(late.ts.searchsorted(checkpoint.time, "right"))
        np.maximum.at(latest, heads, newest)
        changed_at, taken_back = changed_at[heads], taken_back[heads]

        # Ticks that are newer than all of their symbol just follow on. That is all a feed needs that is always late.
        follows = np.where(~taken_back & (changed_at > latest[heads]), changed_at, NEVER)
        new, self._appended = rows.copy(), (follows, rows.copy(), late)
        if (follows < NEVER).any():
            following = late if (follows == changed_at).all() else late.rows(follows[route[late.symbol]] < NEVER)
            self._go_over(new, prepare(new), np.where(follows < NEVER, follows - 1, NEVER), iter([following]))
        inexact = self._go_back(new, heads, np.where(follows < NEVER, NEVER, changed_at), until, now, prepare)
        return Settled(new, changed_at, taken_back, inexact, late)

    def rewind(self, head: int, instant: int, *, just_settled: bool) -> Rewound | None:
        """A head's prices at an instant or before. If its ticks of then are gone, it starts as early as it can."""
        if just_settled and self._appended and (time := int(self._appended[0][head]) - 1) <= instant:
            return Rewound(head, time, self._appended[1], is_appended=True)
        if (checkpoint := self._before(head, instant + 1)) is None:
            return None
        return Rewound(head, checkpoint.time, checkpoint.rows, is_appended=False)

    def ticks_since(self, points: Sequence[Rewound], until: int, now: int) -> Iterator[tuple[int, Ticks]]:
        """Batches of each point's own ticks, with the point's number. The log is read once for all."""
        if appended := {number: point for number, point in enumerate(points) if point.is_appended}:
            assert self._appended
            yield from self._dealt(self._appended[2], appended)
        if others := {number: point for number, point in enumerate(points) if not point.is_appended}:
            after = np.full(max(point.head for point in points) + 1, NEVER)
            for point in others.values():
                after[point.head] = min(after[point.head], point.time)
            for ticks in self._read(after, until, now):
                yield from self._dealt(ticks, others)

    def snapshot(self, names: Mapping[int, str], fields: Sequence[str]) -> JsonObject:
        """`names` says what the rows to be saved are the prices of, and `fields` which fields ticks set."""
        rows, size = list(names), max(names, default=0) + 1
        checkpoints = [
            [each.time, each.count, each.pinned, [dump_integers(self._rows(each, size)[name][rows]) for name in fields]]
            for each in self._checkpoints
        ]
        return {
            "names": list(names.values()),
            "fields": fields,
            "checkpoints": checkpoints,
            "count": self._count,
            "late": dump_ticks(Ticks.joined(self._late), self._context.symbols),
            "taken_back": sorted((names[head], since) for head, since in self._taken_back.items() if head in names),
            "begins": sorted((names[head], since) for head, since in self._begins.items()),
        }

    def restore(self, state: JsonObject | None, names: Mapping[int, str], rows: Records, time: int) -> None:
        """`rows` are the prices at the snapshot's time. One that it lacks has no history before that."""
        if state is None:
            self._checkpoints = [_Checkpoint(time, 0, rows.copy(), pinned=True)]
            return
        saved, own = {name: row for row, name in enumerate(state["names"])}, {n: row for row, n in names.items()}
        known = [row for row, name in names.items() if name in saved]
        theirs = [saved[names[row]] for row in known]
        self._checkpoints, self._count = [], state["count"]
        for at, count, pinned, columns in state["checkpoints"]:
            self._checkpoints.append(_Checkpoint(at, count, rows.copy(), pinned))
            for name, column in zip(state["fields"], columns, strict=True):
                self._checkpoints[-1].rows[name][known] = load_integers(column)[theirs]
        self.add_late(load_ticks(state["late"], self._context.symbols))
        self._taken_back, self._begins = (
            {own[name]: since for name, since in state[key] if name in own} for key in ("taken_back", "begins")
        )
        if new := [row for row, name in names.items() if name not in saved]:
            self._begins |= dict.fromkeys(new, time)
            self.note(time, rows, 0, pin=True)

    def _go_back(
        self,
        new: Records,
        heads: NDArray[np.int64],
        changed_at: Instants,
        until: int,
        now: int,
        prepare: Callable[[Records], Callable[[Ticks], None]],
    ) -> Mask:
        """Returns the rows that could not go back far enough."""
        while (changed_at < NEVER).any():
            work, since = new.copy(), np.full(len(new), NEVER)
            for row in np.flatnonzero(changed_at < NEVER).tolist():
                if checkpoint := self._before(int(heads[row]), int(changed_at[row])):
                    work[row], since[row] = self._rows(checkpoint, len(new))[row], checkpoint.time
            try:
                self._go_over(work, prepare(work), since, self._read(since, until, now))
            except TicksLost:
                continue  # the log now says from when on it is complete
            new[since < NEVER] = work[since < NEVER]
            inexact: Mask = (changed_at < NEVER) & (since >= changed_at)
            return inexact
        return np.zeros(len(new), np.bool_)

    def _go_over(
        self, rows: Records, apply: Callable[[Ticks], None], since: Instants, batches: Iterator[Ticks]
    ) -> None:
        """Apply ticks, and bring the checkpoints on the way up to date."""
        later = [each for each in self._checkpoints if each.time > since.min()]

        def update(checkpoint: _Checkpoint) -> None:
            passed = np.flatnonzero(since < checkpoint.time)
            self._rows(checkpoint, len(rows))[passed] = rows[passed]

        for ticks in batches:
            while later and ticks.size and later[0].time < ticks.ts[-1]:
                earlier, ticks = ticks.cut(later[0].time)
                apply(earlier)
                update(later.pop(0))
            apply(ticks)
        for checkpoint in later:
            update(checkpoint)

    def _dealt(self, ticks: Ticks, points: Mapping[int, Rewound]) -> Iterator[tuple[int, Ticks]]:
        heads = self._router.table().take(ticks.symbol) + 1
        ends = np.bincount(heads, minlength=max(point.head for point in points.values()) + 2).cumsum()
        order = heads.astype(np.min_scalar_type(len(ends))).argsort(kind="stable")  # short integers sort in one pass
        for number, (head, time, *_) in points.items():
            if ends[head] < ends[head + 1]:
                yield number, ticks.rows(order[ends[head] : ends[head + 1]]).cut(time)[1]

    def _before(self, head: int, instant: int) -> _Checkpoint | None:
        """The latest checkpoint before an instant that the log reaches back to, or else the earliest that it does."""
        reach = max(self._context.ticks.complete_after, self._begins.get(head, BEGINNING))
        found = None
        for checkpoint in reversed(self._checkpoints):
            if checkpoint.time < reach or (found and found.time < instant):
                break
            found = checkpoint
        return found

    def _read(self, after: Instants, until: int, now: int) -> Iterator[Ticks]:
        batches = self._context.ticks.read(self._router, after, until, now, self._context.restated_ticks)
        return map(self.without_cancelled, batches)

    def _rows(self, checkpoint: _Checkpoint, size: int) -> Records:
        """An array that has grown since has no prices in its new rows."""
        if len(checkpoint.rows) < size:
            checkpoint.rows = np.concatenate((checkpoint.rows, self._blank.repeat(size - len(checkpoint.rows))))
        return checkpoint.rows


def merged_histories(states: Sequence[JsonObject]) -> JsonObject:
    """The snapshots of histories with different rows, as one. Only their first checkpoints are kept."""
    firsts, symbols = [state["checkpoints"][0] for state in states], Symbols()
    start = min(time for time, *_ in firsts)
    begins = {name: time for state, (time, *_) in zip(states, firsts, strict=True) for name in state["names"]}
    begins |= {name: time for state in states for name, time in state["begins"]}
    columns = zip(*(map(load_integers, columns) for *_, columns in firsts), strict=True)
    return {
        "names": [name for state in states for name in state["names"]],
        "fields": states[0]["fields"],
        "checkpoints": [[start, 0, True, [dump_integers(np.concatenate(parts)) for parts in columns]]],
        "count": max(state["count"] for state in states),
        "late": dump_ticks(Ticks.joined([load_ticks(state["late"], symbols) for state in states]), symbols),
        "taken_back": [pair for state in states for pair in state["taken_back"]],
        "begins": [(name, time) for name, time in begins.items() if time > start],
    }


@kernel
def _earliest(ts: Instants, symbol: NDArray[np.int32], route: NDArray[np.int32], rows: int) -> Instants:
    """For each row, the time of its first tick, or NEVER. The ticks must be sorted, and each routed to a row."""
    found = np.full(rows, NEVER)
    for tick in range(len(ts) - 1, -1, -1):
        found[route[symbol[tick]]] = ts[tick]
    return found
