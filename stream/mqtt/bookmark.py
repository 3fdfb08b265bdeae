"""How far the mirror has come, kept in Kafka as the offsets of a consumer group with no members."""

import time
from typing import Any

from aiokafka.client import CoordinationType
from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream.kafka.cluster import Cluster, check
from stream.kafka.topics import LEVELS, Partition

FIRST_START_S = 3600  # how far back a mirror begins that has never run


class Bookmark:
    def __init__(self) -> None:
        self.offsets: dict[Partition, int] = {}  # the MQTT broker has acknowledged all before these

    async def load(self, cluster: Cluster) -> None:
        """Another copy may have gone further since, and the topic may have grown."""
        partitions = [Partition(LEVELS, number) for number in range(cluster.count(LEVELS))]
        request = OffsetFetchRequest(_group(cluster), [(cluster.prefix + LEVELS, [p.number for p in partitions])])
        for number, offset, *_ in await cluster.retried(lambda: _ask(cluster, request)):
            if offset >= self.offsets.get(partitions[number], 0):
                self.offsets[partitions[number]] = offset
        since = 0 if self.offsets else time.time() - FIRST_START_S
        for partition in partitions:
            if partition not in self.offsets:
                self.offsets[partition] = await _offset_at(cluster, partition, since)

    async def save(self, cluster: Cluster) -> None:
        topics = cluster.by_topic((partition, [offset, ""]) for partition, offset in self.offsets.items())
        await cluster.retried(lambda: _ask(cluster, OffsetCommitRequest(_group(cluster), -1, "", -1, topics)))


def _group(cluster: Cluster) -> str:
    return f"{cluster.prefix}mqtt"


async def _ask(cluster: Cluster, request: object) -> list[Any]:
    """The answer's rows, one for each partition."""
    response = await cluster.send(await cluster.coordinator(CoordinationType.GROUP, _group(cluster)), request)
    rows = [row for _, rows in response.topics for row in rows]
    for code in (getattr(response, "error_code", 0), *(row[-1] for row in rows)):
        check(code, _group(cluster))
    return rows


async def _offset_at(cluster: Cluster, partition: Partition, since: float) -> int:
    _, end = await cluster.bounds(partition, committed=True)
    request = OffsetRequest(-1, 1, cluster.by_topic([(partition, [int(since * 1000)])]))
    _, code, _, offset = (await cluster.send(cluster.leader(partition), request)).topics[0][1][0]
    check(code, cluster.name(partition))
    return end if offset < 0 else min(int(offset), end)
