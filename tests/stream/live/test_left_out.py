"""An index that a restart leaves out, on real Kafka."""

import orjson

from engines.basics.times import rfc3339
from tests.stream.live.harness import assert_same, by_index
from tests.stream.live.market import ny
from tests.stream.monitor.site import Site

GONE, BACK = ny(0, 9, 50), ny(1, 9, 45)
SIGNED = ("--author", "Committee", "--reason", "it is retired")


def without_seq(lines):
    return [orjson.dumps(orjson.loads(line) | {"seq": 0}) for line in lines]


def test_it_returns_exactly_or_is_retired_by_a_decision(rig, market):
    site, fewer = Site(), [*market.flags[:4], "--index", "[ABC]??3?"]
    copy = rig.start(*market.flags)
    rig.play(market.between(None, GONE), clock=GONE)
    rig.expect(before := market.until(GONE))
    assert copy.stop() == 0

    copy = rig.start(*fewer, *site.flags)
    rig.play(market.between(GONE, BACK), clock=BACK)
    rig.expect([*before, *(line for line in market.until(BACK)[len(before) :] if b"DDD" not in line)])
    site.wait_for_metric("indices", 2, phase="left_out")
    copy.wait_for("left out of the definitions")
    assert "DDD3L is left out" in rig.call("announce", "suspend", "--index", "DDD3L", *SIGNED, status=2).err
    assert copy.output.count("left out of the definitions") == 1
    copy.kill()

    rig.start(*fewer, "--index", "DDD3L", *site.flags)
    rig.call("announce", "terminate", "--index", "DDD3S", *SIGNED)
    rig.play(market.between(BACK, market.end), clock=market.end)
    last = rfc3339(market.end).encode()
    published, twin = (
        by_index(rig.wait_for(lambda lines: sum(last in x for x in lines) == 7)),
        by_index(market.expected),
    )

    def is_missed(line):
        return line.startswith(b'{"type":"level"') and rfc3339(GONE) < orjson.loads(line)["ts"] <= rfc3339(BACK)

    assert any(b"restrike_start" in line for line in published["DDD3L"])
    assert_same(without_seq(published["DDD3L"]), without_seq(line for line in twin["DDD3L"] if not is_missed(line)))
    fixing, ended = map(orjson.loads, published["DDD3S"][-2:])
    assert (fixing["type"], fixing["date"], ended["reason"]) == ("fixing", "2025-01-07", "decision")
    site.wait_for_metric("indices", 0, phase="left_out")
    rig.assert_no_rev_twice()
    rig.assert_recording_repeats()
