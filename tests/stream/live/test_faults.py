"""Whatever happens to the copies, a subscriber sees the bytes of a replay."""

import time

from tests.servers import Kafka, wait_until
from tests.stream.live.harness import DEADLINE, Rig, by_index, replayed
from tests.stream.live.market import ny

IN_A_WINDOW, AT_THE_FIXING = ny(0, 10, 5), ny(0, 10, 30)


def test_kills_in_a_window_and_around_the_fixing(rig, market):
    assert replayed(market.folder) == market.expected
    assert any(b'"observing"' in line for line in market.until(IN_A_WINDOW)[-8:])
    played = None
    for number, instant in enumerate((IN_A_WINDOW, AT_THE_FIXING - 1, AT_THE_FIXING, ny(1, 10, 30))):
        copy = rig.start(*market.flags, "--snapshot-s", number % 2 * 600)
        rig.play(market.between(played, instant), clock=(played := instant))
        if number < 3:  # the last is killed in the middle of its work
            rig.expect(market.until(instant))
        copy.kill()
    rig.play(market.between(played, market.end), clock=market.end)
    rig.start(*market.flags)
    rig.expect(market.expected)


def test_a_frozen_copy_is_replaced_and_publishes_nothing_when_it_wakes(rig, market):
    first = rig.start(*market.flags)
    standby = rig.start(*market.flags).wait_for("as a standby")
    rig.play(market.between(None, IN_A_WINDOW), clock=IN_A_WINDOW)
    rig.expect(market.until(IN_A_WINDOW))
    first.freeze()
    rig.play(market.between(IN_A_WINDOW, AT_THE_FIXING), clock=AT_THE_FIXING)
    rig.expect(market.until(AT_THE_FIXING))
    first.thaw()
    first.wait_for("as a standby")
    rig.play(market.between(AT_THE_FIXING, market.end), clock=market.end)
    rig.expect(market.expected)
    assert '"type":"fixing","index":"AAA3L","ts":"2025-01-07' not in first.output
    assert standby.output.count("shard 0: ready") == 1  # it was never fenced in its turn


def test_two_shards_on_two_copies(rig, market):
    copies = [rig.start(*market.flags, "--shards", 2, "--keyed")]
    copies.append(rig.start(*market.flags, "--keyed"))
    copies[0].wait_for("handed to another copy")
    rig.send("reference", b"not JSON")
    rig.play(market.between(None, IN_A_WINDOW), clock=IN_A_WINDOW)
    rig.expect(market.until(IN_A_WINDOW))
    wait_until(lambda: all("restrike_start" in copy.output for copy in copies), DEADLINE, "both to publish")
    assert copies[0].stop() == 0
    rig.play(market.between(IN_A_WINDOW, market.end), clock=market.end)
    rig.expect(market.expected)
    assert len(rig.read("rejects")) == 1

    rig.run("record", rig.folder / "recording")
    assert by_index(replayed(rig.folder / "recording")) == by_index(market.expected)


def test_a_broker_that_is_absent_at_the_start_and_later_killed(tmp_path, market):
    broker = Kafka(tmp_path / "kafka")
    with Rig(broker.address, "restrike.", tmp_path) as rig:
        copy = rig.start(*market.flags, ready=False).wait_for("waiting for Kafka")
        with broker:
            copy.wait_for("shard 0: ready")
            rig.play(market.between(None, IN_A_WINDOW), clock=IN_A_WINDOW)
            retries = copy.output.count("trying again")
            broker.kill()
            copy.wait_for("trying again", retries + 1)  # a read or a commit, whichever the kill broke
            broker.start()
            rig.wait_for(lambda _: rig.read("quotes"))
            rig.play(market.between(IN_A_WINDOW, market.end), clock=market.end)
            rig.expect(market.expected)
        began = time.monotonic()
        assert copy.stop() == 0, f"it hung for {time.monotonic() - began:.0f} s without a broker"
        assert "Traceback" not in copy.output
