"""Drives a calculator from rows, and gives its messages back as parsed JSON."""

import json
from decimal import Decimal

from engines.calculator import Calculator
from engines.definitions import parse_definitions
from engines.rows import parse_row
from engines.ticks import Tick, Ticks
from engines.times import parse_instant
from stream.encode import Encoder


def add_rows(calculator, rows):
    """Returns each symbol's last tick."""
    items = [parse_row(row) for row in rows]
    ticks = [item for item in items if isinstance(item, Tick)]
    for item in items:
        if not isinstance(item, Tick):
            calculator.add(item)
    calculator.add(Ticks.of(ticks, calculator.symbols))
    return {tick.symbol: tick.ts for tick in sorted(ticks)}


def text_of(outputs):
    encoder = Encoder()
    return b"".join(bytes(encoder.encode(output).text) for output in outputs)


def parsed(text):
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


class Session:
    """A calculator with everything that it has published and alerted so far."""

    def __init__(self, toml, rows=(), **policy):
        self.calculator = Calculator(parse_definitions(toml), **policy)
        self.messages, self.alerts, self.dropped = [], [], []
        self.last_ticks = add_rows(self.calculator, rows)

    def add(self, *rows):
        add_rows(self.calculator, rows)
        return self

    def to(self, time):
        outputs = list(self.calculator.advance(parse_instant(time)))
        self.messages += parsed(text_of(outputs))
        self.alerts += [alert for output in outputs for alert in output.alerts]
        self.dropped += [dropped for output in outputs for dropped in output.dropped]
        return self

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
