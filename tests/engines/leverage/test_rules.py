"""Each rule on figures that can be checked by hand. 2025-01-07 is a Tuesday, and New York is five hours behind UTC."""

from datetime import date
from decimal import Decimal as D

import pytest

from engines.basics.calendars import Calendar
from engines.basics.errors import MissingData
from engines.leverage.contracts import Schedule
from engines.leverage.conventions import NoticeRule
from tests.engines.driving import Session

STOCK = """
[[index]]
id = "X"
method = "stock-leverage"
underlying = "S"
leverage = 10
threshold_pct = 8
rate_spread_pct = 0
interval_s = 1800
decimals = 2
"""
FUTURE = """
[[index]]
id = "X"
method = "futures-leverage"
underlying = "F"
rate = "FEDFUNDS"
leverage = 2
threshold_pct = 40
interval_s = 3600
"""
RATE = {"date": "2025-01-06", "symbol": "FEDFUNDS", "rate": 0}


def close(day, price, symbol="S", **more):
    return {"date": f"2025-{day}", "symbol": symbol, "close": price, **more}


def quote(time, bid, ask=None, symbol="S"):
    return {"ts": f"2025-01-07T{time}Z", "symbol": symbol, "bid": bid, "ask": ask or bid}


def decision(time, action, **more):
    return {
        "type": "decision",
        "id": action,
        "ts": time,
        "action": action,
        "index": "X",
        "author": "a",
        "reason": "r",
        **more,
    }


START = [RATE, close("01-06", 80)]


@pytest.mark.parametrize(("price", "restrikes"), [("73.6", 0), ("73.599999999", 1)])
def test_a_price_on_the_barrier_triggers_nothing_and_a_billionth_beyond_does(price, restrikes):
    session = Session(STOCK, [*START, quote("15:00:00", price), close("01-07", 80)]).to_end()
    assert session.of("fixing", "restrikes")[-1] == restrikes


def test_a_level_in_a_window_is_that_of_a_restrike_at_the_extreme_so_far():
    session = Session(STOCK, [*START, quote("14:55:00", "73.2"), quote("14:59:00", "76.86")]).to("2025-01-07T15:05:00Z")
    assert session.of("level", "level", "status") == [(D("225.00"), "observing")]  # 1000 × 0.15 × 1.5
    assert session.of("restrike_end", "price", "level") == [(D("73.2"), D("150.00"))]


def test_a_trigger_at_the_fixing_time_ends_at_once():
    session = Session(STOCK, [*START, quote("21:52:00", 73), close("01-07", 73)]).to_end()
    assert [m["type"] for m in session.messages[1:4]] == ["restrike_start", "restrike_end", "fixing"]
    assert session.of("restrike_start", "until") == ["2025-01-07T21:52:00Z"]


def test_a_trigger_on_an_instant_with_other_business_counts_once():
    rows = [*START, quote("14:00:00", 80), quote("21:52:00", 73), close("01-07", 73)]
    assert Session(STOCK, rows).to_end().of("restrike_start", "n") == [1]


def test_a_dividend_that_becomes_known_with_the_tick_triggers_nothing():
    dividend = {"type": "dividend", "date": "2025-01-07", "symbol": "S", "amount": 20, "ts": "2025-01-07T15:00:00Z"}
    session = Session(STOCK, [*START, dividend, quote("15:00:00", 60)]).to_end()
    assert (session.of("restrike_start"), session.of("level", "level")) == ([], [1000])


def test_a_level_on_a_rounding_tie_goes_up_though_floats_say_down():
    session = Session(STOCK, [*START, quote("15:00:00", "80.00004")]).to("2025-01-07T15:00:00Z")
    assert session.of("level", "level") == [D("1000.01")]


@pytest.mark.parametrize(
    ("day", "contract", "roll_day"),
    [
        (date(2018, 3, 2), (2018, 3), date(2018, 3, 2)),
        (date(2018, 3, 5), (2018, 6), date(2018, 6, 1)),
        (date(2026, 6, 1), (2026, 6), date(2026, 6, 4)),  # the third Friday is Juneteenth
        (date(2024, 12, 9), (2025, 3), date(2025, 3, 7)),
    ],
)
def test_the_contract_held(day, contract, roll_day):
    assert Schedule(Calendar("XNYS"), "HMUZ", NoticeRule.THIRD_FRIDAY, 10).held(day, {}) == (*contract, roll_day)


@pytest.mark.parametrize("spelling", ["FH5", "FH2025", "1FH5", "FH5^2", "F 03-25"])
def test_every_spelling_of_a_contract_is_the_contract(spelling):
    def messages(name):
        rows = [RATE, close("01-06", 100, name), quote("15:00:00", 101, symbol=name), close("01-07", 102, name)]
        return Session(FUTURE, [*rows, quote("16:00:00", 1, symbol="FH5-FM5")]).to_end().messages

    assert messages(spelling) == messages("FH25")
    assert [m["level"] for m in messages(spelling)[-2:]] == [1020, 1040]


def test_a_ric_is_its_stock():
    session = Session(STOCK, [RATE, close("01-06", 80, "S.OQ"), quote("15:00:00", 84, symbol="S.N")]).to_end()
    assert session.of("level", "level") == [1500]


def test_an_insolvent_stock_with_no_close_is_worth_nothing():
    rows = [*START, {"type": "insolvency", "date": "2025-01-07", "symbol": "S"}, close("01-08", 1)]
    session = Session(STOCK, rows).to_end()
    assert session.of("fixing", "close", "flags")[-1] == (0, ["beyond_barrier", "no_close"])
    assert session.of("terminated", "reason") == ["zero"]


@pytest.mark.parametrize(
    ("toml", "rows", "cause"),
    [
        (STOCK, [close("01-06", 80), close("01-07", 80)], "X: no rate FEDFUNDS dated 2025-01-06"),
        (
            STOCK,
            [RATE, {"date": "2025-01-06", "index": "X", "level": 5}, close("01-07", 80)],
            "X: no close of S for 2025-01-06",
        ),
        (FUTURE, [RATE, close("03-06", 9, "FH25"), close("03-10", 9, "FM25")], "X: no close of FM25 for 2025-03-07"),
        (
            STOCK,
            [*START, close("01-07", 1), {"type": "dividend", "date": "2025-01-07", "symbol": "S", "amount": 80}],
            "dividend",
        ),
        (
            STOCK,
            [close("01-06", 80), quote("15:00:00", 80), RATE | {"ts": "2025-01-07T16:00:00Z"}, close("01-07", 80)],
            "no rate",
        ),
    ],
)
def test_missing_data_ends_a_replay_and_names_itself(toml, rows, cause):
    with pytest.raises(MissingData, match=cause):
        Session(toml, rows).to_end()


def test_the_first_rate_may_come_after_the_open_if_no_level_needs_it():
    rows = [close("01-06", 80), RATE | {"ts": "2025-01-07T16:00:00Z"}, close("01-07", 84)]
    assert Session(STOCK, rows).to_end().of("fixing", "level") == [1000, 1500]


class TestStart:
    def test_the_latest_fixing_wins_and_is_not_published_again(self):
        fixings = [
            {"date": day, "index": "X", "level": level} for day, level in (("2025-01-06", 50), ("2025-01-03", 9))
        ]
        session = Session(STOCK, [*START, *fixings, close("01-03", 70), close("01-07", 84)]).to_end()
        assert session.of("fixing", "date", "level") == [("2025-01-07", 75)]

    def test_without_its_base_date_it_is_rebased_and_says_so(self):
        session = Session(STOCK + "base_date = 2020-01-02", START).to_end()
        assert session.of("fixing", "flags") == [["rebased"]]
        assert [alert.kind for alert in session.alerts] == ["rebased"]

    def test_the_service_does_not_rebase_unasked(self):
        session = Session(STOCK + "base_date = 2020-01-02", START, wait=True, rebase=False).to("2025-01-08T00:00:00Z")
        assert session.messages == []
        assert session.status().phase == "waiting"
        assert "--rebase" in session.alerts[0].text

    def test_on_a_roll_day_it_needs_the_next_contract(self):
        session = Session(FUTURE, [RATE, close("03-07", 100, "FM25"), close("03-10", 101, "FM25")]).to_end()
        assert session.of("fixing", "level") == [1000, 1020]


class TestWaiting:
    def test_it_joins_on_the_price_in_force_when_the_data_comes(self):
        session = Session(STOCK, [close("01-06", 80), quote("14:00:00", 73)], wait=True).to("2025-01-07T15:10:00Z")
        assert session.of("level") == []
        assert session.status().phase == "waiting"
        session.add(RATE).to("2025-01-07T15:30:00Z")
        assert session.of("restrike_start", "ts") == ["2025-01-07T15:10:00.000000001Z"]
        assert session.of("level", "level") == [125]
        assert [alert.kind for alert in session.alerts] == ["waiting", "resumed"]

    def test_it_catches_up_no_further_than_the_closes_reach(self):
        session = Session(STOCK, wait=True).to("2025-01-13T12:00:00Z")
        session.add(*START, close("01-07", 84)).to("2025-01-13T12:01:00Z")
        assert session.of("fixing", "level") == [1000, 1500]
        assert "2025-01-08" in session.status().reason
        session.add(close("01-10", 84)).to("2025-01-13T12:02:00Z")
        assert session.of("fixing", "date", "flags")[2:] == [("2025-01-08", ["no_close"]), ("2025-01-10", [])]

    def test_others_go_on(self):
        other = STOCK.replace('"X"', '"Y"') + 'rate = "NONE"'
        session = Session(STOCK + other, [*START, close("01-07", 84)], wait=True).to("2025-01-08T00:00:00Z")
        assert session.of("fixing", "index", "level") == [("X", 1000), ("Y", 1000), ("X", 1500)]


class TestLateClose:
    def test_the_fixing_is_revised_and_the_next_day_starts_from_it(self):
        late = close("01-07", 84, ts="2025-01-07T21:55:00Z")
        session = Session(STOCK, [*START, quote("15:00:00", 80), late, close("01-08", "88.2")]).to_end()
        assert session.of("fixing", "date", "level", "rev", "flags")[1:] == [
            ("2025-01-07", 1000, 0, ["no_close"]),
            ("2025-01-07", 1500, 1, []),
            ("2025-01-08", 2250, 0, []),
        ]
        assert session.of("level", "level", "status")[-1] == (1500, "closed")
        seqs = [m["seq"] for m in session.messages if m["ts"].startswith("2025-01-07")]
        assert seqs == list(range(1, len(seqs) + 1))

    @pytest.mark.parametrize("wrong", [8, "72.04"], ids=["termination", "split"])
    def test_what_followed_from_the_wrong_close_is_undone(self, wrong):
        rows = [*START, close("01-07", wrong), close("01-07", 80, ts="2025-01-08T13:00:00Z"), close("01-08", 84)]
        session = Session(STOCK + "split_below = 10", rows).to_end()
        assert session.of("terminated") or session.of("fixing", "split_due")[1]
        assert session.of("fixing", "level", "split_due")[2:] == [(1000, None), (1500, None)]

    def test_the_same_close_again_changes_nothing(self):
        rows = [*START, close("01-07", 84), close("01-07", "84.0", ts="2025-01-07T23:00:00Z")]
        assert Session(STOCK, rows).to_end().of("fixing", "rev") == [0, 0]

    def test_after_the_next_open_it_only_raises_an_alert(self):
        rows = [*START, close("01-07", 80), close("01-07", 84, ts="2025-01-08T13:30:01Z"), close("01-08", 80)]
        session = Session(STOCK, rows).to_end()
        assert session.of("fixing", "level", "rev") == [(1000, 0)] * 3
        assert [alert.kind for alert in session.alerts] == ["too_late"]


class TestDecisions:
    def test_a_suspended_index_has_no_marks_and_no_restrikes(self):
        decisions = [decision("2025-01-07T15:10:00Z", "suspend"), decision("2025-01-07T21:10:00Z", "resume")]
        ticks = [quote("15:00:00", 80), quote("16:00:00", 1), quote("17:00:00", 84)]
        session = Session(STOCK, [*START, *decisions, *ticks, close("01-07", 84)]).to_end()
        assert session.of("level", "level") == [1000, 1500, 1500]
        assert session.of("restrike_start") == []

    def test_a_fixing_during_a_suspension_is_flagged(self):
        session = Session(STOCK, [*START, decision("2025-01-07T15:10:00Z", "suspend"), close("01-07", 84)]).to_end()
        assert session.of("fixing", "level", "flags")[-1] == (1500, ["suspended"])

    def test_rescaling_by_a_billion_counts_once(self):
        rescale = decision("2025-01-07T15:00:00Z", "rescale", factor=10**9)
        session = Session(STOCK, [*START, rescale, rescale, close("01-07", 80), close("01-08", 84)]).to_end()
        assert session.of("reverse_split", "factor", "level") == [(10**9, 10**12)]
        assert session.of("fixing", "level") == [1000, 1000, 15 * 10**11]

    def test_a_committee_sets_a_close(self):
        rows = [*START, decision("2025-01-07T23:00:00Z", "set_close", symbol="S", date="2025-01-07", close=84)]
        assert Session(STOCK, rows).to_end().of("fixing", "level", "rev")[1:] == [(1000, 0), (1500, 1)]

    def test_termination_follows_the_next_fixing(self):
        session = Session(STOCK, [*START, decision("2025-01-07T15:00:00Z", "terminate"), close("01-08", 84)]).to_end()
        assert session.of("terminated", "date", "reason") == [("2025-01-07", "decision")]
        assert session.messages[-1]["type"] == "terminated"


class TestGuards:
    STUB = (quote("12:00:00", "0.01", 200_000), quote("13:31:00", 80))
    SHORT = STOCK.replace("leverage = 10", "leverage = -10")

    def test_a_stub_quote_wipes_out_an_index_with_no_guard(self):
        assert Session(self.SHORT, [*START, *self.STUB, close("01-07", 80)]).to_end().of("terminated")

    @pytest.mark.parametrize("guard", ["max_spread_pct", "confirm_jump_pct"])
    def test_either_guard_drops_it(self, guard):
        session = Session(f"{self.SHORT}{guard} = 5", [*START, *self.STUB, close("01-07", 80)]).to_end()
        assert set(session.of("level", "level")) == {1000}
        assert [(d.guard, d.bid, d.ask) for d in session.dropped] == [(guard, 10**7, 2 * 10**14)]

    def test_a_real_gap_restrikes_at_its_second_tick(self):
        ticks = [quote("14:00:00", 80), quote("15:00:00", 73), quote("15:00:01", "73.1")]
        session = Session(STOCK + "max_spread_pct = 1\nconfirm_jump_pct = 5", [*START, *ticks]).to_end()
        assert session.of("restrike_start", "ts", "price") == [("2025-01-07T15:00:01Z", D("73.1"))]

    def test_a_gap_that_comes_one_side_at_a_time_passes_the_spread_guard(self):
        sides = [quote("15:00:00", 73) | {"ask": 0}, quote("15:00:01", 73) | {"bid": 0}]
        session = Session(STOCK + "max_spread_pct = 1", [*START, quote("14:00:00", 80), *sides]).to_end()
        assert session.of("restrike_start", "price") == [73]

    def test_a_good_quote_does_not_confirm_a_bad_trade(self):
        trade = {"ts": "2025-01-07T15:00:00Z", "symbol": "FH25", "price": 1}
        rows = [
            RATE,
            close("01-06", 100, "FH25"),
            trade,
            quote("15:00:01", 100, symbol="FH25"),
            close("01-07", 100, "FH25"),
        ]
        assert set(Session(FUTURE + "confirm_jump_pct = 5", rows).to_end().of("level", "level")) == {1000}

    def test_a_guard_of_one_index_leaves_its_neighbour_alone(self):
        guarded = self.SHORT.replace('"X"', '"Y"') + "max_spread_pct = 5"
        session = Session(self.SHORT + guarded, [*START, *self.STUB, close("01-07", 80)]).to_end()
        assert session.of("terminated", "index") == ["X"]


def test_status_gives_the_distance_to_the_barrier_and_what_the_fixing_lacks():
    status = Session(STOCK, [*START, quote("15:00:00", 92)]).to("2025-01-07T15:01:00Z").status()
    assert (status.level, status.status, status.barrier, status.lacks) == (2500, "live", 73.6, ("close",))
    assert status.distance == pytest.approx(0.2)
