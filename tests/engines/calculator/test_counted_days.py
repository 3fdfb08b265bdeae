"""A new release of `holidays` may move a past day. A saved state keeps it where it was counted."""

from datetime import date

import pytest

from engines.basics import calendars
from tests.engines.method.cases import CASES

CASE = CASES["stock-leverage"]


@pytest.fixture
def update_holidays(monkeypatch):
    def update(change):
        def updated(name, number, original=calendars._year):
            year = original(name, number)
            return year._replace(holidays=change(year.holidays))

        monkeypatch.setattr(calendars, "_year", updated)
        calendars.Calendar.shift.cache_clear()

    yield update
    calendars.Calendar.shift.cache_clear()


@pytest.mark.parametrize("moved", [date(2025, 1, 20), date(2025, 1, 21)], ids=["was a holiday", "was a Business Day"])
def test_a_day_that_was_counted_stays_so_with_an_alert(update_holidays, moved):
    late = [row | {"ts": CASE.night("2025-01-21") + 1} for row in CASE.prices("2025-01-21", 95)]
    calm = CASE.session([*CASE.rows(), *late]).to(CASE.night(CASE.days[-1]))
    session = CASE.session([*CASE.rows(), *late]).to(CASE.night("2025-01-21"))
    saved = session.calculator.snapshot()
    update_holidays(lambda days: days ^ {moved})
    session.restarted(snapshot=saved).to(CASE.night("2025-01-22")).restarted().to(CASE.night(CASE.days[-1]))
    assert session.messages == calm.messages
    assert set(session.kinds()) == {"calendar"}
    assert f"the calendar XNYS has changed for {moved}" in session.alerts[0].text


def test_a_new_holiday_that_lies_ahead_is_taken_up(update_holidays):
    session = CASE.session().to(CASE.night("2025-01-21"))
    saved = session.calculator.snapshot()
    update_holidays(lambda days: days | {date(2025, 1, 23)})
    session.restarted(snapshot=saved).to(CASE.night(CASE.days[-1]))
    assert (session.of("fixing", "date")[-2:], session.kinds()) == (["2025-01-22", "2025-01-24"], [])
