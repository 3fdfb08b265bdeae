"""Conditions, judged on what the real calculator says of a Friday, its night and the weekend."""

from datetime import date
from decimal import Decimal

import pytest

from engines.basics.times import BEGINNING, parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.events import Close, Rate
from engines.model.ticks import Tick, Ticks
from stream.monitor.survey import Survey

INDEX = '[[index]]\nid = "X2"\nmethod = "stock-leverage"\nunderlying = "X"\nleverage = 2\nthreshold_pct = 10'
THURSDAY, FRIDAY = date(2025, 1, 16), date(2025, 1, 17)  # Monday is a holiday
CLOSE = Close(date=FRIDAY, symbol="X", close=Decimal(99), ts=parse_instant("2025-01-17T16:05-05:00"))


def ny(text):
    return parse_instant(f"2025-01-{text}-05:00")


def surveyed(at, prices=(), events=(), *, rate=True, stuck_at=None, keys=""):
    calculator, last = Calculator(parse_definitions(f"{INDEX}\n{keys}"), wait=True), BEGINNING
    for event in (Close(date=THURSDAY, symbol="X", close=Decimal(100)), *events):
        calculator.add(event)
    if rate:
        calculator.add(Rate(date=THURSDAY, symbol="FEDFUNDS", rate=Decimal(4)))
    calculator.add(Ticks.of([Tick(ny(ts), "X", *[price * 10**9] * 3) for ts, price in prices], calculator.symbols))
    for output in calculator.advance(ny(stuck_at or at)):
        last = int(output.levels["ts"].max(initial=last))
    survey = Survey(ny(at))
    survey.add(*calculator.statuses(), last)
    return survey


TRADING = [("17T10:00", 99)]


@pytest.mark.parametrize(
    ("survey", "expected"),
    [
        (lambda: surveyed("17T08:30:20"), set()),
        (lambda: surveyed("17T08:31"), {"silent"}),
        (lambda: surveyed("17T10:04", TRADING), set()),
        (lambda: surveyed("17T10:04", TRADING, stuck_at="17T10:03"), {"silent"}),
        (lambda: surveyed("17T10:06", TRADING), {"stale"}),
        (lambda: surveyed("17T16:10", TRADING, [CLOSE]), {"stale_after_close"}),
        (lambda: surveyed("17T10:09", [("17T10:00", 89)]), {"observing"}),
        (lambda: surveyed("17T10:09", [("17T10:00", 89)], keys="marks_in_window = false"), {"observing"}),
        (lambda: surveyed("17T10:00", rate=False), {"waiting"}),
        (lambda: surveyed("17T16:54", rate=False), {"waiting", "fixing_overdue"}),
        (lambda: surveyed("17T17:10", TRADING), {"fixing_flagged"}),
        (lambda: surveyed("17T17:10", TRADING, [CLOSE]), set()),
    ],
)
def test_a_business_day(survey, expected):
    assert set(survey().conditions) == expected


@pytest.mark.parametrize("at", ["17T03:00", "18T03:00", "18T12:00", "20T12:00", "20T16:55", "21T03:00"])
@pytest.mark.parametrize("rate", [True, False])
def test_nights_weekends_and_holidays_are_quiet(at, rate):
    survey = surveyed(at, TRADING, rate=rate)
    assert (survey.conditions, survey.in_hours, survey.prices, survey.nearest) == ({}, 0, {}, float("inf"))


def test_a_missing_close_has_a_deadline_until_it_comes():
    assert surveyed("17T16:00", TRADING, [CLOSE]).deadlines == {"close": ny("17T16:52")}
    assert surveyed("17T16:06", TRADING, [CLOSE]).deadlines == {}
    assert surveyed("17T16:53", TRADING).deadlines == {}


def test_an_open_window_is_not_a_near_barrier():
    assert surveyed("17T10:01", [("17T10:00", 91)]).nearest == pytest.approx(1 / 91)
    assert surveyed("17T10:01", [("17T10:00", 89)]).nearest == float("inf")
