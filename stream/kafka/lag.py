"""Copies a shard's committed offsets to a consumer group with no members, for the usual lag tools."""

import asyncio
import time
from typing import Self

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.commit import OffsetCommitRequest

from stream.kafka.cluster import TRANSIENT_ERRORS, Cluster
from stream.kafka.topics import Partition


class LagGroup:
    """Nothing reads these offsets back, and nothing waits for them."""

    def __init__(self, cluster: Cluster, group: str) -> None:
        self._cluster, self._group = cluster, group
        self._offsets: dict[Partition, int] = {}

    def report(self, offsets: dict[Partition, int]) -> None:
        self._offsets = offsets

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_copying())
        return self

    async def __aexit__(self, error: object, *_: object) -> None:
        self._task.cancel()
        if error is None:
            await self._copy()

    async def _keep_copying(self) -> None:
        while True:
            await asyncio.sleep(1.75 - time.time() % 1)  # well away from the marks
            await self._copy()

    async def _copy(self) -> None:
        offsets, self._offsets = self._offsets, {}
        if offsets:
            try:
                async with asyncio.timeout(1):
                    await self._commit(offsets)
            except TRANSIENT_ERRORS:
                self._offsets = self._offsets or offsets

    async def _commit(self, offsets: dict[Partition, int]) -> None:
        topics = self._cluster.by_topic((partition, [offset, ""]) for partition, offset in offsets.items())
        node = await self._cluster.coordinator(CoordinationType.GROUP, self._group)
        response = await self._cluster.send(node, OffsetCommitRequest(self._group, -1, "", -1, topics))
        for code in {code for _, partitions in response.topics for _, code in partitions} - {0}:
            raise errors.for_code(code)(self._group)
