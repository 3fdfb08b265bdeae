"""Corrections, cancels, ids and the committee's rank, on figures that can be checked by hand."""

from decimal import Decimal as D

import pytest

from engines.basics.errors import InputError
from engines.method.tick_log import TickLog
from engines.model.rows import parse_row
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import START, STOCK, close, decision, quote
from tests.stream.live import market

NIGHT, TOMORROW = "2025-01-08T03:00:00Z", "2025-01-09T03:00:00Z"
DIVIDEND = {"type": "dividend", "date": "2025-01-07", "symbol": "S", "amount": 4}


def at(time):
    return f"2025-01-07T{time}Z"


def cancel(time, **fields):
    return {"type": "cancel", "symbol": "S", "ts": at(time), **fields}


def day(*rows, until=NIGHT):
    return Session(STOCK, [*START, *rows], wait=True).to(until)


def story(session):
    return [(m["type"], m["ts"][11:19], m.get("at", "")[11:19]) for m in session.messages[1:] if m["type"] != "level"]


def test_a_late_dip_is_published_at_the_next_mark_with_its_own_times():
    session = day(quote("14:05:00", 73) | {"arrived": at("15:10:00")}, quote("14:06:00", 80), close("01-07", 80))
    assert story(session)[:3] == [
        ("correction", "15:30:00", ""),
        ("restrike_start", "15:30:00", "14:05:00"),
        ("restrike_end", "15:30:00", "14:15:00"),
    ]
    (changes,) = session.of("correction", "changes")
    assert [(c["type"], c["old"], c["new"]["price"]) for c in changes] == [
        ("restrike_start", None, 73),
        ("restrike_end", None, 73),
    ]
    assert session.of("fixing", "level", "rev")[-1] == (D("244.86"), 0)  # 125 × (1 + 10 × 7/73)


def test_a_feed_that_is_always_late_causes_one_revision_in_an_interval_and_shows_as_stale():
    dips = [quote(f"21:4{n}:00", 73 - D(n) / 10) | {"arrived": at(f"22:0{n + 1}:00")} for n in range(5)]
    session = day(quote("21:00:00", 80) | {"arrived": at("21:15:00")}, *dips, close("01-07", 80))
    assert session.of("level", "ts", "status")[0] == (at("21:30:00"), "stale")
    assert session.of("fixing", "ts", "rev")[1:] == [(at("21:52:00"), 0), (at("22:30:00"), 1)]


def test_a_cancel_revives_an_index_that_a_bad_print_had_ended():
    bad = cancel("23:00:00", **{"from": at("14:05:00"), "to": at("14:05:00")})
    rows = [quote("14:05:00", 1), quote("14:06:00", 80), close("01-07", 80), close("01-08", 84), bad]
    session = day(*rows, until=TOMORROW)
    assert session.of("fixing", "level", "rev")[1:] == [(0, 0), (1000, 1), (1500, 0)]
    assert [change["new"] for change in session.of("correction", "changes")[0]] == [None, None]


def test_a_cancel_takes_out_ticks_that_come_after_it():
    span = cancel("14:00:00", **{"from": at("14:00:00"), "to": at("15:00:00")})
    session = day(span, quote("14:05:00", 1), quote("14:06:00", 1) | {"arrived": at("16:00:00")}, close("01-07", 80))
    assert (story(session), session.of("level")) == ([("fixing", "21:52:00", "")], [])


def test_a_tick_that_comes_after_the_next_open_changes_nothing():
    late = quote("14:05:00", 1) | {"arrived": "2025-01-08T13:30:01Z"}
    session = day(late, close("01-07", 80), close("01-08", 80), until=TOMORROW)
    assert (session.of("fixing", "level"), session.kinds()) == ([1000] * 3, ["too_late"])


def test_a_withdrawn_event_stays_withdrawn_if_it_is_sent_again_unchanged():
    withdrawn = [DIVIDEND, cancel("15:00:00", what="dividend", date="2025-01-07"), close("01-07", 76)]
    assert day(*withdrawn, DIVIDEND | {"ts": at("16:00:00")}).of("fixing", "reference")[-1] == 80
    assert day(*withdrawn, DIVIDEND | {"ts": at("16:00:00"), "amount": 3}).of("fixing", "reference")[-1] == 77


def test_a_cancel_that_overtakes_its_event_says_so_and_withdraws_it():
    session = day(
        cancel("15:00:00", what="dividend", date="2025-01-07"), DIVIDEND | {"ts": at("16:00:00")}, close("01-07", 80)
    )
    assert (session.of("fixing", "reference")[-1], session.kinds()) == (80, ["cancel", "cancel"])


def test_a_cancel_with_an_id_spares_the_other_actions():
    rows = [DIVIDEND | {"id": "a"}, DIVIDEND | {"id": "b", "amount": 1}, close("01-07", 80)]
    assert (
        day(*rows, cancel("15:00:00", what="dividend", date="2025-01-07", id="a")).of("fixing", "reference")[-1] == 79
    )


def test_an_action_with_the_same_id_replaces_the_date_too():
    moved = DIVIDEND | {"id": "a", "date": "2025-01-08", "ts": at("23:00:00")}
    session = day(DIVIDEND | {"id": "a"}, moved, close("01-07", 80), close("01-08", 76), until=TOMORROW)
    assert session.of("fixing", "reference", "rev")[1:] == [(76, 0), (80, 1), (76, 0)]


@pytest.mark.parametrize("vendor_at", ["21:00:00", "21:30:00", "23:00:00"])
def test_the_committee_s_close_outranks_the_vendor_s(vendor_at):
    committee = decision(at("21:10:00"), "set_close", symbol="S", date="2025-01-07", close=82)
    session = day(committee, close("01-07", 80, ts=at(vendor_at)), until=at("21:20:00")).restarted().to(NIGHT)
    assert session.of("fixing", "level", "rev")[1:] == [(1250, 0)]


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"from": at("14:00:00")}, "to is missing"),
        ({"from": at("15:00:00"), "to": at("14:00:00")}, "to is before from"),
        ({"what": "dividend"}, "date is missing"),
        ({"what": "weather", "date": "2025-01-07"}, "should be one of close"),
        ({"what": "close", "date": "2025-01-07", "to": at("14:00:00")}, "both ticks and an event"),
    ],
)
def test_a_cancel_that_is_unclear_is_refused(fields, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_row(cancel("15:00:00", **fields))


def test_a_gap_in_many_symbols_takes_two_passes_over_the_ticks_and_not_one_for_each(monkeypatch):
    stocks, passes, read = [f"S{number}" for number in range(8)], [], TickLog.read
    monkeypatch.setattr(TickLog, "read", lambda *arguments: passes.append(1) or read(*arguments))
    rows = [market.rate(market.BASE_DAY, 4)]
    for number, stock in enumerate(stocks):
        dip = market.quote(market.ny(0, 10, number), stock, 90 - number) | {"arrived": market.ny(0, 11, 0)}
        rows += [market.close(market.BASE_DAY, stock, 100), dip, market.quote(market.ny(0, 10, 30), stock, 99)]
    session = Session(market.toml(stocks), rows, wait=True).to(at("16:01:00"))
    assert session.of("restrike_end", "index", "price") == [(f"S{n}3L", 90 - n) for n in range(8)]
    assert len(passes) == 2
