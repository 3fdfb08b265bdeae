"""The journal is read for ever. Each sample was written by the release that began its format: never remake it."""

import numpy as np
import pytest

from engines.basics.times import SECOND
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Tick
from stream import journal
from stream.base.errors import Failure
from stream.journal.accepted import OFFSET, PARTITION, TS
from stream.journal.entries import PART_BYTES, StoredEntry
from stream.kafka.topics import Partition
from tests.commands import ROOT
from tests.stream.live.market import BASE_DAY, close, lines_of, ny

SAMPLES, T, B = ROOT / "tests" / "samples", ny(0, 10, 0), 10**9


def test_the_first_journal_format_is_still_read():
    stored, symbols = journal.Assembler().add(41, (SAMPLES / "journal-1.record").read_bytes()), Symbols()
    symbols.number("numbers differ from one process to the next")
    entry = journal.decode(stored.data, symbols)
    assert (stored.number, stored.position, stored.end, entry.number, entry.time) == (3, 17, 42, 3, T + 30 * SECOND)
    assert entry.applied.columns.listed(symbols) == [Tick(T - SECOND, "AAA", 0, 90 * B, 90 * B, T + 1)]
    assert entry.applied.ticks[[TS, PARTITION, OFFSET], 0].tolist() == [T - SECOND, Partition("quotes", 0).code, 1]
    assert entry.waiting.columns.listed(symbols) == [Tick(T + 31 * SECOND, "AAA", 0, 91_500_000_000, 91_500_000_000)]
    assert [(known.at, known.event) for known in entry.waiting.events] == [
        (ny(0, 16, 0), parse_row(close(BASE_DAY, "BBB", 7)))
    ]
    assert ["quotes", 0, 3, T + 31 * SECOND, -(2**62)] in entry.sequencer["cursors"]
    assert entry.setup.legacy
    assert (entry.setup.rebase, entry.setup.state, entry.setup.definitions[0].id) == (True, b"a calculator", "AAA3L")


def test_the_second_journal_format_gives_what_was_published():
    """It has a late tick, a cancel and a restatement."""
    calculator, lines, symbols = None, [], Symbols()
    for offset, path in enumerate(sorted((SAMPLES / "journal-2").iterdir())):
        entry = journal.decode(journal.Assembler().add(offset, path.read_bytes()).data, symbols)
        calculator = journal.set_up(entry.setup, symbols, calculator) if entry.setup else calculator
        entry.applied.add_to(calculator)
        lines += lines_of(calculator.advance(entry.time))
    assert lines == (SAMPLES / "recording-2.jsonl").read_bytes().splitlines()


def test_a_large_entry_travels_in_parts_and_one_without_its_beginning_is_passed_over():
    data = np.random.default_rng(0).bytes(2 * PART_BYTES + 1)
    keys, values = zip(*journal.split(data, 9), strict=True)
    assembler = journal.Assembler()
    assembled = [assembler.add(offset, value) for offset, value in enumerate(values[1:] + values)]
    assert assembled == [None] * 4 + [StoredEntry(9, 0, data, 5)]
    assert keys == (b"part-0", b"part-1", b"part-2")


def test_a_newer_foreign_or_damaged_journal_is_refused():
    with pytest.raises(Failure, match=r"has format 3.*upgrade"):
        journal.Assembler().add(0, b"restrike journal 3 anything\n")
    with pytest.raises(Failure, match="no part of a Restrike journal"):
        journal.Assembler().add(0, b"{}")
    with pytest.raises(Failure, match="damaged"):
        journal.decode((SAMPLES / "journal-1.record").read_bytes().partition(b"\n")[2][:-9], Symbols())
