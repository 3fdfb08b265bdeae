"""From any number of shards to any other, on real Kafka."""

import time

from engines.basics.times import SECOND
from tests.commands import restrike
from tests.stream.live.harness import Rig
from tests.stream.live.market import STOCKS, Now, assert_unbroken, ny, quote

IN_A_WINDOW, NEXT_DAY = ny(0, 10, 5), ny(1, 9, 50)


def test_down_and_up_again_gives_the_same_bytes(rig, market):
    copy = rig.start(*market.flags, "--shards", 3)
    rig.play(market.between(None, IN_A_WINDOW), clock=IN_A_WINDOW)
    rig.expect(before := market.until(IN_A_WINDOW))
    assert copy.stop() == 0
    state = rig.folder / "three.state"
    rig.call("record", rig.folder / "recording")
    restrike("replay", rig.folder / "recording", "--save-state", state)

    assert "`restrike reshard` changes that" in rig.run("run", *market.flags, "--shards", 1, status=2).stderr.decode()
    assert "has 1 shard," in rig.run("reshard", "--shards", 1).stderr.decode()
    copy = rig.start(*market.flags, "--shards", 1)
    rig.play(market.between(IN_A_WINDOW, NEXT_DAY), clock=NEXT_DAY)
    rig.expect(market.until(NEXT_DAY))
    copy.kill()

    rig.play(market.between(NEXT_DAY, market.end))
    rig.run("reshard", "--shards", 4)
    rig.start(*market.flags)
    rig.play([], clock=market.end)
    rig.expect(market.expected)
    rig.assert_recording_repeats()
    told = rig.call("explain", "--index", "AAA3L", "--at", "2025-01-07", "--json").rows
    assert told == [told[0] | {"level": rig.call("history", "--index", "AAA3L", "--json").rows[1]["level"]}]

    with Rig(rig.brokers, f"{rig.prefix}next.", rig.folder) as other:
        other.start(*market.flags, "--state", state, "--shards", 2)
        other.play(market.rows, clock=market.end)
        other.expect(market.expected[len(before) :])


def test_on_the_wall_clock_no_mark_is_lost_and_a_late_tick_reaches_back_across_it(rig, tmp_path, monkeypatch):
    now, began = Now(tmp_path, STOCKS), time.time_ns()
    copy = rig.start(*now.flags, "--shards", 2)
    rig.play([*now.rows, *(quote(began + n * SECOND, s, price) for s in STOCKS for n, price in ((0, 100), (2, 99)))])
    count = len(rig.wait_for(lambda lines: len(lines) >= 8 * 4))
    monkeypatch.setattr("stream.live.resharding.RETRY_LIMIT_S", 1)
    assert "copies are running: stop them all" in rig.call("reshard", "--shards", 3, status=1).err
    assert copy.stop() == 0

    rig.run("reshard", "--shards", 3)
    copy = rig.start(*now.flags)
    rig.play([quote(began + SECOND, "AAA", 90)])
    rig.wait_for(lambda lines: any(b'{"type":"restrike_end"' in line for line in lines) and len(lines) > count + 80)
    assert copy.stop() == 0
    assert_unbroken(rig.read())
    ends = [(m["index"], m["price"]) for m in rig.messages("fixings") if m["type"] == "restrike_end"]
    assert (ends, "late_data" in copy.output) == ([("AAA3L", 90)], False)
    rig.assert_recording_repeats()
