"""Bad records, lost records, new partitions, saved states and changed definitions, on real Kafka."""

import base64

import orjson
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete

from engines.basics.times import rfc3339
from stream.kafka.topics import partition_of
from tests.servers import wait_until
from tests.stream.live.harness import DEADLINE, assert_same, replayed
from tests.stream.live.market import ny
from tests.stream.monitor.site import Site

NOON = ny(0, 10, 5)


def delete_records(rig, topic, before=-1):
    rig.admin(lambda admin: admin.delete_records({TopicPartition(rig.prefix + topic, 0): RecordsToDelete(before)}))


def half_way(rig, market, *flags):
    copy = rig.start(*market.flags, *flags)
    rig.play(market.between(None, NOON), clock=NOON)
    rig.expect(market.until(NOON))
    return copy


def finish(rig, market):
    rig.play(market.between(NOON, market.end), clock=market.end)
    rig.expect(market.expected)


def test_a_bad_record_goes_to_rejects_and_the_good_lines_beside_it_count(rig, market):
    rig.start(*market.flags)
    mixed = b"\n".join([orjson.dumps(market.rows[0]), b'{"type":"close","date":"soon"}', orjson.dumps(market.rows[1])])
    rig.send("reference", mixed, b"\xff\xfe", b"", b"\x00" * 800_000)
    rig.play(market.rows[2:], clock=market.end)
    rig.expect(market.expected)
    first, binary, large = rig.messages("rejects")
    assert "date is 'soon'" in first.pop("reason")
    assert first == {
        "topic": rig.prefix + "reference",
        "partition": 0,
        "offset": 0,
        "lines": [2],
        "record": mixed.decode(),
    }
    assert (binary["offset"], base64.b64decode(binary["record_base64"])) == (1, b"\xff\xfe")
    assert (large["offset"], large["truncated"]) == (3, True)
    for record in rig.records("levels"):
        assert record.key.decode() == orjson.loads(record.value)["index"]
        assert record.partition == partition_of(record.key, 3)


def test_adding_partitions_loses_nothing_and_lag_tools_see_the_offsets(rig, market):
    half_way(rig, market, "--keyed")
    rig.admin(lambda admin: admin.create_partitions({rig.prefix + "quotes": NewPartitions(7)}))
    rig.copies[0].wait_for("more partitions")
    finish(rig, market)

    def shown():
        offsets = rig.admin(lambda admin: admin.list_consumer_group_offsets(rig.prefix + "shard-0"))
        return offsets[TopicPartition(rig.prefix + "reference", 0)].offset

    wait_until(lambda: shown() == len(rig.read("reference")), DEADLINE, "the group's offset")


def test_deleted_input_stops_the_service_until_that_is_accepted(rig, market):
    assert half_way(rig, market).stop() == 0
    rig.send("reference", market.rows[0], market.rows[1])
    delete_records(rig, "reference")
    assert b"were deleted before they were read" in rig.run("run", *market.flags, status=1).stderr
    rig.start(*market.flags, "--accept-gaps").wait_for("going on from offset")
    finish(rig, market)


def test_a_journal_may_expire_after_a_snapshot_but_not_before(rig, market):
    assert half_way(rig, market).stop() == 0
    delete_records(rig, "journal")
    copy = rig.start(*market.flags, "--snapshot-s", 600)
    finish(rig, market)
    copy.kill()
    recording = rig.folder / "recording"
    assert b"the recording starts after" in rig.run("record", recording).stderr
    assert replayed(recording) == market.expected[len(market.until(NOON)) :]

    delete_records(rig, "journal")
    assert b"has lost the entries" in rig.run("run", *market.flags, status=1).stderr
    rig.start(*market.flags, "--accept-gaps").wait_for("messages may be published again")
    assert b"has lost entry" in rig.run("record", recording, status=1).stderr


def test_it_goes_on_from_a_replays_state_in_any_number_of_shards(rig, market):
    state = rig.folder / "noon.state"
    (rig.folder / "morning.jsonl").write_bytes(b"\n".join(map(orjson.dumps, market.between(None, NOON))))
    before = replayed(rig.folder / "morning.jsonl", *market.flags[2:], "--until", rfc3339(NOON), "--save-state", state)
    copy = rig.start(*market.flags, "--state", state, "--shards", 2)
    rig.feed(market.folder)
    rig.expect(market.expected[len(before) :])
    assert "no longer calculated" not in copy.output


def test_added_indices_are_recorded_and_a_changed_history_is_refused_at_once(rig, market):
    fewer = [*market.flags[:4], "--index", "[ABC]??3?"]
    copy = rig.start(*fewer)
    rig.play(market.between(None, NOON), clock=NOON)
    rig.expect([line for line in market.until(NOON) if b"DDD" not in line])
    copy.kill()
    rig.start(*market.flags)
    changed = rig.folder / "changed.toml"
    changed.write_text(market.toml.read_text().replace("leverage = 3", "leverage = 2"))
    assert b"leverage was 3 and is now 2" in rig.run("run", "--definitions", changed, status=2).stderr

    rig.play(market.between(NOON, market.end), clock=market.end)
    last = rfc3339(market.end).encode()
    published = rig.wait_for(lambda lines: sum(last in line for line in lines) == 8)
    rig.run("record", rig.folder / "recording")
    assert_same(published, replayed(rig.folder / "recording"))
    assert_same(*([line for line in lines if b"DDD" not in line] for lines in (published, market.expected)))


def test_topics_that_were_made_otherwise_are_reported_once(rig, market):
    made = [
        NewTopic(rig.prefix + "reference", 1, 1),
        NewTopic(rig.prefix + "journal", 1, 1, None, {"retention.ms": "9"}),
    ]
    rig.admin(lambda admin: admin.create_topics(made))
    site = Site()
    copy = rig.start(*market.flags, *site.flags)
    warnings = site.wait_for(lambda status: status["warnings"], "the warnings")["warnings"]
    unsafe = {sample.labels["topic"] for sample in site.samples("restrike_topic_unsafe") if sample.value}
    assert unsafe == {"reference", "journal"}
    week = f"{rig.prefix}reference has retention.ms=604800000, and will lose what it should keep: set it to -1"
    assert (week in " ".join(warnings), copy.output.count(week)) == (True, 1)
