"""A record that stops a shard is named, and a decision passes over it. On real Kafka."""

import sys

import pytest

from tests.manual import console_commands, text_of
from tests.servers import wait_until
from tests.stream.live import harness
from tests.stream.live.harness import DEADLINE
from tests.stream.live.market import ny, quote

WHO = ["--author", "ops", "--reason", "it stops the shard"]
# No known input makes the program fail, so these give it a fault, in reading or in calculating.
FAULTY = """
import stream.codec.lines, engines.calculator
def spoil(owner, name, is_poison):
    sound = getattr(owner, name)
    setattr(owner, name, lambda *given, **more: 1 / 0 if is_poison(*given) else sound(*given, **more))
spoil(stream.codec.lines, "decode", lambda data, *_: b"POISON" in data)
spoil(engines.calculator.Calculator, "add", lambda _, event: getattr(event, "ratio", 0) == 13)
from stream.cli import main
main()
"""


@pytest.fixture
def faulty(monkeypatch):
    monkeypatch.setattr(harness, "RESTRIKE", [sys.executable, "-c", FAULTY])


def assert_skipped(rig, market, offset):
    rig.expect(market.expected)
    (reject,) = rig.messages("rejects")
    assert reject["offset"] == offset
    assert [(each["offset"], each["author"]) for each in rig.messages("skips")] == [(offset, "ops")]
    rig.assert_recording_repeats()
    return reject


@pytest.mark.parametrize("is_last", [False, True])
def test_a_batch_that_is_damaged_on_the_brokers_disk(rig, kafka, market, is_last):
    assert rig.start(*market.flags).stop() == 0
    rig.send("trades", *[quote(ny(0, 9, 0), "AAA", 1) | {"note": "spoil me"}] * 3)
    (segment,) = kafka.folder.glob(f"**/{rig.prefix}trades-0/*.log")
    assert segment.read_bytes().count(b"spoil me") == 3
    with segment.open("r+b") as file:
        file.seek(segment.read_bytes().index(b"spoil me"))
        file.write(b"S")
    if not is_last:
        rig.play(market.rows, market.end)
    copy = rig.start(*market.flags).wait_for("the batch at offset 0 is damaged")
    page = text_of("runbook.md").replace("restrike.quotes/2@1041", f"{rig.prefix}trades/0@0")
    rig.call(*console_commands(page)[0][1:])
    if is_last:
        rig.wait_for(bool, "rejects")
        rig.play(market.rows, market.end)
    assert assert_skipped(rig, market, 0)["reason"] == "skipped by ops: damaged on disk"
    assert copy.running


def test_a_record_on_which_reading_fails_even_in_the_topic_of_decisions(rig, market, faulty):
    assert rig.start(*market.flags).stop() == 0
    rig.send("reference", *market.rows[:3], b"POISON", *market.rows[3:5])
    rig.play(market.rows[5:], market.end)
    copy, place = rig.start(*market.flags, ready=False), f"{rig.prefix}reference/0@3"
    assert copy.wait(DEADLINE) == 1
    assert f"ZeroDivisionError('division by zero') at {place}. `restrike announce skip`" in rig.copies.pop().output
    rig.call("announce", "skip", "--record", place, *WHO)
    rig.start(*market.flags)
    assert assert_skipped(rig, market, 3)["record"] == "POISON"


def test_one_that_waited_in_the_journal_until_calculating_failed_on_it(rig, market, faulty):
    copy, early, place = rig.start(*market.flags), ny(0, 9, 31), f"{rig.prefix}reference/0@0"
    rig.send("reference", {"type": "split", "symbol": "AAA", "date": "2025-01-08", "ratio": 13, "ts": early + 1})
    rig.play(market.between(None, early), early)
    rig.expect(market.until(early))
    rig.play(market.between(early, market.end), market.end)
    wait_until(lambda: not copy.running, DEADLINE, "the fault")
    assert place in rig.copies.pop().output
    rig.call("announce", "skip", "--record", place, *WHO)
    rig.start(*market.flags).kill()
    rig.start(*market.flags)
    assert_skipped(rig, market, 0)


def test_a_record_that_is_not_there_cannot_be_skipped(rig, market):
    rig.start(*market.flags)
    for place, cause in (("quotes/0@0", "has no offset 0"), ("levels/0@0", "does not read"), ("quotes/0", "@OFFSET")):
        assert cause in rig.call("announce", "skip", "--record", rig.prefix + place, *WHO, status=2).err
