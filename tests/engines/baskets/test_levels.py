"""Marks, and currencies."""

import decimal

import pytest

from engines.basics.errors import MissingData
from tests.engines.baskets.markets import (
    MONDAY,
    START,
    TUESDAY,
    action,
    closes,
    euro,
    euro_toml,
    fixed,
    held,
    marks,
    trade,
    us,
    us_day,
    us_members,
    us_toml,
)
from tests.engines.driving import Session


def test_marks_run_from_the_first_trade_in_a_component_to_the_fixing():
    others = [
        trade(f"{MONDAY}T08:00:00Z", "OTHER", 1),
        {"ts": f"{MONDAY}T09:00:00Z", "symbol": "A", "bid": 1, "ask": 2},
    ]
    trades = [trade(f"{MONDAY}T13:30:01Z", "A", 110), trade(f"{MONDAY}T13:30:30Z", "D", 255)]
    session = us(*others, *trades, *us_day(MONDAY), *us_day(TUESDAY)).to_end()
    net = marks(session, "net")
    assert (len(net), net["13:30:15"], net["13:30:30"], net["20:30:00"]) == (1680, "1049.94", "1039.94", "1039.94")
    status = dict(session.of("level", "ts", "status"))
    assert (status[f"{MONDAY}T13:35:30Z"], status[f"{MONDAY}T13:35:45Z"]) == ("live", "stale")
    assert fixed(session, MONDAY)["long"] == "1000.00"


def test_a_trade_counts_from_local_midnight():
    trades = [trade("2024-04-07T21:59:59Z", "A", 1), trade("2024-04-07T22:00:00Z", "B", 51)]
    assert marks(us(*trades).to(f"{MONDAY}T07:00:00Z"), "long") == {"07:00:00": "1010.00"}


def test_a_stock_that_has_not_traded_stands_at_its_theoretical_price_and_a_delisted_one_is_deaf():
    events = [action("delisting", MONDAY, "C"), action("dividend", TUESDAY, "A", amount=10), *us_day(MONDAY)]
    trades = [trade(f"{TUESDAY}T10:00:00Z", "C", 1), trade(f"{TUESDAY}T11:00:00Z", "B", 50)]
    session = us(*events, *trades).to(f"{TUESDAY}T11:00:00Z")
    assert (marks(session, "long"), marks(session, "short")) == ({"11:00:00": "983.87"}, {"11:00:00": "1000.00"})


def test_every_half_rounds_up():
    prices = [f"{100 + n / 1000:.3f}" for n in range(1, 800, 2)]  # with 5 shares, each gives half a cent
    ticks = [trade(1712570400 + 15 * n, "A", price) for n, price in enumerate(prices)]
    session = us(*ticks).to(ticks[-1]["ts"])
    assert list(marks(session, "long").values()) == [f"{1000 + cents / 100:.2f}" for cents in range(1, 401)]


def test_a_strategy_s_half_rounds_up():
    toml = euro_toml(structuring_fee_pct=0, replication_cost_pct=0, decimals=2)
    ticks = [trade(1705917600 + 15 * n, "D", f"{40 + (2 * n + 1) / 100:.2f}") for n in range(200)]
    session = euro("2024-01-19", *ticks, toml=toml).to(ticks[-1]["ts"])
    assert list(marks(session, "strategy").values()) == [f"{100 - n / 100:.2f}" for n in range(200)]


def test_the_thread_s_decimal_context_plays_no_part():
    rows = [action("dividend", MONDAY, "A", amount="1.23"), trade(f"{MONDAY}T20:00:00Z", "B", "50.77"), *us_day(MONDAY)]
    expected, session = us(*rows).to_end().messages, us(*rows)
    end = session.calculator.plan_end({})
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_DOWN):
        outputs = list(session.calculator.advance(end))
    assert [m.fields.get("level") for output in outputs for m in output] == [m.get("level") for m in expected]


def in_euros(*rows):
    """A is quoted in euros."""
    return Session(us_toml(), [*us_members(), *us_day(START, A=None), *closes(START, {"A": 80}, currency="EUR"), *rows])


@pytest.mark.parametrize(("pair", "first", "then"), [("EURUSD", "1.25", "1.6"), ("USDEUR", "0.8", "0.625")])
def test_prices_are_converted_at_the_pair_or_its_inverse(pair, first, then):
    live = [trade(f"{MONDAY}T10:00:00Z", "B", 50), trade(f"{MONDAY}T10:00:10Z", pair, then)]
    session = in_euros(*closes("2024-02-01", {pair: first}), *live, *us_day(MONDAY, A=80), *us_day(TUESDAY, A=None))
    assert held(session.to_end(), "long") == {"A": 5, "B": 10}
    assert (marks(session, "long")["10:00:00"], marks(session, "long")["10:00:15"]) == ("1000.00", "1140.00")
    assert fixed(session, MONDAY)["long"] == fixed(session, TUESDAY)["long"] == "1140.00"


def test_a_pair_s_quotes_give_their_mean_and_its_close_rules_the_fixing():
    quotes = [
        {"ts": f"{MONDAY}T10:00:00Z", "symbol": "EURUSD", "bid": "1.4"},
        {"ts": f"{MONDAY}T10:00:10Z", "symbol": "EURUSD", "ask": "1.6"},
    ]
    pair = [*closes(START, {"EURUSD": "1.25"}), *closes(MONDAY, {"EURUSD": 1})]
    session = in_euros(*pair, *quotes, trade(f"{MONDAY}T10:00:00Z", "A", 80), *us_day(MONDAY, A=80)).to_end()
    assert (marks(session, "long")["10:00:00"], marks(session, "long")["10:00:15"]) == ("1000.00", "1100.00")
    assert fixed(session, MONDAY)["long"] == "900.00"


def test_a_dividend_is_converted_at_the_previous_fixing_s_rate():
    pair = [*closes(START, {"GBPUSD": 2}), *closes(MONDAY, {"GBPUSD": 3})]
    session = us(*pair, action("dividend", MONDAY, "C", amount=2, currency="GBP")).to(f"{MONDAY}T08:00:00Z")
    assert held(session, "short")["C"] == 31.25  # 25 × 20 / 16


def test_euro_premia_rounds_a_rate_to_six_places_live_and_at_the_fixing():
    yen = [*closes("2024-01-19", {"A": 100}, currency="JPY"), *closes("2024-01-02", {"EURJPY": 100})]
    ticks = [trade("2024-01-22T10:00:00Z", "EURJPY", 150), trade("2024-01-22T10:00:00Z", "B", 50)]
    session = euro("2024-01-22", *yen, *ticks, toml=euro_toml(basket_decimals=4)).to_end()
    assert (
        marks(session, "long")["10:00:00"] == fixed(session, "2024-01-22")["long"] == "83.3350"
    )  # 50 + 5000 × 0.006667


def test_a_missing_pair_is_named():
    with pytest.raises(MissingData, match="A needs a price of EURUSD or USDEUR on or before 2024-04-05"):
        in_euros(*closes(MONDAY, {"EURUSD": 1})).to_end()
