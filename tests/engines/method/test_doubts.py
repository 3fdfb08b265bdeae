"""Each doubt: when it is raised, what its alert says, and that it changes no number."""

import random

import pytest

from engines.basics.times import SECOND, parse_instant
from engines.method import price_history, tick_log
from tests.engines.baskets import markets as baskets
from tests.engines.driving import Session, standing
from tests.engines.leverage.test_rules import FUTURE, RATE, START, STOCK, close, quote
from tests.engines.method.cases import CASES, each_method

NIGHT = "2025-01-08T03:00:00Z"
PLAIN = STOCK.replace("leverage = 10", "leverage = 1").replace("threshold_pct = 8", "threshold_pct = 90")


def doubts(session):
    return session.of("fixing")[-1].get("doubts")


@pytest.mark.parametrize(("first", "expected"), [(104, None), ("104.01", ["jump"]), (56, None), ("55.99", ["jump"])])
def test_the_first_live_price_may_be_30_percent_from_the_reference(first, expected):
    session = Session(PLAIN, [*START, quote("14:00:00", first), quote("15:00:00", 80), close("01-07", 80)])
    assert session.to("2025-01-07T14:00:00Z").kinds() == (expected or [])  # at once
    assert (doubts(session.to(NIGHT)), session.kinds()) == (expected, expected or [])


def test_a_close_in_pence_is_used_and_doubted_as_soon_as_it_comes():
    rows = [*START, quote("14:00:00", 80), close("01-07", 8000, ts="2025-01-07T21:05:00Z")]
    session = Session(PLAIN, rows).to("2025-01-07T21:05:00Z")
    assert sorted(session.kinds()) == ["close_off_market", "jump"]
    assert all(word in alert.text for alert in session.alerts for word in ("of S, 8000", "80", "Likely cause"))
    assert (doubts(session.to(NIGHT)), session.of("fixing", "level")[-1]) == (["close_off_market", "jump"], 100_000)
    session.add(close("01-07", 80)).to("2025-01-08T04:00:00Z")
    assert (doubts(session), session.of("fixing", "rev", "level")[-1]) == (None, (1, 1000))


@pytest.mark.parametrize(
    ("price", "key", "expected"),
    [(99, "", None), ("99.01", "", 1), ("71.99", "", 1), (72, "", None), (95, "close_doubt_pct = 5", 1)],
)
def test_a_close_may_lie_10_percent_outside_the_live_prices(price, key, expected):
    session = Session(PLAIN + key, [*START, quote("14:00:00", 80), quote("15:00:00", 90), close("01-07", price)])
    assert doubts(session.to(NIGHT)) == (expected and ["close_off_market"])


def test_a_split_that_is_reported_takes_the_doubt_away():
    session = Session(PLAIN, [*START, quote("14:00:00", 40), close("01-07", 40)]).to("2025-01-07T15:00:00Z")
    assert session.status().doubts == ("jump",)
    session.add({"type": "split", "date": "2025-01-07", "symbol": "S", "ratio": 2}).to(NIGHT)
    assert (doubts(session), session.kinds()) == (None, ["jump"])


@pytest.mark.parametrize(("revived", "expected"), [("15:04:59", None), ("15:05:01", ["stale_trade"])])
def test_a_future_s_last_trade_may_not_stay_outside_the_quote(revived, expected):
    def trade(time, price):
        return {"ts": f"2025-01-07T{time}Z", "symbol": "FH25", "price": price}

    rows = [RATE, close("01-06", 80, "FH25"), trade("14:00:00", 80), quote("14:00:00", 80, symbol="FH25")]
    rows += [quote("15:00:00", 82, symbol="FH25"), trade(revived, 82), close("01-07", 82, "FH25")]
    session = Session(FUTURE, rows).to(NIGHT)
    assert (doubts(session), session.kinds()) == (expected, expected or [])


def test_a_trade_feed_that_stays_dead_is_doubted_before_the_fixing():
    rows = [RATE, close("01-06", 80, "FH25"), quote("14:00:00", 80, symbol="FH25") | {"price": 80}]
    session = Session(FUTURE, [*rows, quote("15:00:00", 82, symbol="FH25")]).to("2025-01-07T16:00:00Z")
    assert session.kinds() == ["stale_trade"]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ({"ts": "2025-01-07T15:00:00Z"}, ["second_action"]),
        ({}, None),
        ({"ts": "2025-01-07T15:00:00Z", "id": "b"}, None),
    ],
)
def test_two_actions_without_an_id_are_doubted_if_they_come_apart(second, expected):
    dividend = {"type": "dividend", "date": "2025-01-07", "symbol": "S", "amount": 2}
    session = Session(PLAIN, [*START, dividend, dividend | {"amount": 3} | second, close("01-07", 75)]).to(NIGHT)
    assert (doubts(session), session.kinds(), session.of("fixing", "level")[-1]) == (expected, expected or [], 1000)


@each_method
def test_every_method_doubts_a_jump_of_a_close_on_that_day_alone(case):
    day = case.days[2]
    session = case.session([*case.rows(), *(row for each in case.days[2:] for row in case.prices(each, 140))])
    found = {m["date"]: m["doubts"] for m in session.to(case.night(case.days[4])).of("fixing") if "doubts" in m}
    assert (found, session.kinds()) == ({day: ["jump"]}, ["jump"])


@pytest.mark.parametrize("case", list(CASES.values())[:4], ids=list(CASES)[:4])
def test_lost_ticks_are_a_doubt_of_their_symbol_and_day(case):
    day = case.days[2]
    lost = [{"type": "lost_ticks", "symbol": s, "reason": "why", "ts": case.open(day) + 1} for s in (case.symbol, "O")]
    session = case.session([*case.rows(), *lost]).to(case.night(case.days[4]))
    assert {m["date"]: m["doubts"] for m in session.of("fixing") if "doubts" in m} == {day: ["lost_ticks"]}
    assert standing(session.messages) == standing(case.session().to(case.night(case.days[4])).messages)
    assert (session.kinds(), "why" in session.alerts[0].text) == (["lost_ticks"], True)


def test_a_basket_doubts_a_component_s_first_trade_and_its_close():
    rows = [baskets.trade(f"{baskets.MONDAY}T14:00:00Z", "A", 50), *baskets.us_day(baskets.MONDAY)]
    session = baskets.us(*rows, toml=baskets.us_toml(["long"])).to(f"{baskets.TUESDAY}T03:00:00Z")
    assert doubts(session) == ["close_off_market", "jump"]


def test_a_change_of_doubts_alone_is_no_revision():
    rows = [*START, quote("15:00:00", 80), close("01-07", 80), quote("14:00:00", 120) | {"arrived": NIGHT}]
    session = Session(PLAIN, rows).to("2025-01-08T05:00:00Z")
    assert (session.of("fixing", "rev"), session.kinds()) == ([0, 0], ["jump"])


def test_news_that_reaches_back_beyond_the_ticks_that_are_held_is_doubted(monkeypatch):
    monkeypatch.setattr(price_history, "CHECKPOINT_TICKS", 5)
    monkeypatch.setattr(tick_log, "IN_SNAPSHOT", 20)
    first = 1736258400 * SECOND  # 14:00
    session = Session(STOCK, [*START, close("01-07", 80)])
    for minute in range(100):
        session.add(quote("", 80) | {"ts": first + minute * 60 * SECOND}).to(first + minute * 60 * SECOND)
    state = session.calculator.snapshot()
    for minute, expected in ((95, None), (5, ["late_data"])):
        late = quote("", 81) | {"ts": first + minute * 60 * SECOND + 1, "arrived": "2025-01-07T17:00:00Z"}
        assert doubts(session.restarted(snapshot=state).add(late).to(NIGHT)) == expected


@pytest.mark.parametrize(("toml", "symbol"), [(STOCK, "S"), (FUTURE, "FH25")])
@pytest.mark.parametrize("seed", range(4))
def test_blocks_of_one_symbol_give_what_single_ticks_give(toml, symbol, seed):
    chance, ts, cents, ticks = random.Random(seed), parse_instant("2025-01-07T15:00:00Z"), 8000, []
    for _ in range(6000):
        ts, cents = ts + chance.choice((0, SECOND, SECOND)), cents + chance.choice((-1, 0, 0, 1))
        sides = chance.choice((["price"], ["bid"], ["ask"], ["bid", "ask"]))
        ticks.append({"ts": ts, "symbol": symbol} | {side: (cents + chance.randint(-3, 3)) / 100 for side in sides})
    dated = [RATE, close("01-06", 80, symbol), close("01-07", 8000, symbol)]
    mixed = [each for tick in ticks for each in (tick, tick | {"symbol": "OTHER"})]
    blocks, singly = (Session(toml, [*dated, *rows]).to(NIGHT) for rows in (ticks, mixed))
    assert "close_off_market" in blocks.kinds()  # whose text has the day's range
    assert (blocks.messages, blocks.alerts) == (singly.messages, singly.alerts)
