"""Sends the decision to pass over a record that stops a shard."""

import time
from typing import Any

from pydantic import ValidationError

from engines.basics.errors import InputError, describe, listed
from stream.journal import skips, store
from stream.journal.entries import header_of, partitions_read
from stream.kafka import admin
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import RETRY_LIMIT_S, Cluster, retry_with_backoff
from stream.kafka.topics import JOURNAL, PER_SHARD, SKIPS, Partition
from stream.kafka.writer import Writer
from stream.settings import Connection


async def skip(connection: Connection, place: str, author: str, reason: str) -> None:
    """`place` is TOPIC/PARTITION@OFFSET, as logs and recordings write it. Sending it twice does no harm."""

    async def attempt() -> None:
        async with Cluster(connection, (*PER_SHARD, SKIPS)) as cluster:
            partition, offset = await _find(cluster, place)
            topic_id = (await cluster.topic_ids([partition.topic])).get(partition.topic)
            where: dict[str, Any] = {
                "topic": cluster.whole_name(partition.topic),
                "partition": partition.number,
                "offset": offset,
            }
            try:
                decision = skips.Skip(ts=time.time_ns(), topic_id=topic_id, author=author, reason=reason, **where)
            except ValidationError as error:
                raise InputError(describe(error)) from None
            await admin.create_skips_topic(cluster, connection)
            writer = await Writer(cluster).start()
            await writer.write({skips.PARTITION: pack_pairs([(place.encode(), decision.model_dump_json().encode())])})

    await retry_with_backoff("waiting for Kafka", attempt, RETRY_LIMIT_S)


async def _find(cluster: Cluster, place: str) -> tuple[Partition, int]:
    name, _, offset = place.rpartition("@")
    if not (name and offset.isdecimal()):
        raise InputError(f"--record is {place}: should be TOPIC/PARTITION@OFFSET")
    read: dict[str, Partition] = {}
    for number in await store.shard_numbers(cluster):
        if latest := await store.latest_entry(cluster, Partition(JOURNAL, number), fenced=False):
            partitions = partitions_read(header_of(latest.data)["sequencer"])
            read |= {cluster.name(partition): partition for partition in partitions}
    if name not in read:
        raise InputError(f"the service does not read {name}. It reads {listed(sorted(read)) or 'nothing'}")
    await cluster.include([read[name].topic])
    first, end = await cluster.bounds(read[name])
    if not first <= int(offset) < end:
        raise InputError(f"{name} has no offset {offset}: it begins at {first}, and the next will be {end}")
    return read[name], int(offset)
