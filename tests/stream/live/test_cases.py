"""The reference cases give the same bytes through Kafka as in a replay."""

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
