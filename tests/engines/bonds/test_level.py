"""Most bonds here start at a dirty price of 100, so that a level is ten times a price. 7.2% is 0.02 a day."""

from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.bonds.market import DAYS, SELECTIONS, Market

# Sunday 11 February is its coupon date, and 170 days have accrued at the start.
PAYING = {"coupon_pct": 7.2, "maturity": "2030-02-11", "bid": Decimal("96.6")}


def paying(**terms):
    return Market().bond("A", **PAYING | terms)


def test_it_starts_at_the_bid_and_follows_the_bids():
    run = Market().bond("A").bond("B", amount=3000).quote("A", "2024-02-01", 104).run("2024-02-01")
    assert run.levels("2024-01-31", "2024-02-01") == ["1000.00", "1010.00"]
    assert [fixing["flags"] for fixing in run.of("fixing")] == [["base"], []]


@pytest.mark.parametrize(("bid", "level"), [("100.0005", "1000.01"), ("100.000499999", "1000.00")])
def test_a_tie_is_rounded_up(bid, level):
    assert Market().bond("A").quote("A", "2024-02-01", Decimal(bid)).run("2024-02-01").levels("2024-02-01") == [level]


def test_a_coupon_becomes_cash_that_does_not_follow_the_price():
    run = paying().quote("A", "2024-02-13", 50).run("2024-02-13")
    assert run.levels("2024-02-09", "2024-02-12", "2024-02-13") == ["1001.60", "1002.20", "536.40"]


@settings(max_examples=30)
@given(st.sampled_from(DAYS[6:22]), st.integers(1, 120), st.sampled_from([1, 2, 4, 12]), st.sampled_from([0, 1, 7]))
def test_a_coupon_alone_does_not_move_the_level(day, eighths, frequency, ex_days):
    """Across the ex-date and the payment, each calendar day adds the same interest as any other."""
    terms = {"maturity": f"2030{day[4:]}", "frequency": frequency, "ex_days": ex_days, "day_count": "Act/360"}
    run = Market("decimals = 9").bond("A", coupon_pct=eighths / 8, **terms).run("2024-02-28")
    start, *fixings = run.of("fixing")
    slopes = [(fixing["level"] - 1000) / (fixing["date"] - start["date"]).days for fixing in fixings]
    assert 0 < min(slopes) <= max(slopes) < min(slopes) + Decimal("2e-9")


def test_a_holder_keeps_the_coupon_ex_dividend():
    run = paying(ex_days=7).run("2024-02-06")
    row = run.table("holdings")["A"]
    assert (row["bid"], row["accrued"], row["cp_adj"]) == (Decimal("96.6"), Decimal("-0.1"), Decimal("3.6"))
    assert run.to("2024-02-12").levels("2024-02-06", "2024-02-12") == ["1001.00", "1002.20"]


def test_a_bond_that_enters_ex_dividend_brings_no_coupon():
    run = paying(ex_days=11, bid=Decimal("100.2")).run("2024-02-12")
    assert run.levels("2024-02-09", "2024-02-12") == ["1001.60", "1002.20"]


def test_a_bond_that_stays_keeps_its_coupon_across_an_adjustment():
    run = paying(maturity="2030-03-04", ex_days=7).run("2024-02-29")
    assert run.table("holdings")["A"]["cp_adj"] == Decimal("3.6")


def test_a_missing_evaluation_uses_the_last_one():
    market = Market().bond("A").bond("B").quote("A", "2024-02-01", 102).quote("B", "2024-02-02", 104)
    for key in (("2024-02-02", "A"), ("2024-02-05", "A"), ("2024-02-05", "B")):
        del market.evaluations[key]
    run = market.run("2024-02-05")
    assert [(str(f["level"]), f["flags"]) for f in run.of("fixing")[-2:]] == [
        ("1030.00", []),
        ("1030.00", ["no_close"]),
    ]


def test_a_bond_enters_at_the_ask_and_the_rounded_level_is_carried():
    market = Market().bond("A").bond("B", bid=99, selections=SELECTIONS[1:])
    market.quote("A", "2024-02-29", Decimal("100.0004")).quote("A", "2024-03-04", Decimal("301.0008"))
    run = market.run("2024-03-04")
    assert run.levels("2024-02-29", "2024-03-01", "2024-03-04") == ["1000.00", "995.00", "2000.00"]  # not 2 × 1000.004


def test_maturity_pays_par_and_the_last_coupon():
    assert paying(maturity="2024-02-11").run("2024-02-14").levels("2024-02-12", "2024-02-14") == ["1036.00"] * 2


@pytest.mark.parametrize(
    ("day", "level"),
    [("2024-02-06", "1055.00"), ("2024-02-10", "1055.80"), ("2024-02-11", "1056.00"), ("2024-02-12", "1056.20")],
)
def test_a_call_pays_its_price_and_the_interest_to_its_date(day, level):
    assert paying(ex_days=7).action("call", day, "A", price=102).run("2024-02-14").levels("2024-02-14") == [level]


@pytest.mark.parametrize("kind", ["flat", "default"])
@pytest.mark.parametrize("maturity", ["2030-02-11", "2024-02-11"])
def test_after_a_credit_event_only_the_bid_counts(kind, maturity):
    market = paying(maturity=maturity).action(kind, "2024-02-05", "A").action("call", "2024-02-07", "A", price=100)
    run = market.quote("A", "2024-02-14", 40).run("2024-02-14")
    assert run.levels("2024-02-02", "2024-02-05", "2024-02-13", "2024-02-14") == [
        "1000.20",
        "966.00",
        "966.00",
        "400.00",
    ]
    assert run.table("holdings")["A"]["status"] == kind


@pytest.mark.parametrize(("share", "level"), [(90, "1002.40"), ("90.01", "1503.30")])
def test_an_exchange_above_90_percent_buys_the_new_bond_after_the_coupon(share, level):
    market = paying().bond("N", bid=Decimal("48.31"), selections=[]).quote("N", "2024-02-13", Decimal("73.365"))
    run = market.action("exchange", "2024-02-12", "A", share_pct=share, into="N").run("2024-02-13")
    assert run.levels("2024-02-12", "2024-02-13") == ["1002.20", level]  # 96.62 buys two of N, and 3.6 is cash


def test_an_exchange_into_a_held_bond_ex_dividend_buys_no_coupon():
    market = paying(ex_days=7).bond("B")
    market.quote("B", "2024-02-06", Decimal("96.5")).action("exchange", "2024-02-06", "B", share_pct=95, into="A")
    run = market.run("2024-02-06")
    assert [row["cp_adj"] for row in run.calculator.tables("HY")["holdings"]] == [Decimal("3.6"), 0]
    assert run.to("2024-02-12").levels("2024-02-06", "2024-02-12") == ["983.00", "984.20"]


def test_a_bond_from_an_exchange_counts_as_held():
    market = Market().bond("A", selections=SELECTIONS[:1]).bond("N", ytw_pct=9.4, selections=SELECTIONS[1:])
    run = market.action("exchange", "2024-02-05", "A", share_pct=95, into="N").run("2024-03-01")
    assert run.table("selection")["N"]["reason"] == "stays"
    assert run.levels("2024-03-01") == ["1000.00"]


@pytest.mark.parametrize(("share", "level"), [(90, "535.20"), (91, "1001.00")])
def test_a_distressed_exchange_above_90_percent_pays_the_dirty_bid(share, level):
    market = paying().action("distressed_exchange", "2024-02-06", "A", share_pct=share).quote("A", "2024-02-07", 50)
    assert market.run("2024-02-07").levels("2024-02-07") == [level]


@pytest.mark.parametrize(
    "befall",
    [
        lambda m: m.bond("B", maturity="2024-02-29"),
        lambda m: m.action("call", "2024-02-29", "B", price=100),
        lambda m: m.action("flat", "2024-02-27", "B"),
        lambda m: m.action("default", "2024-01-02", "B"),
        lambda m: m.action("exchange", "2024-02-28", "B", share_pct=95, into="A"),
        lambda m: m.action("distressed_exchange", "2024-02-28", "B", share_pct=95),
    ],
)
def test_a_selected_bond_is_dropped_and_the_other_cap_factors_stay(befall):
    befall(market := Market("issuer_cap_pct = 50").bond("A", amount=4000).bond("B"))
    run = market.run("2024-02-29")
    assert run.of("composition")[-1]["symbols"] == ["A", "B"]
    assert {symbol: row["cap_factor"] for symbol, row in run.table("holdings").items()} == {"A": Decimal("0.625")}


def test_a_tranche_adds_to_its_parent_from_the_next_adjustment():
    market = Market().bond("A").bond("T", amount=500).member(SELECTIONS[1], "T", parent="A")
    run = market.run("2024-02-28")
    assert {symbol: row["amount"] for symbol, row in run.table("holdings").items()} == {"A": 1000, "T": 500}
    assert {symbol: row["amount"] for symbol, row in run.to("2024-02-29").table("holdings").items()} == {"A": 1500}


def test_amendments_apply_from_their_day():
    keys = '[[index.amendment]]\nfrom = 2024-02-06\ndecimals = 3\nfixing = "16:00"\nexchange_threshold_pct = 50'
    market = Market(f"{keys}\nyield_days = 20").bond("A").action("distressed_exchange", "2024-02-05", "A", share_pct=60)
    run = market.run("2024-02-26")
    assert run.levels("2024-02-05", "2024-02-06") == ["1000.00", "1000.000"]
    assert [m.row()["ts"][11:16] for m in run.messages[4:6]] == ["22:00", "21:00"]
    assert run.table("selection")["A"]["reason"] == "stays"


def test_a_replay_ends_with_the_last_evaluation_of_its_own_bonds():
    market = Market().bond("A").add({"date": "2024-06-03", "symbol": "other", "bid": 1, "ytw_pct": 1})
    assert market.run().of("fixing")[-1]["date"] == date.fromisoformat(DAYS[-1])
