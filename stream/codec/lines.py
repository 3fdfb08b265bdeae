"""JSON Lines to ticks and events."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate
from types import MappingProxyType
from typing import Any, NamedTuple

from engines.basics.times import parse_date, parse_instant
from engines.model.events import MAX_NAME, Clock, Event, parse_name
from engines.model.rows import SKIPPED_TYPES, BadRow, parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Ticks
from stream.base.arrays import Integers
from stream.codec import scan
from stream.codec.chunk import Malformed, ParsedRow, composed, decode, identified
from stream.codec.classify import IS_CLOSE, IS_EVALUATION, IS_QUOTE, IS_SKIPPED, IS_TRADE, UNKNOWN

MAX_NESTING = 32

_KINDS = {"trade": IS_TRADE, "quote": IS_QUOTE, "close": IS_CLOSE, "evaluation": IS_EVALUATION}
_KINDS |= dict.fromkeys(SKIPPED_TYPES, IS_SKIPPED)
_DATED = re.compile(r'"(date|coupon_pct|action)"|"type"\s*:\s*"cancel"')
# What a line that is no JSON still shows. A value that the line ends in may have been cut.
_SYMBOL, _TS = re.compile(r'"symbol"\s*:\s*"([^"\\]*)"'), re.compile(r'"ts"\s*:\s*"?([^",}]*)[",}]')
_NOT_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^][{}"]+')
_parse = json.JSONDecoder(parse_float=str, parse_constant=str).decode  # as text, no digit is lost to a float


class Decoded(NamedTuple):
    """What some lines hold. Lines count from 0."""

    ticks: Ticks  # in the order of their lines
    tick_lines: Integers
    events: list[tuple[int, Event | Clock]]
    rejects: list[tuple[int, BadRow]]


def decode_lines(data: bytes, symbols: Symbols) -> Decoded:
    """Never raises for bad bytes: a line that cannot be read is a reject."""
    chunk = decode(b"".join((data, b"\n", scan.PADDING)), scan.scan_json, _DOCUMENTED, symbols, from_file=False)
    return Decoded(chunk.ticks, chunk.tick_lines, chunk.events, chunk.rejects)


def parse_object(line: bytes) -> dict[str, Any] | None:
    """A line's JSON object, or None if the line is blank."""
    text = composed(line.decode("utf-8", "surrogateescape")).strip().removeprefix("\ufeff")
    if not text:
        return None
    try:
        if text.count("[") + text.count("{") > MAX_NESTING and _depth(text) > MAX_NESTING:
            raise ValueError(f"nested more than {MAX_NESTING} deep")
        row = _parse(text)
    except ValueError as error:
        cause = f"{error.msg}: column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
        symbol, ts = (match and match[1] for match in (_SYMBOL.search(text), _TS.search(text)))
        raise identified(Malformed(f"not JSON: {cause}", dated=bool(_DATED.search(text))), symbol, ts) from None
    if not isinstance(row, dict):
        raise BadRow("not a JSON object", dated=bool(_DATED.search(text)))
    return row if text.isascii() else {key: value for key, value in row.items() if key.isprintable()}


@lru_cache(maxsize=1 << 15)
def documented_meaning(cell: int, word: str) -> tuple[int, int]:
    """What a word means if it is spelled as the documentation says."""
    if len(word) > MAX_NAME:
        raise ValueError("too long to be worth keeping")
    if cell == scan.TYPE:
        return _KINDS.get(word.strip().lower(), UNKNOWN), 0
    if cell == scan.DATE:
        return parse_date(word).toordinal(), 0
    if cell in (scan.TS_DAY, scan.ARRIVED_DAY):
        return parse_instant(f"{word}00:00:00Z"), UNKNOWN
    if cell == scan.TS_ZONE:
        if not word.startswith(("Z", "z", "+", "-")):
            raise ValueError("not an offset")
        return parse_instant("2000-01-01T00:00:00Z") - parse_instant(f"2000-01-01T00:00:00{word}"), 0
    parse_name(word)
    return 0, 0


class _Documented:
    constants: Mapping[int, str] = MappingProxyType({})
    meaning = staticmethod(documented_meaning)

    def read(self, line: bytes) -> ParsedRow:
        row = parse_object(line)
        return None if row is None else parse_row(row)


_DOCUMENTED = _Documented()


def _depth(text: str) -> int:
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in _NOT_BRACKETS.sub("", text)), default=0)
