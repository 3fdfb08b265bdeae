"""Each shape of source gives the bytes that our own topics give. On real Kafka, with a real schema registry."""

import base64
import json
import re
import threading
import time
from datetime import date
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer

import orjson
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer

from engines.basics.times import rfc3339
from tests.manual import BLOCK, text_of
from tests.servers import HOST, Registry, wait_until
from tests.stream.live.harness import DEADLINE, topic_of
from tests.stream.live.market import Now, ny, quote
from tests.stream.monitor.site import Site
from tests.stream.sources.producing import Firm, avro_of, client_of, record_of

MICROS = {"type": "long", "logicalType": "timestamp-micros"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with Registry(tmp_path_factory.mktemp("registry")) as server:
        yield server


@pytest.fixture
def firm(rig):
    return Firm(rig)


def of(rows, *types):
    return [row for row in rows if row["type"] in types]


def dated(rows):
    return [row for row in rows if topic_of(row) == "reference"]


def trouble(site, cause):
    found = (each for each in site.samples("restrike_source_trouble") if each.value and each.labels["cause"] == cause)
    return next((each.labels["detail"] for each in found), None)


def test_nested_json_with_key_time_and_header_beside_avro_that_evolves(rig, firm, market, registry):
    firm.configure(f"""
        [[source]]
        topic = "PREFIX.nbbo"
        where = {{ "@header.session" = "regular" }}
        fields = {{ symbol = "@key", ts = "@timestamp", bid = "book.best.bid", ask = "book.best.offer" }}
        [[source]]
        pattern = 'PREFIX.trades\\..*'
        format = "avro"
        registry = "{registry.url}"
        fields = {{ symbol = "@key", ts = "exchange_time", price = "px" }}
        price_scale = 0.0001
    """)
    keys, framed = (
        avro_of(registry, "string"),
        JSONSerializer('{"$schema":"http://json-schema.org/draft-07/schema#","title":"Book"}', client_of(registry)),
    )
    old = avro_of(registry, record_of("Trade", exchange_time=MICROS, px="long"))
    new = avro_of(registry, record_of("Trade", venue=["null", "string"], px=DECIMAL, exchange_time=MICROS))
    firm.create("nbbo", 3, **{"retention.ms": "-1"})
    for number, row in enumerate(of(market.rows, "quote")):
        book = {"book": {"best": {"bid": row.get("bid"), "offer": row.get("ask")}}}
        sent = {"key": row["symbol"], "timestamp": row["ts"] // 10**6}
        firm.send("nbbo", book, headers={"session": "regular"}, serializer=number % 2 and framed, **sent)
        firm.send("nbbo", {"book": {"best": {"bid": 1, "offer": 1}}}, headers={"session": "test"}, **sent)
    for number, row in enumerate(of(market.rows, "trade")):
        trade = {"exchange_time": row["ts"] // 1000, "px": round(row["price"] * 10_000)}
        trade, form = (trade, old) if number % 2 else (trade | {"px": Decimal(trade["px"]), "venue": None}, new)
        firm.send(f"trades.{row['symbol'] < 'C'}", trade, key=row["symbol"], serializer=form, key_serializer=keys)
    firm.flush()
    copy = rig.start(*market.flags, *firm.flags)
    rig.play(dated(market.between(None, ny(0, 10, 5))), ny(0, 10, 5))
    rig.expect(market.until(ny(0, 10, 5)))
    copy.kill()
    assert b"give --config" in rig.run("reshard", "--shards", 2, status=2).stderr
    rig.run("reshard", "--shards", 2, *firm.flags)
    rig.start(*market.flags, *firm.flags)
    rig.play(dated(market.between(ny(0, 10, 5), market.end)), market.end)
    rig.expect(market.expected)
    assert rig.read("rejects") == []
    rig.assert_recording_repeats()
    ticks = next((rig.folder / "recording").glob("shard-0/*.ticks.jsonl")).read_text()
    assert f'"source":"{firm.prefix}nbbo/' in ticks


def test_several_sources_on_one_topic_and_dated_events(rig, firm, market, registry):
    firm.configure(f"""
        [[source]]
        topic = "PREFIX.stream"
        where = {{ T = "q" }}
        fields = {{ symbol = "S", ts = "t", bid = "bp", ask = "ap" }}
        [[source]]
        topic = "PREFIX.stream"
        where = {{ T = ["t", "block"] }}
        fields = {{ symbol = "S", ts = "t", price = "p" }}
        [[source]]
        topic = "PREFIX.eod"
        format = "avro"
        registry = "{registry.url}"
        type = "close"
        fields = {{ close = "official.px", date = "day", ts = "known" }}
    """)
    names = {"symbol": "S", "bid": "bp", "ask": "ap", "price": "p"}
    ticks = [
        {"T": row["type"][0], "t": rfc3339(row["ts"])} | {names[key]: row[key] for key in row.keys() & names}
        for row in of(market.rows, "trade", "quote")
    ]
    for start in range(0, len(ticks), 7):
        firm.send("stream", [{"T": "status"}, *ticks[start : start + 7]])
    firm.send("stream", [{"T": "status"}, {"T": "t", "S": "ZZZ", "t": ticks[-1]["t"], "p": "dear"}])
    firm.send("stream", None, key="a tombstone")
    client, subject = client_of(registry), f"{firm.prefix}price"
    client.register_schema(subject, Schema(json.dumps(record_of("Price", px=DECIMAL)), "AVRO"))
    day = {"type": "int", "logicalType": "date"}
    closes = json.dumps(record_of("Close", symbol="string", day=day, known=["null", MICROS], official="Price"))
    form = AvroSerializer(client, Schema(closes, "AVRO", [SchemaReference("Price", subject, 1)]))
    for row in of(market.rows, "close"):
        close = {"symbol": row["symbol"], "day": date.fromisoformat(row["date"]), "known": None}
        close |= {"official": {"px": Decimal(str(row["close"]))}} | (
            {"known": row["ts"] // 1000} if "ts" in row else {}
        )
        firm.send("eod", close, serializer=form)
    firm.flush()
    rig.start(*market.flags, *firm.flags)
    rig.play(of(market.rows, "rate"), market.end)
    rig.expect(market.expected)
    (reject,) = rig.messages("rejects")
    assert (reject["topic"], reject["lines"], '"p":"dear"' in reject["record"]) == (f"{firm.prefix}stream", [2], True)

    found = orjson.loads(rig.call("inspect", *firm.flags, "--json").out)["sources"]
    assert [(each["rejected"], each["error"]) for each in found] == [(0, None), (1, None), (0, None)]
    last = of(market.rows, "close")[-1]
    (event,) = found[2]["records"][-1]["events"]
    assert (event["type"], event["date"], float(event["close"])) == ("close", last["date"], last["close"])
    assert "rejected: price is 'dear'" in rig.call("inspect", *firm.flags).out


def avro_quotes(firm, url, more=""):
    firm.configure(f'[[source]]\ntopic = "PREFIX.quotes"\nformat = "avro"\nregistry = "{url}"\n{more}')


QUOTE = record_of("Quote", symbol="string", ts="long", bid=["null", "double"], ask=["null", "double"])


def test_a_registry_that_does_not_answer_holds_its_topics_up_and_an_unknown_id_does_not(rig, firm, market, registry):
    site, form = Site(), avro_of(registry, QUOTE)
    avro_quotes(firm, registry.url)
    for junk in (b"\0\0\0\xff\xffnonsense", b"{}"):
        firm.send("quotes", junk)
    for row in of(market.rows, "quote"):
        firm.send("quotes", {"bid": None, "ask": None} | row, serializer=form)
    firm.flush()
    registry.freeze()
    try:
        copy = rig.start(*market.flags, *firm.flags, *site.flags)
        rig.play([row for row in market.rows if row["type"] != "quote"], market.end)
        assert registry.url in wait_until(lambda: trouble(site, "registry"), DEADLINE, "the alert")
        copy.wait_for("its records wait")
        assert (rig.read(), rig.read("rejects"), site.get("/readyz")[0]) == ([], [], 503)
    finally:
        registry.thaw()
    rig.expect(market.expected)
    unknown, unframed = (each["reason"] for each in rig.messages("rejects"))
    assert ("has no schema 65535" in unknown, "not Avro" in unframed, trouble(site, "registry")) == (True, True, None)


def test_signing_in_to_a_registry(rig, firm, registry):
    """Apicurio signs in only through an identity provider, so a stand-in checks the password."""

    class Guarded(BaseHTTPRequestHandler):
        def do_GET(self):
            is_known = self.headers["Authorization"] == "Basic " + base64.b64encode(b"reader:right").decode()
            self.send_response(200 if is_known else 401)
            self.end_headers()
            self.wfile.write(orjson.dumps({"schema": json.dumps(QUOTE)}))

    firm.send("quotes", quote(ny(0, 9, 30), "AAA", 100.5), serializer=avro_of(registry, QUOTE))
    firm.flush()
    with HTTPServer((HOST, 0), Guarded) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        avro_quotes(firm, f"http://{HOST}:{server.server_port}", 'registry_username = "reader"')
        refused = rig.run("inspect", *firm.flags, env={"RESTRIKE_REGISTRY_PASSWORD": "wrong"}, status=2)
        assert (b"status 401" in refused.stderr, b"wrong" in refused.stderr) == (True, False)
        assert b"bid=100.5" in rig.run("inspect", *firm.flags, env={"RESTRIKE_REGISTRY_PASSWORD": "right"}).stdout
        (rig.folder / "secret").write_text("right\n")
        firm.config.write_text(firm.config.read_text() + '\nregistry_password_file = "secret"')
        assert "bid=100.5" in rig.call("inspect", *firm.flags).out
        server.shutdown()


def test_topics_that_come_and_go_and_a_source_that_gives_nothing(rig, firm, tmp_path):
    now, site = Now(tmp_path), Site()
    firm.configure("""
        [[source]]
        pattern = 'PREFIX.day-\\d'
        fields = { symbol = "@key", ts = "@timestamp", bid = "mid", ask = "mid" }
        [[source]]
        topic = "PREFIX.day-1"
        where = { kind = "trade" }
    """)

    def wait_for_price(topic, price):
        firm.send(topic, {"mid": price, "meta": {"kind": "trade"}}, key="AAA")
        firm.flush()
        rig.wait_for(lambda lines: lines and orjson.loads(lines[-1]).get("price") == price)

    copy = rig.start(*now.flags, *firm.flags, *site.flags)
    rig.play(now.rows)
    assert "no such topic" in wait_until(lambda: trouble(site, "no_topic"), DEADLINE, "the alert")
    assert firm.prefix not in str(rig.admin(lambda client: client.list_topics()))
    wait_for_price("day-1", 101)
    assert (trouble(site, "no_topic"), site.metric("recoveries_total")) == (None, 0)
    assert trouble(site, "no_events").endswith("have given no event. Their fields are: mid, meta.kind")
    site.wait_for(lambda status: any("meta.kind" in text for text in status["warnings"]), "the page")
    assert b"source 2: its last records give no event" in rig.run("inspect", *firm.flags, status=2).stderr
    firm.create("day-2")
    wait_for_price("day-2", 102)
    firm.delete("day-1")
    copy.wait_for("day-1/0: its topic has been deleted")
    wait_for_price("day-2", 103)
    assert trouble(site, "deleted") is None

    assert copy.stop() == 0
    assert rig.start(*now.flags).wait_for("day-2/0: no source names it").stop() == 0
    firm.delete("day-2")
    firm.create("day-2")
    assert b"day-2 has been deleted and made again" in rig.run("run", *now.flags, *firm.flags, status=1).stderr


def test_a_topic_is_read_since_a_time_and_what_was_compacted_before_is_no_loss(rig, firm, tmp_path):
    now, began = Now(tmp_path), time.time_ns()
    firm.configure(f"""
        [[source]]
        topic = "PREFIX.quotes"
        since = {rfc3339(began // 10**9 * 10**9)}
        [[source]]
        topic = "PREFIX.closes"
        type = "close"
    """)
    firm.create("closes", **{"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"})

    def is_compacted():
        for _ in range(2):
            firm.send("closes", now.rows[0] | {"type": "EOD"}, key="AAA")
        firm.flush()
        return type(rig)(rig.brokers, firm.prefix, rig.folder).records("closes")[0].offset > 0

    wait_until(is_compacted, DEADLINE, "the broker's cleaner")
    firm.send("quotes", b"an old format", timestamp=began // 10**6 - 5000)
    firm.send("quotes", quote(time.time_ns(), "AAA", 101))
    firm.flush()
    rig.start(*now.flags, *firm.flags)
    rig.play(now.rows[1:])
    rig.wait_for(lambda lines: lines and orjson.loads(lines[-1]).get("price") == 101)
    assert rig.read("rejects") == []


def test_a_source_may_not_name_a_topic_of_the_service(rig, firm):
    firm.configure(f'[[source]]\ntopic = "{rig.prefix}levels"')
    assert b"one of the service's own topics" in rig.run("run", *firm.flags, status=2).stderr


def test_the_how_to_as_it_is_written(rig, firm, tmp_path, monkeypatch):
    """But for the topic's name, the date, and an index that is open at any hour."""
    monkeypatch.chdir(tmp_path)
    now = Now(tmp_path)
    page = text_of("sources.md").partition("## More examples")[0]
    page = page.replace("md.nbbo", f"{firm.prefix}nbbo").replace("2025-04-07", str(now.yesterday))
    blocks, hours = BLOCK.findall(page), now.toml.read_text().partition("[[index]]")[0]
    for name, _, text in blocks:
        if name:
            (tmp_path / name).write_text(hours + text if name == "acme.toml" else text)
    firm.send("nbbo", blocks[0][2].strip().encode(), key="ACME")
    firm.flush()
    inspect, *shown, feed, run = (line for _, kind, text in blocks if kind == "console" for line in text.splitlines())
    printed = rig.call(*inspect.split()[2:]).out
    assert re.sub(r"ts=\S+", "", printed).splitlines() == [re.sub(r"ts=\S+", "", line) for line in shown]
    rig.call(*feed.split()[2:])
    rig.spawn(*run.split()[2:])
    level = orjson.loads(rig.wait_for(lambda lines: lines and b'"type":"level"' in lines[-1])[-1])
    assert level | {"ts": 0, "seq": 0} == orjson.loads(blocks[-1][2]) | {"ts": 0, "seq": 0}
