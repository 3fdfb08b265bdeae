"""Ticks from MQTT."""

from types import SimpleNamespace

import orjson

from engines.model.symbols import Aliases
from stream.kafka.topics import Partition, partition_of
from stream.mqtt import bridge
from stream.mqtt.link import Link
from stream.mqtt.routing import MAX_PAYLOAD, Payload, route
from tests.servers import Mosquitto
from tests.stream.live.market import BASE_DAY, close, ny, quote
from tests.stream.monitor.site import Site
from tests.stream.mqtt.peer import Peer

TRADE = b'{"ts":"2025-01-07T15:00:00Z","symbol":"AAA.OQ","price":99.5}'


def test_each_tick_is_bridged_once_through_a_hand_over(rig, market, tmp_path):
    site, ticks = Site(), [orjson.dumps(quote(ny(0, 9, 30) + n, "BBB", 100 + n)) for n in range(200)]
    with Mosquitto(tmp_path / "mosquitto") as mosquitto, Peer(mosquitto) as peer:
        flags = [*market.flags, "--mqtt", mosquitto.url, "--mqtt-bridge", "--mqtt-root", "desk/indices"]
        flags += ["--session-s", 30]
        peer.publish("desk/indices/in/old", TRADE, retain=True)
        first = rig.start(*flags).wait_for("taking ticks from desk/indices/in/#")
        rig.start(*flags, *site.flags)
        for tick in ticks[:100]:
            peer.publish("desk/indices/in/BBB", tick)
        rig.wait_for(lambda got: len(got) >= 100, "quotes")

        assert first.stop() == 0
        for tick in ticks[100:]:  # the first of these wait at the broker
            peer.publish("desk/indices/in/BBB", tick)
        peer.publish("desk/indices/in", b"\n".join((b"nonsense", TRADE, orjson.dumps(close(BASE_DAY, "AAA", 1)))))
        site.wait_for_metric("rejected_lines_total", 2, topic="mqtt")

    assert [(record.key, record.value) for record in rig.records("quotes")] == [(b"BBB", tick) for tick in ticks]
    (trade,) = rig.records("trades")
    assert (trade.key, trade.partition, trade.value) == (b"AAA", partition_of(b"AAA", 3), TRADE)
    (reject,) = rig.messages("rejects")
    assert (reject["topic"], reject["lines"], reject["record"][:8]) == ("mqtt:desk/indices/in", [1, 3], "nonsense")
    assert rig.read("reference") == []


def test_only_ticks_pass():
    bad = [
        b'{"type":"clock","ts":"2025-01-07T15:00:00Z"}',
        b'{"type":"level","index":"X"}',
        b'{"date":"2025-01-06","index":"X","level":1}',
        TRADE.replace(b"99.5", b"-1"),
        b"\xff\xfe\x00",
        TRADE + b" " * MAX_PAYLOAD,
    ]
    payloads = [Payload("restrike/in", text) for text in (b"", *bad, b"\r\n" + TRADE + b"\n\n")]
    records, ticks, rejected = route(payloads, Aliases(), {"trades": 1, "quotes": 1})
    assert (ticks, rejected, records.pop(Partition("trades", 0))) == (1, len(bad), [(b"AAA", TRADE)])
    reasons = [orjson.loads(value)["reason"] for _, value in records.pop(Partition("rejects", 0))]
    assert reasons[:3] == ["only trades and quotes may come over MQTT"] * 3
    assert reasons[-1] == "the payload has more than 524,288 bytes"
    assert not records
    assert route([], Aliases(), {}) == ({}, 0, 0)


def test_a_full_queue_drops_only_what_the_broker_would_not_send_again(monkeypatch):
    monkeypatch.setattr(bridge, "MAX_WAITING_BYTES", 20_000)
    link = Link()
    queue = bridge.bounded_queue(link)(maxsize=0)
    for qos in (0, 0, 0, 1):
        queue.put_nowait(SimpleNamespace(qos=qos, payload=bytes(10_000)))
    assert (link.dropped, [queue.get_nowait().qos for _ in range(3)]) == (1, [0, 0, 1])
    queue.put_nowait(SimpleNamespace(qos=0, payload=b""))
    assert (link.dropped, queue.qsize()) == (1, 1)


def test_a_late_tick_keeps_its_bytes_and_a_cancel_is_refused():
    late = TRADE.replace(b"}", b',"arrived":"2025-01-07T15:01:00Z"}')
    cancel = b'{"type":"cancel","symbol":"AAA","from":1736262000,"to":1736262001}'
    routed = route([Payload("in", late + b"\n" + cancel)], Aliases(), {"trades": 1, "quotes": 1})
    assert (routed.records[Partition("trades", 0)], routed.rejected) == ([(b"AAA", late)], 1)


def test_a_session_that_the_broker_has_lost_is_counted_and_one_that_it_kept_is_not(rig, market, tmp_path):
    mosquitto, site = Mosquitto(tmp_path / "mosquitto"), Site()
    plain = mosquitto.config.read_text()
    mosquitto.config.write_text(f"{plain}persistence true\npersistence_location {mosquitto.folder}/\n")
    with mosquitto:
        copy = rig.start(*market.flags, *site.flags, "--mqtt", mosquitto.url, "--mqtt-bridge").wait_for("taking ticks")
        for losses in (0, 1):
            mosquitto.stop()
            mosquitto.start()
            copy.wait_for("taking ticks", 2 + losses)
            assert site.metric("mqtt_lost_sessions_total") == losses
            mosquitto.config.write_text(plain)
