"""Avro in Confluent's framing, made JSON in which no digit is lost."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import orjson
from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from engines.basics.times import EARLIEST, LATEST, SECOND
from stream.base.arrays import Integers
from stream.codec.scan import PADDING
from stream.kafka.topics import RecordColumns
from stream.sources.transcoding import OURS, UNITS, program_of, transcode
from stream.sources.wrappings import FRAME, decimal_text


class Schema(NamedTuple):
    for_fastavro: Any
    program: Integers


Schemas = Mapping[int, Schema | ValueError]  # by id; or why there is none

_EPOCH = date(1970, 1, 1)


def _instant(unit: int, count: int, *_: object) -> int | str:
    """Outside this range a count's size would suggest another unit. As text it is rejected."""
    return count * unit if EARLIEST <= count * unit < LATEST else f"{count * unit // SECOND} s after 1970"


def _decimal(data: bytes, schema: Mapping[str, Any], _: object) -> str:
    return decimal_text(data, schema.get("scale", 0))


_READERS: dict[tuple[str, str], Callable[..., object]] = {
    **{("long", name): partial(_instant, unit) for name, unit in UNITS.items()},
    **{("long", f"local-{name}"): lambda *_: "a local time, with no offset" for name in UNITS},
    ("int", "date"): lambda days, *_: str(_EPOCH + timedelta(days)) if abs(days) < 100_000 else days,
    ("bytes", "decimal"): _decimal,
    ("fixed", "decimal"): _decimal,
    ("float", ""): lambda number, *_: str(np.float32(number)),  # its own shortest spelling, not that of a double
    ("double", ""): lambda number, *_: number if math.isfinite(number) else str(number),  # JSON would make it null
}
LOGICAL_READERS.update({f"{kind}-{OURS}{logical}": read for (kind, logical), read in _READERS.items()})


def parsed(texts: Sequence[str]) -> Schema:
    """The last of these schemas, which may use the names that those before it define. Raises ValueError."""
    named: dict[str, Any] = {}
    try:
        *_, last = (parse_schema(_with_our_readers(orjson.loads(text)), named) for text in texts)
        return Schema(last, program_of(last, named))
    except Exception as error:  # fastavro raises whatever a malformed schema happens to cause
        raise ValueError(f"its schema is not valid Avro: {error}") from None


def schema_ids(data: bytes, starts: Integers, sizes: Integers) -> Integers:
    """Of each of these keys or values, or -1 if it is not framed."""
    ids, is_long = np.full(len(starts), -1), sizes >= FRAME
    frames = np.frombuffer(data, np.uint8)[starts[is_long, None] + np.arange(FRAME)]
    ids[is_long] = np.where(frames[:, 0], -1, frames[:, 1:].copy().view(">u4")[:, 0].astype(np.int64))
    return ids


def all_as_json(sent: RecordColumns, schemas: Schemas) -> RecordColumns:
    ids, places = np.unique(schema_ids(sent.text, sent.starts[:-1], np.diff(sent.starts) - 1), return_inverse=True)
    programs, entries = [np.zeros(1, np.int64)], np.full(len(ids), -1)
    for place, number in enumerate(ids.tolist()):
        if isinstance(schema := schemas.get(number), Schema):
            entries[place] = sum(map(len, programs))
            programs.append(schema.program)
    data = np.frombuffer(sent.text + PADDING, np.uint8)
    text, starts, odd = transcode(data, sent.starts, entries[places], np.concatenate(programs))
    records = sent._replace(text=text.tobytes(), starts=starts, lines=np.arange(len(starts)))
    return records.rewritten(np.flatnonzero(odd).tolist(), partial(as_json, schemas=schemas)) if odd.any() else records


def as_json(value: bytes, schemas: Schemas) -> bytes:
    """Raises ValueError."""
    if len(value) < FRAME or value[0]:
        raise ValueError("not Avro in Confluent's framing, which begins with a zero byte and a schema's id")
    number, body = int.from_bytes(value[1:FRAME]), BytesIO(value[FRAME:])
    if isinstance(schema := schemas[number], ValueError):
        raise ValueError(*schema.args)
    try:
        text = orjson.dumps(schemaless_reader(body, schema.for_fastavro), default=_text)
    except Exception as error:  # as above, for malformed data
        cause = "it is cut short" if isinstance(error, EOFError) else error
        raise ValueError(f"not Avro of schema {number}: {cause}") from None
    if body.read(1):
        raise ValueError(f"not Avro of schema {number}: bytes are left over")
    return text


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


def _with_our_readers(schema: Any) -> Any:
    """Other logical types are read as what they are made of."""
    if isinstance(schema, list):
        return list(map(_with_our_readers, schema))
    if schema in ("float", "double"):
        schema = {"type": schema}
    if not isinstance(schema, dict):
        return schema
    logical = "" if schema["type"] in ("float", "double") else schema.get("logicalType")
    schema = schema | {key: _with_our_readers(schema[key]) for key in schema.keys() & {"items", "values"}}
    if "fields" in schema:  # a default plays no part in reading, and some registries take a wrong one
        schema["fields"] = [
            {"name": each["name"], "type": _with_our_readers(each["type"])} for each in schema["fields"]
        ]
    return schema if logical is None else schema | {"logicalType": OURS + logical}
