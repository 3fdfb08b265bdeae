import subprocess
import sys
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.basics.errors import InputError, MissingData
from engines.bonds.cap import cap_factors, issuers_needed
from engines.bonds.ratings import composite, letters
from tests.engines.bonds.market import SELECTIONS, Market

FIRST, SECOND, _ = SELECTIONS


def reasons(run):
    return {symbol: row["reason"] for symbol, row in run.table("selection").items() if symbol[0] != "Z"}


@pytest.mark.parametrize(
    ("day", "selection", "adjustment"),
    [
        ("2024-03-01", "2024-03-25", "2024-03-28"),  # Good Friday ends the month
        ("2024-03-26", "2024-04-25", "2024-03-28"),
        ("2024-12-31", "2025-01-28", "2024-12-31"),
        ("2016-12-01", "2016-12-27", "2016-12-30"),
    ],
)
def test_schedule(day, selection, adjustment):
    dates = Market().definitions()[0].terms.next_dates(date.fromisoformat(day))
    assert {key: str(value) for key, value in dates.items()} == {"selection": selection, "adjustment": adjustment}


@pytest.mark.parametrize(("keys", "day"), [("", 23), ("avoid_christmas_eve = false", 24)])
def test_christmas_eve_is_no_selection_day(keys, day):
    [definition] = Market(f"selection_lag_days = 4\n{keys}").definitions()
    assert definition.terms.selection_day(date(2024, 12, 1)) == date(2024, 12, day)


@pytest.mark.parametrize("keys", ["buffer_pct = 5", "issuer_cap_pct = 0", "yield_days = 0", "selection_lag_days = 30"])
def test_impossible_keys_are_refused(keys):
    with pytest.raises(InputError, match=keys.split()[0]):
        Market(keys).definitions()


def test_an_idle_index_imports_nothing_slow():
    code = (
        "import sys; from engines import Calculator; from engines.catalog.definitions import combine;"
        "c = Calculator(combine([], ['.SOLHYCLB'])); list(c.advance(10**18)); list(c.statuses());"
        "sys.exit(bool({'QuantLib', 'holidays'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_bond_enters_only_below_the_bar():
    run = Market().bond("A", ytw_pct="8.999999999").bond("B", ytw_pct=9).run(FIRST)
    assert reasons(run) == {"A": "enters", "B": "not below the bar"}


@pytest.mark.parametrize(("ytw", "reason"), [("9.45", "stays"), ("9.450000001", "leaves")])
def test_a_held_bond_stays_up_to_105_percent_of_the_bar(ytw, reason):
    run = Market().bond("A").bond("B").quote("B", "2024-02-01", 100, ytw_pct=ytw).run(SECOND)
    assert reasons(run) == {"A": "stays", "B": reason}


def test_the_bar_is_the_mean_of_the_daily_medians_of_the_sectors_pool():
    market = Market().bond("A", sector="Tech", ytw_pct=4).bond("B", sector="Tech", ytw_pct=6)
    market.bond("C", sector="Tech", ytw_pct=20).evaluations.pop(("2024-01-25", "C"))
    market.bond("D", sector=None).bond("E", sector="Tech", ytw_pct=1, amount=500).member(FIRST, "E", parent="A")
    run = market.run(FIRST)
    assert reasons(run) == {
        "A": "enters",
        "B": "not below the bar",
        "C": "lacks a yield",
        "D": "no sector",
        "E": "tranche",
    }
    row = run.table("selection")["A"]
    assert (row["mean_ytw_pct"], row["bar_pct"], row["amount"]) == (4, Decimal("5.5"), 1500)


def test_the_cap_is_by_issuer_on_the_value_that_a_buyer_would_pay():
    market = Market("issuer_cap_pct = 60").bond("Z3", ytw_pct=9)
    market.bond("A", issuer="Big", bid=99.5, coupon_pct=7.2, maturity="2030-01-01")  # 25 days have accrued
    market.bond("B", issuer="Big", bid=100.1, amount=2000, coupon_pct=7.2, maturity="2030-02-01", ex_days=7)
    run = market.bond("C").run(FIRST)
    assert run.of("composition")[0]["weights"] == [Decimal("0.2"), Decimal("0.4"), Decimal("0.4")]
    assert [run.table("selection")[symbol]["cap_factor"] for symbol in "AC"] == [Decimal("0.8"), Decimal("1.6")]


@given(st.lists(st.integers(1, 40), min_size=34, max_size=60), st.integers(1, 6))
def test_capped_weights_are_those_of_handing_the_excess_round(sizes, power):
    values, cap = {str(n): Fraction(size**power) for n, size in enumerate(sizes)}, Fraction(3, 100)
    total, factors = sum(values.values()), cap_factors(values, cap)
    weights = {issuer: value / total for issuer, value in values.items()}
    capped = {issuer: weight * factors[issuer] for issuer, weight in weights.items()}
    assert sum(capped.values()) == 1
    assert max(capped.values()) <= cap
    while excess := sum(weight - cap for weight in weights.values() if weight > cap):
        below = sum(weight for weight in weights.values() if weight < cap)
        weights = {issuer: cap if w >= cap else w * (1 + excess / below) for issuer, w in weights.items()}
    assert capped == weights


def test_just_enough_issuers_all_weigh_the_cap():
    assert issuers_needed(Fraction(3, 100)) == 34
    assert cap_factors({"A": Fraction(3), "B": Fraction(1), "C": Fraction(0)}, Fraction(1, 2))["B"] == 2


@pytest.mark.parametrize(
    ("sp", "moodys", "fitch", "expected"),
    [
        ("BB+", "Ba2", None, "BB"),
        ("BB", "Ba3", "NR", "BB-"),
        ("BB", "Ba2", "BB-", "BB"),
        (None, "caa", None, "CCC"),
        ("SD", "C", "D", "D"),
        ("NR", "WR", None, None),
    ],
)
def test_composite_rating(sp, moodys, fitch, expected):
    assert letters(composite({"rating_sp": sp, "rating_moodys": moodys, "rating_fitch": fitch})) == expected


def test_composition():
    market = Market().bond("A", amount=3000).bond("B", ytw_pct=7).member(FIRST, "A", rating_sp="BB")
    assert market.member(FIRST, "B", rating_moodys="B1").run(FIRST).of("composition") == [
        {
            "date": date(2024, 1, 26),
            "effective": date(2024, 1, 31),
            "symbols": ["A", "B"],
            "weights": [Decimal("0.75"), Decimal("0.25")],
            "ratings": ["BB", "B+"],
            "average_rating": "BB-",
            "average_ytw_pct": Decimal("5.5"),
        }
    ]


def test_a_member_with_no_evaluation_is_left_out_with_a_notice():
    market = Market().bond("A").bond("B")
    market.evaluations = {key: row for key, row in market.evaluations.items() if key[1] != "B"}
    run = market.run(FIRST)
    assert reasons(run) == {"A": "enters", "B": "no price"}
    assert [alert.text for alert in run.alerts] == [
        f"the selection of {FIRST} leaves out members that have no price: B"
    ]


def without(market, figure, symbol):
    for (_, name), row in market.evaluations.items():
        if name == symbol:
            del row[figure]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.bonds.pop("A"), f"terms of A, in the pool on {FIRST}"),
        (lambda m: without(m, "bid", "A"), f"no bid for A on {FIRST}"),
        (lambda m: without(m.bond("B", selections=[SECOND]), "ask", "B"), "no ask for B on 2024-02-29"),
        (lambda m: m.member(SECOND, "A", rating_moodys="BB"), f"member A on {SECOND}: rating_moodys is 'BB'"),
        (lambda m: m.member(FIRST, "A", amount=None), f"member A on {FIRST}: amount is missing"),
        (lambda m: m.member(FIRST, "T", parent="A", amount=-1), f"member T on {FIRST}: amount is negative"),
        (lambda m: m.bond("B").member(FIRST, "B", parent="B"), f"member B on {FIRST}: it is its own parent"),
        (lambda m: m.bond("A", frequency=12, ex_days=40), f"bond A cannot be valued on {FIRST}: ex_days is 40"),
        (lambda m: m.bond("A", issue_date="1900-06-01"), f"bond A cannot be valued on {FIRST}: issue_date"),
        (lambda m: m.action("exchange", "2024-02-05", "A", share_pct=95, into="X"), "A .* on 2024-02-05 into X"),
        (lambda m: m.action("default", "2024-01-29", "A"), "none with a value is left on .* 2024-01-31"),
        (lambda m: setattr(m, "keys", "issuer_cap_pct = 3"), f"{FIRST} has 1 issuers.* needs 34 .selected: A"),
        (lambda m: [m.members.pop(key) for key in [*m.members] if SECOND in key], f"no member rows .* {SECOND}"),
    ],
)
def test_bad_input_names_the_bond_and_the_day(spoil, message):
    spoil(market := Market().bond("A"))
    with pytest.raises(MissingData, match=message):
        market.run()


@pytest.mark.parametrize(
    ("terms", "message"), [({"day_count": "Act/364"}, "day_count"), ({"maturity": "2019-01-01"}, "2019-01-01")]
)
def test_impossible_terms_are_rejected(terms, message):
    with pytest.raises(InputError, match=f"bond of 'A': .*{message}"):
        Market().bond("A", **terms).run()
