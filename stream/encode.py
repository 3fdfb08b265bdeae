"""Messages as JSON Lines. Every output takes its bytes from here, so a file and a topic never differ."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from engines.jit import inlined, kernel
from engines.messages import NO_PRICE, STATUSES, Levels, Message, Output
from engines.messages import to_json as to_json
from engines.times import SECOND

Bytes = NDArray[np.uint8]

_LONGEST_NUMBERS = 100  # the time, seq, level and price of one line
_LARGEST = 2.0**63  # a level of more units is written by Python
_ZERO, _POINT = ord("0"), ord(".")
_POWERS = 10 ** np.arange(19, dtype=np.uint64)
_BEFORE_SEQ, _BEFORE_LEVEL, _BEFORE_PRICE, _NO_PRICE, _END, _STATUS = range(6)
_HEAD = _STATUS + len(STATUSES)


class Lines(NamedTuple):
    """Line `n` is `text[starts[n] : starts[n + 1]]`, its line feed included, and belongs to index `indices[n]`."""

    text: Bytes
    starts: NDArray[np.int64]
    indices: NDArray[np.int32]  # into `Output.ids`


def encode_message(message: Message) -> bytes:
    """One message, with no line feed."""
    return to_json(message.row())


class Layout(NamedTuple):
    """A format of one message per line: how any message is written, and the fixed parts of a level's line."""

    line: Callable[[Message], bytes]
    head: Callable[[str], bytes]  # from the index, up to the time
    before_seq: bytes
    before_level: bytes
    status: bytes  # with %b in its place
    before_price: bytes
    no_price: bytes
    end: bytes


JSON_LINES = Layout(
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

    def __init__(self, layout: Layout = JSON_LINES) -> None:
        self._layout = layout
        self._prepare(())

    def encode(self, output: Output) -> Lines:
        if output.ids is not self._ids:
            self._prepare(output.ids)
        levels, messages, positions = output.levels, output.messages, output.positions
        if len(levels) and levels["level"].max() >= _LARGEST:
            levels, messages = levels[:0], list(output)
            positions = [0] * len(messages)
        others = [self._layout.line(message) for message in messages]
        numbers = [self._numbers[message.index] for message in messages]
        table = np.array([positions, numbers, list(map(len, others))], np.int64)
        text = np.frombuffer(b"".join(others), np.uint8)
        room = np.empty(len(text) + len(levels) * self._longest, np.uint8)
        starts, indices = _write(levels, self._parts, self._part_starts, text, table, room)
        return Lines(room[: starts[-1]], starts, indices)

    def _prepare(self, ids: Sequence[str]) -> None:
        layout = self._layout
        fixed = [layout.before_seq, layout.before_level, layout.before_price, layout.no_price, layout.end]
        fixed += [layout.status % status.encode() for status in STATUSES]
        heads = [layout.head(index) for index in ids]
        self._ids, self._numbers = ids, {index: number for number, index in enumerate(ids)}
        self._parts = np.frombuffer(b"".join(fixed + heads), np.uint8)
        self._part_starts = np.cumsum([0, *map(len, fixed + heads)])
        self._longest = sum(map(len, fixed)) + max(map(len, heads), default=0) + _LONGEST_NUMBERS


@kernel
def _write(
    levels: Levels, parts: Bytes, part_starts: NDArray[np.int64], others: Bytes, table: NDArray[np.int64], out: Bytes
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """`table` has a column for each line of `others`: its position among the levels, its index, and its length."""

    def part(at: int, number: int) -> int:
        return _copy(out, at, parts, part_starts[number], part_starts[number + 1])

    count = len(levels) + table.shape[1]
    starts, indices = np.zeros(count + 1, np.int64), np.empty(count, np.int32)
    stamp, stamp_length, stamped = np.empty(32, np.uint8), 0, -1
    at = row = other = read = 0
    for line in range(count):
        if other < table.shape[1] and table[0, other] == row:
            at = _copy(out, at, others, read, read + table[2, other])
            indices[line] = table[1, other]
            read += table[2, other]
            other += 1
        else:
            level = levels[row]
            if level["ts"] != stamped:  # all levels of a mark share it
                stamped, stamp_length = level["ts"], _instant(stamp, level["ts"])
            at = _copy(out, part(at, _HEAD + level["index"]), stamp, 0, stamp_length)
            at = _decimal(out, part(at, _BEFORE_SEQ), level["seq"], 0)
            at = _decimal(out, part(at, _BEFORE_LEVEL), int(level["level"]), level["decimals"])
            at = part(at, _STATUS + level["status"])
            if level["price"] == NO_PRICE:
                at = part(at, _NO_PRICE)
            else:
                at = _decimal(out, part(at, _BEFORE_PRICE), level["price"], 6)
                while out[at - 1] == _ZERO and out[at - 2] != _POINT:
                    at -= 1
            at = part(at, _END)
            indices[line] = level["index"]
            row += 1
        starts[line + 1] = at
    return starts, indices


@inlined
def _copy(out: Bytes, at: int, text: Bytes, start: int, end: int) -> int:
    for offset in range(end - start):
        out[np.uint64(at + offset)] = text[np.uint64(start + offset)]  # unsigned: no test for a negative index
    return at + end - start


@inlined
def _digits(out: Bytes, at: int, value: np.uint64, count: int) -> np.uint64:
    """Write the last `count` digits, and return those before them."""
    for place in range(count - 1, -1, -1):
        out[np.uint64(at + place)] = np.uint64(_ZERO) + value % np.uint64(10)
        value //= np.uint64(10)
    return value


@inlined
def _decimal(out: Bytes, at: int, units: int, places: int) -> int:
    if units < 0:
        out[at] = ord("-")
        at += 1
    value, whole = np.uint64(abs(units)), 1
    while whole + places < len(_POWERS) and value >= _POWERS[whole + places]:
        whole += 1
    _digits(out, at, _digits(out, at + whole + 1, value, places), whole)
    out[at + whole] = _POINT
    return at + whole + (places + 1 if places else 0)


@kernel
def _instant(out: Bytes, instant: int) -> int:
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
    widths, marks, at = (4, 2, 2, 2, 2, 2, 9), b"--T::.Z", 0
    for part in range(len(parts)):
        _digits(out, at, np.uint64(parts[part]), widths[part])
        at += widths[part] + 1
        out[at - 1] = marks[part]
    at -= 1
    while out[at - 1] == _ZERO:
        at -= 1
    return at - 1 if out[at - 1] == _POINT else at
