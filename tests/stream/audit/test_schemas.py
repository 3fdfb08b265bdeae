import json

import pytest
from jsonschema import Draft202012Validator

from engines.model.events import singly
from engines.model.messages import MESSAGE_TYPES
from engines.model.rows import DATED_TYPES, to_row
from tests.commands import ROOT, restrike, write
from tests.stream.files.reading import read


def validator(subject):
    schema = json.loads(restrike("schema", subject).out)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)


def one_of_each_shape(rows):
    return list({(row.get("type"), *((key, type(value)) for key, value in row.items())): row for row in rows}.values())


DECIDED = """
{"date":"2025-01-06","symbol":"A","close":100}
{"date":"2025-01-08","symbol":"A","close":100}
{"type":"decision","id":"1","action":"suspend","index":"A-2x-long","author":"a","reason":"r","ts":"2025-01-07T15:00:00Z"}
{"type":"decision","id":"2","action":"resume","index":"A-2x-long","author":"a","reason":"r","ts":"2025-01-07T16:00:00Z"}
{"type":"decision","id":"3","action":"rescale","factor":10,"index":"A-2x-long","author":"a","reason":"r","ts":"2025-01-07T17:00:00Z"}
{"type":"delisting","date":"2025-01-08","symbol":"A"}
"""


@pytest.fixture(scope="module")
def markets(tmp_path_factory):
    folders = []
    for method in ("stock-leverage", "corporate-leverage", "high-yield"):
        folders.append(tmp_path_factory.mktemp(method))
        restrike("simulate", folders[-1], "--method", method, "--crash", "--late", "--ticks", 2000, "--format", "jsonl")
    return folders


def test_real_messages_of_every_type_fit_their_schema_and_it_names_their_fields(markets, tmp_path):
    texts = [restrike("replay", folder).out for folder in markets]
    texts += [restrike("replay", write(tmp_path, a_jsonl=DECIDED), "--define", "leverage=2").out]
    texts += [path.read_text() for path in (ROOT / "tests" / "samples").glob("calculator-*/*.jsonl")]
    messages, schema = one_of_each_shape(map(json.loads, "".join(texts).splitlines())), validator("message")
    named = {each["if"]["properties"]["type"]["const"]: each["then"]["properties"] for each in schema.schema["allOf"]}
    assert {message["type"] for message in messages} == set(MESSAGE_TYPES) == set(named)
    for message in messages:
        schema.validate(message)
        unnamed = message.keys() - named[message["type"]].keys() - schema.schema["properties"].keys()
        assert not unnamed or message["type"] == "composition"  # each method adds its own
        assert not schema.is_valid({key: value for key, value in message.items() if key != list(message)[4]})


def test_real_events_fit_their_schema(markets):
    events = [to_row(one) for folder in markets for event in read(folder).events for one in singly(event)]
    lines = [*DECIDED.split(), *(markets[0] / "ticks.jsonl").read_text().splitlines()]
    schema = validator("event")
    for event in one_of_each_shape([*events, *map(json.loads, lines)]):
        schema.validate(event)
    assert {each["title"] for each in schema.schema["anyOf"]} == {*DATED_TYPES, "trade", "quote", "clock"}


@pytest.mark.parametrize(
    "event",
    [
        {"symbol": "A", "price": 1},
        {"ts": 1736262000, "symbol": "A", "price": "cheap"},
        {"date": "7 January", "symbol": "A", "close": 1},
        {"date": "2025-01-07", "symbol": "A", "ratio": 2},
        {"type": "split", "date": "2025-01-07", "symbol": "A"},
        {"type": "decision", "id": "1", "action": "halt", "author": "a", "reason": "r"},
    ],
)
def test_a_bad_event_does_not(event):
    assert not validator("event").is_valid(event)
