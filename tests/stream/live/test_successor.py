"""A corrected calculator takes over only if its revisions still tell the whole story."""

import numpy as np
import pytest

from engines.basics.errors import InputError
from engines.basics.times import parse_instant
from stream import journal
from stream.journal.accepted import NOTHING, Accepted
from stream.journal.entries import Entry, StoredEntry
from stream.journal.restatements import Basis, RestatementPayload
from stream.live.successor import successor
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import START, STOCK, close, quote

NOON, B = "2025-01-07T17:00:00Z", 10**9


def handed_over(until, price, *, entry_number=2, restatements=0):
    """The previous close was 80 and is corrected to 84. After the recording, the service applied one more quote."""
    published = Session(STOCK, START, wait=True).to(NOON)
    corrected = Session(STOCK, [START[0], close("01-06", 84)], wait=True).to(NOON).calculator
    payload = RestatementPayload(
        Basis(1, 0, published.calculator.message_count, restatements), "", [], corrected.snapshot()
    )
    calculator = published.add(quote("17:10:00", price)).to(until).calculator
    ts = parse_instant("2025-01-07T17:10:00Z")
    tick = [ts, calculator.symbols.number("S"), 0, price * B, price * B, ts, 0, 0]
    applied = Accepted(np.array(tick).reshape(-1, 1), [])
    entry = Entry(entry_number, calculator.time, applied, NOTHING, {})
    since = [StoredEntry(entry_number, 0, journal.encode(entry, calculator.symbols), 0)]
    published.calculator = successor(calculator, payload, since, entry_number)
    return published


def test_it_catches_up_on_what_came_after_the_recording_and_keeps_the_count():
    session = handed_over("2025-01-07T17:30:00Z", 84).to("2025-01-07T18:00:00Z")
    assert session.of("level", "seq", "level") == [(1, 1500), (2, 1000)]


@pytest.mark.parametrize(
    ("until", "price", "more", "cause"),
    [
        ("2025-01-07T22:00:00Z", 84, {}, "a fixing or restrike fell due"),
        ("2025-01-07T17:30:00Z", 75, {}, "a fixing or restrike fell due"),  # beyond the corrected barrier alone
        ("2025-01-07T17:30:00Z", 84, {"entry_number": 3}, "no longer holds"),
        ("2025-01-07T17:30:00Z", 84, {"restatements": 1}, "another restatement"),
    ],
)
def test_it_is_refused_if_more_than_levels_came_between(until, price, more, cause):
    with pytest.raises(InputError, match=cause):
        handed_over(until, price, **more)
