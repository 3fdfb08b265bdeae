"""The shard's own logic under seeded crashes, lost commits and partitions in any order. No broker."""

import random
from collections import Counter

import pytest

from engines.basics.times import SECOND
from engines.calculator import Calculator
from engines.model.ticks import Ticks
from stream.kafka.topics import Partition
from stream.live import shard
from stream.live.plan import Plan
from tests.stream.live.harness import assert_same
from tests.stream.live.market import Market, lines_of, ny
from tests.stream.live.model import EVENT, WALL, Logs, Model

LATER = ny(1, 23, 0)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return Market(tmp_path_factory.mktemp("market"), ticks=1200, interval_s=60)


@pytest.fixture(autouse=True)
def small_checkpoints(monkeypatch):
    """So that the calculator is often stopped short of what is final, and late ticks reach into the journal."""
    monkeypatch.setattr(shard, "MAX_MESSAGES", 10)
    monkeypatch.setattr("engines.calculator.calculator.LEVELS_PER_STEP", 12)
    monkeypatch.setattr("engines.method.tick_log._SEGMENT", 40)
    monkeypatch.setattr("engines.method.price_history.CHECKPOINT_TICKS", 10)


def stumble(model, chance, now, faults):
    """Read a little of some partitions. Then perhaps commit, and perhaps crash before or after."""
    cursors = sorted(model.shard.sequencer.cursors)
    model.step(now, chance.sample(cursors, chance.randint(0, len(cursors))), limit=chance.choice([1, 5, 20]))
    if chance.random() < 0.5:
        model.commit(snapshot=chance.random() < 0.4)
    if chance.random() < 0.35:
        model.restart()
        faults["crashes"] += 1


def shaken(logs, plan, seed, number=0):
    chance, model, faults = random.Random(seed), Model(logs, plan, EVENT, number), Counter()
    for step in range(300):
        stumble(model, chance, LATER + step * SECOND, faults)
    model.settle(LATER + 1000 * SECOND)
    assert faults["crashes"] > 70
    return model


def filled(market, logs, rows=None):
    for number, row in enumerate(rows or market.rows):
        logs.send(row)
        if "ts" in row and number % 40 == 0:
            logs.clock(row["ts"] - 1)
    logs.clock(market.end)
    return logs


@pytest.mark.parametrize("seed", range(8))
def test_crashes_and_interleaving_never_change_a_byte(market, seed):
    chance = random.Random(seed)
    logs = filled(market, Logs(*(chance.randint(1, 3) for _ in range(3))))
    assert shaken(logs, Plan(market.definitions), seed).published == market.expected
    assert sum(b'"restrike_end"' in line for line in market.expected) >= 8
    assert sum(b'"rev":1' in line for line in market.expected) == 2


@pytest.mark.parametrize("keyed", [False, True])
def test_shards_together_give_the_same_and_report_a_bad_record_once(market, keyed):
    logs, plan = Logs(3, 3), Plan(market.definitions, 2, keyed)
    bad = [Partition("reference", 0), *plan.reads(0, "quotes", 3), *plan.reads(1, "trades", 3)]
    for partition in bad:
        logs.send(b"{", to=partition)
    models = [shaken(filled(market, logs) if not n else logs, plan, n, n) for n in range(2)]
    assert all(model.published for model in models)
    assert_same([line for model in models for line in model.published], market.expected)
    assert sorted(reject.partition for model in models for reject in model.rejects) == sorted(bad)
    assert any(len(model.shard.sequencer.cursors) < 7 for model in models) == keyed


def disordered(rows, chance):
    """Some come late, some come twice, and some dated events lose their time."""
    rows = [{k: v for k, v in row.items() if k != "ts" or "date" not in row or chance.random() < 0.5} for row in rows]
    rows += chance.sample([row for row in rows if "date" not in row], 30)
    places = [number + (chance.randint(1, 80) if chance.random() < 0.1 else 0) for number in range(len(rows))]
    places[-30:] = [rows.index(row) + chance.randint(0, 9) for row in rows[-30:]]
    return [row for _, row in sorted(zip(places, rows, strict=True), key=lambda pair: pair[0] * (pair[0] > 4))]


def test_on_the_event_clock_late_ticks_do_not_depend_on_interleaving_either(market):
    logs = filled(market, Logs(2, 2, 2), disordered(market.rows, random.Random(0)))
    calm = Model(logs, Plan(market.definitions), EVENT)
    calm.settle(LATER)
    assert calm.counters.late > 50
    assert calm.published != market.expected
    for seed in range(5):
        model = shaken(logs, calm.plan, seed)
        assert model.published == calm.published
        assert model.applied() == calm.applied()


def lived(market, rows, seed):
    """Rows arrive as the wall clock goes on, and the shard stumbles along."""
    chance, logs, faults = random.Random(seed), Logs(2, 2), Counter()
    model, now = Model(logs, Plan(market.definitions), WALL), ny(0, 9, 0)
    for row in rows:
        if row.get("ts", now) > now and chance.random() < 0.3:
            stumble(model, chance, row["ts"], faults)
        now = max(now, row.get("ts", now))
        logs.send(row)
    model.settle(market.end)
    assert faults["crashes"] > 70
    return model


@pytest.mark.parametrize("seed", range(4))
def test_on_the_wall_clock_a_punctual_feed_gives_the_bytes_of_a_replay(market, seed):
    model = lived(market, market.rows, seed)
    assert model.counters.late == 0
    assert model.published == market.expected


@pytest.mark.parametrize("seed", range(4))
def test_on_the_wall_clock_the_journal_repeats_what_was_published(market, seed):
    model = lived(market, disordered(market.rows, random.Random(seed)), seed)
    assert model.counters.late > 50
    ticks, events = model.applied()
    calculator = Calculator(market.definitions, wait=True, rebase=False)
    for item in (*events, Ticks.of(ticks, calculator.symbols)):
        calculator.add(item)
    assert lines_of(calculator.advance(model.shard.calculator.time)) == model.published
    assert len(model.published) > len(market.expected) / 2
