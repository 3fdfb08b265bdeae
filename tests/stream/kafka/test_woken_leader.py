"""For some milliseconds after a freeze, a broker answers as the leader that it no longer is.

Real brokers do that too rarely for a test, so these two are played. The fault campaign has met the real thing.
"""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import errors
from aiokafka.protocol.metadata import MetadataRequest, MetadataResponse_v1
from aiokafka.protocol.offset import OffsetRequest

from stream.kafka import writer
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.topics import Partition
from stream.settings import Connection

WOKEN, LEADER = 1, 2
QUOTES = Partition("quotes", 0)


class TwoBrokers(Cluster):
    """Each calls itself the leader. The woken one has 10 records, and the true one `end`."""

    def __init__(self, end):
        super().__init__(Connection(brokers="127.0.0.1:1", prefix=""), ["quotes"])
        self.ends = {WOKEN: 10, LEADER: end}

    async def send(self, node, request, *, waits=False):
        if isinstance(request, MetadataRequest):
            brokers = [(number, "127.0.0.1", number, None) for number in self.ends]
            return MetadataResponse_v1(brokers, LEADER, [(0, "quotes", False, [(0, 0, node, [1, 2], [1, 2])])])
        if isinstance(request, OffsetRequest):
            return SimpleNamespace(topics=[("quotes", [(0, 0, -1, self.ends[node])])])
        code = 0 if self.ends[node] == 25 else errors.OutOfOrderSequenceNumber.errno
        return SimpleNamespace(topics=[("quotes", [(0, code, self.ends[node])])])


def after_asking_the_woken_one(work, end=25):
    async def run():
        cluster = TwoBrokers(end)
        await cluster.refresh(WOKEN)
        return await work(cluster)

    return asyncio.run(run())


def write(cluster):
    return writer.Writer(cluster).write({QUOTES: pack_pairs([(b"AAA", b"{}")])})


def test_a_write_goes_on_at_the_true_leader():
    assert after_asking_the_woken_one(write) == {QUOTES: 26}


def test_a_write_fails_if_the_records_are_really_lost(monkeypatch):
    monkeypatch.setattr(writer, "OUTAGE_S", 0.05)
    with pytest.raises(errors.KafkaError, match="quotes/0 lacks records that were acknowledged"):
        after_asking_the_woken_one(write, end=10)


def test_the_old_end_is_not_believed():
    async def end(cluster):
        asyncio.get_running_loop().call_later(0.05, wake, cluster)
        return (await cluster.bounds(QUOTES))[1]

    def wake(cluster):
        send = cluster.send
        cluster.send = lambda _, request: send(LEADER, request)

    assert after_asking_the_woken_one(end) == 25
