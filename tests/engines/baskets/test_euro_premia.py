from decimal import Decimal

import pytest

from engines.basics.errors import MissingData
from tests.engines.baskets.markets import (
    action,
    decision,
    euro,
    euro_closes,
    euro_members,
    euro_rates,
    euro_toml,
    fixed,
    held,
)
from tests.engines.driving import Session

FREE = {"structuring_fee_pct": 0, "replication_cost_pct": 0, "long_cost_pct": 0, "short_cost_pct": 0}
INTO_E = {"2024-02-09": euro_members("2024-02-09", long="BE")}


def divisor(session, side):
    return held(session, side, "divisor").popitem()[1]


def test_both_baskets_are_bought_at_once_and_free_in_any_month():
    session = euro("2024-01-22").to_end()
    assert session.of("composition", "index", "weights") == [
        ("long", [0.5, 0.5]),
        ("short", [Decimal("0.6"), Decimal("0.4")]),
    ]
    assert (held(session, "long"), divisor(session, "long")) == ({"A": 0.5, "B": 1}, 1)
    assert (held(session, "short"), divisor(session, "short")) == ({"C": 300, "D": 100}, 100)
    assert fixed(session, "2024-01-22") == {"long": "100.00", "short": "100.00", "strategy": "99.994"}


@pytest.mark.parametrize(("day_count", "level"), [("business", "106.988"), ("calendar", "106.965")])
def test_the_index_pays_for_cash_and_fees(day_count, level):
    # GIL = 100 + (110 − 100 × CF) − 0.5 × (106 − 100 × CF), with CF = 1 + 0.0001 × DCF; the fees are 0.0000625 × DCF.
    moves = {"2024-01-22": {"A": 120, "C": 22}}
    session = euro("2024-01-22", moves=moves, rate="3.6", toml=euro_toml(day_count=f'"{day_count}"')).to_end()
    assert fixed(session, "2024-01-22") == {"long": "110.00", "short": "106.00", "strategy": level}


def test_cash_earns_the_previous_day_s_rate():
    jump = {"date": "2024-01-22", "symbol": "EURIBOR3M=", "rate": 36}
    session = euro("2024-01-23", jump, toml=euro_toml(**FREE)).to_end()
    assert [fixed(session, day)["strategy"] for day in ("2024-01-22", "2024-01-23")] == ["100.000", "99.950"]


def test_quantities_are_set_on_the_levels_of_three_days_earlier():
    moves = {"2024-02-13": {"A": 200, "B": 100}, "2024-02-14": {"A": 300, "B": 150}, "2024-02-19": {"C": 22}}
    session = euro("2024-02-19", moves=moves, toml=euro_toml(**FREE)).to_end()
    assert fixed(session, "2024-02-16")["strategy"] == "300.000"
    assert fixed(session, "2024-02-19")["strategy"] == "294.000"  # Q = −0.5 × 200 / 100, and the short gains 6


def test_the_long_basket_moves_in_three_steps_and_pays_for_each():
    session = euro("2024-02-21", members=INTO_E, moves={"2024-02-19": {"A": 130}})
    assert held(session.to("2024-02-16T22:00:00Z"), "long", "weight") == pytest.approx(
        {"A": 1 / 3, "B": 0.5, "E": 1 / 6}
    )
    assert divisor(session, "long") == 1.0001  # 1 / (1 − 0.0003 / 3)
    assert held(session.to("2024-02-19T22:00:00Z"), "long", "weight") == pytest.approx(
        {"A": 1 / 6, "B": 0.5, "E": 1 / 3}
    )
    assert fixed(session, "2024-02-19")["long"] == "109.99"
    assert divisor(session, "long") == 1.000236  # A falls from 13/33 to 1/6, a turnover of 5/11
    assert held(session.to_end(), "long", "weight") == {"B": 0.5, "E": 0.5}


def test_a_stock_that_fails_or_is_removed_while_it_is_phased_in_is_not_bought():
    failed = euro(
        "2024-02-21", action("insolvency", "2024-02-19", "E"), members=INTO_E, moves={"2024-02-19": {"E": None}}
    )
    removed = euro("2024-02-21", decision("remove", "long", "2024-02-19T12:00:00Z", symbol="E"), members=INTO_E)
    assert held(failed.to_end(), "long", "weight") == held(removed.to_end(), "long", "weight") == {"B": 1}


def test_an_insolvent_stock_that_has_a_close_again_is_bought_at_the_last_step():
    moves = {"2024-02-19": {"E": None}, "2024-02-20": {"E": 5}, "2024-02-21": {"E": 6}}
    session = euro(
        "2024-02-21", action("insolvency", "2024-02-19", "E"), members=INTO_E, moves=moves, toml=euro_toml(**FREE)
    )
    assert held(session.to("2024-02-19T22:00:00Z"), "long", "weight") == {"A": 0.25, "B": 0.75, "E": 0}
    assert held(session.to("2024-02-20T22:00:00Z"), "long", "weight") == {"B": 0.5, "E": 0.5}
    assert fixed(session.to_end(), "2024-02-21")["long"] == "91.67"  # 100 × 5/6, and then half of it gains 20%


def test_the_short_basket_takes_the_float_after_actions_and_gains_its_cost():
    members = {"2024-03-08": euro_members("2024-03-08", floats={"C": 300, "E": 400})}
    events = [action("split", "2024-03-11", "E", ratio=2), action("rights", "2024-03-15", "E", ratio="0.5", price=5)]
    session = euro("2024-03-18", *events, members=members, moves={"2024-03-11": {"E": 5}}).to_end()
    assert held(session, "short") == {"C": 300, "E": 1200}
    assert divisor(session, "short") == 119.964011  # 12,000 / (100 × (1 + 0.0003 × 1))
    assert fixed(session, "2024-03-18")["short"] == "100.03"


def test_a_day_s_actions_change_the_divisor_once():
    events = [
        action("dividend", "2024-01-22", "A", amount=8),
        action("split", "2024-01-22", "B", ratio=2),
        action("rights", "2024-01-22", "B", ratio="0.25", price=20, amount=3),
        action("dividend", "2024-01-22", "C", amount=1),
    ]
    members = {"2024-01-12": euro_members("2024-01-12", withholding_pct=25)}
    session = euro("2024-01-19", *events, members=members).to("2024-01-22T08:00:00Z")
    assert (held(session, "long"), held(session, "long", "price")) == ({"A": 0.5, "B": 2.5}, {"A": 92, "B": 24})
    assert divisor(session, "long") == 1.07  # 100 − 0.5 × 6 + 2 × 0.25 × 20
    assert divisor(session, "short") == 97  # gross


def test_a_new_withholding_counts_from_the_adjustment_on():
    members = {"2024-02-09": euro_members("2024-02-09", withholding_pct=100)}
    events = [action("dividend", "2024-02-16", "A", amount=10), action("dividend", "2024-02-19", "B", amount=10)]
    moves = {"2024-02-16": {"A": 90}, "2024-02-19": {"B": 40}}
    session = euro("2024-02-19", *events, members=members, moves=moves, toml=euro_toml(**FREE)).to_end()
    assert (fixed(session, "2024-02-16")["long"], divisor(session, "long")) == ("100.00", 0.95)


def test_prices_are_rounded_to_six_places():
    session = euro("2024-01-22", moves={"2024-01-22": {"A": "100.0099995"}}).to_end()
    assert fixed(session, "2024-01-22")["long"] == "100.01"


@pytest.mark.parametrize(("kept", "text"), [(0, "EURIBOR6M= dated on or before 2024-01-12"), (1, "3M= .* 2024-01-19")])
def test_a_missing_rate_is_named(kept, text):
    with pytest.raises(MissingData, match=text):
        Session(euro_toml(), [*euro_members("2024-01-12"), *euro_closes("2024-01-22"), euro_rates()[kept]]).to_end()
