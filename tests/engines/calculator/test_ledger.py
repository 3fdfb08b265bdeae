"""The ledger forgets old days, and still gives none of them one `rev` twice."""

from datetime import date, timedelta

from engines.basics import stored
from engines.calculator.ledger import Ledger
from engines.model.messages import Message, Outbox

FIRST = date(2025, 1, 1)


def revs(ledger, *days):
    fixings = [Message("fixing", "A", 0, FIRST, {"date": FIRST + timedelta(day)}) for day in days]
    return [message.fields["rev"] for message in ledger.publish(Outbox(messages=fixings)).messages]


def restored(ledger):
    (new := Ledger(["A"])).restore(stored.unpack(stored.pack(ledger.snapshot())))
    return new


def test_an_earlier_day_goes_on_from_its_own_rev():
    assert revs(ledger := Ledger(["A"]), 0, 0, 0, 1, 2, 2) == [0, 1, 2, 0, 0, 1]
    assert revs(restored(ledger), 0, 1, 2, 0) == [3, 1, 2, 4]


def test_a_forgotten_day_goes_on_from_the_highest_rev_that_was_forgotten():
    ledger = Ledger(["A"])
    revs(ledger, 0, 0, 0, *(day for day in range(1, 100) for _ in range(2)))
    ledger.forget(FIRST + timedelta(90))
    assert len(ledger.snapshot()["parts"][0]["revised"]) == 9
    assert revs(restored(ledger), 0, 0, 95) == [3, 4, 2]
