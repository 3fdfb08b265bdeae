"""Writes files and reads them back."""

from dataclasses import dataclass

import pytest

from engines.basics.errors import InputError
from engines.model.events import singly
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from stream.files import Inputs, ReadOptions, read_inputs


@dataclass
class Read:
    ticks: list
    events: list
    inputs: Inputs


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(*paths, strict=False, **settings):
    symbols = Symbols()
    settings = {name: (value,) if isinstance(value, str) else value for name, value in settings.items()}
    with read_inputs(paths, ReadOptions(strict=strict, **settings), symbols=symbols) as inputs:
        ticks = [tick for batch in inputs.ticks() for tick in batch.listed(symbols)]
    return Read(ticks, [single for event in inputs.events for single in singly(event)], inputs)


def refusal(*paths, **settings):
    with pytest.raises(InputError) as caught:
        read(*paths, **settings)
    return str(caught.value)


def tick(ts, symbol, price=None, bid=None, ask=None):
    return parse_row({"ts": ts, "symbol": symbol, "price": price, "bid": bid, "ask": ask})


def close(day, symbol, value):
    return parse_row({"date": day, "symbol": symbol, "close": value})


def rate(day, symbol, value):
    return parse_row({"date": day, "symbol": symbol, "rate": value})
