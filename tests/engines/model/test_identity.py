"""What a symbol means follows from its spelling, and never from the indices that happen to be defined."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.model.symbols import identify, parse_contract
from tests.engines.baskets import markets as baskets
from tests.engines.baskets.markets import MONDAY, START, TUESDAY, closes, trade
from tests.engines.driving import Session
from tests.engines.leverage.test_rules import FUTURE, RATE, STOCK, close, quote

BASKET = baskets.us_toml(["long"], interval_s=3600).replace("[family]\n", "[[index]]\n").replace("\n[[index]]\n", "")
ON_AAA = '\n[[index]]\nid = "AAA2L"\nmethod = "stock-leverage"\nunderlying = "AAA"\nleverage = 2\nthreshold_pct = 40\n'


def holding(symbol, *rows):
    """A basket of 5 shares of a symbol at 100, and 10 of B at 50."""
    members = baskets.us_members(order=[symbol, *"BCD"])
    return Session(BASKET, [*members, *closes(START, {symbol: 100, "B": 50, "C": 20, "D": 250}), *rows], wait=True)


def levels(session):
    return [(m["type"], m["level"]) for m in session.messages if m["index"] == "long" and "level" in m]


@pytest.mark.parametrize("restart_at", [f"{MONDAY}T05:00:00Z", f"{MONDAY}T14:30:00Z"])
def test_a_restart_that_adds_an_index_on_a_component_leaves_the_basket_its_prices(restart_at):
    rows = [
        trade(f"{MONDAY}T14:10:00Z", "AAA.OQ", 110),
        trade(f"{MONDAY}T15:10:00Z", "AAA.OQ", 120),
        *closes(MONDAY, {"AAA.OQ": 130, "B": 50}),
    ]
    alone = holding("AAA.OQ", *rows).to(f"{TUESDAY}T05:00:00Z")
    joined = holding("AAA.OQ", *rows).to(restart_at).restarted(BASKET + ON_AAA).to(f"{TUESDAY}T05:00:00Z")
    assert levels(joined) == levels(alone)
    assert {("level", 1050), ("level", 1100), ("fixing", 1150)} <= set(levels(joined))
    assert baskets.held(joined, "long") == {"AAA.OQ": 5, "B": 10}


@pytest.mark.parametrize(("member", "priced"), [("AAA.OQ", "AAA"), ("AAA", "AAA.OQ"), ("AAA.O", "AAA.OQ")])
def test_a_component_is_priced_in_any_spelling(member, priced):
    session = holding(member, trade(f"{MONDAY}T14:10:00Z", priced, 110), *closes(MONDAY, {priced: 130, "B": 50}))
    assert {("level", 1050), ("fixing", 1150)} <= set(levels(session.to(f"{TUESDAY}T05:00:00Z")))


@pytest.mark.parametrize("symbol", ["USDP.N", "EUR.WA", "USDPLN", "YMH8"])
def test_a_component_is_priced_from_its_trades_whatever_it_is_called(symbol):
    rows = [
        trade(f"{MONDAY}T14:10:00Z", symbol, 110),
        {"ts": f"{MONDAY}T14:20:00Z", "symbol": symbol, "bid": 1, "ask": 3},
    ]
    assert levels(holding(symbol, *rows).to(f"{MONDAY}T15:00:00Z"))[-1] == ("level", 1050)


def test_so_is_one_of_a_basket_in_euros():
    def renamed(rows, name):
        return [row | {"symbol": name} if row["symbol"] == "A" else row for row in rows]

    day = "2024-01-22"
    rows = [*baskets.euro_members("2024-01-12"), *baskets.euro_closes("2024-01-19"), *baskets.euro_rates()]
    rows += [trade(f"{day}T10:10:00Z", "A", 110), {"ts": f"{day}T10:20:00Z", "symbol": "A", "bid": 1, "ask": 3}]
    toml = baskets.euro_toml(["long"], interval_s=3600)
    plain, named = (Session(toml, renamed(rows, name)).to(f"{day}T11:00:00Z") for name in ("A", "EUR.WA"))
    assert levels(named) == levels(plain)
    assert levels(named)[-1] == ("level", 105)


def test_a_stock_and_a_contract_may_share_a_spelling():
    toml = FUTURE + STOCK.replace('"X"', '"Y"').replace('"S"', '"FH5"')
    session = Session(toml, [RATE, close("01-06", 80, "FH5"), quote("15:10:00", 81, symbol="FH5") | {"price": 81}])
    assert dict(session.to("2025-01-07T16:00:00Z").of("level", "index", "price")) == {"X": 81, "Y": 81}


@given(st.from_regex(r"[1AHZ .]{0,4}(0[1-3]-)?[0-9]{0,5}(\^[0-9])?(\.OQ|\.A)?", fullmatch=True))
def test_the_quick_look_at_a_name_misses_no_contract(name):
    assert (identify(name, 2025).contract is None) == (parse_contract(name, 2025) is None)
