"""An index's levels today: from memory, and after a restart or take-over also from the topic."""

import asyncio
import contextlib
import re
from typing import Any

import numpy as np
import orjson

from engines.basics.times import BEGINNING, day_of, midnight
from stream.base.arrays import Floats, Integers
from stream.base.errors import Failure
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.reader import Reader
from stream.kafka.topics import LEVELS, Partition, partition_of
from stream.monitor.monitor import Monitor
from stream.monitor.watch import ShardWatch, between_marks
from stream.settings import Settings

POINTS = 1000
RECALL_OFFSETS = 200_000  # a whole day of some fifty indices in one partition
RECALL_S = 5


class Charts:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._recalling = monitor, asyncio.Lock()

    async def of(self, index: str) -> dict[str, Any] | None:
        """None if this copy does not have the index. A point is seconds since 1970, and a level."""
        service = self._monitor.service
        watch = next((watch for watch in self._monitor.watches.values() if index in watch.recent_levels.numbers), None)
        if watch is None or service.plan is None:
            return None
        if watch.now == BEGINNING:
            return {"index": index, "points": []}
        terms = service.plan.by_id[index].terms
        today = midnight(day_of(watch.now, terms.timezone), terms.timezone)
        if watch.since > today and index not in watch.recalled and not self._recalling.locked():
            await self._recall(watch, index, today)
        ts, levels = watch.recent_levels.of(index, today)
        kept = np.unique(np.linspace(0, len(ts) - 1, min(len(ts), POINTS)).round().astype(np.int64))
        points = zip((ts[kept] // 10**9).tolist(), levels[kept].round(terms.decimals).tolist(), strict=True)
        return {"index": index, "points": list(points)}

    async def _recall(self, watch: ShardWatch, index: str, since: int) -> None:
        """Once for each index, and one at a time. If Kafka does not answer, the chart does without."""
        watch.recalled.add(index)
        with contextlib.suppress(*TRANSIENT_ERRORS, Failure):
            async with self._recalling, asyncio.timeout(RECALL_S):
                await _read_back(self._monitor.service.settings, watch, index, since)


async def _read_back(settings: Settings, watch: ShardWatch, index: str, since: int) -> None:
    async with Cluster(settings, [LEVELS]) as cluster, Reader(cluster) as reader:
        partition = Partition(LEVELS, partition_of(index.encode(), cluster.count(LEVELS)))
        first, end = await cluster.bounds(partition, committed=True)
        reader.positions[partition] = max(first, end - RECALL_OFFSETS)
        while reader.positions[partition] < end:
            for answer in await reader.poll():
                await between_marks(settings)
                if answer.records:
                    ts, levels = _levels_in(answer.records.text, index)
                    watch.recent_levels.fill(index, ts[ts >= since], levels[ts >= since])


def _levels_in(lines: bytes, index: str) -> tuple[Integers, Floats]:
    start = re.escape(b'{"type":"level","index":%s,"ts":"' % orjson.dumps(index))
    found = re.findall(start + rb'([-\d:.T]+)Z","seq":\d+,"level":([\d.]+)', lines)
    ts = np.array([ts.decode() for ts, _ in found], "datetime64[ns]").astype(np.int64)
    return ts, np.array([float(level) for _, level in found])
