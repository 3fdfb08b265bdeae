import random
from calendar import monthrange
from datetime import date, timedelta
from fractions import Fraction

import pytest
import QuantLib as ql

from engines.bonds.exact import POINT
from engines.bonds.interest import Coupons
from engines.model.rows import parse_row
from tests.engines.bonds.market import BOND

LONG_AGO = date(1990, 1, 1)


def coupons(**terms):
    return Coupons(parse_row(BOND | {"symbol": "A", "issuer": "A", "coupon_pct": 6} | terms))


def interest(bond, day, bought=LONG_AGO):
    return [Fraction(amount, POINT) for amount in bond.interest(day, bought)]


@pytest.mark.parametrize(
    ("day_count", "accrued", "coupon"),
    [
        ("Act/Act", Fraction(76, 2 * 182), Fraction(1, 2)),
        ("Act/360", Fraction(76, 360), Fraction(182, 360)),
        ("Act/365", Fraction(76, 365), Fraction(182, 365)),
        ("30/360", Fraction(76, 360), Fraction(1, 2)),
        ("ISMA 30/360", Fraction(75, 360), Fraction(1, 2)),
    ],
)
def test_day_counts_from_15_january_to_31_march(day_count, accrued, coupon):
    bond = coupons(day_count=day_count)
    assert interest(bond, date(2024, 3, 31)) == [6 * accrued, 0]
    assert bond.paid(date(2024, 7, 14), date(2024, 7, 15), LONG_AGO) == 6 * coupon * POINT
    assert interest(bond, date(2024, 7, 15)) == [0, 0]


def test_a_short_first_period_is_measured_against_a_whole_one():
    bond = coupons(day_count="Act/Act", issue_date="2024-06-15")
    assert bond.paid(LONG_AGO, date(2024, 7, 15), LONG_AGO) == Fraction(3 * 30, 182) * POINT
    assert interest(bond, date(2024, 6, 1)) == [0, 0]


def test_there_is_no_end_of_month_rule():
    assert coupons(maturity="2030-04-30").period(date(2024, 6, 1)).end == date(2024, 10, 30)


def test_a_step_counts_from_the_first_period_that_starts_on_or_after_it():
    bond = coupons(steps="2024-01-15=8;2024-08-01=10")
    days = [date(2024, 1, 15), date(2024, 7, 15), date(2025, 1, 15), date(2025, 7, 15)]
    assert [bond.paid(day - timedelta(1), day, LONG_AGO) / POINT for day in days] == [3, 4, 4, 5]


def test_a_zero_coupon_bond_has_no_interest():
    bond = coupons(coupon_pct=0, frequency=0)
    assert interest(bond, date(2024, 3, 1)) == [0, 0]
    assert bond.paid(LONG_AGO, date(2031, 1, 1), LONG_AGO) == 0


def test_the_coupon_belongs_to_whoever_bought_before_the_ex_date():
    bond, ex_date = coupons(ex_days=7), date(2024, 7, 8)
    assert interest(bond, date(2024, 7, 7)) == [Fraction(172, 60), 0]
    assert interest(bond, ex_date, bought=date(2024, 7, 7)) == [Fraction(-7, 60), 3]
    assert interest(bond, ex_date, bought=ex_date) == [Fraction(-7, 60), 0]
    assert bond.paid(ex_date, date(2025, 1, 15), bought=ex_date) == 3 * POINT  # the second of two


def test_coupons_and_accrued_interest_are_those_of_a_quantlib_leg():
    counters = {
        "Act/Act": ql.ActualActual(ql.ActualActual.ISMA),
        "Act/360": ql.Actual360(),
        "Act/365": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "ISMA 30/360": ql.Thirty360(ql.Thirty360.European),
    }
    rng = random.Random(5)
    for _ in range(400):
        year, month = rng.randint(2023, 2029), rng.randint(1, 12)
        maturity = date(year, month, min(rng.choice([1, 15, 28, 29, 30, 31]), monthrange(year, month)[1]))
        issue = maturity - timedelta(rng.choice([rng.randint(1, 1100), 365, 730]))
        name, frequency, rate = rng.choice([*counters]), rng.choice([1, 2, 3, 4, 6, 12]), rng.randint(1, 99) / 8
        bond = coupons(day_count=name, frequency=frequency, coupon_pct=rate, issue_date=issue, maturity=maturity)
        schedule = ql.MakeSchedule(
            ql.Date.from_date(issue), ql.Date.from_date(maturity), ql.Period(frequency), backwards=True
        )
        leg = ql.FixedRateLeg(schedule, counters[name], [100], [rate / 100])
        for flow in map(ql.as_coupon, leg):
            start, end = flow.accrualStartDate().to_date(), flow.accrualEndDate().to_date()
            assert bond.paid(end - timedelta(1), end, LONG_AGO) / POINT == pytest.approx(flow.amount(), abs=1e-12)
            for day in (start + timedelta(rng.randrange((end - start).days)), end - timedelta(1)):
                expected = flow.accruedAmount(ql.Date.from_date(day))
                assert bond.interest(day, LONG_AGO)[0] / POINT == pytest.approx(expected, abs=1e-12)
