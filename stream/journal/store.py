"""A shard's journal and snapshots in Kafka: packs their parts, and reads them back."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import NamedTuple

from stream.base.errors import Failure
from stream.journal.entries import Assembler, StoredEntry, header_of, split
from stream.kafka.batches import Batch, pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.reader import Gap, scan
from stream.kafka.topics import JOURNAL, SHARDS, SNAPSHOTS, Partition


class RecoveryPoint(NamedTuple):
    """What a shard recovers from."""

    snapshot: StoredEntry | None
    entries: list[StoredEntry]  # those after the snapshot
    gap: str | None  # why they cannot be trusted, if so


def after_marker(end: int) -> int:
    """The offset after an entry's transaction, whose marker follows its last part. Retention deletes both together."""
    return end + 1


def in_parts(cluster: Cluster, data: bytes, number: int = 0, position: int = 0) -> list[Batch]:
    """Batches that the topics take. Call it once a writer has started, and so has learned their limit."""
    return pack_pairs(split(data, number, position, cluster.max_bytes), cluster.max_bytes)


async def load(cluster: Cluster, shard: int) -> RecoveryPoint:
    """Call it after fencing, when no transaction can be open."""
    snapshot, journal = await latest_snapshot(cluster, shard), Partition(JOURNAL, shard)
    first, end = await cluster.bounds(journal)
    position, number = (snapshot.position, snapshot.number) if snapshot else (0, 0)
    later = [entry async for entry in entries(cluster, journal, max(first, min(position, end)), end)]
    gap = None
    if snapshot is None and (first or later):
        gap = f"{cluster.name(journal)} has been in use, but {cluster.prefix}{SNAPSHOTS} holds no snapshot for it"
    elif position > end or (later[0].number != number + 1 if later else position < first):
        gap = f"{cluster.name(journal)} has lost the entries from offset {position}, which follow the latest snapshot"
    return RecoveryPoint(snapshot, later, gap)


async def shard_numbers(cluster: Cluster) -> range:
    """The service's shards, or none if it has never run. Each resharding has left word of where they went."""
    numbers = range(len(cluster.partitions(SHARDS)))
    while numbers and cluster.partitions(SNAPSHOTS):
        snapshot = await latest_snapshot(cluster, numbers.start, fenced=False)
        if not (moved_to := snapshot and header_of(snapshot.data)["sequencer"].get("moved_to")):
            break
        numbers = range(*moved_to)
    return numbers


async def latest_snapshot(cluster: Cluster, shard: int, *, fenced: bool = True) -> StoredEntry | None:
    return await latest_entry(cluster, Partition(SNAPSHOTS, shard), fenced=fenced)


async def latest_entry(cluster: Cluster, partition: Partition, *, fenced: bool) -> StoredEntry | None:
    """Looks back from the end, since compaction may be far behind."""
    first, end = await cluster.bounds(partition, committed=not fenced)
    start, latest = end, None
    while latest is None and start > first:
        start = max(first, end - max(4, 4 * (end - start)))
        async for stored in entries(cluster, partition, start, end):
            latest = stored
    return latest


async def entries(cluster: Cluster, partition: Partition, start: int, end: int) -> AsyncGenerator[StoredEntry, None]:
    assembler = Assembler()
    try:
        async with aclosing(scan(cluster, partition, start, end)) as records:
            async for offset, value in records:
                if stored := assembler.add(offset, value):
                    yield stored
    except Failure as error:
        raise error if isinstance(error, Gap) else Failure(f"{cluster.name(partition)}: {error}") from None
