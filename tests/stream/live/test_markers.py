"""Transactions whose marker a partition never gets, on real Kafka.

Kafka 4.4.0 loses one only in a race. A broker that does not verify what joins a transaction does so at will.
"""

import asyncio
import subprocess

import pytest

from stream.kafka.admin import ALL_TOPICS
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.markers import Markers
from stream.kafka.reader import scan
from stream.kafka.topics import Partition
from stream.kafka.writer import Writer
from stream.settings import Connection
from tests.manual import console_commands, text_of
from tests.servers import Kafka, wait_until
from tests.servers.maven import transactions_tool
from tests.stream.live.harness import DEADLINE, Rig
from tests.stream.live.market import ny
from tests.stream.monitor.site import Site

LOST, OTHER = Partition("rejects", 0), Partition("rejects", 1)


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("kafka"), settings={"transaction.partition.verification.enable": False}) as own:
        yield own


def as_the_shard(rig, work):
    async def call():
        async with Cluster(Connection(brokers=rig.brokers, prefix=rig.prefix), ALL_TOPICS) as cluster:
            return await work(cluster, await Writer(cluster, f"{rig.prefix}shard-0").start())

    return asyncio.run(call())


async def lose_a_marker(_, writer):
    await writer.begin([OTHER])
    await writer.write({LOST: pack_pairs([(b"", b"committed")])})
    await writer.commit()


@pytest.mark.parametrize("dies_in_the_next", [False, True])
def test_a_committed_transaction_that_stays_hidden_is_shown_at_the_next_start(rig, market, dies_in_the_next):
    async def work(cluster, writer):
        await lose_a_marker(cluster, writer)
        if dies_in_the_next:
            await writer.begin([OTHER])
            await writer.write({OTHER: pack_pairs([(b"", b"aborted")])})

    assert rig.start(*market.flags).stop() == 0
    as_the_shard(rig, work)
    assert rig.read("rejects") == []
    rig.start(*market.flags).wait_for("writing its commit marker again")
    assert rig.wait_for(bool, "rejects") == [b"committed"]
    rig.play(market.rows, market.end)
    rig.expect(market.expected)


def test_a_marker_that_is_lost_while_it_runs_is_written_again(rig, market, monkeypatch):
    async def work(cluster, writer):
        async with Markers(cluster, writer, [LOST, OTHER], {}) as markers, asyncio.timeout(DEADLINE):
            await lose_a_marker(cluster, writer)
            while (await cluster.bounds(LOST, committed=True))[1] == 0:
                await asyncio.sleep(0.05)
                await markers.mend()
            return [value async for _, value in scan(cluster, LOST, 0, 1)]

    monkeypatch.setattr("stream.kafka.markers.LOOK_S", 0.1)
    assert rig.start(*market.flags).stop() == 0
    assert as_the_shard(rig, work) == [b"committed"]


def test_one_whose_outcome_is_forgotten_fails_the_probe_until_it_is_aborted_as_the_runbook_says(rig, market):
    site, middle = Site(), ny(0, 9, 31)
    assert rig.start(*market.flags).stop() == 0
    as_the_shard(rig, lose_a_marker)
    as_the_shard(rig, lambda *_: asyncio.sleep(0))
    rig.play(market.between(None, middle), middle)
    rig.start(*market.flags, *site.flags, ready=False).wait_for("not known whether that was committed")
    wait_until(lambda: site.get("/healthz")[0] == 503, DEADLINE, "the probe to fail")
    assert f"{rig.prefix}rejects/0 is hidden from offset 0".encode() in site.get("/healthz")[1]
    assert (site.metric("shard_hidden"), rig.read("rejects"), rig.read()) == (1, [], [])

    page = text_of("runbook.md").replace("kafka:9092", rig.brokers).replace("restrike.journal", f"{rig.prefix}rejects")
    subprocess.run([*transactions_tool(), *console_commands(page.replace("1041", "0"))[1][1:]], check=True)
    rig.play(market.between(middle, market.end), market.end)
    rig.expect(market.expected)
    assert (site.get("/healthz")[0], rig.read("rejects")) == (200, [])


def test_a_lost_abort_is_not_made_a_commit(rig, market):
    async def work(cluster, writer):
        await lose_a_marker(cluster, writer)
        async with Markers(cluster, writer, [LOST], {(writer.producer, epoch): {LOST} for epoch in range(9)}):
            return [value async for _, value in scan(cluster, LOST, 0, 2)]

    assert rig.start(*market.flags).stop() == 0
    assert as_the_shard(rig, work) == []


def test_on_kafka_4_4_0_that_is_killed_right_after_a_commit(prefix, tmp_path, market):
    async def work(_, writer):
        await writer.begin([LOST])
        await writer.write({LOST: pack_pairs([(b"", b"committed")])})
        await writer.commit()
        kafka.kill()

    with Kafka(tmp_path / "kafka", options=["--version=4.4.0"]) as kafka, Rig(kafka.address, prefix, tmp_path) as rig:
        for _ in range(8):  # until the kill comes before the marker, which it nearly always does
            assert rig.start(*market.flags).stop() == 0
            as_the_shard(rig, work)
            kafka.start()
            if "writing its commit marker again" in (copy := rig.start(*market.flags)).output:
                break
            assert copy.stop() == 0
        rig.wait_for(lambda values: len(values) == len(rig.copies) // 2, "rejects")
        rig.play(market.rows, market.end)
        rig.expect(market.expected)
        assert "writing its commit marker again" in copy.output
