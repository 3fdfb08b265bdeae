"""What every later release must keep. Each sample is from the release that began its format: never remake it."""

import inspect

import orjson
import pytest
from typer.main import get_command

import engines
import stream
from engines.basics import stored
from engines.basics.times import SECOND, parse_instant
from engines.calculator import Calculator, definitions_in
from engines.catalog.definitions import parse_definitions
from engines.catalog.methods import METHODS, terms_of
from engines.model.messages import MESSAGE_TYPES, STATUSES
from engines.model.rows import FIELDS_OF
from stream.cli import app
from stream.codec.encode import encode_message
from stream.journal.restatements import RestatementPayload
from stream.journal.skips import Skip
from stream.kafka.topics import OWN
from stream.live.service import Service
from stream.monitor.metrics import registry_of
from stream.monitor.monitor import Monitor
from stream.monitor.server import _Site
from stream.output.columns import COLUMNS
from stream.settings import Settings
from tests.commands import ROOT

SAMPLES = ROOT / "tests" / "samples"


def interface():
    """One line for each promised name."""
    for package in (engines, stream):
        yield from (f"export {package.__name__}.{name}" for name in package.__all__)
    calculator = engines.Calculator
    functions = (stream.replay, stream.ReadOptions, engines.parse_definitions, engines.parse_instant)
    for function in (*functions, calculator, calculator.add_rows, calculator.advance, calculator.snapshot):
        names = [name for name in inspect.signature(function).parameters if name not in ("self", "symbols")]
        yield f"call {function.__qualname__}({', '.join(names)})"
    for name, command in get_command(app).commands.items():
        yield from (f"flag {name} {flag}" for each in command.params for flag in each.opts + each.secondary_opts)
    yield from (f"setting {name}" for name in Settings.model_fields)
    yield from (f"key {method} {key}" for method in METHODS for key in terms_of(method).model_fields)
    yield from (f"event {kind} {field}" for kind, fields in FIELDS_OF.items() for field in fields)
    for kind, names in (("message", MESSAGE_TYPES), ("status", STATUSES), ("column", COLUMNS), ("topic", OWN)):
        yield from (f"{kind} {name}" for name in names)
    monitor = Monitor(Service(Settings(), []), {})
    yield from (f"metric {each.name}" for each in registry_of(monitor).collect() if each.name.startswith("restrike"))
    paths = (resource.canonical for resource in _Site(monitor).application().router.resources())
    yield from (f"route {path}" for path in paths if not path.endswith((".js", ".css", ".svg")))


def test_the_public_interface_is_as_listed():
    """Add a line to the list with each new name. Never take one out."""
    promised, offered = set((SAMPLES / "interface.txt").read_text().splitlines()), set(interface())
    shorter = {line for line in promised if any(each.startswith(f"{line.removesuffix(')')}, ") for each in offered)}
    assert promised - offered - shorter == set(), "a promise is broken"  # a call may gain arguments at its end
    assert offered - promised == set(), "these would be promised for good"


def test_every_export_loads():
    assert all(getattr(package, name) for package in (engines, stream) for name in package.__all__)


def test_definitions_of_format_1_are_read():
    definitions = parse_definitions((SAMPLES / "definitions-1.toml").read_text())
    assert sorted(definition.terms.method for definition in definitions) == sorted(set(METHODS) - {"spot-leverage"})
    assert {definition.versions()[-1].name for definition in definitions} == {"Amended"}


def test_a_state_of_format_1_goes_on_with_all_five_methods_from_within_a_window():
    state = (SAMPLES / "calculator-1.state").read_bytes()
    calculator = Calculator(definitions_in(stored.unpack(state)), snapshot=state)
    assert any(status.window_end for status in calculator.statuses())
    messages = (message for output in calculator.advance(parse_instant("2025-04-09T00:00:00Z")) for message in output)
    found = [orjson.loads(encode_message(m)) for m in messages if m.type != "level" or m.ts % (3600 * SECOND) == 0]
    expected = map(orjson.loads, (SAMPLES / "calculator-1.jsonl").read_bytes().splitlines())
    assert all(old.items() <= new.items() for old, new in zip(expected, found, strict=True))
    assert len({message["index"] for message in found if message["type"] == "fixing"}) == 28


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("path", sorted((SAMPLES / "calculator-2").glob("*.jsonl")), ids=lambda path: path.stem)
def test_a_later_state_goes_on_to_correct_its_day(path, version):
    state, lines = (SAMPLES / f"calculator-{version}/{path.stem}.state").read_bytes(), path.read_bytes().splitlines()
    calculator = Calculator(definitions_in(stored.unpack(state)), wait=True, snapshot=state)
    expected = list(map(orjson.loads, lines))
    messages = (m for output in calculator.advance(parse_instant(expected[-1]["ts"])) for m in output.messages)
    found = [orjson.loads(encode_message(message)) for message in messages]
    assert all(old.items() <= new.items() for old, new in zip(expected, found, strict=True))


def test_a_decision_to_skip_is_read():
    skip = Skip.model_validate_json((SAMPLES / "skip-1.json").read_bytes())
    assert (skip.topic, skip.partition, skip.offset) == ("md.nbbo", 2, 1041)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_later_restatement_is_read(version):
    payload = RestatementPayload.unpack((SAMPLES / f"restatement-{version}.parcel").read_bytes())
    assert [(m.type, m.fields.get("close")) for m in payload.revisions] == [("correction", None), ("fixing", 97)]
    (status,) = Calculator(definitions_in(stored.unpack(payload.state)), snapshot=payload.state).statuses()
    assert str(status.fixed_level) == "939.08838"


def test_a_restatement_of_format_1_is_read():
    payload = RestatementPayload.unpack((SAMPLES / "restatement-1.parcel").read_bytes())
    assert (payload.basis, orjson.loads(payload.corrections)["close"]) == ((7, 21, 30, 0), "80.0")
    assert encode_message(payload.revisions[0]) in (SAMPLES / "calculator-1.jsonl").read_bytes()
    assert Calculator([], snapshot=payload.state).restatements == {}
