"""Restarting with other definitions, and dividing indices among shards and copies."""

import pytest

from engines.basics.errors import InputError
from engines.catalog.definitions import built_in, parse_definitions
from stream.kafka.group import divide
from stream.kafka.topics import Partition, partition_of
from stream.live.plan import Plan, shard_of
from tests.stream.live.harness import by_index
from tests.stream.live.market import STOCKS, calculated, ny, toml
from tests.stream.live.model import EVENT, Logs, Model

NOON = ny(0, 10, 5)


def half_way(market, definitions, shards=1, number=0):
    model = Model(Logs(), Plan(definitions, shards), EVENT, number)
    model.logs.send(*market.between(None, NOON))
    model.logs.clock(NOON)
    model.settle(market.end)
    return model


def go_on(model, market, definitions):
    model.plan = Plan(definitions, model.plan.shards)
    model.restart()
    model.logs.send(*market.between(NOON, market.end))
    model.logs.clock(market.end)
    model.settle(market.end)
    return by_index(model.published)


def test_an_added_index_leaves_the_others_as_they_were(market):
    published = go_on(half_way(market, market.definitions[:6]), market, market.definitions)
    for index, lines in by_index(market.expected).items():
        assert published[index] if index.startswith("DDD") else published[index] == lines


def test_an_amendment_from_tomorrow_takes_effect_then(market):
    amended = parse_definitions(market.toml.read_text() + "[[index.amendment]]\nfrom = 2025-01-08\nleverage = -1\n")
    published = go_on(half_way(market, market.definitions), market, amended)
    assert published == by_index(calculated(amended, market.rows, market.end)) != by_index(market.expected)


def test_a_change_to_history_is_refused_by_its_key(market):
    changed = parse_definitions(market.toml.read_text().replace("threshold_pct = 4", "threshold_pct = 5"))
    with pytest.raises(InputError, match="threshold_pct was 4 and is now 5"):
        go_on(half_way(market, market.definitions), market, changed)


def test_so_is_one_that_would_move_an_index_to_another_shard(market):
    home = shard_of("AAA", 2)
    other = next(name for name in ("W", "X", "Y", "Z") if shard_of(name, 2) != home)
    changed = parse_definitions(market.toml.read_text().replace('underlying = "AAA"', f'underlying = "{other}"'))
    with pytest.raises(InputError, match="underlying was AAA"):
        go_on(half_way(market, market.definitions, 2, home), market, changed)


def test_an_index_that_lacks_data_waits_alone(market):
    lacking = parse_definitions(toml(["AAA"], rate="NONE").replace("AAA3", "LACK"))
    model = half_way(market, [*market.definitions, *lacking])
    assert {(alert.kind, alert.index) for alert in model.alerts} == {("waiting", "LACKL"), ("waiting", "LACKS")}
    assert [line for line in model.published if b"LACK" not in line] == market.until(NOON)


def test_a_shard_with_no_indices_runs_and_keeps_no_ticks(market):
    empty = min(set(range(5)) - {shard_of(stock, 5) for stock in STOCKS})
    model = half_way(market, market.definitions, 5, empty)
    model.restart()
    assert (model.shard.calculator.time, model.published, model.applied()[0]) == (NOON, [], [])


def test_a_familys_shard_never_changes():
    assert [shard_of(family, 1000) for family in ("YM", "SMCI", "IONQ")] == [867, 807, 477]


def test_keyed_shards_read_where_their_stocks_are_and_were():
    model = Model(Logs(quotes=4), Plan(parse_definitions(toml(["AAA"])), keyed=True), EVENT)
    model.shard.watch({"quotes": 7})
    read = {each.number for each in model.shard.sequencer.cursors if each.topic == "quotes"}
    assert read == {partition_of(b"AAA", count) for count in (4, 5, 6, 7)}
    assert Plan(built_in(), keyed=True).reads(0, "quotes", 2) == [Partition("quotes", 0), Partition("quotes", 1)]


@pytest.mark.parametrize(
    ("shards", "claims", "shares"),
    [
        (1, {"a": {}, "b": {0: 5}}, {"a": [], "b": [0]}),
        (1, {"woken": {0: 1}, "rightful": {0: 2}}, {"woken": [], "rightful": [0]}),
        (3, {"a": {}, "b": {0: 1, 1: 1, 2: 1}}, {"a": [2], "b": [0, 1]}),
        (4, {"a": {3: 1}, "b": {1: 1}}, {"a": [3, 0], "b": [1, 2]}),
    ],
)
def test_shards_are_shared_evenly_and_stay_put(shards, claims, shares):
    assert divide(range(shards), claims) == shares
