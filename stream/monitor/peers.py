"""What a copy knows of other copies' shards and of the latest fixings: through Kafka, off the marks' path."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from contextlib import aclosing
from typing import Any

import orjson

from engines.basics.times import parse_instant
from stream.base.errors import Failure
from stream.base.trouble import Trouble
from stream.journal import store
from stream.kafka import admin
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster, explained
from stream.kafka.reader import scan
from stream.kafka.topics import FIXINGS, STATUS, Partition
from stream.kafka.writer import Writer
from stream.monitor.monitor import Monitor
from stream.monitor.shard_view import ShardView, packed, unpacked
from stream.monitor.survey import Survey
from stream.monitor.watch import between_marks

log = logging.getLogger(__name__)

SEND_S, READ_S, RETRY_S = 2.0, 1.0, 10.0
WANTED_S = 10.0  # reading goes on for so long after a request
_TAIL, _KEPT = 2000, 20  # offsets of each partition of `fixings`; messages of each kind


async def send_views(monitor: Monitor) -> None:
    """Runs beside the service until it is cancelled. Nothing that goes wrong here stops it."""
    trouble = Trouble(log, "other copies' pages show this one's shards again")
    while True:
        if monitor.watches:
            try:
                await _send(monitor, trouble)
            except (Failure, *TRANSIENT_ERRORS) as error:
                if isinstance(error, Failure) or monitor.service.ready:  # else the shards have said that Kafka is away
                    trouble.note(f"other copies' pages cannot show this one's shards: {explained(error)}")
                await asyncio.sleep(RETRY_S)
        await asyncio.sleep(0.25)


async def _send(monitor: Monitor, trouble: Trouble) -> None:
    service, sent = monitor.service, dict[int, float]()
    assert service.plan is not None
    async with Cluster(service.settings, [STATUS]) as cluster:
        await admin.create_status_topic(cluster, service.settings, service.plan.numbers.stop)
        writer = await Writer(cluster).start()
        while monitor.watches:
            for shard, watch in list(monitor.watches.items()):
                if sent.get(shard) != watch.surveyed_at:
                    await between_marks(service.settings)
                    sent[shard], data = watch.surveyed_at, packed(watch.view(monitor.host), watch.survey)
                    await writer.write({Partition(STATUS, shard): store.in_parts(cluster, data)})
            trouble.note(None)
            await asyncio.sleep(SEND_S)


class Peers:
    """It reads only while somebody looks at the page."""

    def __init__(self, monitor: Monitor) -> None:
        self.shards: dict[int, tuple[ShardView, Survey]] = {}
        self.fixings, self.corrections = deque[dict[str, Any]](maxlen=_KEPT), deque[dict[str, Any]](maxlen=_KEPT)
        self.trouble: str | None = None  # why those may be out of date
        self._monitor, self._ends = monitor, dict[Partition, int]()
        self._wanted_until, self._has_read = 0.0, asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def refresh(self) -> None:
        """After a pause, it waits a moment for the first reading."""
        self._wanted_until = time.monotonic() + WANTED_S
        if self._monitor.service.plan and (self._task is None or self._task.done()):
            self._has_read.clear()
            self._task = asyncio.create_task(self._follow())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._has_read.wait(), 2 * READ_S)

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    async def _follow(self) -> None:
        while time.monotonic() < self._wanted_until:
            try:
                async with Cluster(self._monitor.service.settings, [STATUS, FIXINGS]) as cluster:
                    while time.monotonic() < self._wanted_until:
                        await self._read(cluster)
                        self.trouble = None
                        self._has_read.set()
                        await asyncio.sleep(READ_S)
            except (Failure, ValueError, *TRANSIENT_ERRORS) as error:
                self.trouble = explained(error)[:200]
                self._has_read.set()
                await asyncio.sleep(READ_S)

    async def _read(self, cluster: Cluster) -> None:
        service = self._monitor.service
        assert service.plan is not None
        await cluster.refresh()
        for partition in cluster.partitions(STATUS):
            is_theirs = partition.number in service.plan.numbers and partition.number not in service.workers
            has_news = is_theirs and await self._news(cluster, partition)
            if has_news and (latest := await store.latest_entry(cluster, partition, fenced=True)):
                await between_marks(service.settings)
                self.shards[partition.number] = await asyncio.to_thread(unpacked, latest.data)
        new = [row for partition in cluster.partitions(FIXINGS) for row in await self._tail(cluster, partition)]
        for row in sorted(new, key=lambda row: parse_instant(row["ts"])):
            (self.fixings if row["type"] == "fixing" else self.corrections).append(row)

    async def _news(self, cluster: Cluster, partition: Partition) -> range:
        """The offsets that have been added since the last call."""
        first, end = await cluster.bounds(partition, committed=True)
        start, self._ends[partition] = max(first, end - _TAIL, self._ends.get(partition, 0)), end
        return range(start, end)

    async def _tail(self, cluster: Cluster, partition: Partition) -> list[dict[str, Any]]:
        if not (news := await self._news(cluster, partition)):
            return []
        async with aclosing(scan(cluster, partition, news.start, news.stop)) as records:
            values = [value async for offset, value in records if offset < news.stop]
        kinds = (b'{"type":"fixing"', b'{"type":"correction"')
        return [orjson.loads(each) for kind in kinds for each in [v for v in values if v.startswith(kind)][-_KEPT:]]
