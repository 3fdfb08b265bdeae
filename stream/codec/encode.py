"""Messages as JSON Lines. Every output takes its bytes from here, so a file and a topic never differ."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.basics.jit import fused, kernel
from engines.basics.numbers import millionths_text
from engines.basics.times import SECOND, rfc3339
from engines.model.messages import NO_PRICE, STATUSES, Cell, Levels, Message, Others, Output, Template, to_json
from stream.base.arrays import Bytes
from stream.base.intrinsics import Pointer, load, low_zeros, pointer, store

_LONGEST_NUMBERS = 100  # bytes for the time, seq, level and price of one line
_LARGEST = 2.0**63  # a level of more units is written by Python
_ZERO, _POINT = ord("0"), ord(".")
_POWERS = 10 ** np.arange(19, dtype=np.uint64)
_AFTER_PART = np.frombuffer(b"--T::.Z", np.uint8)  # of a time
_PAD = bytes(8)  # text is moved eight bytes at a time
_ZEROS = np.uint64(0x3030_3030_3030_3030)
_BEFORE_SEQ, _BEFORE_LEVEL, _BEFORE_PRICE, _NO_PRICE, _END, _STATUS = range(6)
_HEAD = _STATUS + len(STATUSES)
# Where the values of a row stand, after its index, time and seq. A level is its whole part and its decimals.
_VALUES = {
    Cell.LEVEL: (3, 4),
    Cell.CARRY: (5, 6),
    Cell.PRICE: (7,),
    Cell.REFERENCE: (8,),
    Cell.SYMBOL: (9,),
    Cell.REV: (10,),
}


class Lines(NamedTuple):
    """Line `n` is `text[starts[n] : starts[n + 1]]`, its line feed included, and belongs to index `indices[n]`."""

    text: Bytes
    starts: NDArray[np.int64]
    indices: NDArray[np.int32]  # into `Output.ids`


def encode_message(message: Message) -> bytes:
    """One message, with no line feed."""
    return to_json(message.row())


class LineFormat(NamedTuple):
    """A format of one message per line: how any message is written, and the fixed parts of a level's line."""

    line: Callable[[Message], bytes]
    head: Callable[[str], bytes]  # from the index, up to the time
    before_seq: bytes
    before_level: bytes
    status: bytes  # with %b in its place
    before_price: bytes
    no_price: bytes
    end: bytes


JSON_LINES = LineFormat(
    line=lambda message: encode_message(message) + b"\n",
    head=lambda index: b'{"type":"level","index":%b,"ts":"' % orjson.dumps(index),
    before_seq=b'Z","seq":',
    before_level=b',"level":',
    status=b',"status":"%b"',
    before_price=b',"price":',
    no_price=b"",
    end=b"}\n",
)


class Encoder:
    """Writes whole outputs. It gives the same bytes as the layout's `line`, only faster."""

    def __init__(self, line_format: LineFormat = JSON_LINES) -> None:
        self._format = line_format
        self._prepare(())

    def encode(self, output: Output) -> Lines:
        if output.ids is not self._ids:
            self._prepare(output.ids)
        if len(output.levels) and output.levels["level"].max() >= _LARGEST:
            output = Output(output.ids, output.levels[:0], list(output), [0] * len(output), [], [])
        levels, own = output.levels, output.others
        if len(own.rows) and self._format is not JSON_LINES:
            own = replace(output).others
        others = own.merged([self._format.line(message) for message in own.singles], self._row_lines(own))
        numbers = own.merged([self._numbers[message.index] for message in own.singles], own.rows["index"].tolist())
        table = np.array([own.positions, numbers, list(map(len, others))], np.int64)
        text = np.frombuffer(b"".join([*others, _PAD]), np.uint8)
        room = np.empty(len(text) + len(levels) * self._longest, np.uint8)
        starts, indices = _write(levels, self._parts, self._part_starts, text, table, room)
        return Lines(room[: starts[-1]], starts, indices)

    def _row_lines(self, others: Others) -> list[bytes]:
        if not len(rows := others.rows):
            return []
        kinds = 100 * rows["template"] + 10 * rows["level_places"] + rows["carry_places"]
        _, firsts, numbers = np.unique(kinds, return_index=True, return_inverse=True)
        forms = [_form(others.templates[kind // 100], *divmod(kind % 100, 10)) for kind in kinds[firsts].tolist()]
        levels = (part for name in ("level", "carry") for part in np.divmod(rows[name], 10 ** rows[f"{name}_places"]))
        symbols = [template.symbols for template in others.templates]
        values = zip(
            [self._names[number] for number in rows["index"].tolist()],
            _spelled(rfc3339, rows["ts"]),
            *(column.tolist() for column in (rows["seq"], *levels)),
            _spelled(millionths_text, rows["price"]),
            _spelled(millionths_text, rows["reference"]),
            [symbols[t] and orjson.dumps(symbols[t][s]) for t, s in rows[["template", "symbol"]].tolist()],
            rows["rev"].tolist(),
            strict=True,
        )
        chosen = map(forms.__getitem__, numbers.tolist())
        return [text % pick(own) for (text, pick), own in zip(chosen, values, strict=True)]

    def _prepare(self, ids: Sequence[str]) -> None:
        line_format = self._format
        fixed = [
            line_format.before_seq,
            line_format.before_level,
            line_format.before_price,
            line_format.no_price,
            line_format.end,
        ]
        fixed += [line_format.status % status.encode() for status in STATUSES]
        heads = [line_format.head(index) for index in ids]
        self._ids, self._numbers = ids, {index: number for number, index in enumerate(ids)}
        self._names = list(map(orjson.dumps, ids))
        self._parts = np.frombuffer(b"".join([*fixed, *heads, _PAD]), np.uint8)
        self._part_starts = np.cumsum([0, *map(len, fixed + heads)])
        self._longest = sum(map(len, fixed)) + max(map(len, heads), default=0) + _LONGEST_NUMBERS


def _form(template: Template, level_places: int, carry_places: int) -> tuple[bytes, Callable[[Any], Any]]:
    """Return a template's line with a gap for each of a row's own values, and what picks those from all it has."""
    cells = {name: value for name, value in template.fields.items() if type(value) is Cell}
    decimals = (b"%%d.%%0%dd" % places if places else b"%d%.0a" for places in (level_places, carry_places))
    gaps = dict(zip((Cell.LEVEL, Cell.CARRY), decimals, strict=True)) | {Cell.REV: b"%d"}
    gap = orjson.Fragment(b"\0")
    row = {"type": template.type, "index": gap, "ts": gap, "seq": gap} | template.fields | dict.fromkeys(cells, gap)
    text = to_json(row).replace(b"%", b"%%%%").replace(b"\0", b"%b")
    text %= b"%b", b'"%b"', b"%d", *(gaps.get(cell, b"%b") for cell in cells.values())
    return text + b"\n", itemgetter(0, 1, 2, *(place for cell in cells.values() for place in _VALUES[cell]))


def _spelled(spell: Callable[[int], str], column: NDArray[np.int64]) -> list[bytes]:
    cells = column.tolist()
    texts = {cell: spell(cell).encode() for cell in set(cells)}
    return [texts[cell] for cell in cells]


@kernel
def _write(
    levels: Levels, parts: Bytes, part_starts: NDArray[np.int64], others: Bytes, table: NDArray[np.int64], out: Bytes
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """`table` has a column for each line of `others`: its position among the levels, its index, and its length."""
    count = len(levels) + table.shape[1]
    starts, indices = np.zeros(count + 1, np.int64), np.empty(count, np.int32)
    text, fixed, bounds, rest = pointer(out, 0), pointer(parts, 0), pointer(part_starts, 0), pointer(others, 0)
    at = row = other = read = stamp_start = stamp_end = 0
    stamped = -1
    for line in range(count):
        if other < table.shape[1] and table[0, other] == row:
            at = _copy(text, at, rest, read, read + table[2, other])
            indices[line] = table[1, other]
            read += table[2, other]
            other += 1
        else:
            level = levels[row]
            at = _part(text, at, fixed, bounds, _HEAD + level["index"])
            if level["ts"] == stamped:  # all levels of a mark share it
                at = _copy(text, at, text, stamp_start, stamp_end)
            else:
                stamped, stamp_start = level["ts"], at
                stamp_end = at = _instant(text, at, stamped)
            at = _whole(text, _part(text, at, fixed, bounds, _BEFORE_SEQ), np.uint64(level["seq"]))
            at = _decimal(text, _part(text, at, fixed, bounds, _BEFORE_LEVEL), int(level["level"]), level["decimals"])
            at = _part(text, at, fixed, bounds, _STATUS + level["status"])
            if level["price"] == NO_PRICE:
                at = _part(text, at, fixed, bounds, _NO_PRICE)
            else:
                at = _decimal(text, _part(text, at, fixed, bounds, _BEFORE_PRICE), level["price"], 6)
                while text[at - 1] == _ZERO and text[at - 2] != _POINT:
                    at -= 1
            at = _part(text, at, fixed, bounds, _END)
            indices[line] = level["index"]
            row += 1
        starts[line + 1] = at
    return starts, indices


@fused
def _copy(out: Pointer, at: int, text: Pointer, start: int, end: int) -> int:
    for offset in range(0, end - start, 8):
        store(out, at + offset, load(text, start + offset))
    return at + end - start


@fused
def _part(out: Pointer, at: int, parts: Pointer, starts: Pointer, number: int) -> int:
    return _copy(out, at, parts, starts[number], starts[number + 1])


@fused
def _eight(value: np.uint64) -> np.uint64:
    """Its eight digits, one to a byte and the first lowest: split into fours, twos and ones, all lanes at once."""
    high = value // np.uint64(10_000)
    fours = high | (value - high * np.uint64(10_000)) << np.uint64(32)
    high = (fours * np.uint64(10_486) >> np.uint64(20)) & np.uint64(0x7F_0000_007F)
    twos = high | (fours - high * np.uint64(100)) << np.uint64(16)
    high = (twos * np.uint64(103) >> np.uint64(10)) & np.uint64(0xF_000F_000F_000F)
    return high | (twos - high * np.uint64(10)) << np.uint64(8)


@fused
def _digits(out: Pointer, at: int, value: np.uint64, count: int) -> int:
    """Exactly `count` digits, with leading zeros."""
    for place in range(count - 1, 7, -1):
        out[at] = np.uint64(_ZERO) + value // _POWERS[place] % np.uint64(10)
        at += 1
    count = min(count, 8)
    store(out, at, (_eight(value % np.uint64(10**8)) | _ZEROS) >> np.uint64(8 * (8 - count)))
    return at + count


@fused
def _whole(out: Pointer, at: int, value: np.uint64) -> int:
    if value < np.uint64(10**8):
        return _digits(out, at, value, 8 - (int(low_zeros(_eight(value) | np.uint64(1 << 56))) >> 3))
    count = 9
    while count < len(_POWERS) and value >= _POWERS[count]:
        count += 1
    return _digits(out, at, value, count)


@fused
def _decimal(out: Pointer, at: int, units: int, places: int) -> int:
    out[at] = ord("-")
    whole = np.uint64(abs(units)) // _POWERS[places]
    at = _whole(out, at + (units < 0), whole)
    out[at] = _POINT
    return (
        _digits(out, at + 1, np.uint64(abs(units)) - whole * _POWERS[places], int(np.int64(places))) if places else at
    )


@fused
def _instant(out: Pointer, at: int, instant: int) -> int:
    """RFC 3339 in UTC, up to the Z."""
    seconds, fraction = divmod(instant, SECOND)
    days, seconds = divmod(seconds, 86_400)
    # Count from 1 March of year 0, so that the leap day ends a year and 400 years are 146,097 days.
    era, day = divmod(days + 719_468, 146_097)
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    day -= (153 * month + 2) // 5 - 1
    year += 400 * era + (month >= 10)
    parts = (year, (month + 2) % 12 + 1, day, seconds // 3600, seconds // 60 % 60, seconds % 60, fraction)
    widths = 4, 2, 2, 2, 2, 2, 9
    for part in range(len(parts)):
        at = _digits(out, at, np.uint64(parts[part]), widths[part]) + 1
        out[at - 1] = _AFTER_PART[part]
    at -= 1
    while out[at - 1] == _ZERO:
        at -= 1
    return at - 1 if out[at - 1] == _POINT else at
