"""Drives a calculator from rows, and gives its messages back as parsed JSON."""

import json
from decimal import Decimal

from engines.basics.times import parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.rows import parse_row
from engines.model.ticks import Tick
from stream.codec.encode import Encoder


def text_of(outputs):
    encoder = Encoder()
    return b"".join(bytes(encoder.encode(output).text) for output in outputs)


def parsed(text):
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


class Session:
    """A calculator with everything that it has published and alerted so far."""

    def __init__(self, toml, rows=(), **policy):
        self.calculator = Calculator(parse_definitions(toml), **policy)
        self.messages, self.alerts, self.dropped, self._policy = [], [], [], policy
        self.calculator.add_rows(rows)
        ticks = sorted(item for item in map(parse_row, rows) if isinstance(item, Tick))
        self.last_ticks = {tick.symbol: tick.ts for tick in ticks}

    def add(self, *rows):
        self.calculator.add_rows(rows)
        return self

    def to(self, time):
        outputs = list(self.calculator.advance(parse_instant(time)))
        self.messages += parsed(text_of(outputs))
        self.alerts += [alert for output in outputs for alert in output.alerts]
        self.dropped += [dropped for output in outputs for dropped in output.dropped]
        return self

    def restarted(self, toml=None, snapshot=None, **policy):
        """Go on from a snapshot."""
        snapshot = snapshot or self.calculator.snapshot()
        definitions = parse_definitions(toml) if toml else list(self.calculator.definitions.values())
        self.calculator = Calculator(definitions, snapshot=snapshot, **(self._policy | policy))
        return self

    def kinds(self):
        return [alert.kind for alert in self.alerts]

    def to_end(self):
        return self.to(self.calculator.plan_end(self.last_ticks))

    def of(self, kind, *fields):
        """The messages of one type, or only some of their fields."""
        found = [message for message in self.messages if message["type"] == kind]
        if len(fields) == 1:
            return [message[fields[0]] for message in found]
        return [tuple(message[field] for field in fields) for message in found] if fields else found

    def status(self):
        (status,) = self.calculator.statuses()
        return status


def standing(messages):
    """What a subscriber holds who applies messages in order: fixings and restrikes, without their bookkeeping."""
    held = {}
    for message in messages:
        index, kind = message["index"], message["type"]
        figures = {key: value for key, value in message.items() if key not in ("ts", "seq", "rev", "doubts", "at")}
        if kind == "correction":
            for change in (change for change in message["changes"] if change["old"]):
                del held[index, change["type"], change["old"]["ts"], change["old"]["n"]]
        elif kind.startswith("restrike"):
            held[index, kind, message.get("at", message["ts"]), message["n"]] = figures
        elif kind == "fixing":
            held[index, kind, message["date"]] = [figures]
        elif kind in ("reverse_split", "terminated"):
            held.setdefault((index, "fixing", message["date"]), []).append(figures)
        elif kind == "composition":
            held[index, kind, message["date"]] = figures
    return held
