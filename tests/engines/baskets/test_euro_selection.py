import math
from decimal import Decimal
from statistics import NormalDist, pstdev, stdev

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.basics.errors import MissingData
from engines.baskets.euro_premia.scores import decile, distance_to_default, piotroski
from tests.engines.baskets.markets import (
    action,
    business_days,
    closes,
    column,
    euro,
    euro_member,
    euro_rates,
    euro_toml,
)
from tests.engines.driving import Session

WEEK = business_days("2024-01-08", "2024-01-12")


def selected(members, paths=None, rows=(), **keys):
    """`paths` are closes for the selection's week; other stocks all have the same."""
    members = [{"float_shares": 1} | member for member in members]
    paths = {member["symbol"]: (10, 10, 10, 11, 10) for member in members} | (paths or {})
    history = [row for n, day in enumerate(WEEK) for row in closes(day, {s: path[n] for s, path in paths.items()})]
    toml = euro_toml(**{"long_count": 1, "short_count": 1} | keys)
    return Session(toml, [*members, *history, *euro_rates(), *rows]).to_end()


def scores(session, name, side="long"):
    return column(session, side, "selection", name)


def test_each_screen_gives_its_reason():
    members = [
        euro_member("in"),
        euro_member("pounds", currency="GBP"),
        euro_member("thin", adv=3_000_000),
        euro_member("new"),
        euro_member("one ratio", fcf_to_price=None),
        euro_member("no debt figure", long_term_liabilities=None),
        euro_member("still"),
    ]
    session = selected(members, {"new": (None, None, None, 11, 10), "still": (10,) * 5})
    assert scores(session, "reason") == {
        "in": "among the 1 highest Global Ranks",
        "pounds": "currency is not EUR",
        "thin": "adv not above 3000000",
        "new": "fewer than 2 returns",
        "one ratio": "fewer than 2 value ratios",
        "no debt figure": "no Merton score",
        "still": "no Merton score",
    }


def test_returns_bridge_a_gap_and_see_through_splits_and_rights_but_not_dividends():
    events = [
        action("split", WEEK[2], "A", ratio=2),
        action("rights", WEEK[3], "A", ratio=1, price=30),
        action("dividend", WEEK[4], "A", amount=4),
    ]
    session = selected([euro_member("A")], {"A": (80, 100, None, 44, 40)}, events, volatility_days=[3], merton_days=4)
    logs = [math.log(100 / 80), 0, math.log(44 / 40), math.log(40 / 44)]
    assert scores(session, "volatility_3")["A"] == pytest.approx(pstdev(logs[1:]) * math.sqrt(252))
    assert scores(session, "equity_volatility")["A"] == pytest.approx(stdev(logs) * math.sqrt(252))


def test_both_volatility_deciles_must_pass():
    paths = {f"S{n}": (100, 100, 100, 101 + n, 100) for n in range(10)} | {"S0": (100, 150, 100, 101, 100)}
    session = selected([euro_member(s) for s in paths], paths, volatility_days=[2, 4], min_volatility_decile=5)
    assert [scores(session, "volatility_2_decile")[s] for s in paths] == [9, 8, 7, 6, 5, 4, 3, 2, 1, 0]
    assert sorted(symbol for symbol, rank in scores(session, "rank").items() if rank) == ["S1", "S2", "S3", "S4"]
    assert [decile(rank, 7) for rank in (1, 4, 5, 7)] == [9, 5, 3, 0]


def test_value_is_ranked_against_the_sector_s_median_and_equals_share_a_rank():
    books = {"A": ("X", 1), "B": ("X", 3), "C": ("Y", 10), "D": ("Y", 11), "E": ("Y", 12)}  # −1, 1, −1, 0, 1
    session = selected([euro_member(s, sector=sector, book_to_price=book) for s, (sector, book) in books.items()])
    assert scores(session, "book_to_price_rank") == {"A": 1.5, "B": 4.5, "C": 1.5, "D": 3, "E": 4.5}
    assert scores(session, "value_score") == {"A": 2.25, "B": 3.75, "C": 2.25, "D": 3, "E": 3.75}
    assert scores(session, "value_rank") == {"B": 0.8, "E": 0.6, "D": 0.4, "A": 0.2, "C": 0}


def test_a_tie_goes_to_the_higher_adv_and_then_to_the_first_symbol():
    session = selected([euro_member("A"), euro_member("B"), euro_member("C", adv=2 * 10**7)])
    assert scores(session, "merton_score") == {"C": 7, "A": 4, "B": 0}
    assert scores(session, "rank") == scores(session, "rank", "short") == {"C": 1, "A": 2, "B": 3}


def test_a_tie_of_global_ranks_goes_to_the_higher_adv():
    cheap, sound = euro_member("A", book_to_price=2), euro_member("B", market_cap=900, adv=2 * 10**7)
    session = selected([cheap, sound])
    assert (scores(session, "global_rank"), scores(session, "rank")) == ({"A": 0.25, "B": 0.25}, {"B": 1, "A": 2})


# Every criterion is met with nothing to spare, apart from the first two.
JUST_MET = {
    **{"total_assets": 100, "total_assets_1": 200, "total_assets_2": 400, "operating_cash_flow": 10},
    **{"net_income": 10, "net_income_1": 20, "long_term_debt": 30, "long_term_debt_1": 60, "shares": 105},
    **{"current_assets": 10, "current_liabilities": 30, "current_assets_1": 20, "current_liabilities_1": 60},
    **{"shares_1": 100, "gross_income": 10, "sales": 70, "gross_income_1": 20, "sales_1": 140},
}


@pytest.mark.parametrize(
    ("changes", "score"),
    [
        ({}, 9),
        ({"net_income": 0, "net_income_1": 0, "operating_cash_flow": 0}, 9),
        ({"net_income": -1, "net_income_1": -2}, 8),
        ({"net_income": -1, "net_income_1": -2, "operating_cash_flow": -1}, 7),
        ({"operating_cash_flow": 9}, 8),
        ({"net_income_1": 21}, 8),
        ({"long_term_debt": 31}, 8),
        ({"current_assets": 9}, 8),
        ({"shares": 106}, 8),
        ({"gross_income": 9}, 8),
        ({"sales": 69}, 8),
        ({"total_assets_2": None}, 6),
        ({"current_liabilities": 0}, 8),
    ],
)
def test_piotroski(changes, score):
    figures = {name: Decimal(value) for name, value in (JUST_MET | changes).items() if value is not None}
    assert piotroski(figures, Decimal(5)) == score


@given(st.floats(0.7, 1000), st.floats(0.1, 1.5), st.floats(-0.01, 0.1))
def test_merton_finds_the_assets_that_the_equity_came_from(assets, sigma, rate):
    normal, d = NormalDist().cdf, (math.log(assets) + rate + sigma**2 / 2) / sigma
    equity = assets * normal(d) - math.exp(-rate) * normal(d - sigma)
    found = distance_to_default(equity, assets / equity * normal(d) * sigma, 1, rate)
    assert found == pytest.approx((math.log(assets) + rate - sigma**2 / 2) / sigma, abs=1e-5)


def test_a_stock_with_no_debt_is_the_furthest_from_default():
    session = selected([euro_member("A"), euro_member("B", current_liabilities=0, long_term_liabilities=0)])
    assert scores(session, "merton_score") == {"B": 5, "A": 0}


def test_a_merton_system_with_no_solution_is_named():
    with pytest.raises(MissingData, match="the Merton system of B on 2024-01-12 does not converge"):
        selected([euro_member("A"), euro_member("B", market_cap=-5)])


def test_too_few_eligible_stocks_are_accounted_for():
    with pytest.raises(MissingData, match=r"on 2024-01-12 only 1 of 3 .* needs 2; no adv: B and 1 more"):
        selected([euro_member("A"), euro_member("B", adv=None), euro_member("C", adv=None)], long_count=2)


@pytest.mark.parametrize(
    ("close", "weight", "chosen"), [(51.26, "0.8", "B"), (51.25, "0.5", "A"), (48.75, "0.5", "A"), (48.74, "0.2", "A")]
)
def test_the_side_basket_that_leads_by_more_than_the_switch_gets_the_weight(close, weight, chosen):
    members = {
        day: [euro_member("A", day, book_to_price=2, float_shares=1), euro_member("B", day, market_cap=10**5)]
        for day in ("2024-01-12", "2024-02-09")
    }
    toml = euro_toml(["long"], long_count=1, short_count=1)
    session = euro("2024-02-09", members=members, moves={"2024-01-30": {"B": close}}, toml=toml).to_end()
    assert session.of("composition", "quality_weight", "symbols") == [(0.5, ["A"]), (Decimal(weight), [chosen])]


def test_the_short_side_is_ranked_on_the_carried_price():
    members = [euro_member("A", float_shares=10), euro_member("B", float_shares=7), euro_member("C", float_shares=99)]
    events = [action("split", WEEK[4], "A", ratio=2), action("insolvency", WEEK[4], "C")]
    session = selected(members, dict.fromkeys("AC", (10, 10, 11, 12, None)), events)
    assert scores(session, "float_cap", "short") == {"B": 70, "A": 60, "C": None}
