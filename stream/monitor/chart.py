"""An index's levels today: from memory, and from the topic after a take-over or for another copy's index."""

import asyncio
import contextlib
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from engines.basics.times import day_of, midnight
from stream.base.arrays import Floats, Integers
from stream.base.errors import Failure
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.reader import Reader
from stream.kafka.topics import LEVELS, Partition, partition_of
from stream.monitor.monitor import Monitor
from stream.monitor.overview import all_shards
from stream.monitor.peers import Peers
from stream.monitor.watch import ShardWatch, between_marks
from stream.settings import Settings

POINTS = 1000
RECALL_OFFSETS = 200_000  # a whole day of some fifty indices in one partition
RECALL_S = 5


@dataclass
class _Recalled:
    """One index's levels from the topic."""

    index: str
    position: int = 0
    ts: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    levels: Floats = field(default_factory=lambda: np.empty(0))


class Charts:
    def __init__(self, monitor: Monitor, peers: Peers) -> None:
        self._monitor, self._peers, self._recalling = monitor, peers, asyncio.Lock()
        self._other = _Recalled("")  # the last that was asked for of another copy's indices

    async def of(self, index: str) -> dict[str, Any] | None:
        """None if there is no such index. A point is seconds since 1970, and a level."""
        shards = ((view, entry) for view, survey in all_shards(self._monitor, self._peers) for entry in survey.entries)
        view, entry = next((each for each in shards if each[1].id == index), (None, None))
        plan = self._monitor.service.plan
        if view is None or entry is None or plan is None:
            return None
        if (now := max(self._monitor.now, view.time)) <= 0 or index not in plan.by_id:
            return {"index": index, "points": []}
        timezone, watch = plan.by_id[index].terms.timezone, self._monitor.watches.get(view.shard)
        today = midnight(day_of(now, timezone), timezone)
        ts, levels = await (self._own(watch, index, today) if watch else self._of_another_copy(index, today))
        kept = np.unique(np.linspace(0, len(ts) - 1, min(len(ts), POINTS)).round().astype(np.int64))
        points = zip((ts[kept] // 10**9).tolist(), levels[kept].round(entry.status.decimals).tolist(), strict=True)
        return {"index": index, "points": list(points)}

    async def _own(self, watch: ShardWatch, index: str, since: int) -> tuple[Integers, Floats]:
        if watch.since > since and index not in watch.recalled and not self._recalling.locked():
            watch.recalled.add(index)
            await self._recall(earlier := _Recalled(index), since)
            watch.recent_levels.fill(index, earlier.ts, earlier.levels)
        return watch.recent_levels.of(index, since)

    async def _of_another_copy(self, index: str, since: int) -> tuple[Integers, Floats]:
        other = self._other = self._other if self._other.index == index else _Recalled(index)
        if not self._recalling.locked():
            await self._recall(other, since)
        return other.ts, other.levels

    async def _recall(self, recalled: _Recalled, since: int) -> None:
        """One at a time. If Kafka does not answer, the chart does without."""
        with contextlib.suppress(*TRANSIENT_ERRORS, Failure):
            async with self._recalling, asyncio.timeout(RECALL_S):
                await _read_on(self._monitor.service.settings, recalled)
        recalled.ts, recalled.levels = recalled.ts[recalled.ts >= since], recalled.levels[recalled.ts >= since]


async def _read_on(settings: Settings, recalled: _Recalled) -> None:
    async with Cluster(settings, [LEVELS]) as cluster, Reader(cluster) as reader:
        partition = Partition(LEVELS, partition_of(recalled.index.encode(), cluster.count(LEVELS)))
        first, end = await cluster.bounds(partition, committed=True)
        reader.positions[partition] = max(first, end - RECALL_OFFSETS, recalled.position)
        while reader.positions[partition] < end:
            for answer in await reader.poll():
                await between_marks(settings)
                if answer.records:
                    ts, levels = _levels_in(answer.records.text, recalled.index)
                    recalled.ts, recalled.levels = np.append(recalled.ts, ts), np.append(recalled.levels, levels)
                recalled.position = answer.position


def _levels_in(lines: bytes, index: str) -> tuple[Integers, Floats]:
    start = re.escape(b'{"type":"level","index":%s,"ts":"' % orjson.dumps(index))
    found = re.findall(start + rb'([-\d:.T]+)Z","seq":\d+,"level":([\d.]+)', lines)
    ts = np.array([ts.decode() for ts, _ in found], "datetime64[ns]").astype(np.int64)
    return ts, np.array([float(level) for _, level in found])
