"""Our record batches against aiokafka's own builder and reader."""

import struct

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from stream.kafka.batches import BATCH_BYTES, pack_pairs, unpack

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
    with pytest.raises(CorruptRecordException, match="longer than its batch"):
        unpack(resealed(data.replace(b"\x0avalue", b"\x7evalue")), 0)
