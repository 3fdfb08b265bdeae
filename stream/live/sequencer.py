"""Merges partitions by time: decides from when each event applies, and up to when time is final."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER, SECOND
from engines.model.events import Clock, Event
from engines.model.symbols import Symbols
from stream.base.arrays import Integers
from stream.codec.lines import Decoded, decode_lines
from stream.journal.accepted import SENT, SYMBOL, Accepted, KnownEvent
from stream.kafka.topics import REFERENCE, Fetched, Partition, RecordColumns
from stream.live.counters import Counters
from stream.live.lateness import Memory
from stream.live.rejects import Fault, RejectedRecord, by_record
from stream.live.waiting import Waiting

MAX_WAITING = 100_000  # events of one partition. It is paused beyond that, unless it is the one that holds time up
_ONE_TRACK = -1


@dataclass(frozen=True)
class Timing:
    wall: bool = True
    grace: int = SECOND // 4
    max_future: int = 5 * SECOND
    max_late: int = 3600 * SECOND


@dataclass
class Cursor:
    """How far a partition has been read."""

    offset: int | None = None  # None: not at all
    reached: int = BEGINNING  # its latest tick or clock
    clock: int = BEGINNING
    # These are learned afresh after a restart.
    behind: bool = True
    drained_at: int = BEGINNING  # all that the broker held at this instant has been read
    heard_at: int = BEGINNING


class _Read(NamedTuple):
    """One fetch, before anything is done about lateness."""

    partition: int
    ticks: Integers
    floors: Integers  # for each tick, how far its partition had reached
    events: list[KnownEvent]


class Sequencer:
    """On the event clock an event's time follows from its own partition alone. On the wall clock it also follows
    from what is final when it comes.
    """

    def __init__(self, timing: Timing, symbols: Symbols, uses: Callable[[str], bool], counters: Counters) -> None:
        self.final = BEGINNING  # nothing more will be accepted up to and including this instant
        self.origin = BEGINNING  # the time of the state that the shard began from; ticks up to it are ignored
        self.cursors: dict[Partition, Cursor] = {}
        self.waiting = Waiting()
        self.memory = Memory(timing.max_late, counters)
        self._timing, self._symbols, self._uses, self._counters = timing, symbols, uses, counters
        self._used = np.empty(0, np.bool_)

    def accept(self, answers: Sequence[Fetched], now: int) -> tuple[list[Accepted], list[RejectedRecord]]:
        """What is accepted is added to `waiting`, and returned as well, in sorted parts."""
        reads, rejected = [], list[RejectedRecord]()
        for answer in answers:
            cursor = self.cursors[answer.partition]
            if answer.records:
                reads.append(self._read(answer.partition, answer.records, now, rejected))
            if answer.records or cursor.heard_at == BEGINNING:
                cursor.heard_at = now
            cursor.offset, cursor.behind = answer.position, answer.lag > 0
            cursor.drained_at = cursor.drained_at if cursor.behind else answer.asked_at
            self._counters.lag[answer.partition] = answer.lag
        parts = [(code, part.in_order()) for code, part in self._admitted(reads)]
        for code, part in parts:
            self.waiting.add(code, part)
        return [part for _, part in parts], rejected

    def release(self, now: int) -> Accepted:
        """Make final what can be, and hand out its input."""
        passed = min(map(self._passed, self.cursors.values()), default=BEGINNING)
        if self._timing.wall:
            passed = min(passed, now) if self._has_read_history() else BEGINNING
        self.final = max(self.final, passed)
        return self.waiting.take(self.final)

    def pass_instant(self, instant: int) -> None:
        """Make an instant final ahead of time, unless ticks are arriving for it: then time is moving anyway."""
        if not self.waiting.all().in_order().cut(instant)[0].ticks.size:
            self.final = max(self.final, instant)

    def paused(self) -> set[Partition]:
        """Partitions that run far ahead."""
        needed = self.slowest()
        return {each for each in self.cursors.keys() - needed if self.waiting.size(each.code) > MAX_WAITING}

    def slowest(self) -> set[Partition]:
        """The partitions that time is waiting for."""
        if self._timing.wall and not self._has_read_history():
            return {partition for partition in self.cursors if partition.topic == REFERENCE}
        passed = {partition: self._passed(cursor) for partition, cursor in self.cursors.items()}
        least = max(self.final, min(passed.values(), default=BEGINNING))
        return {partition for partition in passed if passed[partition] <= least}

    def state(self) -> JsonObject:
        cursors = [
            [*partition, cursor.offset, cursor.reached, cursor.clock] for partition, cursor in self.cursors.items()
        ]
        return {"final": self.final, "origin": self.origin, "cursors": cursors}

    def restore(self, state: JsonObject) -> None:
        self.final, self.origin = state["final"], state["origin"]
        self.cursors = {Partition(topic, number): Cursor(*rest) for topic, number, *rest in state["cursors"]}

    def _passed(self, cursor: Cursor) -> int:
        """Up to when a partition is complete. More may follow at the very instant that it has reached."""
        grace = self._timing.grace
        if self._timing.wall:
            # In a backlog, ticks a little out of order get the grace that they would have had.
            slack = grace if cursor.behind and cursor.reached > cursor.clock else 0
            return max(cursor.reached - 1 - slack, cursor.drained_at - grace)
        # The instant of a feed's last clock must become final too. Only silence shows that a clock was the last.
        silent = not cursor.behind and cursor.drained_at >= cursor.heard_at + grace
        return cursor.reached if silent and cursor.reached == cursor.clock else cursor.reached - 1

    def _has_read_history(self) -> bool:
        """At the first start, yesterday's fixing and close must be in before time begins."""
        dated = (cursor for partition, cursor in self.cursors.items() if partition.topic == REFERENCE)
        return self.final > self.origin or all(cursor.drained_at > BEGINNING for cursor in dated)

    def _read(self, partition: Partition, records: RecordColumns, now: int, rejected: list[RejectedRecord]) -> _Read:
        decoded, cursor = decode_lines(records.text, self._symbols), self.cursors[partition]
        self._count(partition.topic, decoded)
        clocks = [(line, event.ts) for line, event in decoded.events if isinstance(event, Clock)]
        line_count = int(records.lines[-1])
        stamps, clock_stamps = np.full(line_count, BEGINNING), np.full(line_count, BEGINNING)
        stamps[decoded.tick_lines] = decoded.ticks.ts
        for line, ts in clocks:
            stamps[line] = clock_stamps[line] = ts
        future = stamps > self._limits(records, cursor, clock_stamps, now)
        if decoded.rejects or future.any():
            faults = [Fault(line, str(error)) for line, error in decoded.rejects]
            faults += [Fault.ahead(line, int(stamps[line])) for line in future.nonzero()[0].tolist()]
            rejected += by_record(partition, records, faults)
            stamps[future] = clock_stamps[future] = BEGINNING
        reached = np.maximum.accumulate(np.maximum(stamps, cursor.reached))
        cursor.reached, cursor.clock = int(reached[-1]), max(cursor.clock, int(clock_stamps.max()))

        ticks, lines = decoded.ticks, decoded.tick_lines
        table = np.stack(
            (*ticks[:5], ticks.ts, np.full(ticks.size, partition.code), records.offsets[records.holding(lines)])
        )
        wanted = (stamps[lines] > self.origin) & self._used_symbols()[table[SYMBOL]]
        if not wanted.all():
            table, lines = table.compress(wanted, axis=1), lines[wanted]
        dated = [(line, event) for line, event in decoded.events if isinstance(event, Event)]
        return _Read(partition.code, table, reached[lines], self._known(partition, records, dated, reached, now))

    def _limits(self, records: RecordColumns, cursor: Cursor, clock_stamps: Integers, now: int) -> Integers:
        """For each line, the latest time that it may bear."""
        arrivals = np.where(records.arrivals > 0, np.minimum(records.arrivals, now), now)
        limits: Integers = np.repeat(arrivals, np.diff(records.lines)) + self._timing.max_future
        if self._timing.wall:
            return limits
        # On the event clock a tick may also lie in the future, up to a day past its partition's latest clock.
        led = np.maximum.accumulate(np.maximum(clock_stamps, cursor.clock)) + DAY
        return np.where(clock_stamps > BEGINNING, NEVER, np.maximum(limits, led))

    def _known(
        self, partition: Partition, records: RecordColumns, dated: list[tuple[int, Event]], reached: Integers, now: int
    ) -> list[KnownEvent]:
        known, holding = [], records.holding([line for line, _ in dated])
        places = zip(records.offsets[holding].tolist(), records.arrivals[holding].tolist(), strict=True)
        for (line, event), (offset, arrival) in zip(dated, places, strict=True):
            if not self._timing.wall:
                at = int(reached[line]) + 1 if event.ts is None else max(event.ts, int(reached[line]))
            elif event.ts is not None:
                at = event.ts
            else:  # use the broker's time of arrival, so that an outage of the service changes nothing
                at = min(arrival, now) - self._timing.grace if arrival and self.final > self.origin else BEGINNING
            at = max(at, self.final + 1)
            from_the_start = at == self.origin + 1 != event.ts
            ts = None if from_the_start else at
            known.append(KnownEvent(at, partition.code, offset, event if ts == event.ts else replace(event, ts=ts)))
        return known

    def _admitted(self, reads: list[_Read]) -> list[tuple[int, Accepted]]:
        floor = self.final + 1
        if not self._timing.wall:
            return [
                (code, Accepted(self.memory.admit(code, ticks, np.maximum(floors, floor)), events))
                for code, ticks, floors, events in reads
            ]
        # All partitions together, so that late trades and quotes keep their order among each other.
        ticks, events = Accepted.joined(Accepted(read.ticks, read.events) for read in reads).in_order()
        ticks = self.memory.admit(_ONE_TRACK, ticks, np.full(len(ticks[SENT]), floor))
        return list(Accepted(ticks, events).by_partition().items())

    def _used_symbols(self) -> NDArray[np.bool_]:
        if new := self._symbols.names[len(self._used) :]:
            self._used = np.append(self._used, list(map(self._uses, new)))
        return self._used

    def _count(self, topic: str, decoded: Decoded) -> None:
        counts, ticks = self._counters.events, decoded.ticks
        for kind, present in (("trade", ticks.price), ("quote", ticks.bid | ticks.ask)):
            if count := int(np.count_nonzero(present)):
                counts[topic, kind] += count
        counts.update((topic, "clock" if isinstance(event, Clock) else event.type) for _, event in decoded.events)
