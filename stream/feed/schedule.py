"""What `feed` sends, and in which order. It has no I/O."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import orjson

from engines.basics.times import BEGINNING, DAY, NEVER, day_of, rfc3339
from engines.model.events import Event, Fixing, singly
from engines.model.rows import to_row
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import NO_TICKS, Ticks
from stream.files.dated import year_of
from stream.kafka.batches import BATCH_BYTES, Batch, Keys, pack, pack_pairs
from stream.kafka.topics import INPUTS, QUOTES, REFERENCE, TRADES, Partition, partition_of
from stream.output.tick_lines import tick_lines

MAX_TICKS, MAX_EVENTS = 100_000, 20_000  # in one step
MAX_SPAN = DAY // 24


class FeedStep(NamedTuple):
    """Dated events and ticks; and then, to every partition, the `clock` if there is one."""

    events: Sequence[Event] = ()
    ticks: Ticks = NO_TICKS
    clock: int | None = None


@dataclass(frozen=True)
class Schedule:
    events: Sequence[Event]
    ticks: Iterable[Ticks]  # in the order in which they became known, with all of one instant in one batch
    end: int  # the last clock; no earlier one is later
    cut: int = NEVER  # nothing later is sent

    def steps(self, reach: Callable[[int], int] = lambda first: NEVER) -> Iterator[FeedStep]:
        """A clock comes only after all that is known up to and including it.

        `reach` tells how far a step may go from its first instant.
        """
        # Fixings go first: an index that got closes before its fixing would start at its base level.
        known = sorted((event for event in self.events if event.ts is None), key=lambda e: not isinstance(e, Fixing))
        yield from _dated(known)
        timed = sorted((e for e in self.events if e.ts is not None and e.ts <= self.cut), key=_time)
        clock = BEGINNING
        for ticks, first, last in _stretches(self.ticks, timed, reach, self.cut):
            if first - clock > MAX_SPAN and clock < self.end:  # or the service may reject the ticks as future
                yield FeedStep(clock=(clock := min(first - 1, self.end)))
            count = bisect_right(timed, last, key=_time)
            yield from _dated(timed[:count])
            del timed[:count]
            yield FeedStep((), ticks, min(last, self.end) if clock < self.end else None)
            clock = min(last, self.end)
        if clock < self.end:
            yield FeedStep(clock=self.end)


class RecordPacker:
    """Turns steps into record batches, keyed by each symbol's plain name."""

    def __init__(self, symbols: Symbols, aliases: Aliases, per_record: int) -> None:
        self._symbols, self._aliases, self._per_record = symbols, aliases, per_record
        self._keys, self._year = Keys([]), 0

    def batches(
        self, step: FeedStep, counts: dict[str, int], max_bytes: int = BATCH_BYTES
    ) -> dict[Partition, list[Batch]]:
        batches: dict[Partition, list[Batch]] = {Partition(t, n): [] for t in INPUTS for n in range(counts[t])}
        for partition, records in self._dated(step.events, counts[REFERENCE]).items():
            batches[partition] += pack_pairs(records, max_bytes)
        ticks, nothing = step.ticks, np.zeros_like(step.ticks.price)
        trades = ticks._replace(bid=nothing, ask=nothing).rows(ticks.price > 0)
        quotes = ticks._replace(price=nothing).rows((ticks.price == 0) | (ticks.bid > 0) | (ticks.ask > 0))
        for topic, chosen in ((TRADES, trades), (QUOTES, quotes)):
            for number, packed in self._ticks(chosen, counts[topic], max_bytes):
                batches[Partition(topic, number)] += packed
        if step.clock is not None:
            (clock,) = pack_pairs([(b"", orjson.dumps({"type": "clock", "ts": rfc3339(step.clock)}))])
            for each in batches.values():
                each.append(clock)
        return batches

    def _dated(self, events: Sequence[Event], count: int) -> dict[Partition, list[tuple[bytes, bytes]]]:
        records: dict[Partition, list[tuple[bytes, bytes]]] = {}
        for event in events:
            row = to_row(event)
            name = row.get("index") or self._aliases.canonical(row["symbol"], year_of(event, 2000))
            partition = Partition(REFERENCE, partition_of(name.encode(), count) if count > 1 else 0)
            records.setdefault(partition, []).append((name.encode(), orjson.dumps(row)))
        return records

    def _ticks(self, ticks: Ticks, count: int, max_bytes: int) -> Iterator[tuple[int, list[Batch]]]:
        if not ticks.size:
            return
        keys = self._keys_in(day_of(int(ticks.ts[0])).year)
        numbers = keys.partitions(count)[ticks.symbol]
        ticks = ticks.rows(numbers.argsort(kind="stable"))
        text = np.frombuffer(tick_lines(ticks, self._symbols.names), np.uint8)
        starts = np.append(0, np.flatnonzero(text == ord("\n")) + 1)
        bounds = np.cumsum([0, *np.bincount(numbers)]).tolist()
        for number, (first, end) in enumerate(pairwise(bounds)):
            # A record takes a partition's ticks as they come, so that time never runs back. Its key is the first's.
            lines = np.append(np.arange(first, end, self._per_record), end)
            symbols = ticks.symbol[lines[:-1]].astype(np.int64)
            yield number, pack(text, starts[lines[:-1]], starts[lines[1:]] - 1, keys, symbols, max_bytes)

    def _keys_in(self, year: int) -> Keys:
        if (year, len(self._symbols.names)) != (self._year, len(self._keys.keys)):
            self._keys = Keys([self._aliases.canonical(name, year).encode() for name in self._symbols.names])
            self._year = year
        return self._keys


def _time(event: Event) -> int:
    return event.ts or BEGINNING


def _dated(events: Iterable[Event]) -> Iterator[FeedStep]:
    singles = (single for event in events for single in singly(event))
    while some := list(islice(singles, MAX_EVENTS)):
        yield FeedStep(some)


def _stretches(
    batches: Iterable[Ticks], timed: list[Event], reach: Callable[[int], int], cut: int
) -> Iterator[tuple[Ticks, int, int]]:
    """Ticks, with the first and last instant of their stretch. The caller takes its events out of `timed`."""
    for batch in batches:
        rest = batch.cut(cut)[0]
        while rest.size:
            first = min(int(rest.known[0]), _time(timed[0]) if timed else NEVER)
            last = min(reach(first), first + MAX_SPAN - 1, int(rest.known[min(MAX_TICKS, rest.size) - 1]))
            ticks, rest = rest.cut(last)
            yield ticks, first, last
    while timed:
        yield NO_TICKS, _time(timed[0]), _time(timed[0])
