"""Each mark and fixing is what a replay gives of the events known at its time, each at its own time."""

from collections import Counter
from functools import cached_property
from itertools import pairwise
from random import Random

import pytest

from engines.basics.times import parse_instant
from engines.method import price_history, tick_log
from engines.model.rows import parse_row
from engines.model.ticks import Tick, Ticks
from tests.engines.driving import Session, standing
from tests.engines.method.cases import CASES
from tests.engines.method.mishaps import LEVERAGE, Mishaps

SEEDS = dict.fromkeys(LEVERAGE, 14) | {"corporate-leverage": 4, "euro-premia": 4, "high-yield": 8}


class Journal:
    """An archive that has all ticks, as the service's has."""

    in_memory = 10

    def __init__(self, rows, symbols):
        self._rows, self._symbols = rows, symbols

    @cached_property
    def _ticks(self):
        return Ticks.of(
            (item for item in map(parse_row, self._rows) if isinstance(item, Tick)), self._symbols
        ).in_order()

    def keep(self, span, ticks):
        return True

    def read(self, span):
        return self._ticks.cut(span[1])[0].cut(span[0])[1]

    def forget(self, until):
        pass


def marks(messages, since, until):
    levels = (m for m in messages if m["type"] == "level" and since <= parse_instant(m["ts"]) < until)
    return [{key: value for key, value in level.items() if key != "seq"} for level in levels]


def check(method, seed, monkeypatch):
    """Returns the messages."""
    mishaps, random = Mishaps(method, seed), Random(seed)
    whole = Session(mishaps.toml, mishaps.sent, wait=True).to(mishaps.end)

    for since, until in pairwise([*mishaps.changes, mishaps.end + 1]):
        found = marks(whole.messages, since, until)
        if found or random.random() < 0.2:
            replay = Session(mishaps.toml, mishaps.known(since), wait=True).to(min(until - 1, mishaps.end))
            assert found == marks(replay.messages, since, until), f"seed {seed}, from {since}"

    held, expected = (
        standing(whole.messages),
        standing(Session(mishaps.toml, mishaps.known(mishaps.end)).to(mishaps.end).messages),
    )
    if any("rate" in row and "ts" in row for row in mishaps.sent):  # one that comes after the open corrects no restrike
        for key, figures in (*held.items(), *expected.items()):
            if key[1] == "restrike_end":
                del figures["level"]
    assert held == expected, f"seed {seed}"
    assert not any("late_data" in fixing.get("doubts", ()) for fixing in whole.of("fixing"))

    with monkeypatch.context() as small:  # so that a small market has checkpoints and segments too
        small.setattr(price_history, "CHECKPOINT_TICKS", random.choice((1, 5)))
        small.setattr(tick_log, "_SEGMENT", random.choice((4, 20)))
        stepped = Session(mishaps.toml, mishaps.sent, wait=True)
        near = [instant + random.choice((-1, 0, 1, 10**11)) for instant in mishaps.changes[1:] if random.random() < 0.4]
        for instant in sorted(each for each in near if each < mishaps.end):
            stepped.to(instant)
            if random.random() < 0.5:
                stepped.restarted(snapshot=random.random() < 0.5 and stepped.calculator.snapshot_without_ticks())
                stepped.calculator.tick_log.archive = Journal(mishaps.sent, stepped.calculator.symbols)
        assert stepped.to(mishaps.end).messages == whole.messages, f"seed {seed}"
    return whole.messages


def test_a_late_tick_and_an_action_at_one_instant_make_one_correction(monkeypatch):
    corrections = Counter((m["index"], m["ts"]) for m in check("spot-leverage", 158, monkeypatch) if "changes" in m)
    assert set(corrections.values()) == {1}


@pytest.mark.parametrize("method", CASES)
def test_late_and_withdrawn_events_leave_no_trace(method, monkeypatch):
    messages = [message for seed in range(SEEDS[method]) for message in check(method, seed, monkeypatch)]
    seen = Counter("revision" if message.get("rev") else message["type"] for message in messages)
    assert seen["revision"] >= 3, seen  # or the comparison would prove little
    assert seen["correction"] >= 8 * (method in LEVERAGE), seen
