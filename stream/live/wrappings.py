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

from stream.kafka.topics import RecordColumns

_FRAME = 5  # a zero byte, and the id of a schema
_ENVELOPE = b'"payload"'
_SPANS_LINES = re.compile(r"\[|\{\s*\n")
_CONNECT = "org.apache.kafka.connect.data."


class _Number(str):
    """As text, no digit is lost to a float."""


_parse = json.JSONDecoder(parse_float=_Number, parse_constant=_Number).raw_decode


def unwrapped(records: RecordColumns) -> RecordColumns:
    """The same records, with one event to a line."""
    if not (wrapped := _may_be_wrapped(records)):
        return records
    values, unreadable = [records.value(record) for record in range(len(records.offsets))], dict(records.unreadable)
    for record in wrapped:
        try:
            values[record] = _as_lines(values[record])
        except (ValueError, RecursionError) as error:
            values[record], unreadable[record] = b"", f"not JSON: {error}"
    starts = np.cumsum([0, *(len(value) + 1 for value in values)])
    lines = np.cumsum([0, *(value.count(b"\n") + 1 for value in values)])
    return records._replace(text=b"\n".join(values) + b"\n", starts=starts, lines=lines, unreadable=unreadable)


def _may_be_wrapped(records: RecordColumns) -> list[int]:
    text, starts = records.text, records.starts[:-1]
    odd = np.frombuffer(text, np.uint8)[starts] != ord("{")
    for record in np.flatnonzero(np.diff(records.lines) > 1).tolist():
        odd[record] |= not text[starts[record] : text.index(b"\n", starts[record])].rstrip().endswith(b"}")
    if _ENVELOPE in text:
        odd[starts.searchsorted([match.start() for match in re.finditer(_ENVELOPE, text)], "right") - 1] = True
    return np.flatnonzero(odd).tolist()


def _as_lines(value: bytes) -> bytes:
    """Raises ValueError for a broken array or object of several lines, since some of those lines may look whole."""
    value = value[_FRAME:] if value.startswith(b"\0") and len(value) > _FRAME else value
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
    return "\n".join(json.dumps(event, separators=(",", ":")) for event in events).encode()


def _opened(value: Any) -> Any:
    if not isinstance(value, dict) or value.keys() != {"schema", "payload"}:
        return value
    schema, payload = value["schema"], value["payload"]
    try:
        if isinstance(payload, list):
            return [_opened({"schema": schema and schema.get("items"), "payload": each}) for each in payload]
        for field in schema.get("fields", ()) if schema and isinstance(payload, dict) else ():
            if payload.get(field["field"]) is not None:
                payload[field["field"]] = _logical(field, payload[field["field"]])
    except (AttributeError, KeyError, TypeError, ArithmeticError):
        raise ValueError("its Kafka Connect schema does not fit its payload") from None
    return [] if payload is None else payload


def _logical(field: dict[str, Any], value: Any) -> Any:
    """Connect writes a decimal as bytes, and a date as a count of days."""
    if field.get("name") == f"{_CONNECT}Decimal" and type(value) is str:
        units = int.from_bytes(base64.b64decode(value, validate=True), "big", signed=True)
        return str(Decimal(f"{units}e{-int(field['parameters']['scale'])}"))
    if field.get("name") == f"{_CONNECT}Date":
        return str(date(1970, 1, 1) + timedelta(days=value))
    return value
