"""Merges partitions by time: decides when each event becomes known, and up to when time is final."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from engines.basics.stored import JsonObject
from engines.basics.times import BEGINNING, DAY, NEVER, SECOND
from engines.model.events import Clock, Event, LostTicks
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.base.arrays import Integers
from stream.codec.lines import Decoded, decode_lines
from stream.journal.accepted import Accepted, KnownEvent
from stream.kafka.topics import Fetched, Partition, RecordColumns, is_source
from stream.live.counters import Counters, Feed
from stream.live.duplicates import Duplicates
from stream.live.intake import Intake, without
from stream.live.rejects import Fault, RejectedRecord, by_record
from stream.live.waiting import Waiting

MAX_WAITING = 100_000  # events of one partition. It is paused beyond that, unless it is the one that holds time up
QUIET_SOURCES = 2 * SECOND  # after which, on the event clock, time no longer waits for topics that have no clocks
_MINUTE = 60 * SECOND


@dataclass(frozen=True)
class Timing:
    wall: bool = True
    grace: int = SECOND // 4
    max_future: int = 60 * SECOND
    max_late: int = NEVER
    halt_at: int = NEVER  # for a resharding: time goes up to here, and no further


class Unprocessable(Exception):
    """A fault of the program, on input that lies within these offsets."""

    def __init__(self, suspects: dict[Partition, tuple[int, int]]) -> None:
        super().__init__(suspects)
        self.suspects = suspects


@dataclass
class Cursor:
    """How far a partition has been read."""

    offset: int | None = None  # None: not at all
    reached: int = BEGINNING  # its latest tick or clock
    clock: int = BEGINNING
    whole_from: int = 0  # a source's topic ended here when it was taken up. What was compacted before is no loss
    retired_at: int | None = None  # since when its topic is gone, or no source reads it
    # These are learned afresh after a restart.
    behind: bool = True
    drained_at: int = BEGINNING  # all that the broker held at this instant has been read
    heard_at: int = BEGINNING


class Sequencer:
    """On the event clock an event's time follows from its own partition alone. On the wall clock it also follows
    from what is final when it comes.
    """

    def __init__(self, timing: Timing, symbols: Symbols, counters: Counters, intake: Intake) -> None:
        self.final = BEGINNING  # nothing more will be accepted up to and including this instant
        self.origin = BEGINNING  # the time of the state that the shard began from; its ticks are not applied again
        self.cursors: dict[Partition, Cursor] = {}
        self.topic_ids: dict[str, str] = {}  # of the topics that the cursors' offsets are of
        self.waiting = Waiting()
        self._duplicates = Duplicates()
        self._timing, self._symbols, self._counters, self._intake = timing, symbols, counters, intake
        self.follow(lambda symbol: True)

    @property
    def reading(self) -> dict[Partition, Cursor]:
        return {partition: cursor for partition, cursor in self.cursors.items() if cursor.retired_at is None}

    def follow(self, uses: Callable[[str], bool]) -> None:
        """Accept the ticks of these symbols alone."""
        self._uses, self._used = uses, np.empty(0, np.bool_)

    def accept(self, answers: Sequence[Fetched], now: int) -> tuple[list[Accepted], list[RejectedRecord]]:
        """What is accepted is added to `waiting`, and returned as well, in sorted parts."""
        parts, rejected = [], list[RejectedRecord]()
        for answer in answers:
            cursor = self.cursors[answer.partition]
            if answer.records:
                try:
                    parts.append(self._read(answer.partition, answer.records, now, rejected).in_order())
                except Exception as error:
                    raise Unprocessable(self._suspects(answer.partition, answer.records)) from error
                self.waiting.add(answer.partition.code, parts[-1])
            if answer.records or cursor.heard_at == BEGINNING:
                cursor.heard_at = now
            cursor.offset, cursor.behind = answer.position, answer.lag > 0
            cursor.drained_at = cursor.drained_at if cursor.behind else answer.asked_at
            self._counters.lag[answer.partition] = answer.lag
        return parts, rejected

    def release(self, now: int) -> Accepted:
        """Make final what can be, and hand out its input."""
        passed = min(self._progress().values(), default=BEGINNING)
        if self._timing.wall:
            passed = min(passed, now) if self._has_read_history() else BEGINNING
            # A flood of late ticks brings no later time. It moves time by a nanosecond, so that it need not pile up.
            if self.origin < self.final >= passed and self.waiting.due(self.final + 1) > MAX_WAITING:
                passed = self.final + 1
        elif self._timing.halt_at < NEVER and not any(cursor.behind for cursor in self.reading.values()):
            passed = self._timing.halt_at  # no more input will take it there
        self.final = max(self.final, min(passed, self._timing.halt_at))
        return self.waiting.take(self.final)

    def pass_instant(self, instant: int) -> None:
        """Make an instant final ahead of time, unless ticks are arriving for it: then time is moving anyway."""
        if not self.waiting.all().in_order().cut(instant)[0].ticks.size:
            self.final = max(self.final, instant)

    def paused(self) -> set[Partition]:
        """Partitions that run far ahead."""
        needed = self.slowest()
        return {each for each in self.reading.keys() - needed if self.waiting.size(each.code) > MAX_WAITING}

    def slowest(self) -> set[Partition]:
        """The partitions that time is waiting for."""
        if self._timing.wall and not self._has_read_history():
            return {partition for partition in self.reading if self._intake.is_dated(partition.topic)}
        passed = self._progress()
        least = max(self.final, min(passed.values(), default=BEGINNING))
        return {partition for partition in passed if passed[partition] <= least}

    def state(self) -> JsonObject:
        cursors = [
            [*partition, at.offset, at.reached, at.clock, at.whole_from, at.retired_at]
            for partition, at in self.cursors.items()
        ]
        timing = asdict(replace(self._timing, halt_at=NEVER))
        state = {"final": self.final, "origin": self.origin, "cursors": cursors, "timing": timing}
        return state | {"ids": self.topic_ids, "proven": sorted(self._intake.proven)}

    def restore(self, state: JsonObject) -> None:
        self.final, self.origin = state["final"], state["origin"]
        self.topic_ids = state.get("ids", {})
        self._intake.proven.update(state.get("proven", ()))
        self.cursors = {Partition(topic, number): Cursor(*rest) for topic, number, *rest in state["cursors"]}

    def _progress(self) -> dict[Partition, int]:
        """Up to when each partition that time waits for is complete."""
        cursors = self.reading
        if not self._timing.wall:
            # A firm's own topics have no clocks. Once all are read and silent, the clocks in ours speak for them.
            unclocked = {each: at for each, at in cursors.items() if is_source(each.topic) and at.clock == BEGINNING}
            if unclocked and any(at.offset for each, at in cursors.items() if is_source(each.topic)):
                quiet_at = max(at.heard_at for at in unclocked.values()) + QUIET_SOURCES
                done = {each for each, at in unclocked.items() if not at.behind and at.drained_at >= quiet_at}
                cursors = {each: at for each, at in cursors.items() if each not in done}
        return {partition: self._passed(cursor) for partition, cursor in cursors.items()}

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
        dated = (cursor for partition, cursor in self.reading.items() if self._intake.is_dated(partition.topic))
        return self.final > self.origin or all(cursor.drained_at > BEGINNING for cursor in dated)

    def _read(self, partition: Partition, sent: RecordColumns, now: int, rejected: list[RejectedRecord]) -> Accepted:
        records = self._intake.lines(partition, sent)
        decoded, cursor, wall = decode_lines(records.text, self._symbols), self.cursors[partition], self._timing.wall
        self._count(partition.topic, decoded)
        self._intake.note(partition, sent, decoded)
        ticks, lines, line_count = decoded.ticks, decoded.tick_lines, int(records.lines[-1])
        stamps, clock_stamps = np.full(line_count, BEGINNING), np.full(line_count, BEGINNING)
        stamps[lines] = ticks.ts if wall else ticks.known  # only the event clock believes a tick's `arrived`
        for line, event in decoded.events:
            if isinstance(event, Clock):
                stamps[line] = clock_stamps[line] = event.ts
        arrivals = np.repeat(
            np.where(records.arrivals > 0, np.minimum(records.arrivals, now), now), np.diff(records.lines)
        )
        future = stamps > self._limits(arrivals, cursor, clock_stamps)
        lost = [(line, error.symbol, str(error)) for line, error in decoded.rejects]
        if decoded.rejects or records.unreadable or future.any():
            faults = [Fault(line, str(error)) for line, error in decoded.rejects]
            faults += [Fault(int(records.lines[record]), cause) for record, cause in records.unreadable.items()]
            faults += [Fault.ahead(line, int(stamps[line])) for line in future.nonzero()[0].tolist()]
            rejected += by_record(partition, sent, records, faults)
            lost += self._named(ticks, lines, future[lines], "its time is in the future")
            stamps[future] = clock_stamps[future] = BEGINNING
        # A tick that is stamped ahead of the wall clock waits for its time, and says nothing of those behind it.
        passed = np.maximum(np.minimum(stamps, arrivals), clock_stamps) if wall else stamps
        reached = np.maximum.accumulate(np.maximum(passed, cursor.reached))
        cursor.reached, cursor.clock = int(reached[-1]), max(cursor.clock, int(clock_stamps.max()))

        known = np.maximum(stamps[lines] if wall else reached[lines], self.final + 1)
        # A saved state has applied the ticks that a partition begins with.
        wanted = (
            (np.maximum(stamps, reached)[lines] > self.origin) & ~future[lines] & self._used_symbols()[ticks.symbol]
        )
        self._counters.late += int(np.count_nonzero(wanted & (known > ticks.ts)))
        if wanted.any():
            delay = int(((arrivals[lines] if wall else known) - ticks.ts).max(initial=0, where=wanted))
            self._counters.feeds.setdefault(partition.topic, Feed()).note(delay, now)
        if (expired := wanted & (known - ticks.ts > self._timing.max_late)).any():
            self._counters.expired += int(expired.sum())
            lost += self._named(ticks, lines, expired, "it came later than --max-late-s allows")
            wanted &= ~expired
        places = np.full(ticks.size, partition.code), records.offsets[records.holding(lines)]
        table = np.stack((known, ticks.symbol, ticks.price, ticks.bid, ticks.ask, ticks.ts, *places))
        table = table if wanted.all() else table.compress(wanted, axis=1)
        self._counters.duplicate += self._duplicates.count(table)
        dated = [(line, event) for line, event in decoded.events if isinstance(event, Event)]
        dated += self._lost(lost, reached)
        return Accepted(table, self._known(partition, records, sorted(dated, key=itemgetter(0)), reached, now))

    def _suspects(self, partition: Partition, sent: RecordColumns) -> dict[Partition, tuple[int, int]]:
        """The first record that makes decoding raise, found by halving. If none does, it may be any."""

        def fails(last: int) -> bool:
            rest = without(sent, dict.fromkeys(range(last + 1, len(offsets)), ""))
            try:
                decode_lines(self._intake.lines(partition, rest).text, Symbols())
            except Exception:
                return True
            return False

        offsets = sent.offsets.tolist()
        found = offsets[bisect_left(range(len(offsets)), True, key=fails) :][:1] or offsets
        return {partition: (found[0], found[-1])}

    def _named(
        self, ticks: Ticks, lines: Integers, which: NDArray[np.bool_], reason: str
    ) -> list[tuple[int, str | None, str]]:
        rows = zip(lines[which].tolist(), ticks.symbol[which].tolist(), strict=True)
        return [(line, self._symbols.names[number], reason) for line, number in rows]

    def _limits(self, arrivals: Integers, cursor: Cursor, clock_stamps: Integers) -> Integers:
        """For each line, the latest time that it may bear."""
        limits = arrivals + self._timing.max_future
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

    def _lost(self, faults: Iterable[tuple[int, str | None, str]], reached: Integers) -> list[tuple[int, Event]]:
        """For lines with a symbol and a reason: the events that raise the doubt. A few say as much as all."""
        first: dict[tuple[str, int], tuple[int, Event]] = {}
        for line, symbol, reason in sorted(faults, key=itemgetter(0)):
            if symbol and (key := (symbol, int(reached[line]) // _MINUTE)) not in first and self._uses(symbol):
                first[key] = line, LostTicks(symbol=symbol, reason=reason.encode(errors="replace").decode()[:200])
        return list(first.values())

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
