"""JSON Lines to ticks and events."""

import json
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.events import Clock, Event
from engines.rows import BadRow, parse_row
from engines.symbols import Symbols
from engines.ticks import Tick, Ticks


class Decoded(NamedTuple):
    """What some lines hold. Lines count from 0."""

    ticks: Ticks  # in the order of their lines
    tick_lines: NDArray[np.int64]
    events: list[tuple[int, Event | Clock]]
    rejects: list[tuple[int, BadRow]]


def decode_lines(data: bytes, symbols: Symbols) -> Decoded:
    """Never raises for bad bytes: a line that cannot be read is a reject."""
    ticks: list[Tick] = []
    lines: list[int] = []
    events: list[tuple[int, Event | Clock]] = []
    rejects: list[tuple[int, BadRow]] = []
    for number, line in enumerate(data.split(b"\n")):
        if not line.strip():
            continue
        try:
            row = json.loads(line, parse_float=Decimal)
            if not isinstance(row, dict):
                raise BadRow("not a JSON object", dated=False)
            item = parse_row(row)
        except BadRow as error:
            rejects.append((number, error))
        except (ValueError, RecursionError, ArithmeticError) as error:
            rejects.append((number, BadRow(f"not JSON: {error}", dated=b'"date"' in line)))
        else:
            if isinstance(item, Tick):
                ticks.append(item)
                lines.append(number)
            elif item:
                events.append((number, item))
    return Decoded(Ticks.of(ticks, symbols), np.array(lines, np.int64), events, rejects)
