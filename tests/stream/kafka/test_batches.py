"""Our record batches against aiokafka's own builder and reader."""

import contextlib
import random
import resource
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from aiokafka.errors import CorruptRecordException, KafkaError
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from stream.kafka.batches import BATCH_BYTES, MAX_LINES, Headers, Keys, pack, pack_pairs, unpack
from stream.kafka.compression import CODECS, MAX_UNPACKED
from tests.commands import ROOT

TEXTS = st.binary(max_size=300) | st.sampled_from([b"a\nb", b"\n", b"x" * 20_000])


def built(base, values, *, codec=0, producer=-1, control=False):
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 1 << 30)
    for number, value in enumerate(values):
        builder.append(number, 1000 * number, None if number % 2 else b"key", value, [("header", b"\n")] * (number % 3))
    data = bytearray(builder.build())
    data[22] |= 0x20 * control
    return resealed(struct.pack(">q", base) + data[8:])


def resealed(data):
    return bytes(data[:17] + struct.pack(">I", calc_crc32c(bytes(data[21:]))) + data[21:])


def counted(data, count):
    return resealed(data[:57] + struct.pack(">i", count) + data[61:])


def listed(records):
    return [(offset, records.value(n)) for n, offset in enumerate(records.offsets.tolist())] if records else []


@given(st.lists(st.tuples(st.binary(max_size=200), TEXTS), max_size=200))
def test_aiokafka_reads_what_we_pack(pairs):
    stored = MemoryRecords(b"".join(batch.sealed(7, 1, 0, 5, transactional=True) for batch in pack_pairs(pairs)))
    read = []
    while stored.has_next():
        batch = stored.next_batch()
        assert batch.validate_crc()
        assert (batch.producer_id, batch.producer_epoch, batch.is_transactional) == (7, 1, True)
        read += [(record.key, record.value) for record in batch]
    assert read == [(key or None, value) for key, value in pairs]


@given(st.lists(TEXTS | st.none(), min_size=1, max_size=150), st.integers(0, 4), st.integers(0, 150))
def test_we_read_what_aiokafka_builds_with_any_compression(values, codec, skipped):
    records, position = unpack(built(40, values, codec=codec), 40 + skipped)
    expected = [(40 + n, value or b"") for n, value in enumerate(values)][skipped:]
    assert listed(records) == expected
    assert position == 40 + max(len(values), skipped)
    if records:
        owners = [n for n, (_, value) in enumerate(expected) for _ in value.split(b"\n")]
        assert records.holding(range(len(owners))).tolist() == owners


def test_batches_stay_small_but_a_large_record_travels_alone():
    batches = pack_pairs([(b"k", b"x" * size) for size in (BATCH_BYTES // 3,) * 3 + (BATCH_BYTES + 9, 1)])
    assert [batch.size for batch in batches] == [2, 1, 1, 1]


def test_aborted_records_and_markers_are_left_out_and_a_cut_batch_is_read_later():
    log = [
        built(0, [b"aborted"], producer=1),
        built(1, [b"committed"], producer=2),
        built(2, [b"plain"]),
        built(3, [b"aborted too"], producer=1),
        built(4, [b""], producer=1, control=True),
        built(5, [b"its next transaction"], producer=1),
        built(6, [b""], producer=2, control=True),
        built(7, [b"cut short"])[:-3],
    ]
    records, position = unpack(b"".join(log), 0, [(1, 0)])
    assert (listed(records), position) == ([(1, b"committed"), (2, b"plain"), (5, b"its next transaction")], 7)


def test_damage_is_noticed():
    data = built(0, [b"value"])
    with pytest.raises(CorruptRecordException, match="damaged"):
        unpack(data.replace(b"value", b"valve"), 0)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: resealed(built(1, [b"value"]).replace(b"\x0avalue", b"\x7evalue")), "do not agree"),
        (lambda: counted(built(1, [b"long value " * 9]), 2), "do not agree"),
        (lambda: counted(built(1, [b"value"]), 0), "do not agree"),
        (lambda: counted(built(1, [b"value"]), 2**31 - 1), "claims 2,147,483,647 records"),
        (lambda: built(1, [b"\n" * MAX_LINES], codec=4), "limit of 300,000 lines"),
        *(
            (lambda codec=codec: built(1, [bytes(MAX_UNPACKED)], codec=codec), "limit of 32 MiB")
            for codec in (1, 2, 3, 4)
        ),
    ],
)
def test_a_batch_that_cannot_be_read_costs_only_itself(bad, cause):
    records, position = unpack(built(0, [b"before"]) + bad() + built(2, [b"after"]), 0)
    assert (listed(records), position) == ([(0, b"before"), (1, b""), (2, b"after")], 3)
    assert list(records.unreadable) == [1]
    assert cause in records.unreadable[1]


def test_batches_that_are_too_much_together_are_read_in_turn():
    data = b"".join(built(n, [bytes(MAX_UNPACKED // 2)], codec=4) for n in range(5))
    assert [unpack(data, position)[1] for position in (0, 2, 4)] == [2, 4, 5]


def fuzz():
    chance, unreadable = random.Random(1), 0
    values = [b"a\nb", None, b"x" * 300, b"{}"]
    samples = [built(4, values, codec=codec) for codec in (0, 0, 0, 1, 2, 3, 4)]
    before, after = built(0, values), built(2**32, values)
    unpack(before, 0)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (300 << 20),) * 2)
    for _ in range(20_000):
        data = bytearray(chance.choice(samples))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(21, len(data))
            data[at : at + chance.randint(0, 2)] = chance.choice(
                [b"", b"\xff" * 9 + b"\x01", b"\xfe" * 9, chance.randbytes(1)]
            )
        data[8:12] = struct.pack(">i", len(data) - 12)
        with contextlib.suppress(KafkaError):
            records, _ = unpack(before + resealed(data) + after, 0)
            read = [value for _, value in listed(records)]
            assert read[:4] == read[-4:] == [value or b"" for value in values]
            assert records.lines[-1] == records.text.count(b"\n")
            assert (np.diff(records.offsets) > 0).all()
            unreadable += len(records.unreadable)
    assert unreadable > 10_000


def test_damaged_batches_with_right_checksums_raise_only_kafkas_errors_and_need_little_memory():
    subprocess.run([sys.executable, "-c", f"from {__name__} import fuzz; fuzz()"], cwd=ROOT, check=True)


@pytest.mark.parametrize("codec", CODECS)
def test_aiokafka_reads_our_headers_with_any_compression(codec):
    text, bounds = np.frombuffer(b"onetwo", np.uint8), np.array([0, 3, 6])
    headers = Headers.of("type", ["level", "fixing"], np.array([1, 0]))
    (batch,) = pack(text, bounds[:-1], bounds[1:], Keys([b"k"]), np.zeros(2, np.int64), headers=headers)
    stored = MemoryRecords(batch.sealed(7, 1, 0, 5, transactional=False, codec=codec)).next_batch()
    assert stored.compression_type == CODECS.index(codec)
    assert [(r.value, list(r.headers)) for r in stored] == [
        (b"one", [("type", b"fixing")]),
        (b"two", [("type", b"level")]),
    ]
