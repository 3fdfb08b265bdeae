"""What the cluster says of a shard's input: which topics there are, their ids, and the records to skip."""

import asyncio
import contextlib
import time
from typing import Self

from stream.journal import skips
from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.topics import INPUTS, SKIPS, Partition
from stream.sources.catalog import Sources

ASK_S = 2
_CPU_SHARE = 0.01  # for a pattern, the list of all topics is read, which may be long


class InputTopics:
    """Open it with `async with`. It keeps itself up to date, without holding anyone up."""

    def __init__(self, cluster: Cluster, sources: Sources) -> None:
        self.of_sources: list[str] = []
        self.ids: dict[str, str] = {}  # a topic that is deleted and made again has another. None before Kafka 2.8
        self.decisions: list[skips.Skip] = []
        self._cluster, self._sources, self._skips_read = cluster, sources, 0
        self._pause_s: float = ASK_S

    async def __aenter__(self) -> Self:
        await self._cluster.retried(self._ask)
        self._task = asyncio.create_task(self._keep_asking())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()

    def check(self) -> None:
        """Raises what has ended the asking, such as a permission that is lacking."""
        if self._task.done():
            self._task.result()

    def skips(self) -> dict[Partition, dict[int, str]]:
        found: dict[Partition, dict[int, str]] = {}
        for skip in self.decisions:
            partition = self._cluster.partition(skip.topic, skip.partition)
            if skip.topic_id in (None, self.ids.get(partition.topic)):
                found.setdefault(partition, {})[skip.offset] = f"skipped by {skip.author}: {skip.reason}"
        return found

    async def _keep_asking(self) -> None:
        while True:
            await asyncio.sleep(self._pause_s)
            with contextlib.suppress(*TRANSIENT_ERRORS):
                await self._ask()

    async def _ask(self) -> None:
        cluster, began = self._cluster, time.thread_time()
        of_sources = await self._sources.topics(cluster)
        self._pause_s = min(max(ASK_S, (time.thread_time() - began) / _CPU_SHARE), 60)
        await cluster.include(of_sources)
        self.ids, self.of_sources = self.ids | await cluster.topic_ids([*INPUTS, *of_sources]), of_sources
        if await cluster.existing([cluster.whole_name(SKIPS)]):
            new, self._skips_read = await skips.read(cluster, self._skips_read)
            self.decisions = self.decisions + new
