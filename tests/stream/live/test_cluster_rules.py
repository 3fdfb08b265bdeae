"""A cluster with rules of its own, and producers that send what they should not. On real Kafka."""

import asyncio
import base64
import json
import random
import re
from datetime import date
from decimal import Decimal
from itertools import cycle

import orjson
import pytest
from aiokafka.admin import NewTopic
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from stream.kafka import admin
from stream.kafka.batches import pack_pairs
from stream.kafka.cluster import Cluster
from stream.kafka.compression import CODECS, MAX_UNPACKED
from stream.kafka.topic_settings import CONFIGS
from stream.kafka.topics import INPUTS, Partition
from stream.kafka.writer import Writer
from stream.settings import Connection
from tests.servers import Kafka, wait_until
from tests.stream.kafka.test_batches import counted, resealed
from tests.stream.live.harness import DEADLINE, Rig, by_index, replayed, topic_of
from tests.stream.live.market import Market, ny, quote
from tests.stream.monitor.site import Site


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


@pytest.mark.parametrize(
    "spoil",
    [lambda batch: counted(batch, 2**31 - 1), lambda batch: resealed(batch.replace(b"\x0avalue", b"\x7evalue"))],
)
def test_a_batch_whose_count_or_body_is_corrupt_is_rejected_and_the_rest_goes_on(rig, kafka, market, spoil):
    """This broker would not take one, so it is spoiled on the broker's disk, with its checksum made right."""
    assert rig.start(*market.flags).stop() == 0
    rig.send("quotes", b"value")
    (segment,) = kafka.folder.glob(f"**/{rig.prefix}quotes-0/*.log")
    with segment.open("r+b") as file:
        file.write(spoil(segment.read_bytes()))
    rig.play(market.rows, market.end)
    rig.start(*market.flags)
    rig.expect(market.expected)
    (reject,) = rig.messages("rejects")
    assert reject["reason"].startswith("the batch of offsets 0 to 0 cannot be read")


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


def connect(row):
    """As Kafka Connect's JSON converter writes it."""
    fields, payload = [], dict(row)
    for name in row.keys() & {"bid", "ask", "price", "close", "rate"}:
        fields.append({"field": name, "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "9"}})
        payload[name] = base64.b64encode(int(Decimal(str(row[name])).scaleb(9)).to_bytes(9, signed=True)).decode()
    if "date" in row:
        fields.append({"field": "date", "name": "org.apache.kafka.connect.data.Date"})
        payload["date"] = (date.fromisoformat(row["date"]) - date(1970, 1, 1)).days
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


WRAPPINGS = [
    lambda rows: [json.dumps(row, indent=2).encode() for row in rows],
    lambda rows: [json.dumps(row, separators=(",\n", ":")).encode() for row in rows],
    lambda rows: [orjson.dumps(rows)],
    lambda rows: [b"[\n%b\n]" % b",\n".join(map(orjson.dumps, rows))],
    lambda rows: [b"\0\0\0\0\n" + orjson.dumps(row) for row in rows],
    lambda rows: [orjson.dumps(connect(row)) for row in rows],
    lambda rows: [orjson.dumps({"schema": None, "payload": rows})],
    lambda rows: [b"\n".join(map(orjson.dumps, rows))],
]


def test_json_in_its_usual_wrappings(rig, market):
    rig.start(*market.flags)
    for topic in INPUTS:
        rows = [row for row in market.rows if topic_of(row) == topic]
        groups = [rows[start : start + 2] for start in range(0, len(rows), 2)]
        wrappings = cycle(WRAPPINGS[5:] + WRAPPINGS[:5])
        rig.send(topic, *(record for group, wrap in zip(groups, wrappings, strict=False) for record in wrap(group)))
    rig.play([], market.end)
    rig.expect(market.expected)
    assert rig.read("rejects") == []


def test_a_broken_array_is_rejected_whole_and_a_bad_event_in_a_sound_one_alone(rig, market):
    rig.start(*market.flags)
    crash = orjson.dumps(quote(ny(0, 9, 30), "AAA", 1))
    records = [b"[\n%b\n" % crash, orjson.dumps([market.rows[0], {"type": "close"}, market.rows[1]])]
    rig.send("reference", *records)
    rig.play(market.rows[2:], market.end)
    rig.expect(market.expected)
    assert [(each["record"].encode(), each["lines"]) for each in rig.messages("rejects")] == [
        (records[0], [1]),
        (records[1], [2]),
    ]


@pytest.mark.parametrize("is_running", [False, True])
def test_a_topic_that_is_made_again_is_noticed_though_it_has_grown_past_the_old_offset(rig, market, is_running):
    copy, middle = rig.start(*market.flags), ny(0, 9, 31)
    rig.play(market.between(None, middle), middle)
    rig.expect(market.until(middle))
    assert is_running or copy.stop() == 0
    rig.admin(lambda client: client.delete_topics([rig.prefix + "quotes"]))
    made = NewTopic(rig.prefix + "quotes", 3, 1)
    wait_until(lambda: not rig.admin(lambda client: client.create_topics([made])).topic_errors[0][1], DEADLINE, "it")
    rig.play(market.between(middle, market.end), market.end)
    copy = copy if is_running else rig.start(*market.flags, ready=False)
    wait_until(lambda: not copy.running, DEADLINE, "the service to stop")
    assert re.search("quotes has been deleted and made again|made anew", copy.output)
    rig.start(*market.flags, "--accept-gaps").wait_for("reading it from its start")
    rig.wait_for(lambda lines: market.expected[-1] in lines)


def test_ticks_that_were_compacted_away_unread_are_noticed(rig, market):
    eager = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    rig.admin(lambda client: client.create_topics([NewTopic(rig.prefix + "quotes", 1, 1, topic_configs=eager)]))

    def is_compacted():
        rig.send("quotes", *[quote(ny(0, 9, 30), "AAA", 100)] * 2, key=b"AAA")
        return Rig(rig.brokers, rig.prefix, rig.folder).records("quotes")[0].offset > 0

    wait_until(is_compacted, DEADLINE, "the broker's cleaner")
    assert b"records were compacted away unread" in rig.run("run", *market.flags, status=1).stderr
    rig.start(*market.flags, "--accept-gaps").wait_for("compacted away unread; going on")


class QuotaAnswer(Response):
    API_KEY, API_VERSION, SCHEMA = 49, 0, Schema(("throttle_time_ms", Int32), ("entries", Array(Int16)))


class QuotaChange(RequestStruct):
    """AlterClientQuotas, which aiokafka lacks."""

    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, QuotaAnswer
    _ENTITY = Array(("type", String()), ("name", String()))
    _CHANGES = Array(("key", String()), ("value", Float64), ("remove", Boolean))
    SCHEMA = Schema(("entries", Array(("entity", _ENTITY), ("changes", _CHANGES))), ("validate_only", Boolean))


class SetQuota(Request[QuotaChange]):
    API_KEY = 49

    def build(self, struct):
        return struct([([("client-id", "restrike")], [("producer_byte_rate", 50_000.0, False)])], False)


def test_under_a_produce_quota_it_waits_and_commits_in_smaller_pieces(prefix, tmp_path):
    """Its day is one transaction of 3 MB, which the quota would stretch over a minute."""
    market, site, end = Market(tmp_path, interval_s=1), Site(), ny(0, 10, 20)
    with Kafka(tmp_path / "kafka") as kafka, Rig(kafka.address, prefix, tmp_path) as rig:
        assert rig.start(*market.flags).stop() == 0
        assert rig.admin(lambda client: client._send_request(SetQuota())).entries == [0]
        rig.play(market.between(None, end), end)
        copy = rig.start(*market.flags, *site.flags)
        published = rig.wait_for(lambda lines: len(lines) > 3000)
        for index, lines in by_index(published).items():
            assert lines == by_index(market.expected)[index][: len(lines)]
        assert "commits in smaller pieces" in copy.output
        assert site.metric("throttled_seconds_total") > 2
        assert site.metric("recoveries_total") <= 2
