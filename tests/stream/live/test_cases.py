"""The reference cases give the same bytes through Kafka as in a replay."""

import csv

import orjson

from engines.basics.times import parse_instant
from engines.model.rows import type_of
from tests.stream.live.harness import replayed


def test_a_week_of_real_ticks_fed_to_a_running_service(rig, shared):
    folder = shared / "cases/ibm-week/input"
    rig.start("--clock", "event", "--definitions", folder / "indices.toml")
    rig.feed(folder)
    rig.expect(replayed(folder))


def test_a_crash_day_fed_before_the_service_starts(rig, shared):
    folder = shared / "cases/us30-crash/input"
    rig.feed(folder, "--ticks-per-record", 50, "--partitions", 5)
    copy = rig.start("--clock", "event")
    rig.expect(replayed(folder))
    assert copy.stop() == 0


def test_a_basket_with_a_kill_during_its_rebalancing(rig, shared):
    folder, between_selection_and_adjustment = shared / "cases/euro-premia/input", "2019-03-13T12:00:00Z"
    expected = replayed(folder)
    before = [line for line in expected if orjson.loads(line)["ts"] < between_selection_and_adjustment]
    assert any(b'"date":"2019-03-08","effective":"2019-03-15"' in line for line in before)
    copy = rig.start("--clock", "event", "--rebase")
    rig.feed(folder, "--until", between_selection_and_adjustment)
    rig.expect(before)
    copy.kill()
    rig.start("--clock", "event", "--rebase", ready=False)
    rig.feed(folder)
    rig.expect(expected)


def test_a_bond_index(rig, shared):
    folder = shared / "cases/high-yield/input"
    rig.start("--clock", "event", "--rebase", ready=False)
    rig.feed(folder)
    rig.expect(replayed(folder))


def test_other_rule_books_with_a_kill(rig, shared):
    folder, middle = shared / "cases/rule-books/input", "2022-03-04T18:05:00Z"
    flags = [flag for path in folder.glob("*.toml") for flag in ("--definitions", path)]
    flags += ["--clock", "event", "--shards", 2]
    expected = replayed(folder, "--until", end := "2022-03-23T00:00:00Z")
    copy = rig.start(*flags)
    rig.feed(folder, "--until", middle)
    rig.expect([line for line in expected if orjson.loads(line)["ts"] <= middle])
    copy.kill()
    rig.start(*flags, ready=False)
    rig.feed(folder, "--until", end)
    rig.expect(expected)


def test_late_data_as_feed_sends_it(rig, shared):
    folder = shared / "cases/late-data/input"
    rig.start("--clock", "event", "--definitions", folder / "indices.toml")
    rig.feed(folder)
    rig.expect(replayed(folder))


def test_late_data_with_kills_between_the_mishaps_and_their_corrections(rig, shared):
    folder = shared / "cases/late-data/input"
    expected, played = replayed(folder), -1
    rows = [*map(orjson.loads, (folder / "events.jsonl").read_bytes().splitlines())]
    table = csv.DictReader((folder / "ticks.csv").read_text().splitlines())
    rows += ({key: value for key, value in row.items() if value} for row in table)
    rows = sorted((row | {"type": type_of(row)} for row in rows), key=known)
    kills = [parse_instant(f"2025-02-04T{time}:00Z") for time in ("14:34", "14:52", "15:05", "15:45")]
    for number, instant in enumerate((*kills, parse_instant(orjson.loads(expected[-1])["ts"]))):
        copy = rig.start("--clock", "event", "--definitions", folder / "indices.toml", "--snapshot-s", number % 2 * 600)
        rig.play([row for row in rows if played < known(row) <= instant], clock=(played := instant))
        rig.expect([line for line in expected if parse_instant(orjson.loads(line)["ts"]) <= instant])
        copy.kill()
    rig.run("record", rig.folder / "recording")
    assert replayed(rig.folder / "recording") == expected


def known(row):
    return parse_instant(instant) if (instant := row.get("arrived") or row.get("ts")) else 0
