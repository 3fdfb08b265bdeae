"""The usual kinds of Avro to JSON, in compiled code: a schema becomes a program of whole numbers.

It gives what `avro.as_json` gives, ten times as fast. A record with anything else in it is left to that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.jit import fused, kernel
from engines.basics.times import EARLIEST, LATEST
from stream.base.arrays import Bytes, Integers
from stream.base.intrinsics import Pointer, load, pointer, write_decimal
from stream.sources.wrappings import FRAME

UNITS = {"timestamp-millis": 10**6, "timestamp-micros": 1000, "timestamp-nanos": 1}
OURS = "restrike."  # before each logical type: fastavro's table of readers is the whole process's

# Each instruction has one operand. _TEXT is followed by so many bytes, and _UNION by so many jumps. Jumps are relative.
_TEXT, _JUMP, _UNION, _ITEM, _LONG, _INSTANT, _STRING, _DECIMAL, _DOUBLE, _GIVE_UP, _DONE = range(11)
_DEEPEST, _LONGEST, _SPARE = 6, 10_000, 48
_QUOTE, _BACKSLASH, _COMMA, _SHUT, _LF = b'"\\,]\n'


def program_of(schema: Any, named: Mapping[str, Any]) -> Integers:
    """For a schema that fastavro has parsed, with the names that it knows."""
    return np.array([*_code(schema, named, 0), _DONE, 0], np.int64)


def _code(schema: Any, named: Mapping[str, Any], depth: int) -> list[int]:
    if depth > _DEEPEST:
        return [_GIVE_UP, 0]
    if isinstance(schema, list):
        return _choice([_code(each, named, depth) for each in schema])
    schema = named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
    match schema["type"], schema.get("logicalType", "").removeprefix(OURS):
        case "record", _:
            code = _text(b"{")
            for number, field in enumerate(schema["fields"]):
                code += _text(b"," * (number > 0) + orjson.dumps(field["name"]) + b":")
                code += _code(field["type"], named, depth + 1)
                if len(code) > _LONGEST:
                    return [_GIVE_UP, 0]
            return code + _text(b"}")
        case "array", _:
            item = _code(schema["items"], named, depth + 1) + _text(b",")
            return [*_text(b"["), _ITEM, len(item) + 4, *item, _JUMP, -len(item) - 2]
        case "enum", _:
            return _choice([_text(orjson.dumps(symbol)) for symbol in schema["symbols"]])
        case "boolean", _:  # true is 1, which as a choice would be −1
            return [_UNION, -2, 4, 13, *_text(b"false"), _JUMP, 8, *_text(b"true")]
        case "null", _:
            return _text(b"null")
        case "string", _:
            return [_STRING, 0]
        case "double", _:
            return [_DOUBLE, 0]
        case "long", logical if logical in UNITS:
            return [_INSTANT, UNITS[logical]]
        case "int" | "long", "":
            return [_LONG, 0]
        case "bytes", "decimal" if schema.get("scale") in range(1, 19):
            return [_DECIMAL, schema["scale"]]
    return [_GIVE_UP, 0]


def _text(text: bytes) -> list[int]:
    return [_TEXT, len(text), *text]


def _choice(branches: list[list[int]]) -> list[int]:
    starts = np.cumsum([2 + len(branches), *(len(branch) + 2 for branch in branches)]).tolist()
    code = [_UNION, len(branches), *starts[:-1]]
    for branch in branches:
        code += [*branch, _JUMP, starts[-1] - len(code) - len(branch)]
    return code


@kernel
def transcode(
    data: Bytes, starts: Integers, entries: Integers, programs: Integers
) -> tuple[Bytes, Integers, NDArray[np.bool_]]:
    """Records as `RecordColumns` has them, and padding. Each has an entry into `programs`, or -1.

    Returns the new text and starts, and which records are odd and stand as they were.
    """
    out, ends, odd = (
        np.empty(4 * len(data) + _LONGEST, np.uint8),
        np.zeros_like(starts),
        np.zeros(len(entries), np.bool_),
    )
    left = np.zeros(len(programs), np.int64)
    for record in range(len(entries)):
        start, end, at = starts[record], starts[record + 1] - 1, ends[record]
        room = at + 8 * (end - start) + _LONGEST
        if room + _SPARE > len(out):
            out = np.concatenate((out[:at], np.empty(room, np.uint8)))
        text, code, counts = pointer(data, 0), pointer(programs, 0), pointer(left, 0)
        at = _run(text, start + FRAME, end, code, entries[record], counts, pointer(out, 0), at, room)
        if at < 0:
            at, odd[record], left[:] = ends[record] + end - start, end > start, 0
            out[ends[record] : at] = data[start:end]
        out[at], ends[record + 1] = _LF, at + 1
    return out[: ends[-1]], ends, odd


@fused
def _run(
    data: Pointer, read: int, end: int, code: Pointer, step: int, left: Pointer, out: Pointer, at: int, room: int
) -> int:
    """Returns the end of what it has written, or -1. `left` counts the items of each array's block."""
    while step >= 0 and read <= end and at >= 0:
        action, operand, following = code[step], code[step + 1], step + 2
        if action in (_DONE, _GIVE_UP) or at + (operand if action == _TEXT else 0) + _SPARE > room:
            return at if action == _DONE and read == end else -1
        number = 0
        if action == _UNION and operand < 0:
            number, operand, read = data[read], -operand, read + 1
        elif _UNION <= action <= _DECIMAL and not (action == _ITEM and left[step]):
            number, read = _long(data, read)
        if action == _TEXT:
            for place in range(operand):
                out[at + place] = code[following + place]
            at, following = at + operand, following + operand
        elif action == _JUMP:
            following = step + operand
        elif action == _UNION:
            following = step + code[following + number] if 0 <= number < operand else -1
        elif action == _ITEM:
            left[step] += number
            if left[step] == 0:
                at += out[at - 1] != _COMMA
                out[at - 1] = _SHUT
            following = following if left[step] > 0 else step + operand if left[step] == 0 else -1
            left[step] = max(left[step] - 1, 0)
        elif action == _LONG:
            at = write_decimal(out, at, number, 0)
        elif action == _INSTANT:
            at = (
                write_decimal(out, at, number * operand, 0) if EARLIEST // operand <= number < LATEST // operand else -1
            )
        elif action == _DOUBLE:
            at, read = _double(out, at, load(data, read)), read + 8
        elif not 0 <= number <= end - read or at + number + _SPARE > room:
            return -1
        else:
            out[at] = _QUOTE
            at = _string(data, read, number, out, at + 1, operand)
            if at >= 0:
                out[at], at, read = _QUOTE, at + 1, read + number
        step = following
    return -1


@fused
def _long(data: Pointer, at: int) -> tuple[int, int]:
    """One of over 63 bits leaves `at` beyond any end."""
    value = shift = 0
    while shift < 63:
        byte = int(data[at])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return (value >> 1) ^ -(value & 1), at
    return 0, 1 << 62


@fused
def _string(data: Pointer, start: int, size: int, out: Pointer, at: int, scale: int) -> int:
    """Text that needs no escape; or with a `scale`, a decimal that is short and not negative."""
    units = 0
    for place in range(size):
        byte = data[start + place]
        if scale:
            if units >> 55 or (place == 0 and byte > 127):
                return -1
            units = units << 8 | byte
        elif not 32 <= byte < 127 or byte in (_QUOTE, _BACKSLASH):
            return -1
        else:
            out[at + place] = byte
    return write_decimal(out, at, units, scale) if scale else at + size


@fused
def _double(out: Pointer, at: int, bits: int) -> int:
    """If it is the nearest to a decimal of up to 15 digits and 9 places, that is its shortest spelling."""
    value, power = float(np.uint64(bits).view(np.float64)), 10.0
    for places in range(1, 10):
        if abs(value) * power < 1e15 and np.rint(value * power) / power == value:
            return write_decimal(out, at, int(np.rint(value * power)), places)
        power *= 10
    return -1
