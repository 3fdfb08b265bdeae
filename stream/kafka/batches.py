"""Kafka's record batches (message format 2) to and from columns, with no Python object per record."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c

from engines.basics.jit import inlined, kernel
from stream.base.arrays import Bytes, Integers
from stream.kafka.topics import RecordColumns, partition_of

BATCH_BYTES = 512 * 1024  # half of what a topic takes by default. A larger record travels alone

# Base offset, length, leader epoch, format and checksum; then what the checksum covers.
_PREFACE = struct.Struct(">qiibI")
# Attributes, last offset delta, first and last timestamp, producer id and epoch, first sequence number, count.
_HEADER = struct.Struct(">hiqqqhii")
_UNCOUNTED = 12  # the length leaves out the base offset and itself
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_DECODERS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_FRAMING = 32  # the most bytes that a record takes beside its key and value
_LINE_FEED = 10


class Batch(NamedTuple):
    size: int  # in records
    body: bytes

    def sealed(self, producer: int, epoch: int, sequence: int, milliseconds: int, *, transactional: bool) -> bytes:
        attributes = _TRANSACTIONAL if transactional else 0
        fields = (attributes, self.size - 1, milliseconds, milliseconds, producer, epoch, sequence, self.size)
        covered = _HEADER.pack(*fields) + self.body
        return _PREFACE.pack(0, _PREFACE.size - _UNCOUNTED + len(covered), -1, 2, calc_crc32c(covered)) + covered


class Keys:
    """A table of keys, which records refer to by number. An empty one is no key."""

    def __init__(self, keys: Sequence[bytes]) -> None:
        self.keys = keys
        self.text, self.starts = _joined(keys)
        self._partitions: dict[int, Integers] = {}

    def partitions(self, count: int) -> Integers:
        if count not in self._partitions:
            self._partitions[count] = np.array([partition_of(key, count) for key in self.keys], np.int64)
        return self._partitions[count]


def pack(text: Bytes, starts: Integers, ends: Integers, keys: Keys, key_numbers: Integers) -> list[Batch]:
    """Record `n` has the value `text[starts[n] : ends[n]]`."""
    room = int((ends - starts).sum() + np.diff(keys.starts)[key_numbers].sum()) + _FRAMING * len(starts)
    out = np.empty(room, np.uint8)
    view = text.view()
    view.flags.writeable = False  # so that one compiled version serves all callers
    cuts = _pack(view, starts, ends, keys.text, keys.starts, key_numbers, out)
    sizes = np.diff(cuts[:, 0]).tolist()
    return [Batch(size, out[cuts[n, 1] : cuts[n + 1, 1]].tobytes()) for n, size in enumerate(sizes)]


def pack_pairs(records: Sequence[tuple[bytes, bytes]]) -> list[Batch]:
    """Like `pack`, for pairs of key and value."""
    text, starts = _joined([value for _, value in records])
    return pack(text, starts[:-1], starts[1:], Keys([key for key, _ in records]), np.arange(len(records)))


def unpack(data: bytes, position: int, aborted: Iterable[tuple[int, int]] = ()) -> tuple[RecordColumns | None, int]:
    """The committed records from `position` on, and the next position.

    `aborted` is the broker's list of producer ids and first offsets. It may cut the last batch short.
    """
    upcoming, aborting = sorted(aborted, key=lambda pair: -pair[1]), set()
    view, at, following = memoryview(data), 0, position
    bodies: list[bytes | memoryview] = []
    table = []
    while at + _PREFACE.size <= len(view):
        base, length, _, version, checksum = _PREFACE.unpack_from(view, at)
        covered, at = view[at + _PREFACE.size : at + _UNCOUNTED + length], at + _UNCOUNTED + length
        if at > len(view):
            break
        if version != 2 or len(covered) < _HEADER.size or calc_crc32c(covered) != checksum:
            raise CorruptRecordException(f"the batch at offset {base} is damaged, or older than Kafka 0.11")
        attributes, last, _, milliseconds, producer, _, _, count = _HEADER.unpack_from(covered)
        following = max(following, base + last + 1)
        while upcoming and upcoming[-1][1] <= base + last:
            aborting.add(upcoming.pop()[0])
        if attributes & _CONTROL:
            aborting.discard(producer)  # the marker that ends its transaction
        elif count and not (attributes & _TRANSACTIONAL and producer in aborting):
            body = covered[_HEADER.size :]
            bodies.append(_DECODERS[attributes & _CODEC](bytes(body)) if attributes & _CODEC else body)
            table.append((base, count, milliseconds * 10**6 if attributes & _APPEND_TIME else 0))
    if not table:
        return None, following
    text, starts, lines, offsets, arrivals = _unpack(_joined(bodies)[0], np.array(table, np.int64), position)
    if not len(starts):
        raise CorruptRecordException(f"a record after offset {position} is longer than its batch")
    return RecordColumns(text.tobytes(), starts, lines, offsets, arrivals) if len(offsets) else None, following


def _joined(parts: Sequence[bytes | memoryview]) -> tuple[Bytes, Integers]:
    return np.frombuffer(b"".join(parts), np.uint8), np.cumsum([0, *map(len, parts)])


@inlined
def _read_varint(data: Bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while at < len(data) and shift < 64:
        byte = int(data[at])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            break
    return (value >> 1) ^ -(value & 1), at


@inlined
def _write_varint(out: Bytes, at: int, number: int) -> int:
    value = (number << 1) ^ (number >> 63)
    while value > 0x7F:
        out[at] = value & 0x7F | 0x80
        value, at = value >> 7, at + 1
    out[at] = value
    return at + 1


@inlined
def _write_bytes(out: Bytes, at: int, text: Bytes, start: int, length: int) -> int:
    at = _write_varint(out, at, length)
    for place in range(length):
        out[np.uint64(at + place)] = text[np.uint64(start + place)]  # unsigned: no test for a negative index
    return at + max(length, 0)


@kernel
def _pack(
    text: Bytes, starts: Integers, ends: Integers, keys: Bytes, key_starts: Integers, key_numbers: Integers, out: Bytes
) -> Integers:
    """Returns where each batch begins, and the last ends: as a record's number, and as a place in `out`."""
    cuts, scratch = np.zeros((len(starts) + 1, 2), np.int64), np.empty(_FRAMING, np.uint8)
    at = batch = 0
    for record in range(len(starts)):
        key_start, size = key_starts[key_numbers[record]], ends[record] - starts[record]
        key_size = key_starts[key_numbers[record] + 1] - key_start
        if record > cuts[batch, 0] and at + key_size + size - cuts[batch, 1] > BATCH_BYTES:
            batch += 1
            cuts[batch, 0], cuts[batch, 1] = record, at
        delta, key_length = record - cuts[batch, 0], key_size if key_size else -1
        varints = _write_varint(scratch, _write_varint(scratch, _write_varint(scratch, 0, delta), key_length), size)
        at = _write_varint(out, at, 3 + varints + key_size + size)
        out[at] = out[at + 1] = 0  # no attributes, and the batch's time
        at = _write_bytes(out, _write_varint(out, at + 2, delta), keys, key_start, key_length)
        at = _write_bytes(out, at, text, starts[record], size)
        at = _write_varint(out, at, 0)  # no headers
    if len(starts):
        batch += 1
        cuts[batch, 0], cuts[batch, 1] = len(starts), at
    return cuts[: batch + 1]


@kernel
def _unpack(data: Bytes, table: Integers, position: int) -> tuple[Bytes, Integers, Integers, Integers, Integers]:
    """`table` has each batch's base offset, count and arrival. If the data is damaged, there are no `starts`."""
    room = table[:, 1].sum()
    text, starts, lines = np.empty(len(data), np.uint8), np.zeros(room + 1, np.int64), np.zeros(room + 1, np.int64)
    offsets, arrivals = np.empty(room, np.int64), np.empty(room, np.int64)
    end = count = 0
    for batch in range(len(table)):
        for _ in range(table[batch, 1]):
            length, at = _read_varint(data, end)
            end = at + length
            delta, at = _read_varint(data, _read_varint(data, at + 1)[1])
            key_size, at = _read_varint(data, at)
            size, at = _read_varint(data, at + max(key_size, 0))
            size = max(size, 0)
            if not 0 <= at <= at + size < end <= len(data):
                return text, starts[:0], lines, offsets, arrivals
            if table[batch, 0] + delta < position:
                continue
            written, line_feeds = starts[count], 1
            for place in range(size):
                byte = data[np.uint64(at + place)]
                text[np.uint64(written + place)] = byte
                line_feeds += byte == _LINE_FEED
            text[written + size] = _LINE_FEED
            offsets[count], arrivals[count] = table[batch, 0] + delta, table[batch, 2]
            starts[count + 1], lines[count + 1] = written + size + 1, lines[count] + line_feeds
            count += 1
    return text[: starts[count]], starts[: count + 1], lines[: count + 1], offsets[:count], arrivals[:count]
