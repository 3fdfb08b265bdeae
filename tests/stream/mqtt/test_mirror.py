"""The mirror, between real Kafka and real Mosquitto."""

import asyncio

import orjson
import pytest
from aiokafka import AIOKafkaProducer

from stream.mqtt.topics import topic_level
from tests.servers import Mosquitto
from tests.stream.live.harness import assert_same
from tests.stream.live.market import BASE_DAY, DAYS, close, ny, quote, rate, toml
from tests.stream.monitor.site import Site
from tests.stream.mqtt.peer import Peer


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


def message(kind, index, **fields):
    return orjson.dumps({"type": kind, "index": index, **fields})


def retained(mosquitto):
    with Peer(mosquitto) as peer:
        peer.publish("restrike/end", b"end")
        peer.wait_for(lambda _: b"end" in peer.lines, "the end")
        return {each.topic: each.payload for each in peer.received if each.retain}


async def abort_a_message(rig):
    async with AIOKafkaProducer(bootstrap_servers=rig.brokers, transactional_id=f"{rig.prefix}other") as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(f"{rig.prefix}levels", message("level", "ABORTED"), partition=0)
        await producer.abort_transaction()


def test_two_copies_mirror_what_is_committed_once_and_the_survivor_goes_on(rig, market, mosquitto):
    flags, middle = [*market.flags, "--shards", 2, "--session-s", 6, "--mqtt", mosquitto.url], ny(0, 10, 31)
    with Peer(mosquitto) as peer:
        first = rig.start(*flags).wait_for("MQTT mirror: connected")
        second = rig.start(*flags)
        asyncio.run(abort_a_message(rig))
        rig.play(market.between(None, middle), middle)
        peer.wait_for_lines(market.until(middle))
        assert_same(peer.lines, market.until(middle))
        assert "MQTT" not in second.output

        first.kill()
        rig.play(market.between(middle, market.end), market.end)
        peer.wait_for_lines(market.expected)
        assert_same(list(dict.fromkeys(peer.lines)), market.expected)
        assert peer.statuses == [b"online", b"offline", b"online"]
        for each in peer.messages:
            row = orjson.loads(each.payload)
            assert (each.topic, each.qos) == (f"restrike/{row['type']}/{row['index']}", 1)

        assert second.stop() == 0
        peer.wait_for(lambda _: len(peer.statuses) == 4, "the last will")
    last = {each.topic: each.payload for each in peer.messages if each.topic.split("/")[1] in ("level", "fixing")}
    assert retained(mosquitto) == last | {"restrike/status": b"offline"}

    # A new copy repeats nothing, and knows that a restated day is not the last.
    odd = {"a/b": "a%2Fb", "+": "%2B", "#": "%23", "a%2Fb": "a%252Fb", "$SYS": "%24SYS", "\0\uffff": "%00%EF%BF%BF"}
    lines = [message("fixing", "AAA3L", date="2025-01-07", rev=1), *(message("level", index) for index in odd)]
    with Peer(mosquitto, "#") as peer:
        rig.send("levels", b"not JSON", b"[]", message("../status", "X"), *lines)
        rig.start(*flags)
        peer.wait_for_lines(lines)
        topics = [each.topic for each in peer.messages if not each.retain]
    assert topics == ["restrike/fixing/AAA3L", *(f"restrike/level/{level}" for level in odd.values())]
    assert retained(mosquitto)["restrike/fixing/AAA3L"] == last["restrike/fixing/AAA3L"]


def test_kafka_never_waits_for_mqtt_and_the_mirror_catches_up(rig, market, mosquitto):
    site, first, second = Site(), ny(0, 10, 0), ny(0, 10, 31)
    mosquitto.kill()
    copy = rig.start(*market.flags, *site.flags, "--session-s", 60, "--mqtt", mosquitto.url)
    copy.wait_for("Connection refused")
    rig.play(market.between(None, first), first)
    rig.expect(market.until(first))
    assert site.metric("mqtt_connected") == 0
    assert "Connection refused" in site.status()["mqtt"][0]["trouble"]

    mosquitto.start()
    site.wait_for_metric("mqtt_messages_total", len(market.until(first)))
    mosquitto.freeze()
    rig.play(market.between(first, second), second)
    rig.expect(market.until(second))

    copy.freeze()  # so that the subscriber is there first
    mosquitto.kill()
    with Peer(mosquitto.start()) as peer:
        copy.thaw()
        missed = market.until(second)[len(market.until(first)) :]
        peer.wait_for_lines(missed)
        assert_same(list(dict.fromkeys(peer.lines)), missed)
    site.wait_for_metric("mqtt_connected", 1)
    mosquitto.freeze()
    assert copy.stop() == 0


def test_what_is_retained_follows_a_termination_that_is_undone(rig, mosquitto, tmp_path):
    (tmp_path / "i.toml").write_text(toml(["AAA", "BBB"], open="09:30", fixing="10:30", last="10:32", interval_s=60))
    rig.start("--clock", "event", "--definitions", tmp_path / "i.toml", "--index", "???3L", "--mqtt", mosquitto.url)
    rows, bad = [rate(BASE_DAY, 0)], ny(0, 10, 0)
    for stock in ("AAA", "BBB"):
        rows += [close(BASE_DAY, stock, 100), close(DAYS[0], stock, 100), quote(ny(0, 9, 30), stock, 100)]
        rows += [quote(bad, stock, 1), quote(bad + 1, stock, 100)]

    def cancel(stock, ts):
        return {"type": "cancel", "symbol": stock, "from": bad, "to": bad, "ts": ts}

    def after(peer, rows, clock, text, count):
        rig.play(rows, clock)
        peer.wait_for(lambda _: sum(text in line for line in peer.lines) == count, text)
        found = retained(mosquitto)
        del found["restrike/status"]
        return {topic.removeprefix("restrike/"): round(orjson.loads(line)["level"]) for topic, line in found.items()}

    with Peer(mosquitto) as peer:
        ended = {"level/AAA3L": 0, "fixing/AAA3L": 0, "level/BBB3L": 0, "fixing/BBB3L": 0}
        assert after(peer, rows, ny(0, 10, 31), b'"type":"terminated"', 2) == ended
        # The first comes with the day's last mark, and the second when no mark is left to replace the 0.
        cancels = [cancel("AAA", ny(0, 10, 32)), cancel("BBB", ny(0, 11, 0))]
        revived = {"level/AAA3L": 1000, "fixing/AAA3L": 1000, "fixing/BBB3L": 1000}
        assert after(peer, cancels, ny(0, 11, 1), b'"rev":1', 2) == revived
        assert [each.topic for each in peer.received if not each.payload] == ["restrike/level/BBB3L"]
        quotes = [quote(ny(1, 9, 30), stock, 100) for stock in ("AAA", "BBB")]
        assert after(peer, quotes, ny(1, 9, 31), b"2025-01-08T14:31", 2) == revived | {"level/BBB3L": 1000}
        assert_same([line for line in peer.lines if line != b"end"], rig.read())


def test_ordinary_ids_are_left_alone():
    assert [topic_level(index) for index in (".SOYMF2S", "Größe 2×", "a=b")] == [".SOYMF2S", "Größe 2×", "a=b"]


def test_a_message_that_is_too_large_for_the_broker_is_skipped_and_counted(rig, market, tmp_path):
    mosquitto, site = Mosquitto(tmp_path / "small"), Site()
    mosquitto.config.write_text(mosquitto.config.read_text() + "max_packet_size 1000\n")
    small = [message("level", "A", seq=seq) for seq in range(3)]
    large = [message("fixing", "A", date="2025-01-07", rev=1, reason="x" * size) for size in (2000, 3000)]
    with mosquitto, Peer(mosquitto) as peer:
        copy = rig.start(*market.flags, *site.flags, "--mqtt", mosquitto.url).wait_for("MQTT mirror: connected")
        rig.send("levels", small[0], large[0], small[1], large[1], small[2])
        peer.wait_for_lines(small)
        site.wait_for_metric("mqtt_skipped_total", 2)
    assert list(dict.fromkeys(peer.lines)) == small
    assert "skipping fixing/A" in copy.output
