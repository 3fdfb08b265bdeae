"""Puts late ticks and cancels in their place among a kernel's prices, by going over the ticks again from a checkpoint.

A kernel keeps its prices in an array of records. A symbol's ticks are routed to one row, its head, and may set
further rows. Checkpoints only save work: no result depends on where they lie.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.jit import kernel
from engines.basics.records import Records, cells_of
from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, NEVER
from engines.method.cancelled_ticks import CancelledTicks
from engines.method.checkpoints import Checkpoint, Checkpoints, Numbers, merged_first_checkpoints
from engines.method.protocol import Context
from engines.method.tick_log import TicksLost
from engines.model.symbols import Symbols
from engines.model.ticks import Router, Ticks, dump_ticks, load_ticks

CHECKPOINT_TICKS = 50_000  # at least, from one to the next
_ROWS_PER_SPACING = 5_000  # a checkpoint visits every row, so with many rows they lie further apart
MAX_LATE = 2_000_000

Instants = NDArray[np.int64]
Mask = NDArray[np.bool_]
Apply = Callable[[Ticks], None]


class _Appended(NamedTuple):
    """What the last `settle` did to the rows that it changed."""

    numbers: Numbers
    follows_from: Instants  # the first of a row's late ticks if they all just followed on, or NEVER
    before: Records
    late: Ticks


class Settled(NamedTuple):
    """What `settle` found, for each row that it changed."""

    numbers: Numbers
    rows: Records  # as they stand now
    changed_at: Instants  # the first instant at which a tick was added or taken out, or NEVER
    taken_back: Mask  # whether one was taken out
    inexact: Mask  # whether the ticks that it takes are no longer there
    late: Ticks


class Rewound(NamedTuple):
    head: int
    time: int
    is_appended: bool  # whether all its ticks since are among those that were just settled


class PriceHistory:
    def __init__(
        self, context: Context, router: Router, rows: Records, time: int, fields: Sequence[str] | None = None
    ) -> None:
        """`rows` are the prices at an instant, which is as far back as it can go.

        If `fields` names those that ticks set, checkpoints keep only these, and the others are always as they stand.
        """
        self._context, self._router, self._live = context, router, rows
        self._cancelled = CancelledTicks(context.market, router)
        self._checkpoints = Checkpoints(rows, fields, time)
        self._count = 0
        self._late: list[Ticks] = []  # that wait to be settled
        self._late_size = 0
        self._taken_back: dict[int, int] = {}  # by head: from when on
        self._begins: dict[int, int] = {}  # by head, for one that was added later: it has had the ticks after this
        self._appended: _Appended | None = None

    @property
    def start(self) -> int:
        return self._checkpoints.all[0].time

    @property
    def is_settled(self) -> bool:
        return not (self._late or self._taken_back)

    def without_cancelled(self, ticks: Ticks) -> Ticks:
        """Return the ticks that no cancel names. They must be sorted by their own time."""
        return self._cancelled.without(ticks)

    def note(self, time: int, rows: Records, ticks: int, *, pin: bool = False) -> None:
        """The prices have reached an instant, after so many more ticks."""
        self._live, self._count = rows, self._count + ticks
        spacing = CHECKPOINT_TICKS * (1 + len(rows) // _ROWS_PER_SPACING)
        if pin or self._count - self._checkpoints.all[-1].count >= spacing:
            self._checkpoints.add(time, self._count, rows, pinned=pin)

    def at(self, instant: int) -> Records | None:
        """The prices at an instant that was pinned."""
        found = next((each for each in self._checkpoints.all if each.pinned and each.time == instant), None)
        return None if found is None else self._checkpoints.read(found, np.arange(len(found.versions)), self._live)

    def forget(self, until: int) -> None:
        """Begin with the last pinned checkpoint up to an instant."""
        pins = [number for number, each in enumerate(self._checkpoints.all) if each.pinned and each.time <= until]
        del self._checkpoints.all[: max(pins, default=0)]

    def add_late(self, ticks: Ticks) -> None:
        if ticks.size and (ticks := self._router.routed(ticks)).size:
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
        heads: Numbers,
        newest: Callable[[Numbers], Instants],
        due: Mask,
        until: int,
        now: int,
        prepare: Callable[[Records, Numbers], Apply],
    ) -> Settled | None:
        """Work in what is pending for the heads that are `due`.

        `rows` have had the ticks up to `until`, and `heads` gives each one's head. `newest` gives the time of some
        rows' newest ticks. `prepare` gets a copy of some rows and their numbers, in rising order, and returns what
        applies ticks to that copy. The rows of a head always come together, and the ticks are all theirs.
        """
        self._live, route, late = rows, self._router.table(), self._take_late(heads, due)
        by_head = _earliest(late.ts, late.symbol, route, len(rows))
        taken_heads = [head for head in self._taken_back if due[head]]
        for head in taken_heads:
            by_head[head] = min(by_head[head], self._taken_back.pop(head))
        numbers = np.flatnonzero((by_head < NEVER).take(heads))
        if not len(numbers):
            return None
        self._count += late.size
        for each in self._checkpoints.all:  # else the thinning would drop the one before a gap that is being filled
            each.count += int(late.ts.searchsorted(each.time, "right"))

        heads, latest = heads[numbers], newest(numbers)
        changed_at, head_places = by_head[heads], numbers.searchsorted(heads)
        taken_back = np.zeros(len(numbers), np.bool_)
        taken_back[numbers.searchsorted(taken_heads)] = True
        np.maximum.at(latest, head_places, latest.copy())
        taken_back, latest = taken_back[head_places], latest[head_places]

        # Ticks that are newer than all of their symbol just follow on. That is all a feed needs that is always late.
        follows = ~taken_back & (changed_at > latest)
        new, inexact = rows.take(numbers), np.zeros(len(numbers), np.bool_)
        self._appended = _Appended(numbers, np.where(follows, changed_at, NEVER), rows.take(numbers), late)
        if follows.any():
            own = late if follows.all() else late.rows(follows[numbers.searchsorted(route[late.symbol])])
            work = rows.take(numbers[follows])
            self._go_over(work, numbers[follows], changed_at[follows] - 1, iter([own]), prepare)
            cells_of(new)[follows] = cells_of(work)
        if (others := ~follows).any():
            work, since = self._go_back(numbers[others], heads[others], changed_at[others], until, now, prepare)
            cells_of(new)[others], inexact[others] = cells_of(work), since >= changed_at[others]
        return Settled(numbers, new, changed_at, taken_back, inexact, late)

    def rewind(self, head: int, instant: int, *, just_settled: bool) -> Rewound | None:
        """A head's prices at an instant or before. If its ticks of then are gone, it starts as early as it can."""
        if just_settled and (appended := self._appended) is not None:
            place = int(appended.numbers.searchsorted(head))
            is_settled = place < len(appended.numbers) and appended.numbers[place] == head
            if is_settled and (time := int(appended.follows_from[place]) - 1) <= instant:
                return Rewound(head, time, is_appended=True)
        if (checkpoint := self._before(head, instant + 1)) is None:
            return None
        return Rewound(head, checkpoint.time, is_appended=False)

    def rows_at(self, points: Sequence[Rewound], numbers: Numbers, heads: Numbers) -> Records:
        """Return some rows, each as it stood at the point of its head. The points must all be appended or all not."""
        if (appended := self._appended) is not None and points[0].is_appended:
            return appended.before.take(appended.numbers.searchsorted(numbers))
        return self._from_checkpoints(numbers, _by_head(points)[heads])

    def ticks_since(self, points: Sequence[Rewound], until: int, now: int) -> Iterator[Ticks]:
        """Yield the ticks of the points' heads since then. The points must all be appended or all not."""
        after = _by_head(points)
        if (appended := self._appended) is not None and points[0].is_appended:
            heads = self._router.table()[appended.late.symbol]
            yield appended.late.where(appended.late.ts > after.take(heads, mode="clip"))
        else:
            yield from self._read(after, until, now)

    def snapshot(self, names: Mapping[int, str], fields: Sequence[str]) -> JsonObject:
        """`names` says what the rows to be saved are the prices of, and `fields` which fields ticks set."""
        return {
            "names": list(names.values()),
            **self._checkpoints.snapshot(np.fromiter(names, np.int64, len(names)), fields),
            "count": self._count,
            "late": dump_ticks(Ticks.joined(self._late), self._context.symbols),
            "taken_back": sorted((names[head], since) for head, since in self._taken_back.items() if head in names),
            "begins": sorted((names[head], since) for head, since in self._begins.items()),
        }

    def restore(self, state: JsonObject | None, names: Mapping[int, str], rows: Records, time: int) -> None:
        """`rows` are the prices at the snapshot's time. One that it lacks has no history before that."""
        self._live = rows
        if state is None:
            self._checkpoints.start_at(time, rows)
            return
        saved, own = {name: row for row, name in enumerate(state["names"])}, {n: row for row, n in names.items()}
        numbers = np.fromiter(names, np.int64, len(names))
        places = np.array([saved.get(name, -1) for name in names.values()], np.int64)
        self._checkpoints.restore(state, numbers[places >= 0], places[places >= 0], rows)
        self._count = state["count"]
        self.add_late(load_ticks(state["late"], self._context.symbols))
        self._taken_back, self._begins = (
            {own[name]: since for name, since in state[key] if name in own} for key in ("taken_back", "begins")
        )
        if new := numbers[places < 0].tolist():
            self._begins |= dict.fromkeys(new, time)
            self.note(time, rows, 0, pin=True)

    def _take_late(self, heads: Numbers, due: Mask) -> Ticks:
        """Remove and return the late ticks of the heads that are due, by their own time and without the cancelled."""
        pending = Ticks.joined(self._late)
        self._late, self._late_size = [], 0
        if not due.take(heads).all():
            is_due = due[self._router.table()[pending.symbol]]
            self.add_late(pending.rows(~is_due))
            pending = pending.where(is_due)
        return self.without_cancelled(pending.as_if_on_time())

    def _from_checkpoints(self, numbers: Numbers, times: Instants) -> Records:
        """Return a copy of some rows, each from the checkpoint at its time, or as it stands now if there is none."""
        rows = self._live.take(numbers)
        for checkpoint in self._checkpoints.all:
            if (own := times == checkpoint.time).any():
                cells_of(rows)[own] = cells_of(self._checkpoints.read(checkpoint, numbers[own], self._live))
        return rows

    def _go_back(
        self,
        numbers: Numbers,
        heads: Numbers,
        changed_at: Instants,
        until: int,
        now: int,
        prepare: Callable[[Records, Numbers], Apply],
    ) -> tuple[Records, Instants]:
        """Take some rows' ticks again from a checkpoint. Return the rows, and each one's checkpoint's time or NEVER."""
        while True:
            found = map(self._before, heads.tolist(), changed_at.tolist())
            since = np.array([NEVER if each is None else each.time for each in found], np.int64)
            rows, after = self._from_checkpoints(numbers, since), np.full(int(numbers[-1]) + 1, NEVER)
            if not (is_held := since < NEVER).any():
                return rows, since
            work, after[numbers] = rows.compress(is_held), since
            try:
                self._go_over(work, numbers[is_held], since[is_held], self._read(after, until, now), prepare)
            except TicksLost:
                continue  # the log now says from when on it is complete
            cells_of(rows)[is_held] = cells_of(work)
            return rows, since

    def _go_over(
        self,
        rows: Records,
        numbers: Numbers,
        since: Instants,
        batches: Iterator[Ticks],
        prepare: Callable[[Records, Numbers], Apply],
    ) -> None:
        """Apply ticks to a copy of some rows, and bring the checkpoints on the way up to date."""
        apply, first = prepare(rows, numbers), since.min()
        later = [each for each in self._checkpoints.all if each.time > first]

        def update(checkpoint: Checkpoint) -> None:
            passed = since < checkpoint.time
            self._checkpoints.write(checkpoint, numbers[passed], rows.compress(passed))

        for ticks in batches:
            while later and ticks.size and later[0].time < ticks.ts[-1]:
                earlier, ticks = ticks.cut(later[0].time)
                apply(earlier)
                update(later.pop(0))
            apply(ticks)
        for checkpoint in later:
            update(checkpoint)

    def _before(self, head: int, instant: int) -> Checkpoint | None:
        """The latest checkpoint before an instant that the log reaches back to, or else the earliest that it does."""
        reach = max(self._context.ticks.complete_after, self._begins.get(head, BEGINNING))
        found = None
        for checkpoint in reversed(self._checkpoints.all):
            if checkpoint.time < reach or (found and found.time < instant):
                break
            found = checkpoint
        return found

    def _read(self, after: Instants, until: int, now: int) -> Iterator[Ticks]:
        batches = self._context.ticks.read(self._router, after, until, now, self._context.restated_ticks)
        return map(self.without_cancelled, batches)


def _by_head(points: Sequence[Rewound]) -> Instants:
    """Return each head's time, or NEVER. The last stands for all further heads."""
    times = np.full(max(point.head for point in points) + 2, NEVER)
    times[[point.head for point in points]] = [point.time for point in points]
    return times


def merged_histories(states: Sequence[JsonObject]) -> JsonObject:
    """The snapshots of histories with different rows, as one. Only their first checkpoints are kept."""
    firsts, symbols = [state["checkpoints"][0] for state in states], Symbols()
    start = min(time for time, *_ in firsts)
    begins = {name: time for state, (time, *_) in zip(states, firsts, strict=True) for name in state["names"]}
    begins |= {name: time for state in states for name, time in state["begins"]}
    return {
        "names": [name for state in states for name in state["names"]],
        **merged_first_checkpoints(states, start),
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
