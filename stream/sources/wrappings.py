"""Makes JSON Lines of the other forms in which a record may hold JSON.

Those are an object over several lines, an array, Confluent's framing, and Kafka Connect's envelope.
"""

import base64
import json
import re
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import orjson

from stream.kafka.topics import RecordColumns

FRAME = 5  # a zero byte, and the id of a schema
_LONGEST_DECIMAL = 42  # bytes
_ENVELOPE = b'"payload"'
_SPANS_LINES = re.compile(r"\[|\{\s*\n")
_BETWEEN = re.compile(rb"}\s*,\s*{")
_CONNECT = "org.apache.kafka.connect.data."


class _Number(str):
    """As text, no digit is lost to a float."""


_parse = json.JSONDecoder(parse_float=_Number, parse_constant=_Number).raw_decode
_dump = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def unwrapped(records: RecordColumns) -> RecordColumns:
    """The same records, with one event to a line."""
    return records.rewritten(wrapped, as_lines) if (wrapped := _may_be_wrapped(records)) else records


def decimal_text(data: bytes, scale: int) -> str:
    """Of a decimal as Avro and Kafka Connect write it."""
    if len(data) > _LONGEST_DECIMAL or abs(scale) > 100:
        return "a decimal of over 100 digits"
    units = int.from_bytes(data, signed=True)
    if units < 0 or scale <= 0:
        return str(Decimal(f"{units}e{-scale}"))
    digits = str(units).zfill(scale + 1)
    return f"{digits[:-scale]}.{digits[-scale:]}"


def _may_be_wrapped(records: RecordColumns) -> list[int]:
    text, starts = records.text, records.starts[:-1]
    odd = np.frombuffer(text, np.uint8)[starts] != ord("{")
    for record in np.flatnonzero(np.diff(records.lines) > 1).tolist():
        odd[record] |= not text[starts[record] : text.index(b"\n", starts[record])].rstrip().endswith(b"}")
    if _ENVELOPE in text:
        odd[starts.searchsorted([match.start() for match in re.finditer(_ENVELOPE, text)], "right") - 1] = True
    return np.flatnonzero(odd).tolist()


def as_lines(value: bytes) -> bytes:
    """Raises ValueError for a broken array or object of several lines, since some of those lines may look whole."""
    value = value[FRAME:] if value.startswith(b"\0") and len(value) > FRAME else value
    if b"\n" not in value and _ENVELOPE not in value:
        if value.startswith(b"{"):
            return value
        if value.startswith(b"[{") and value.endswith(b"}]") and _is_flat(value):
            return _BETWEEN.sub(b"}\n{", value[1:-1])
    try:
        return _as_lines(value)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not JSON: {error}") from None


def _is_flat(array: bytes) -> bool:
    """Whether it is valid, and each opening brace in it begins one of its items."""
    try:
        items = orjson.loads(array)
    except ValueError:
        return False
    return len(items) == array.count(b"{") and set(map(type, items)) == {dict}


def _as_lines(value: bytes) -> bytes:
    text = value.decode("utf-8", "surrogateescape").removeprefix("\ufeff").strip()
    try:
        document, end = _parse(text)
    except (ValueError, RecursionError):
        if _SPANS_LINES.match(text) and "\n" in text:
            raise
        return value
    if end < len(text):
        if "\n" in text[:end]:
            raise ValueError("more follows a value of several lines")
        return value  # JSON Lines, where each line is judged by itself
    document = _opened(document)
    events = map(_opened, document) if isinstance(document, list) else [document]
    return "\n".join(map(_dump, events)).encode()


def _opened(value: Any) -> Any:
    if not isinstance(value, dict) or value.keys() != {"schema", "payload"}:
        return value
    try:
        payload = _logical(value["schema"], value["payload"])
    except (AttributeError, KeyError, TypeError, ArithmeticError):
        raise ValueError("its Kafka Connect schema does not fit its payload") from None
    return [] if payload is None else payload


def _logical(schema: dict[str, Any] | None, value: Any) -> Any:
    """Connect writes a decimal as bytes, and a date as a count of days."""
    if not schema or value is None:
        return value
    if isinstance(value, list):
        return [_logical(schema.get("items"), each) for each in value]
    if isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields", ())}
        return {name: _logical(fields.get(name), each) for name, each in value.items()}
    if schema.get("name") == f"{_CONNECT}Decimal" and type(value) is str:
        return decimal_text(base64.b64decode(value, validate=True), int(schema["parameters"]["scale"]))
    if schema.get("name") == f"{_CONNECT}Date":
        return str(date(1970, 1, 1) + timedelta(days=value))
    return value
