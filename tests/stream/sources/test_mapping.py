"""From a firm's records to our events, with no broker. The compiled path is held to the plain one."""

import contextlib
import io
import json
import random
from decimal import Decimal
from unittest import mock

import fastavro
import orjson
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from engines.basics.errors import InputError
from engines.model.symbols import Symbols
from stream.codec.lines import decode_lines
from stream.kafka.batches import unpack
from stream.settings import Settings, load
from stream.settings.sources import TopicSource
from stream.sources import avro
from stream.sources.translator import Translator

MS = 1_744_034_400_000


def fetched(*values, key=b"AAA", headers=()):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, 0, 0, 1 << 30)
    for number, value in enumerate(values):
        builder.append(number, MS + number, key, value if isinstance(value, bytes) else orjson.dumps(value), [*headers])
    return unpack(bytes(builder.build()), 0)[0]


def translator(*sources):
    return Translator([TopicSource(topic="theirs", **keys) for keys in sources], None)


def events(keys, *values, **more):
    text = translator(keys).translated(fetched(*values, **more)).text
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines() if line]


def test_paths_keys_times_and_headers():
    fields = {"symbol": "@key", "ts": "@timestamp", "bid": "book.bids.0.px", "ask": "@header.best.ask"}
    record = {"book": {"bids": [{"px": 1.5}, {"px": 1}]}, "venue": "N", "symbol": "other"}
    headers = [("best.ask", b"9"), ("best", b"8"), ("best.ask", b"2"), ("empty", None)]
    assert events({"fields": fields}, record, record, headers=headers) == [
        {"symbol": "AAA", "ts": str(MS + n), "bid": Decimal("1.5"), "ask": "2"} for n in (0, 1)
    ]


@pytest.mark.parametrize(
    ("path", "key"),
    [
        ("@key", b'"AAA"'),
        ("@key", b'\0\0\0\0\7"AAA"'),
        ("@key", b'{"schema":{"type":"string"},"payload":"AAA"}'),
        ("@key.ric", b'{"ric":"AAA"}'),
    ],
)
def test_a_key_that_is_json(path, key):
    assert events({"fields": {"symbol": path}}, {}, key=key) == [{"symbol": "AAA"}]


def test_a_field_that_is_renamed_does_not_keep_its_own_name():
    assert events({"fields": {"bid": "price", "ask": "close"}}, {"price": 1, "close": 2}) == [{"bid": 1, "ask": 2}]


def test_where_takes_one_of_a_list_and_needs_all_of_its_fields():
    records = [{"T": kind, "x": {"open": is_open}, "price": n} for n, (kind, is_open) in enumerate(
        [("t", True), ("q", True), (7, True), ("7", True), ("t", False), (None, True)]
    )]  # fmt: skip
    assert events({"where": {"T": ["t", 7], "x": {"open": True}}}, *records, {}) == [{"price": n} for n in (0, 2, 3)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["Q", "trade", None]),
        ({"type": "quote"}, ["quote", "trade", "quote"]),
        ({"where": {"type": ["Q", "trade"]}}, [None, "trade"]),
    ],
)
def test_a_type_of_their_own_is_an_error_unless_the_source_speaks_for_it(keys, expected):
    assert [each.get("type") for each in events(keys, {"type": "Q"}, {"type": "trade"}, {})] == expected


@pytest.mark.parametrize(
    ("scale", "sent", "price"),
    [
        (0.0001, b"1234567", "123.4567"),
        (1e-9, b"38123250000001", "38123.250000001"),
        (0.03125, b'"3201.5"', "100.046875"),
        (100, b"0.0000000001234", "0.00000001234"),
        (0.1, b"12345678901234567890e-11", "12345678.901234567890"),
    ],
)
def test_prices_are_scaled_exactly_and_nothing_else_is(scale, sent, price):
    (event,) = events({"price_scale": scale}, b'{"rate":5,"amount":5,"close":%b}' % sent)
    assert (Decimal(event["close"]), event["rate"], event["amount"]) == (Decimal(price), 5, 5)


def random_line(chance):
    def value(depth):
        if depth and chance.random() < 0.5:
            items = [value(depth - 1) for _ in range(chance.randint(0, 3))]
            return "[" + ",".join(items) + "]" if chance.random() < 0.3 else members(depth - 1)
        plain = ['"q"', '"t"', '"quote"', '"AAA"', "7", "101.25", '"99.5"', "0.001", str(MS), "null", "true", '""']
        odd = ['"é"', '"\\u0071"', '"a\\"b"', "1e2", "-1", "0", "NaN", "9" * 19, '"1."', '".5"', "1.5E-3", "false"]
        return chance.choice(plain if chance.random() < 0.9 else odd)

    def members(depth):
        names = chance.sample(["T", "a", "b", "0", "price", "type", "bid", "x", "symbol", "ts"], chance.randint(0, 6))
        names += chance.choices(["a", "\\u0061", "ä"], k=chance.random() < 0.05)
        return "{" + chance.choice([",", " , "]).join(f'"{name}": {value(depth)}' for name in names) + "}"

    line = bytearray(members(3).encode())
    for _ in range(chance.choice([0, 0, 1, 2])):
        at = chance.randrange(1, len(line) + 1)
        line[at : at + chance.randint(0, 1)] = chance.choice([b"", *(bytes([c]) for c in b'{}[]",:\\ .0e-\t\x01\xff')])
    return bytes(line)


def test_the_compiled_path_gives_what_the_plain_one_does():
    def meaning(line):
        try:
            row = json.loads(line.decode(errors="surrogateescape"), parse_float=str, parse_constant=str)
        except ValueError:
            return line
        for name in row.keys() & {"price", "bid", "ask"} if isinstance(row, dict) else ():
            with contextlib.suppress(ArithmeticError, TypeError, ValueError):
                row[name] = Decimal(row[name]).normalize() if row[name] != "NaN" else "NaN"
        return row

    both = translator(
        {"where": {"T": ["q", 7, True]}, "fields": {"symbol": "@key", "bid": "a.0", "ask": "a.b"}, "type": "quote"},
        {"fields": {"price": "b", "ask": "b", "ts": "x.x.x", "type": "T"}, "price_scale": 0.25},
        {"where": {"type": "t", "@key": "AAA"}, "price_scale": 0.001},
    )
    chance = random.Random(1)
    records = fetched(*(random_line(chance) for _ in range(20_000)))
    text, odd = both._renamer(records.text, records.lines, *both._metadata(records))
    fast, odd = text.split(b"\n"), set(odd)
    assert (len(fast), 3000 < len(odd) < 12_000) == (60_001, True)
    for number, line in enumerate(records.text.split(b"\n")[:-1]):
        plain = [b""] * 3 if number in odd else both._slowly(line, {("@key",): "AAA"})
        assert list(map(meaning, fast[3 * number : 3 * number + 3])) == list(map(meaning, plain)), line


def test_a_bad_line_is_rejected_once_and_odd_lines_keep_their_place():
    quotes = {"where": {"T": "q"}, "fields": {"bid": "p", "symbol": "S", "ts": "@timestamp"}}
    trades = {"where": {"T": "t"}, "fields": {"price": "p", "symbol": "S", "ts": "@timestamp"}}
    lines = ['{"T":"t","S":"A","p":1}', '{"T":"q","S":"Ä","p":2}', '{"T":"q",', '{"T":"q","S":"A","p":3}']
    records, symbols = translator(quotes, trades).translated(fetched("\n".join(lines).encode(), b"")), Symbols()
    decoded = decode_lines(records.text, symbols)
    ticks = [(tick.symbol, tick.price // 10**9, tick.bid // 10**9) for tick in decoded.ticks.listed(symbols)]
    assert ticks == [("A", 1, 0), ("Ä", 0, 2), ("A", 0, 3)]
    assert ([line // records.spread for line, _ in decoded.rejects], records.lines.tolist()) == ([2], [0, 8, 10])


@pytest.mark.parametrize("symbol", ["A", "},{", "}"])
def test_an_array_gives_a_line_for_each_item(symbol):
    items = [{"symbol": symbol, "price": n} for n in (1, 2)]
    assert events({}, items, json.dumps(items).encode()) == items * 2


def from_avro(kind, value):
    schema, body = {"type": "record", "name": "R", "fields": [{"name": "v", "type": kind}]}, io.BytesIO()
    fastavro.schemaless_writer(body, schema, {"v": value})
    text = avro.as_json(b"\0\0\0\0\1" + body.getvalue(), {1: avro.parsed([json.dumps(schema)])})
    return orjson.loads(text)["v"]


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("kind", "value", "meant"),
    [
        (["null", logical("bytes", "decimal", precision=20, scale=9)], Decimal("0.000000125"), "0.000000125"),
        (logical("fixed", "decimal", name="D", size=8, precision=9, scale=2), Decimal("-1.25"), "-1.25"),
        (logical("long", "timestamp-millis"), MS, MS * 10**6),
        (logical("long", "timestamp-micros"), MS * 1000 + 1, MS * 10**6 + 1000),
        (logical("long", "timestamp-nanos"), MS * 10**6 + 1, MS * 10**6 + 1),
        (logical("long", "timestamp-micros"), MS, "1744034 s after 1970"),
        (logical("long", "local-timestamp-millis"), MS, "a local time, with no offset"),
        (logical("int", "date"), 20185, "2025-04-07"),
        ({"type": "array", "items": "float"}, [101.1], ["101.1"]),
        (["null", "double"], float("nan"), "nan"),
        ("double", 101.1, 101.1),
    ],
)
def test_avro_values_mean_what_their_types_say(kind, value, meant):
    assert from_avro(kind, value) == meant


def test_compiled_avro_gives_what_fastavro_does():
    inner = {"type": "record", "name": "Side", "fields": [{"name": "px", "type": ["null", "double", "Side"]}]}
    kinds = {
        "text": "string",
        "time": logical("long", "timestamp-micros"),
        "sides": {"type": "array", "items": {"type": "array", "items": inner}},
        "kind": {"type": "enum", "name": "Kind", "symbols": ["A", "B"]},
        "open": "boolean",
        "price": logical("bytes", "decimal", precision=30, scale=4),
        "rest": ["long", "float", "Side"],
    }
    schema = {"type": "record", "name": "R", "fields": [{"name": name, "type": kind} for name, kind in kinds.items()]}
    chance, values, schemas = random.Random(1), [], {1: avro.parsed([json.dumps(schema)])}

    def pick(*usual, odd):
        return chance.choice(usual if chance.random() < 0.95 else odd)

    def side():
        return {"px": pick(None, round(chance.uniform(-9, 9e4), 4), 100.0, odd=[0.1 + 0.2, 1e300, {"px": None}])}

    for _ in range(5000):
        row = {"text": pick("", "AAA", odd=['"', "é"]), "time": pick(MS * 1000, odd=[-1]), "kind": chance.choice("AB")}
        row["sides"] = [[side() for _ in range(chance.randint(0, 2))] for _ in range(chance.randint(0, 2))]
        row["price"] = Decimal(pick(0, 7, chance.randrange(10**12), odd=[-1, 2**63, 10**25])).scaleb(-4)
        row |= {"open": chance.random() < 0.5, "rest": pick(-5, side(), odd=[-(2**63), 2**62, 1.5])}
        fastavro.schemaless_writer(body := io.BytesIO(), schema, row)
        value = bytearray(b"\0\0\0\0\1" + body.getvalue())
        for at in chance.choices(range(5, len(value)), k=chance.choice([0, 0, 1, 2])):
            value[at : at + chance.randint(0, 1)] = chance.randbytes(chance.randint(0, 1))
        values.append(bytes(value))
    sent = fetched(*values)
    plain = sent.rewritten(range(len(values)), lambda value: avro.as_json(value, schemas))
    with mock.patch.object(avro, "as_json", wraps=avro.as_json) as slow:
        fast = avro.all_as_json(sent, schemas)
    assert (fast.unreadable, 1000 < slow.call_count < 3000) == (plain.unreadable, True)
    for record in set(range(len(values))) - plain.unreadable.keys():
        assert json.loads(fast.value(record)) == json.loads(plain.value(record))


def test_damaged_avro_is_refused_with_its_cause():
    for value, cause in ((b'{"a":1}', "framing"), (b"\0\0\0\0\1\x80", "schema 1"), (b"\0\0\0\0\1\2\2", "left over")):
        with pytest.raises(ValueError, match=cause):
            avro.as_json(value, {1: avro.parsed(['"int"'])})
    with pytest.raises(ValueError, match="not valid Avro"):
        avro.parsed(['{"type":"record"}'])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "source 2: needs topic or else pattern"),
        ("pattern = '('", "pattern is '\\('"),
        ('topic = "b"\nformat = "avro"', "need each other"),
        ('topic = "a"\nformat = "avro"\nregistry = "http://r"', "with another format"),
        ('topic = "b"\nformat = "avro"\nregistry = "https://u:secret@r"', "no user or password"),
        ('topic = "b"\nregistry_password = "secret"', "RESTRIKE_REGISTRY_PASSWORD"),
        ('topic = "b"\nfields = { px = "price" }', "no event has a field 'px'"),
        ('topic = "b"\nfields = { ts = "@time" }', "'@time' should be a dotted path"),
        ('topic = "b"\nwhere = { a = 1.5 }', "a should be text"),
        ('topic = "b"\ntype = "nbbo"', "type is 'nbbo'"),
        ('topic = "b"\nprice_scale = 0', "price_scale is 0"),
        ('topic = "b"\nprice_scale = 0.33333333333', "at most 9 digits"),
        ('topic = "b"\nfeilds = {}', "unknown key feilds"),
    ],
)
def test_a_bad_source_is_named_and_no_secret_is_shown(tmp_path, text, complaint):
    (tmp_path / "c.toml").write_text(f'[[source]]\ntopic = "a"\n[[source]]\n{text}')
    with pytest.raises(InputError, match=complaint) as caught:
        load(Settings, {"config": tmp_path / "c.toml"}, {})
    assert "secret" not in str(caught.value)
