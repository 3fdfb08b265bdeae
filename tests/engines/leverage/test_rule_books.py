"""The keys for other rule books, on figures that can be checked by hand."""

from datetime import date
from decimal import Decimal as D

import pytest

from engines.basics.calendars import Calendar
from engines.basics.errors import InputError, MissingData
from engines.catalog.definitions import parse_definitions
from engines.model.rows import BadRow, parse_row
from tests.engines.driving import Session, standing
from tests.engines.leverage.test_rules import FUTURE, close

SPOT = '[[index]]\nid = "X"\nmethod = "spot-leverage"\nunderlying = "S"\nleverage = 2\ninterval_s = 3600\n'
AT_BARRIER = f'{SPOT}restrike = "barrier"\nthreshold_pct = 10\n'
GIVEN = FUTURE.replace('"FEDFUNDS"', '"none"') + 'notice = "given"\nroll_days = 1\nopen = "09:00"\n'
NIGHT = "2025-01-08T03:00:00Z"


def trade(time, price, symbol="S"):
    return {"ts": f"2025-01-07T{time}:00Z", "symbol": symbol, "price": price}


def notice(symbol, day, **more):
    return {"type": "contract", "symbol": symbol, "date": f"2025-{day}", **more}


def test_a_close_and_a_leverage_are_all_that_a_spot_index_needs():
    session = Session(SPOT, [close("01-06", 100), close("01-07", 97)]).to_end()
    assert session.of("fixing", "level", "rate", "flags") == [(1000, None, ["base"]), (940, None, [])]


def test_a_spot_symbol_is_shown_as_spelled_and_its_last_trade_stands_in_up_to_the_fixing():
    toml = SPOT.replace('"S"', '"S.N"') + 'fixing = "17:00"'
    rows = [close("01-06", 100, "S.N"), trade("21:30", 101, "S.N"), trade("22:01", 50, "S.N")]
    assert Session(toml, rows).to(NIGHT).of("fixing", "symbol", "close", "flags")[1] == ("S.N", 101, ["no_close"])


def test_with_no_barrier_a_level_recovers_from_zero():
    rows = [close("01-06", 100), trade("14:30", 40), trade("15:00", 90), close("01-07", 45)]
    session = Session(SPOT, rows).to_end()
    assert session.of("level", "level")[:2] == [0, 800]
    assert (session.of("restrike_start"), session.of("fixing", "flags")[1]) == ([], [])


def test_a_gap_passes_one_barrier_after_another():
    session = Session(AT_BARRIER, [close("01-06", 100), trade("14:30", 75)]).to("2025-01-07T14:30:00Z")
    assert [(m["type"], m["price"], m.get("level")) for m in session.messages[1:]] == [
        ("restrike_start", 75, None),
        ("restrike_end", 90, 800),
        ("restrike_start", 75, None),
        ("restrike_end", 81, 640),
        ("level", 75, D("545.19")),
    ]


def test_an_absurd_print_ends_its_restrikes_and_is_taken_back_in_corrections_of_bounded_size():
    bad = trade("15:00", "0.000000001")
    cancel = {"type": "cancel", "symbol": "S", "from": bad["ts"], "to": bad["ts"], "ts": "2025-01-07T16:00:00Z"}
    rows = [close("01-06", 100), trade("14:30", 100), close("01-07", 100)]
    session = Session(AT_BARRIER, [*rows, bad, cancel]).to(NIGHT)
    assert session.of("restrike_end")[-1]["n"] > 200
    assert max(map(len, session.of("correction", "changes"))) == 100
    assert standing(session.messages) == standing(Session(AT_BARRIER, rows).to(NIGHT).messages)


def test_a_dividend_in_the_price_counts_until_the_first_restrike():
    dividend = {"type": "dividend", "symbol": "S", "date": "2025-01-07", "amount": 5}
    rows = [close("01-06", 100), dividend, trade("14:30", 85), trade("15:00", "84.9"), close("01-07", "93.5")]
    session = Session(f'{AT_BARRIER}dividend = "price"', rows).to_end()
    assert session.of("level", "level")[0] == 800  # 85 + 5 is on the barrier
    assert session.of("restrike_end", "price", "level") == [(85, 800)]
    fixing = session.of("fixing")[1]
    assert (fixing["level"], fixing["reference"], fixing["dividend"]) == (960, 100, 5)


def test_a_lagged_rate_outlasts_the_weekly_forgetting():
    calendar, first = Calendar("XNYS"), date(2025, 1, 6)
    days = [calendar.shift(first, count) for count in range(-15, 30)]
    rows = [{"date": day, "symbol": "R", "rate": number} for number, day in enumerate(days)]
    rows += [{"date": day, "symbol": "S", "close": 100} for day in days[15:]]
    session = Session(f'{SPOT}rate = "R"\nrate_lag_days = 15', rows).to_end()
    assert session.of("fixing", "rate", "flags")[1:] == [(number, []) for number in range(1, 30)]


def test_an_amendment_can_end_restrikes_and_bring_them_back():
    amendments = '[[index.amendment]]\nfrom = 2025-02-03\nrestrike = "none"\n'
    amendments += '[[index.amendment]]\nfrom = 2025-03-03\nrestrike = "worst"\nthreshold_pct = 5'
    session = Session(AT_BARRIER + amendments).restarted()
    assert [terms.threshold_pct for terms in session.calculator.definitions["X"].versions()] == [10, None, 5]


@pytest.mark.parametrize(
    ("toml", "keys"),
    [
        (f'{SPOT}restrike = "none"\nthreshold_pct = 5', "threshold_pct.*restrike"),
        (f'{SPOT}restrike = "barrier"', "threshold_pct.*restrike"),
        (FUTURE.replace("threshold_pct = 40", ""), "threshold_pct.*restrike"),
        (AT_BARRIER.replace("= 10", "= 0.001"), "threshold_pct.*restrike"),
        (f"{SPOT}max_spread_pct = 1", "max_spread_pct.*price"),
        (f'{FUTURE}contract_months = "HMA"', "contract_months.*month codes"),
        (f'{SPOT}calendar = "XJXP"', "calendar.*XJPX"),
    ],
)
def test_keys_that_cannot_hold_are_named_with_their_file(toml, keys):
    with pytest.raises(InputError, match=rf"^mine.toml: index 'X': .*{keys}"):
        parse_definitions(toml, "mine.toml")


def test_a_market_has_its_own_holidays_and_weekend():
    assert Calendar("XJPX").shift(date(2024, 12, 30), 1) == date(2025, 1, 6)
    assert Calendar("XSAU").shift(date(2025, 1, 9), 1) == date(2025, 1, 12)  # from Thursday to Sunday


def test_a_year_that_the_calendar_lacks_is_said_once():
    rows = [{"date": f"1995-03-0{day}", "symbol": "S", "close": 100} for day in (1, 2, 3)]
    (alert,) = Session(f'{SPOT}calendar = "XETR"', rows).to_end().alerts
    assert (alert.kind, "XETR has no holidays for 1995" in alert.text) == ("calendar", True)
    assert not Session(f'{SPOT}calendar = "XETR"\nholidays = [1995-12-25]', rows).to_end().alerts


SETTLEMENTS = [
    close(day, price, symbol) for day in ("01-03", "01-06") for symbol, price in (("FH25", 50), ("FM25", 80))
]
SETTLEMENTS += [close("01-07", 55, "FH25"), close("01-07", 60, "FM25")]
TRADES = [trade("14:00", 50, "FH25"), trade("14:00", 80, "FM25"), trade("15:00", 40, "FM25")]
NOTICES = [notice("FH5", "01-07"), notice("FM25", "05-20")]  # FH25 is held up to 01-06


def test_an_index_that_knows_no_contract_says_so():
    lack = "no contract of F to hold on 2025-01-07"
    assert Session(GIVEN, SETTLEMENTS, wait=True).to(NIGHT).status().reason.startswith(lack)
    with pytest.raises(MissingData, match=lack):
        Session(GIVEN, [*SETTLEMENTS, NOTICES[0]]).to_end()


@pytest.mark.parametrize("when", ["2025-01-07T16:20:00Z", "2025-01-07T23:00:00Z"], ids=["in the day", "at night"])
@pytest.mark.parametrize("mishap", ["late", "corrected", "withdrawn"])
def test_a_notice_that_changes_the_contract_has_the_day_done_again(mishap, when):
    wrong = notice("FH25", "02-20")
    cancel = {"type": "cancel", "what": "contract", "symbol": "FH5", "date": wrong["date"], "ts": when}
    notices = {
        "late": [NOTICES[0], NOTICES[1] | {"ts": when}],
        "corrected": [wrong, NOTICES[1], NOTICES[0] | {"ts": when}],
        "withdrawn": [wrong, NOTICES[1], cancel, NOTICES[0] | {"ts": when}],
    }[mishap]
    on_time = Session(GIVEN, [*SETTLEMENTS, *TRADES, *NOTICES]).to(NIGHT)
    session = Session(GIVEN, [*SETTLEMENTS, *TRADES, *notices], wait=True).to(when).restarted().to(NIGHT)
    assert on_time.of("fixing", "symbol", "restrikes")[-1] == ("FM25", 1)
    assert standing(session.messages) == standing(on_time.messages)


def test_a_notice_needs_a_contract():
    with pytest.raises(BadRow, match="should be a futures contract"):
        parse_row(notice("F", "01-07"))
