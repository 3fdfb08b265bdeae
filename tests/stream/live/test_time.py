"""When time is final, and what becomes of events that come too late or too early."""

from dataclasses import replace

import orjson
import pytest

from engines.basics.times import BEGINNING, DAY, SECOND
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.rows import parse_row
from engines.model.ticks import Tick
from stream.kafka.topics import Partition
from stream.live import sequencer
from stream.live.plan import Plan
from tests.stream.live.market import BASE_DAY, DAYS, close, ny, quote, rate, toml
from tests.stream.live.model import EVENT, WALL, Logs, Model

T, GRACE, B = ny(0, 10, 0), WALL.grace, 10**9
TRADES, QUOTES, REFERENCE = (Partition(topic, 0) for topic in ("trades", "quotes", "reference"))
DEFINITIONS = parse_definitions(toml(["AAA"]))
OPENING = [close(BASE_DAY, "AAA", 100), rate(BASE_DAY, 4)]


def started(timing):
    """Its time is final up to T, and a price of 100 is in force."""
    model = Model(Logs(), Plan(DEFINITIONS), timing)
    model.logs.send(*OPENING, quote(T - 60 * SECOND, "AAA", 100))
    if not timing.wall:
        model.logs.clock(T)
    model.settle(T + GRACE - SECOND)
    assert model.shard.calculator.time == T
    return model


def finish(model, seconds=30):
    if not model.timing.wall:
        model.logs.clock(T + seconds * SECOND)
    model.step(T + GRACE)
    model.settle(T + seconds * SECOND)
    return model.applied()[0][1:]


def test_a_quiet_market_is_final_a_grace_after_the_broker_was_last_asked():
    model = started(WALL)
    model.step(T + 15 * SECOND + GRACE - 1)
    assert model.shard.calculator.time == T + 15 * SECOND - 1
    model.step(T + 99 * SECOND, [TRADES, REFERENCE])  # no word from the quotes
    assert model.shard.calculator.time == T + 15 * SECOND - 1


def test_a_backlog_is_not_cut_short_by_the_wall_clock():
    model = started(WALL)
    model.logs.send(*(quote(T + n * SECOND, "AAA", 100) for n in range(1, 11)))
    model.step(T + 3600 * SECOND, limit=4)
    assert model.shard.calculator.time == T + 4 * SECOND - 1 - GRACE
    model.settle(T + 3600 * SECOND)
    assert model.counters.late == 0


def test_clocks_on_every_partition_do_not_wait_for_the_grace_nor_pass_the_wall():
    model = started(WALL)
    model.logs.clock(T + 3 * SECOND)
    model.step(T + 2 * SECOND)
    assert model.shard.calculator.time == T + 2 * SECOND


def test_the_first_start_reads_all_dated_events_before_time_moves():
    model = Model(Logs(), Plan(DEFINITIONS), WALL)
    model.logs.clock(T)
    model.logs.send(*OPENING)
    model.step(T, limit=2, arrival=T)
    assert model.shard.calculator.time == BEGINNING
    model.settle(T)
    assert [event.ts for event in model.applied()[1]] == [None, None]


@pytest.mark.parametrize("timing", [WALL, EVENT])
def test_a_late_dip_triggers_at_its_own_time(timing):
    model = started(timing)
    model.logs.send(quote(T - 2 * SECOND, "AAA", 90), quote(T - SECOND, "AAA", 100))
    assert [(tick.ts, tick.arrived) for tick in finish(model)] == [(T - 2 * SECOND, T + 1), (T - SECOND, T + 1)]
    (start,) = model.messages("restrike_start")
    assert (start["price"], start["at"], start["ts"]) == (90, "2025-01-07T14:59:58Z", "2025-01-07T15:00:15Z")
    assert model.counters.late == 2


@pytest.mark.parametrize(("timing", "arrived"), [(WALL, 0), (EVENT, T + 20 * SECOND)])
def test_only_the_event_clock_believes_arrived(timing, arrived):
    model = started(timing)
    model.logs.send(quote(T + 1, "AAA", 99) | {"arrived": T + 20 * SECOND})
    assert [tick.arrived for tick in finish(model)] == [arrived]


def test_a_late_value_yields_to_a_newer_one_of_its_field_even_after_a_restart():
    model = started(WALL)
    model.logs.send({"type": "quote", "ts": T - SECOND, "symbol": "AAA", "bid": 99})
    model.step(T + GRACE)
    model.commit(snapshot=True)
    model.restart()
    model.logs.send(quote(T - 2 * SECOND, "AAA", 98))
    finish(model)
    assert model.messages("level")[-1]["price"] == 98.5


def test_duplicates_are_counted_and_change_nothing():
    model = started(WALL)
    model.logs.send(quote(T - 60 * SECOND, "AAA", 100), quote(T + 5, "AAA", 99), quote(T + 5, "AAA", 99))
    finish(model)
    assert (model.counters.duplicate, model.messages("level")[-1]["price"], model.messages("correction")) == (2, 99, [])


def test_with_max_late_a_tick_from_long_ago_is_dropped_with_a_doubt():
    model = started(replace(WALL, max_late=SECOND))
    model.logs.send(quote(T - 2 * SECOND, "AAA", 50))
    assert finish(model) == []
    assert (model.counters.expired, {alert.kind for alert in model.alerts}) == (1, {"lost_ticks"})


@pytest.mark.parametrize("timing", [WALL, EVENT])
def test_a_rejected_tick_raises_a_doubt_for_its_symbol(timing):
    model = started(timing)
    model.logs.send(quote(T + 1, "AAA", -1), quote("noon", "AAA", 99), quote(T + 1, "OTHER", -1))
    finish(model)
    assert [(alert.kind, alert.index) for alert in model.alerts] == [("lost_ticks", "AAA3L"), ("lost_ticks", "AAA3S")]
    assert "bid is -1" in model.alerts[0].text


def test_a_tick_that_is_stamped_ahead_waits_for_its_time_and_hurries_no_other():
    model = started(WALL)
    model.logs.send(quote(T + 20 * SECOND, "AAA", 101))
    model.step(T + SECOND, [QUOTES])
    model.step(T + 10 * SECOND, [TRADES, REFERENCE])
    assert model.shard.calculator.time < T + SECOND
    finish(model)
    assert [level["price"] for level in model.messages("level")[-4:]] == [100, 100, 101, 101]


def test_a_flood_of_late_ticks_does_not_pile_up_in_the_sequencer(monkeypatch):
    monkeypatch.setattr(sequencer, "MAX_WAITING", 5)
    model = started(WALL)
    model.logs.send(*(quote(T - SECOND + n, "AAA", 100) for n in range(60)))
    for _ in range(5):
        model.step(T + DAY, limit=10)
    assert (model.shard.sequencer.waiting.size(QUOTES.code), model.shard.calculator.time) == (0, T + 5)


@pytest.mark.parametrize("timing", [WALL, EVENT])
def test_the_future_is_rejected_and_drags_nothing(timing):
    model = started(timing)
    ahead = orjson.dumps(quote(T + 2 * DAY, "AAA", 50))
    model.logs.send(orjson.dumps(quote(T + 1, "AAA", 99)) + b"\n" + ahead, to=QUOTES)
    model.logs.send(quote(T + 2, "AAA", 98), close(DAYS[0], "AAA", 99, ts=T + 2 * DAY))
    assert [tick.ts for tick in finish(model)] == [T + 1, T + 2]
    (rejected,) = model.rejects
    assert (rejected.reason, rejected.faults[0].line) == ("ts is 2025-01-09T15:00:00Z: in the future", 2)
    assert (model.counters.future, model.counters.late) == (1, 0)
    assert [event.type for event in model.applied()[1]] == ["close", "rate", "lost_ticks"]


def test_a_rehearsal_may_play_in_the_future_behind_its_clocks():
    model = started(EVENT)
    model.logs.clock(T + 7 * DAY)
    model.logs.send(quote(T + 7 * DAY + SECOND, "AAA", 99))
    model.step(T)
    model.commit()
    assert model.rejects == []
    assert model.shard.calculator.time == T + 7 * DAY - 1


def test_after_an_outage_records_are_judged_by_when_they_came():
    model = started(WALL)
    model.logs.send(rate(BASE_DAY, 5), quote(T + 200 * SECOND, "AAA", 50))
    model.step(T + 300 * SECOND, arrival=T + 100 * SECOND)
    model.commit()
    assert model.applied()[1][-1].ts == T + 100 * SECOND - GRACE
    assert model.counters.future == 1


def test_a_tick_may_follow_a_clock_of_its_own_instant():
    model = started(EVENT)
    model.logs.clock(T + 15 * SECOND)
    model.step(T + DAY)
    assert model.shard.calculator.time == T + 15 * SECOND - 1
    model.logs.send(quote(T + 15 * SECOND, "AAA", 101))
    model.settle(T + DAY)
    assert model.messages("level")[-1]["price"] == 101
    assert (model.shard.calculator.time, model.counters.late) == (T + 15 * SECOND, 0)


def test_on_the_event_clock_a_dated_event_is_known_from_its_partitions_position():
    model = started(EVENT)
    model.logs.send({"type": "clock", "ts": T + 9 * SECOND}, rate(BASE_DAY, 5), to=REFERENCE)
    finish(model)
    assert [event.ts for event in model.applied()[1]] == [None, None, T + 9 * SECOND + 1]


def test_a_partition_that_runs_ahead_is_paused_but_never_the_slowest(monkeypatch):
    monkeypatch.setattr(sequencer, "MAX_WAITING", 5)
    model = started(EVENT)
    model.logs.send(*(quote(T + SECOND, "AAA", 100 + n) for n in range(9)))
    model.step(T)
    assert model.shard.sequencer.paused() == {QUOTES}
    for partition in (TRADES, REFERENCE):
        model.logs.send({"type": "clock", "ts": T + 2 * SECOND}, to=partition)
    model.step(T)
    assert model.shard.sequencer.slowest() == {QUOTES}
    assert model.shard.sequencer.paused() == set()


def test_ticks_that_a_saved_state_has_applied_are_not_late():
    calculator = Calculator(DEFINITIONS)
    for row in OPENING:
        calculator.add(parse_row(row))
    list(calculator.advance(T))
    model = Model(Logs(), Plan(DEFINITIONS), WALL, state=calculator.snapshot())
    model.logs.send(quote(T, "AAA", 50), quote(T + 1, "AAA", 100), quote(T + 2, "OTHER", 1))
    model.settle(T + 15 * SECOND)
    assert model.applied()[0] == [Tick(T + 1, "AAA", 0, 100 * B, 100 * B)]
    assert len(model.messages("level")) == 2


def test_late_news_reaches_back_into_the_ticks_of_a_saved_state():
    calculator = Calculator(DEFINITIONS)
    calculator.add_rows([*OPENING, quote(T - 9 * SECOND, "AAA", 90), quote(T - 8 * SECOND, "AAA", 100)])
    list(calculator.advance(T))
    model = Model(Logs(), Plan(DEFINITIONS), WALL, state=calculator.snapshot())
    model.settle(T + SECOND)
    model.restart()
    model.logs.send({"type": "cancel", "symbol": "AAA", "from": T - 8 * SECOND, "to": T})
    model.settle(T + 15 * SECOND)
    assert (model.messages("level")[-1]["price"], model.alerts) == (90, [])
