"""Gives a calculator the day's earlier ticks back from the journal, so that it needs neither a disk nor the memory."""

import asyncio
from bisect import bisect_right, insort
from contextlib import aclosing

from engines.basics import stored
from engines.basics.times import BEGINNING, NEVER
from engines.method.tick_log import Span, TicksLost
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks, load_ticks
from stream.journal import store
from stream.journal.entries import Entry, decode, header_of
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster
from stream.kafka.reader import Gap
from stream.kafka.topics import JOURNAL, Partition

_NEAR = 16  # offsets, which are sooner read than searched


class JournalArchive:
    """Make it on the event loop, and let the calculator call it from another thread."""

    in_memory = 4_000_000  # eighty seconds at 50,000 ticks a second

    def __init__(self, cluster: Cluster, shard: int, symbols: Symbols) -> None:
        self.committed = BEGINNING  # the journal holds all that was known by this instant
        self._cluster, self._partition, self._symbols = cluster, Partition(JOURNAL, shard), symbols
        self._loop = asyncio.get_running_loop()
        self._landmarks: list[tuple[int, int]] = []  # an entry's time, and the offset after it

    def keep(self, span: Span, ticks: Ticks) -> bool:
        return span[1] <= self.committed

    def read(self, span: Span) -> Ticks:
        return asyncio.run_coroutine_threadsafe(self._read(*span), self._loop).result(10 * RETRY_LIMIT_S)

    def forget(self, until: int) -> None:
        del self._landmarks[: max(0, bisect_right(self._landmarks, (until, NEVER)) - 1)]

    async def _read(self, after: int, until: int) -> Ticks:
        first, end = await self._cluster.bounds(self._partition, committed=True)
        batches, passed = [], None
        try:
            start = await self._start(after, first, end)
            async with aclosing(store.entries(self._cluster, self._partition, start, end)) as entries:
                async for each in entries:
                    entry = await asyncio.to_thread(decode, each.data, self._symbols)
                    batches.append(ticks_between(entry, after, until, self._symbols))
                    if entry.time >= until:
                        break
                    passed = entry.time, each.end
        except Gap:
            raise TicksLost from None
        if passed:
            self._note(*passed)
        return Ticks.joined(batches)

    async def _start(self, after: int, first: int, end: int) -> int:
        """An offset before which no entry is later than an instant, by bisection."""
        known = bisect_right(self._landmarks, (after, NEVER))
        low, high = max(first, self._landmarks[known - 1][1] if known else 0), end
        high = min(high, self._landmarks[known][1]) if known < len(self._landmarks) else high
        middle = min(low + _NEAR, high)  # a span often begins where the last one ended
        while high - low > _NEAR:
            async with aclosing(store.entries(self._cluster, self._partition, middle, high)) as entries:
                entry = await anext(entries, None)
            if entry:
                self._note(time := header_of(entry.data)["time"], entry.end)
            low, high = (entry.end, high) if entry and time <= after else (low, middle)
            middle = (low + high) // 2
        return low

    def _note(self, time: int, offset: int) -> None:
        if (time, offset) not in self._landmarks:
            insort(self._landmarks, (time, offset))


def ticks_between(entry: Entry, after: int, until: int, symbols: Symbols) -> Ticks:
    """Those of an entry that became known after one instant and up to another. A first entry has its state's."""
    ticks = entry.applied.columns
    if entry.number == 1 and entry.setup and entry.setup.state:
        log = stored.unpack(entry.setup.state).get("tick_log")
        ticks = Ticks.joined([load_ticks(log["ticks"], symbols), ticks]) if log and log["ticks"] else ticks
    return ticks.cut(until)[0].cut(after)[1]
