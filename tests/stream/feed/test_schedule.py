"""What `feed` sends, and how `--now` moves it."""

from datetime import date

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.basics.times import BEGINNING, EARLIEST, LATEST, SECOND, parse_instant
from engines.catalog.definitions import combine
from engines.model.events import Clock, Event
from engines.model.rows import parse_row, to_row
from engines.model.symbols import Aliases, Symbols
from engines.model.ticks import Tick, Ticks
from stream.codec.lines import decode_lines
from stream.feed.schedule import RecordPacker, Schedule
from stream.feed.time_shift import TimeShift
from stream.kafka.batches import unpack
from stream.kafka.topics import partition_of
from stream.output.tick_lines import tick_lines
from tests.stream.live.market import close, ny, rate

PRICES = st.just(0) | st.integers(1, 10**18 - 1) | st.integers(1, 999).map(lambda n: n * 10**9)
INSTANTS = st.integers(EARLIEST, LATEST - 1)
NAMES = st.sampled_from(["IBM", "YM 03-18", 'a"b\\c,', "Ünï"])


@given(st.lists(st.builds(Tick, INSTANTS, NAMES, PRICES, PRICES, PRICES, st.just(0) | INSTANTS), min_size=1))
def test_ticks_are_read_back_to_the_last_digit(ticks):
    symbols, ticks = Symbols(), [tick if tick.arrived > tick.ts else tick._replace(arrived=0) for tick in ticks]
    decoded = decode_lines(tick_lines(Ticks.of(ticks, symbols), symbols.names), symbols)
    assert (decoded.ticks.listed(symbols), decoded.rejects) == (ticks, [])


@pytest.mark.parametrize("per_record", [1, 7])
def test_each_partition_gets_its_keys_in_time_order_and_a_clock_only_after_all_known_by_then(market, per_record):
    symbols, items = Symbols(), [parse_row(row) for row in market.rows]
    fixing = parse_row({"date": "2025-01-06", "index": "AAA3L", "level": 5})
    events = [*(item for item in items if isinstance(item, Event)), fixing]
    ticks = [item for item in items if isinstance(item, Tick) and item.ts <= market.end]
    ticks[::5] = (tick._replace(arrived=tick.ts + 250 * SECOND) for tick in ticks[::5])
    ticks = [tick for tick in ticks if tick.arrived <= market.end]
    packer, texts = RecordPacker(symbols, Aliases(), per_record), {}
    for step in Schedule(events, Ticks.of(ticks, symbols).in_order().cut(ny(0, 10, 0)), market.end).steps(
        lambda first: first + 100 * SECOND
    ):
        for partition, batches in packer.batches(step, {"trades": 2, "quotes": 3, "reference": 1}).items():
            for batch in batches:
                texts[partition] = (
                    texts.get(partition, b"") + unpack(batch.sealed(0, 0, 0, 0, transactional=False), 0)[0].text
                )
    sent = []
    for partition, text in texts.items():
        floor = BEGINNING
        for item in (parse_row(orjson.loads(line)) for line in text.splitlines()):
            known = getattr(item, "arrived", 0) or item.ts or BEGINNING
            assert known >= floor
            floor = known + isinstance(item, Clock)
            if isinstance(item, Tick):
                assert partition.number == partition_of(item.symbol.encode(), 2 if item.price else 3)
            sent.append(item)
        assert item == Clock(market.end)
    assert sorted(item for item in sent if isinstance(item, Tick)) == sorted(ticks)
    dated = [item for item in sent if isinstance(item, Event)]
    assert dated == [fixing, *events[:-1]]


def test_now_keeps_yesterday_a_business_day_and_moves_to_the_contract_that_is_held():
    monday, wednesday = parse_instant("2018-02-05T09:00:00-05:00"), parse_instant("2025-06-11T15:00:00-04:00")
    time_shift, symbols = TimeShift(combine([], [".SOYMF2L"]), monday, wednesday), Symbols()
    rows = [
        close(date(2018, 2, 2), "YMH18", 1),
        close(date(2018, 2, 5), "YMM8", 2, ts=monday + SECOND),
        rate("2018-01-31", 3),
    ]
    moved = [to_row(event) for event in time_shift.events(map(parse_row, rows))]
    assert [(row["date"], row["symbol"], row.get("ts")) for row in moved] == [
        ("2025-06-10", "YMU25", None),
        ("2025-06-11", "YMZ25", "2025-06-11T19:00:01Z"),
        ("2025-06-06", "FEDFUNDS", None),
    ]
    (ticks,) = time_shift.ticks([Ticks.of([Tick(monday, "1YMH8", 5), Tick(monday + 1, "IBM", 6)], symbols)], symbols)
    assert ticks.listed(symbols) == [Tick(wednesday, "YMU25", 5), Tick(wednesday + 1, "IBM", 6)]


def test_now_moves_arrivals_and_the_span_of_a_cancel():
    then, now = parse_instant("2018-02-05T09:00:00-05:00"), parse_instant("2025-06-11T15:00:00-04:00")
    time_shift, symbols = TimeShift(combine([], [".SOYMF2L"]), then, now), Symbols()
    cancel = parse_row({"type": "cancel", "symbol": "YMH8", "from": then, "to": then + 1, "ts": then + 2})
    (moved,) = time_shift.events([cancel])
    assert (moved.symbol, moved.since, moved.until, moved.ts) == ("YMU25", now, now + 1, now + 2)
    batch = Ticks.of([Tick(then, "IBM", 5), Tick(then - 9, "IBM", 6, arrived=then + 1)], symbols)
    (ticks,) = time_shift.ticks([batch], symbols)
    assert ticks.listed(symbols) == [Tick(now, "IBM", 5), Tick(now - 9, "IBM", 6, arrived=now + 1)]


def test_an_event_with_no_date_has_the_key_of_its_contract():
    rows = [
        {"type": "cancel", "symbol": "YMH8", "from": "2018-02-05T15:00:00Z", "to": "2018-02-05T15:00:01Z"},
        {"type": "lost_ticks", "symbol": "YMH8", "ts": "2018-02-05T15:00:00Z", "reason": "price is missing"},
    ]
    packer = RecordPacker(Symbols(), Aliases.of([], ["YM"]), 1)
    (records,) = packer._dated([parse_row(row) for row in rows], 1).values()
    assert [(key, parse_row(orjson.loads(value))) for key, value in records] == [(b"YMH18", parse_row(r)) for r in rows]
