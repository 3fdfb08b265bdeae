"""What the service assumes of transactions, against a real broker."""

import numpy as np
import pytest
from aiokafka.errors import KafkaError

from stream import journal
from stream.journal import store
from stream.kafka import admin
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.reader import scan
from stream.kafka.topics import JOURNAL, SNAPSHOTS, Partition
from stream.kafka.writer import Writer
from stream.settings import Connection


@pytest.fixture
async def cluster(kafka, prefix):
    connection = Connection(brokers=kafka.address, prefix=prefix)
    async with Cluster(connection, admin.ALL_TOPICS) as cluster:
        await admin.create_shard_topics(cluster, connection, 1)
        yield cluster


async def written(writer, partition, pairs):
    await writer.begin([partition])
    return (await writer.write({partition: pack_pairs(pairs)}))[partition]


async def test_a_new_holder_of_the_id_aborts_what_is_open_and_fences_the_old_one(cluster, prefix):
    partition, old = Partition(JOURNAL, 0), await Writer(cluster, prefix).start()
    end = await written(old, partition, [(b"", b"committed")])
    await old.commit()
    await written(old, partition, [(b"", b"open")])
    new = await Writer(cluster, prefix).start()
    for step in (old.commit(), old.write({partition: pack_pairs([(b"", b"zombie")])}), old.begin([partition])):
        with pytest.raises(KafkaError, match=r"InvalidProducerEpoch|InvalidTxnState"):
            await step
    await written(new, partition, [(b"", b"rightful")])
    await new.commit()
    await Writer(cluster, prefix).start()  # it returns only when the last commit's markers are written
    first, last = await cluster.bounds(partition)
    assert await cluster.bounds(partition, committed=True) == (first, last)
    assert [value async for _, value in scan(cluster, partition, first, last)] == [b"committed", b"rightful"]
    assert store.after_marker(end) == 2


async def test_the_latest_snapshot_is_found_behind_an_aborted_one_and_may_exceed_a_record(cluster, prefix):
    partition, writer = Partition(SNAPSHOTS, 0), await Writer(cluster, prefix).start()
    assert await store.latest_snapshot(cluster, 0) is None
    snapshots = [np.random.default_rng(number).bytes(3_000_000) for number in range(3)]
    for number, data in enumerate(snapshots):
        await written(writer, partition, journal.split(data, number, 100 + number))
        await (writer.commit() if number < 2 else Writer(cluster, prefix).start())
    assert (await store.latest_snapshot(cluster, 0))[:3] == (1, 101, snapshots[1])
