"""Every method gives the same bytes through Kafka as in a replay."""

import csv

import orjson
import pytest

from engines.basics.times import parse_instant
from engines.model.rows import type_of
from tests.commands import CRASH_DAY, restrike
from tests.engines.leverage.markets import random_market
from tests.stream.live.harness import replayed

EVENT = ("--clock", "event")


@pytest.fixture
def simulated(tmp_path):
    def simulated(*flags):
        restrike("simulate", tmp_path / "market", *flags)
        return tmp_path / "market"

    return simulated


def until(lines, instant):
    return [line for line in lines if parse_instant(orjson.loads(line)["ts"]) <= instant]


def kill_on_the_way(rig, folder, flags, middle, *end):
    expected = replayed(folder, *end)
    copy = rig.start(*EVENT, *flags)
    rig.feed(folder, "--until", middle)
    rig.expect(until(expected, parse_instant(middle)))
    copy.kill()
    rig.start(*EVENT, *flags, ready=False)
    rig.feed(folder, *end)
    rig.expect(expected)


@pytest.mark.parametrize(
    "market",
    [
        ("--method", "stock-leverage", "--days", 3, "--ticks", 5000, "--crash", "--late"),
        ("--method", "corporate-leverage", "--ticks", 500),
        ("--method", "high-yield", "--days", 25, "--underlyings", 150),
    ],
    ids=lambda market: market[1],
)
def test_a_market_fed_to_a_running_service(rig, simulated, market):
    folder = simulated(*market)
    rig.start(*EVENT, "--rebase")
    rig.feed(folder)
    rig.expect(replayed(folder))


def test_a_crash_day_fed_before_the_service_starts(rig):
    rig.feed(CRASH_DAY, "--ticks-per-record", 50, "--partitions", 5)
    copy = rig.start(*EVENT)
    rig.expect(replayed(CRASH_DAY))
    assert copy.stop() == 0


def test_a_basket_with_a_kill_between_its_selection_and_its_adjustment(rig, simulated):
    folder = simulated("--method", "euro-premia", "--days", 25, "--ticks", 0, "--underlyings", 150)
    chosen = restrike("replay", folder, "--only", "composition").rows
    assert chosen[0]["date"] < chosen[-1]["date"] < chosen[-1]["effective"]
    kill_on_the_way(rig, folder, ["--rebase"], f"{chosen[-1]['date']}T23:00:00Z")


def test_other_rule_books_in_two_shards_with_a_kill(rig, tmp_path):
    market = random_market(3, rule_books=True)
    folder = market.save(tmp_path / "market")
    flags = ["--definitions", folder / "indices.toml", "--index", "I*", "--shards", 2]
    kill_on_the_way(rig, folder, flags, f"{market.days[2]}T18:05:00Z", "--until", f"{market.days[-1]}T14:00:00Z")


def test_late_data_with_a_kill_before_each_kind_of_correction(rig, simulated):
    folder = simulated("--method", "stock-leverage", "--ticks", 2000, "--crash", "--late", "--format", "jsonl")
    expected, played = replayed(folder), -1
    rows = [orjson.loads(line) for line in (folder / "ticks.jsonl").read_bytes().splitlines()]
    rows += (row for path in folder.glob("*.csv") for row in filled_rows(path))
    rows = sorted((row | {"type": type_of(row)} for row in rows), key=known)
    corrections = {row["type"]: known(row) for row in rows if "arrived" in row or row["type"] in ("cancel", "close")}
    kills = sorted({instant - 10**9 for instant in corrections.values()})
    assert len(kills) >= 3
    for number, instant in enumerate((*kills, parse_instant(orjson.loads(expected[-1])["ts"]))):
        copy = rig.start(*EVENT, "--snapshot-s", number % 2 * 600)
        rig.play([row for row in rows if played < known(row) <= instant], clock=(played := instant))
        rig.expect(until(expected, instant))
        copy.kill()
    rig.assert_recording_repeats()


def filled_rows(path):
    return (
        {key: value for key, value in row.items() if value} for row in csv.DictReader(path.read_text().splitlines())
    )


def known(row):
    return parse_instant(instant) if (instant := row.get("arrived") or row.get("ts")) else 0
