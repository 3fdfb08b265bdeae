"""The journal: what a shard did in each transaction. A snapshot is an entry with the whole state."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson
import zstandard

from engines.basics.stored import JsonObject
from engines.calculator import Calculator
from engines.catalog.definitions import Definitions, from_index_tables
from engines.model.rows import from_row, to_row
from engines.model.symbols import Symbols
from stream.base.arrays import Integers
from stream.base.errors import Failure
from stream.journal.accepted import KNOWN, OFFSET, ROWS, SYMBOL, TS, Accepted, KnownEvent
from stream.kafka.topics import Partition

VERSION = 2
PART_BYTES = 480 * 1024

_MAGIC = b"restrike journal "
_LENGTH = struct.Struct("<Q")


class Setup(NamedTuple):
    """What a shard calculates from now on."""

    tables: bytes  # the definitions, as JSON
    rebase: bool
    state: bytes | None = None  # a snapshot that replaces the calculator's state; None keeps the state
    legacy: bool = False  # whether release 0.1.0 wrote it, whose rules then hold
    left_out: frozenset[str] = frozenset()  # among the definitions: those that the service was not given

    @property
    def definitions(self) -> Definitions:
        return from_index_tables(orjson.loads(self.tables), "the journal")


@dataclass(frozen=True)
class Entry:
    number: int  # from 1, with no gap
    time: int  # the calculator's time after the entry
    applied: Accepted  # since the entry before, in the order in which it was applied
    waiting: Accepted  # accepted since the entry before, for after `time`
    sequencer: JsonObject
    setup: Setup | None = None  # it comes before all else in the entry
    anchor: bytes | None = None  # about once a day, the snapshot after it: a recording can begin there


class StoredEntry(NamedTuple):
    """An entry's bytes, as put together from its parts."""

    number: int
    position: int  # in a snapshot, the journal's offset after its entry
    data: bytes
    end: int  # the offset after its last part


def partitions_read(sequencer: JsonObject) -> list[Partition]:
    """Those that an entry has offsets of."""
    return [Partition(topic, number) for topic, number, *_ in sequencer["cursors"]]


def reapply(calculator: Calculator, entries: Iterable[Entry]) -> Calculator:
    """Take a calculator through the entries that follow its state, publishing nothing. Use the one that is returned.

    The entries must have been decoded with the calculator's symbols.
    """
    for entry in entries:
        if entry.setup:
            calculator = set_up(entry.setup, calculator.symbols, calculator)
        entry.applied.add_to(calculator)
        for _ in calculator.advance(entry.time):
            pass
    return calculator


def set_up(
    setup: Setup, symbols: Symbols, before: Calculator | None = None, definitions: Definitions | None = None
) -> Calculator:
    """Giving the setup's `definitions` saves parsing them."""
    definitions = setup.definitions if definitions is None else definitions
    if before:
        calculator = before.redefined(definitions, rebase=setup.rebase, snapshot=setup.state)
    else:
        calculator = Calculator(definitions, wait=True, rebase=setup.rebase, snapshot=setup.state, symbols=symbols)
    calculator.legacy, calculator.left_out = setup.legacy, setup.left_out
    return calculator


def encode(entry: Entry, symbols: Symbols) -> bytes:
    """Sections, each after its length: a JSON header, ticks, anchor, definitions and state. All compressed as one."""
    ticks = np.concatenate((entry.applied.ticks, entry.waiting.ticks), axis=1)
    used = np.flatnonzero(np.bincount(ticks[SYMBOL]))
    ticks[SYMBOL] = used.searchsorted(ticks[SYMBOL])
    ticks[TS] -= ticks[KNOWN]  # differences are small, and compress well
    for row in (KNOWN, OFFSET):
        ticks[row] = np.diff(ticks[row], prepend=0)
    setup = entry.setup
    header = {
        "version": VERSION,
        "number": entry.number,
        "time": entry.time,
        "sequencer": entry.sequencer,
        "symbols": [symbols.names[number] for number in used.tolist()],
        "applied_ticks": entry.applied.ticks.shape[1],
        "applied": _rows(entry.applied.events),
        "waiting": _rows(entry.waiting.events),
        "setup": setup and {"rebase": setup.rebase, "left_out": sorted(setup.left_out)},
        "anchor": entry.anchor is not None,
    }
    sections = [orjson.dumps(header), _by_byte(ticks), entry.anchor or b""]
    sections += [setup.tables, setup.state or b""] if setup else [b"", b""]
    framed = b"".join(piece for section in sections for piece in (_LENGTH.pack(len(section)), section))
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(framed)


def decode(data: bytes, symbols: Symbols) -> Entry:
    try:
        # In place of the anchor, format 1 has a section that served its rule for late ticks.
        text, tick_bytes, anchor, tables, state = _sections(zstandard.decompress(data))
    except (zstandard.ZstdError, struct.error, ValueError) as error:
        raise Failure(f"an entry of the journal is damaged ({error})") from None
    header = orjson.loads(text)
    numbers = np.array([symbols.number(name) for name in header["symbols"]], np.int64)
    ticks = _table(tick_bytes, ROWS)
    ticks[SYMBOL] = numbers[ticks[SYMBOL]]
    for row in (KNOWN, OFFSET):
        ticks[row] = ticks[row].cumsum()
    ticks[TS] += ticks[KNOWN]
    applied = Accepted(ticks[:, : header["applied_ticks"]], _events(header["applied"]))
    waiting = Accepted(ticks[:, header["applied_ticks"] :], _events(header["waiting"]))
    if setup := header["setup"]:
        left_out = frozenset(setup.get("left_out", ()))
        setup = Setup(tables, setup["rebase"], state or None, "version" not in header, left_out)
    anchored = anchor if header.get("anchor") else None
    return Entry(header["number"], header["time"], applied, waiting, header["sequencer"], setup, anchored)


def header_of(data: bytes) -> JsonObject:
    """An entry's header, without unpacking the rest."""
    with zstandard.ZstdDecompressor().stream_reader(data) as reader:
        header: JsonObject = orjson.loads(reader.read(*_LENGTH.unpack(reader.read(_LENGTH.size))))
    return header


def split(data: bytes, number: int, position: int = 0, max_bytes: int = PART_BYTES) -> list[tuple[bytes, bytes]]:
    """Keys and values that fit in a record. The keys are always the same few, so compaction keeps one snapshot."""
    size = min(max_bytes, PART_BYTES)
    starts = range(0, len(data), size)
    head = b"%b%d %d %d %%d %d\n" % (_MAGIC, VERSION, number, position, len(starts))
    return [(b"part-%d" % part, head % part + data[start : start + size]) for part, start in enumerate(starts)]


class Assembler:
    """The reverse of `split`. It passes over an entry whose first parts are gone."""

    def __init__(self) -> None:
        self._number = 0
        self._parts: list[bytes] = []

    def add(self, offset: int, value: bytes) -> StoredEntry | None:
        head, _, body = value.partition(b"\n")
        fields = head.removeprefix(_MAGIC).split()
        if not head.startswith(_MAGIC) or not fields or not fields[0].isdigit():
            raise Failure(f"the record at offset {offset} is no part of a Restrike journal")
        if int(fields[0]) > VERSION:
            raise Failure(f"the journal has format {int(fields[0])}, and this release reads up to {VERSION}: upgrade")
        number, position, part, count = map(int, fields[1:])
        if part == 0:
            self._number, self._parts = number, []
        if (number, part) != (self._number, len(self._parts)):
            return None
        self._parts.append(body)
        return StoredEntry(number, position, b"".join(self._parts), offset + 1) if part + 1 == count else None


def _by_byte(table: Integers) -> bytes:
    """Each row's lowest bytes, then its next, and so on. Like bytes together compress in half the time and space."""
    return np.ascontiguousarray(table, "<i8").view(np.uint8).reshape(*table.shape, 8).transpose(0, 2, 1).tobytes()


def _table(data: bytes, rows: int) -> Integers:
    planes = np.frombuffer(data, np.uint8).reshape(rows, 8, -1)
    return planes.transpose(0, 2, 1).copy().view("<i8")[:, :, 0].astype(np.int64)


def _sections(framed: bytes) -> list[bytes]:
    sections, at = [], 0
    while at < len(framed):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(framed, at)[0]
        sections.append(framed[start:at])
    return sections


def _rows(events: Sequence[KnownEvent]) -> list[list[Any]]:
    return [[known.at, known.partition, known.offset, to_row(known.event)] for known in events]


def _events(rows: Sequence[list[Any]]) -> list[KnownEvent]:
    return [KnownEvent(at, partition, offset, from_row(row)) for at, partition, offset, row in rows]
