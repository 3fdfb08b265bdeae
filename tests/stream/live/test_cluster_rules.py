"""A cluster with rules of its own, and producers that send what they should not. On real Kafka."""

import asyncio
import random

import orjson
import pytest
from aiokafka.admin import NewTopic

from stream.kafka import admin
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.compression import CODECS, MAX_UNPACKED
from stream.kafka.topic_settings import CONFIGS
from stream.kafka.topics import Partition
from stream.kafka.writer import Writer
from stream.settings import Connection
from tests.stream.live.harness import replayed
from tests.stream.live.market import Market, ny, quote


def limit_topics(rig, topics, limit):
    own = [
        NewTopic(rig.prefix + t, 1, 1, topic_configs=CONFIGS.get(t, {}) | {"max.message.bytes": str(limit)})
        for t in topics
    ]
    rig.admin(lambda client: client.create_topics(own))


def test_all_that_is_written_fits_the_topics_limit(rig, tmp_path):
    market, chance = Market(tmp_path, interval_s=5), random.Random(1)
    # They wait for their time, and do not compress, so that entries and snapshots need several parts.
    waiting = [
        quote(ny(1, 10, 40) + chance.randrange(10**12), "AAA", round(chance.uniform(99, 101), 8)) for _ in range(9000)
    ]
    limit_topics(rig, admin.ALL_TOPICS, 32_000)
    copy = rig.start(*market.flags)
    rig.feed(market.folder, "--index", "???3?")
    rig.expect(replayed(market.folder, "--index", "???3?"))
    rig.play(waiting)
    rig.send("quotes", b"\0" * 14_000)
    assert orjson.loads(rig.wait_for(bool, "rejects")[0])["truncated"]
    assert copy.stop() == 0
    assert {record.key for record in rig.records("snapshots")} >= {b"part-0", b"part-1"}
    assert "trying again" not in rig.start(*market.flags).output + copy.output


def test_a_limit_that_is_too_low_is_named(rig, market):
    limit_topics(rig, ["fixings"], 5000)
    assert b"fixings has max.message.bytes=5000: raise it" in rig.run("run", *market.flags, status=1).stderr


def test_a_batch_that_unpacks_to_too_much_is_rejected_and_the_rest_goes_on(rig, market):
    async def send():
        async with Cluster(
            Connection(brokers=rig.brokers, prefix=rig.prefix, compression="zstd"), ["quotes"]
        ) as cluster:
            await (await Writer(cluster).start()).write(
                {Partition("quotes", 0): pack_pairs([(b"", bytes(MAX_UNPACKED))])}
            )

    rig.start(*market.flags)
    asyncio.run(send())
    rig.play(market.rows, market.end)
    rig.expect(market.expected)
    (reject,) = rig.messages("rejects")
    assert (reject["offset"], "limit of 32 MiB" in reject["reason"]) == (0, True)


@pytest.mark.parametrize("codec", CODECS[1:])
def test_messages_are_compressed_and_have_their_type_in_a_header(rig, kafka, market, codec):
    rig.start(*market.flags, "--compression", codec)
    rig.call("feed", market.folder, "--index", "???3?", "--compression", codec)
    rig.expect(market.expected)
    for record in (*rig.records("levels"), *rig.records("fixings")):
        assert list(record.headers) == [("type", orjson.loads(record.value)["type"].encode())]
    stored = sum(path.stat().st_size for path in kafka.folder.glob(f"**/{rig.prefix}levels-*/*.log"))
    assert 0 < stored < sum(map(len, rig.read())) / 2


def test_a_topic_is_made_without_a_segment_size_that_the_cluster_refuses(rig, monkeypatch):
    """The broker's own floor of 1 MiB plays that of a managed cluster."""

    async def create():
        connection = Connection(brokers=rig.brokers, prefix=rig.prefix)
        async with Cluster(connection, admin.ALL_TOPICS) as cluster:
            await admin.create_shard_topics(cluster, connection, 1)
            return (await cluster.settings(["snapshots"]))["snapshots"]

    assert int(CONFIGS["snapshots"]["segment.bytes"]) >= 50 << 20
    monkeypatch.setitem(CONFIGS["snapshots"], "segment.bytes", "1000")
    settings = asyncio.run(create())
    assert (settings["cleanup.policy"], settings["segment.bytes"] != "1000") == ("compact", True)
