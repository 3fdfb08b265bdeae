"""The reference cases give the same bytes through Kafka as in a replay."""

import orjson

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
