"""Kafka's record batches (message format 2) to and from columns, with no Python object per record."""

import struct
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c

from engines.basics.jit import inlined, kernel
from engines.basics.times import LATEST
from stream.base.arrays import Bytes, Integers
from stream.kafka.compression import CODECS, MAX_UNPACKED, compressed, unpacked
from stream.kafka.topics import END, HEADERS, RecordColumns, partition_of

BATCH_BYTES = 512 * 1024  # half of what a topic takes by default. A larger record travels alone
MAX_LINES = 300_000  # of one compressed batch. Each takes memory, and a bad one time

# Base offset, length, leader epoch, format and checksum; then what the checksum covers.
_PREFACE = struct.Struct(">qiibI")
# Attributes, last offset delta, first and last timestamp, producer id and epoch, first sequence number, count.
_HEADER = struct.Struct(">hiqqqhii")
_UNCOUNTED = 12  # the length leaves out the base offset and itself
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_FRAMING = 32  # the most bytes that a record takes beside its key, value and headers
_SHORTEST_RECORD = 7
_NO_HEADERS = b"\0"
_LINE_FEED = 10


class Batch(NamedTuple):
    size: int  # in records
    body: bytes

    def sealed(
        self, producer: int, epoch: int, sequence: int, milliseconds: int, *, transactional: bool, codec: str = "none"
    ) -> bytes:
        attributes = _TRANSACTIONAL * transactional | CODECS.index(codec)
        fields = (attributes, self.size - 1, milliseconds, milliseconds, producer, epoch, sequence, self.size)
        covered = _HEADER.pack(*fields) + compressed(self.body, codec)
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


class Headers(NamedTuple):
    """A table of the records' headers as they are written, and each record's number in it."""

    table: Keys
    numbers: Integers

    @classmethod
    def of(cls, name: str, values: Sequence[str], numbers: Integers) -> "Headers":
        """One header, whose name and values are under 64 bytes long: then a length is one byte, and twice the count."""
        written = (b"\2%c%b%c%b" % (2 * len(name), name.encode(), 2 * len(value), value.encode()) for value in values)
        return cls(Keys(list(written)), numbers)


def pack(
    text: Bytes,
    starts: Integers,
    ends: Integers,
    keys: Keys,
    key_numbers: Integers,
    max_bytes: int = BATCH_BYTES,
    headers: Headers | None = None,
) -> list[Batch]:
    """Record `n` has the value `text[starts[n] : ends[n]]`."""
    tails, tail_numbers = headers or Headers(_PLAIN, np.zeros(len(starts), np.int64))
    room = int((ends - starts).sum() + np.diff(keys.starts)[key_numbers].sum())
    out = np.empty(room + (_FRAMING + max(map(len, tails.keys))) * len(starts), np.uint8)
    view = text.view()
    view.flags.writeable = False  # so that one compiled version serves all callers
    tables = (keys.text, keys.starts, key_numbers, tails.text, tails.starts, tail_numbers)
    cuts = _pack(view, starts, ends, *tables, min(max_bytes, BATCH_BYTES), out)
    sizes = np.diff(cuts[:, 0]).tolist()
    return [Batch(size, out[cuts[n, 1] : cuts[n + 1, 1]].tobytes()) for n, size in enumerate(sizes)]


def pack_pairs(records: Sequence[tuple[bytes, bytes]], max_bytes: int = BATCH_BYTES) -> list[Batch]:
    """Like `pack`, for pairs of key and value."""
    text, starts = _joined([value for _, value in records])
    return pack(text, starts[:-1], starts[1:], Keys([key for key, _ in records]), np.arange(len(records)), max_bytes)


def unpack(
    data: bytes,
    position: int,
    aborted: Iterable[tuple[int, int]] = (),
    on_hole: Callable[[int, int], None] | None = None,
    skipped: Container[int] = (),
) -> tuple[RecordColumns | None, int]:
    """The committed records from `position` on, as far as they fit in memory, and the next position.

    `aborted` is the broker's list of producer ids and first offsets. It may cut the last batch short. A batch that was
    sent in a form that cannot be read gives one empty record, which is among the `unreadable`. `on_hole` is told the
    first and the last offset of each stretch that has lost records, as compaction leaves them. A damaged batch raises,
    unless its first offset is among the `skipped`.
    """
    upcoming, aborting = sorted(aborted, key=lambda pair: -pair[1]), set()
    view, at, following, size, line_count = memoryview(data), 0, position, 0, 0
    bodies: list[bytes | memoryview] = []
    table, causes = list[tuple[int, ...]](), dict[int, str]()
    while at + _PREFACE.size <= len(view) and size < MAX_UNPACKED and line_count < MAX_LINES:
        base, length, _, version, checksum = _PREFACE.unpack_from(view, at)
        covered, at = view[at + _PREFACE.size : at + _UNCOUNTED + max(length, 0)], at + _UNCOUNTED + length
        if at > len(view):
            break
        # The broker has checked these, so this is damage on its disk or on the way, which another try may cure.
        if version != 2 or len(covered) < _HEADER.size or calc_crc32c(covered) != checksum:
            if base not in skipped:
                raise CorruptRecordException(f"the batch at offset {base} is damaged, or older than Kafka 0.11")
            if base >= position:
                causes[len(table)] = "it is damaged"
                table.append((base, 0, -1, 0, 0, 0))
                bodies.append(b"")
            # Its count may be wrong. So the next batch shows where it ends; or, while none follows, the broker does.
            has_next = at + _PREFACE.size <= len(view)
            following = max(following, base) + 1 if not has_next else max(following, _PREFACE.unpack_from(view, at)[0])
            continue
        attributes, last, first_ms, last_ms, producer, _, _, count = _HEADER.unpack_from(covered)
        last = max(last, 0)
        if on_hole and base > following:
            on_hole(following, base - 1)
        if on_hole and 0 <= count <= last and base + last >= following and not attributes & _CONTROL:
            on_hole(base, base + last)
        following = max(following, base + last + 1)
        while upcoming and upcoming[-1][1] <= base + last:
            aborting.add(upcoming.pop()[0])
        if attributes & _CONTROL:
            aborting.discard(producer)  # the marker that ends its transaction
        elif base + last >= position and not (attributes & _TRANSACTIONAL and producer in aborting):
            try:
                body, lines = _body(covered[_HEADER.size :], attributes & _CODEC, count)
            except ValueError as error:
                body, lines, count, causes[len(table)] = b"", 0, -1, str(error)
            bodies.append(body)
            size, line_count = size + len(body), line_count + lines
            stamps = (
                (min(max(last_ms * 10**6, 0), LATEST), last_ms, 0) if attributes & _APPEND_TIME else (0, first_ms, 1)
            )
            table.append((base, last, count, *stamps))
    if not table:
        return None, following
    batches, bounds = b"".join(bodies), np.cumsum([0, *map(len, bodies)])
    text, starts, lines_before, offsets, arrivals, metadata, stand_ins = _unpack(
        np.frombuffer(batches, np.uint8), bounds, np.array(table, np.int64), position
    )
    unreadable = {}
    for batch in np.flatnonzero(stand_ins >= 0).tolist():
        span = f"the batch of offsets {table[batch][0]} to {table[batch][0] + table[batch][1]}"
        cause = causes.get(batch, "its records do not agree with its length, count or offsets")
        unreadable[int(stand_ins[batch])] = f"{span} cannot be read: {cause}"
    records = RecordColumns(text.tobytes(), starts, lines_before, offsets, arrivals, unreadable, batches, metadata)
    return records if len(offsets) else None, following


def header_spans(records: RecordColumns, name: bytes) -> Integers:
    """For each record: the start and size in `batches` of its last header of that name. The size is -1 for none."""
    return _header_spans(np.frombuffer(records.batches, np.uint8), records.metadata, np.frombuffer(name, np.uint8))


def _body(sent: memoryview, codec: int, count: int) -> tuple[bytes | memoryview, int]:
    """Its records, and about how many lines they have if they were compressed. Raises ValueError."""
    body = unpacked(sent, codec) if codec and count else sent
    if not 0 <= count <= len(body) // _SHORTEST_RECORD:
        raise ValueError(f"it claims {count:,} records in {len(body):,} bytes")
    lines = count + body.count(b"\n") if isinstance(body, bytes) else 0
    if lines > MAX_LINES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_LINES:,} lines")
    return body, lines


def _joined(parts: Sequence[bytes]) -> tuple[Bytes, Integers]:
    return np.frombuffer(b"".join(parts), np.uint8), np.cumsum([0, *map(len, parts)])


_PLAIN = Keys([_NO_HEADERS])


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
    text: Bytes,
    starts: Integers,
    ends: Integers,
    keys: Bytes,
    key_starts: Integers,
    key_numbers: Integers,
    headers: Bytes,
    header_starts: Integers,
    header_numbers: Integers,
    max_bytes: int,
    out: Bytes,
) -> Integers:
    """Returns where each batch begins, and the last ends: as a record's number, and as a place in `out`."""
    cuts, scratch = np.zeros((len(starts) + 1, 2), np.int64), np.empty(_FRAMING, np.uint8)
    at = batch = 0
    for record in range(len(starts)):
        key_start, size = key_starts[key_numbers[record]], ends[record] - starts[record]
        key_size = key_starts[key_numbers[record] + 1] - key_start
        header_start = header_starts[header_numbers[record]]
        header_size = header_starts[header_numbers[record] + 1] - header_start
        if record > cuts[batch, 0] and at + key_size + size + header_size - cuts[batch, 1] > max_bytes:
            batch += 1
            cuts[batch, 0], cuts[batch, 1] = record, at
        delta, key_length = record - cuts[batch, 0], key_size if key_size else -1
        varints = _write_varint(scratch, _write_varint(scratch, _write_varint(scratch, 0, delta), key_length), size)
        at = _write_varint(out, at, 2 + varints + key_size + size + header_size)
        out[at] = out[at + 1] = 0  # no attributes, and the batch's time
        at = _write_bytes(out, _write_varint(out, at + 2, delta), keys, key_start, key_length)
        at = _write_bytes(out, at, text, starts[record], size)
        for place in range(header_size):
            out[at + place] = headers[header_start + place]
        at += header_size
    if len(starts):
        batch += 1
        cuts[batch, 0], cuts[batch, 1] = len(starts), at
    return cuts[: batch + 1]


@kernel
def _unpack(
    data: Bytes, bodies: Integers, table: Integers, position: int
) -> tuple[Bytes, Integers, Integers, Integers, Integers, Integers, Integers]:
    """`bodies` is where each batch begins. `table` has its base offset, last delta, count or -1, arrival, time, and 1
    if its records have times of their own.

    The last result has, for each batch, the empty record that stands in for it if it is damaged, and else -1.
    """
    room = np.maximum(table[:, 2], 1).sum()
    text, stand_ins = np.empty(len(data) + len(table), np.uint8), np.full(len(table), -1)
    starts, lines = np.zeros(room + 1, np.int64), np.zeros(room + 1, np.int64)
    offsets, arrivals = np.empty(room, np.int64), np.empty(room, np.int64)
    metadata, count = np.empty((room, END + 1), np.int64), 0
    for batch in range(len(table)):
        base, last, records, arrival, milliseconds, has_own_times = table[batch]
        end, stop, first, previous, sound = bodies[batch], bodies[batch + 1], count, -1, records >= 0
        for _ in range(records):
            length, at = _read_varint(data, end)
            end = at + min(max(length, 0), len(data))
            later, at = _read_varint(data, at + 1)
            delta, at = _read_varint(data, at)
            key_size, key_start = _read_varint(data, at)
            size, at = _read_varint(data, key_start + min(max(key_size, 0), len(data)))
            size = max(size, 0)
            sound = end <= stop and size < end - at and previous < delta <= last
            if not sound:
                break
            previous = delta
            if base + delta < position:
                continue
            written, line_feeds = starts[count], 1
            for place in range(size):
                byte = data[np.uint64(at + place)]
                text[np.uint64(written + place)] = byte
                line_feeds += byte == _LINE_FEED
            text[written + size] = _LINE_FEED
            offsets[count], arrivals[count] = base + delta, arrival
            metadata[count] = milliseconds + later * has_own_times, key_start, max(key_size, -1), at + size, end
            starts[count + 1], lines[count + 1] = written + size + 1, lines[count] + line_feeds
            count += 1
        if not sound or end != stop:
            text[starts[first]], stand_ins[batch], count = _LINE_FEED, first, first + 1
            offsets[first], arrivals[first] = max(base, position), arrival
            metadata[first] = 0, 0, -1, 0, 0
            starts[count], lines[count] = starts[first] + 1, lines[first] + 1
    size, bounds = starts[count], count + 1
    return text[:size], starts[:bounds], lines[:bounds], offsets[:count], arrivals[:count], metadata[:count], stand_ins


@kernel
def _header_spans(data: Bytes, metadata: Integers, name: Bytes) -> Integers:
    spans = np.full((len(metadata), 2), -1)
    for record in range(len(metadata)):
        at, end = _read_varint(data, metadata[record, HEADERS])[1], metadata[record, END]
        while at < end:
            name_size, name_start = _read_varint(data, at)
            size, start = _read_varint(data, name_start + min(max(name_size, 0), len(data)))
            at = start + min(max(size, 0), len(data))
            is_it = at <= end and name_size == len(name)
            for place in range(name_size if is_it else 0):
                is_it &= data[name_start + place] == name[place]
            if is_it:
                spans[record, 0], spans[record, 1] = start, max(size, -1)
    return spans
