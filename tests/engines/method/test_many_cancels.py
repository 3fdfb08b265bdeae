"""Cancels cost in proportion to their number, and are forgotten once they cannot matter."""

import sys
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.basics.times import SECOND, parse_instant
from engines.method.cancelled_ticks import CancelledTicks
from engines.method.market import Market
from engines.model.events import Cancel
from engines.model.rows import parse_row
from engines.model.symbols import Symbols
from engines.model.ticks import Router, Tick, Ticks
from tests.engines.baskets import markets as baskets
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import START, STOCK

DAY, NOW = date(2025, 1, 7), parse_instant("2025-01-07T15:00:00Z")
SYMBOLS, INSTANTS = st.sampled_from(["A", "A.OQ", "B", "UNUSED"]), st.integers(1, 30)


@given(st.lists(st.tuples(INSTANTS, SYMBOLS)), st.lists(st.tuples(SYMBOLS, INSTANTS, st.integers(0, 8)), max_size=8))
def test_a_tick_is_taken_out_if_any_cancel_names_it(ticks, spans):
    market, symbols = Market(), Symbols()
    cancelled = CancelledTicks(market, Router(symbols, {"A": 0, "B": 1}.get, 2025))
    kept = [Tick(ts, symbol, 1) for ts, symbol in sorted(ticks)]
    batch = Ticks.of(kept, symbols)
    for symbol, since, length in spans:
        market.add(Cancel(symbol=symbol, since=since, until=since + length), NOW)
        if symbol != "UNUSED":
            kept = [tick for tick in kept if not (tick.symbol[0] == symbol[0] and since <= tick.ts <= since + length)]
        assert cancelled.without(batch).listed(symbols) == kept
    market.forget(DAY, DAY, DAY)
    assert cancelled.without(batch).size == len(ticks)


def calls_of(work):
    """Return how many functions are called, of Python and of C."""
    calls = [0]

    def count(_frame, event, _argument):
        calls[0] += event in ("call", "c_call")

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
    return calls[0]


@pytest.mark.parametrize("is_basket", [False, True])
@pytest.mark.parametrize("kind", ["ticks", "ticks of unused symbols", "closes of unused symbols"])
def test_four_times_the_cancels_take_four_times_the_work(is_basket, kind):
    day, symbol = (baskets.MONDAY, "A") if is_basket else ("2025-01-07", "S")
    start = parse_instant(f"{day}T15:00:00Z")

    def work(count):
        rows = []
        for number, ts in enumerate(range(start, start + count * SECOND, SECOND)):
            named = {"what": "close", "date": day} if "closes" in kind else {"from": ts, "to": ts}
            rows.append({"ts": ts, "symbol": symbol, "price": 80 + number % 2})
            rows.append(
                {"type": "cancel", "ts": ts + 5, "symbol": symbol if kind == "ticks" else f"U{number}", **named}
            )
        session = baskets.us(*rows, wait=True) if is_basket else Session(STOCK, [*START, *rows], wait=True)
        session.to(start - 1)
        return calls_of(lambda: list(session.calculator.advance(start + count * SECOND)))

    work(2)  # it loads the kernels
    assert work(160) < 4.2 * work(40)


def withdrawn(row, *others, days_later):
    """Return a market that has withdrawn an event of DAY, and has since forgotten all before a later day."""
    market, event = Market(), parse_row({"date": DAY, "symbol": "CLK25"} | row)
    cancel = parse_row({"type": "cancel", "what": event.type, "date": DAY, "symbol": event.symbol})
    for each in (event, cancel, *(parse_row({"symbol": "CLK25"} | other) for other in others)):
        market.add(each, NOW)
    market.forget(*[DAY + timedelta(days_later)] * 3)
    return market, event


@pytest.mark.parametrize(
    ("row", "others"),
    [
        ({"close": 1}, []),
        ({"type": "dividend", "amount": 1}, []),
        ({"pool": "p"}, []),
        ({"rate": 1}, [{"date": "2025-01-08", "rate": 2}]),
    ],
)
def test_a_withdrawal_is_forgotten_30_days_after_the_data_of_its_day(row, others):
    market, event = withdrawn(row, *others, days_later=30)
    assert market.add(event, NOW) == []
    market, _ = withdrawn(row, *others, days_later=31)
    assert market.withdrawals.snapshot() == {"cancels": [], "withdrawn": [], "unmatched": []}
    assert market.withdrawals.days(event.type) == set()


@pytest.mark.parametrize(
    ("row", "others"),
    [
        ({"type": "delisting"}, []),
        ({"type": "call", "price": 100}, []),
        ({"type": "contract"}, []),
        ({"rate": 1}, []),
        ({"rate": 1}, [{"date": "2025-01-06", "rate": 2}, {"date": "2027-01-01", "rate": 3}]),
        ({"type": "split", "ratio": 2, "id": "a"}, [{"type": "split", "date": "2027-01-01", "ratio": 2, "id": "a"}]),
    ],
)
def test_a_withdrawal_that_can_still_matter_is_kept(row, others):
    market, event = withdrawn(row, *others, days_later=400)
    assert market.add(event, NOW) == []
    assert len(market.withdrawals.cancels) == 1


def test_a_cancel_that_found_nothing_is_forgotten_too():
    market = Market()
    market.add(parse_row({"type": "cancel", "what": "close", "date": DAY, "symbol": "S"}), NOW)
    market.forget(*[DAY + timedelta(31)] * 3)
    close = parse_row({"date": DAY, "symbol": "S", "close": 1})
    assert market.add(close, NOW) == [close]


def test_a_withdrawn_member_is_kept_while_the_members_of_its_day_are():
    market, member = withdrawn({"pool": "p"}, days_later=0)
    market.forget(DAY + timedelta(400), DAY + timedelta(400), DAY)
    assert market.add(member, NOW) == []
