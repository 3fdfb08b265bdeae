from datetime import date
from itertools import pairwise

import pytest

from engines.basics.errors import InputError
from engines.calculator import Calculator
from engines.catalog.definitions import built_in
from engines.model.rows import parse_row
from stream.simulate.equities import MIN_STOCKS, corporate_leverage, euro_premia

FAMILIES = pytest.mark.parametrize(("make", "long"), [(corporate_leverage, ".SOLUSCLL"), (euro_premia, ".SLERPL")])
CALM = {"seed": 1, "start": date(2025, 4, 7), "days": 1, "stocks": MIN_STOCKS, "ticks_per_day": 0, "crash": False}


def replayed(scenario, index):
    calculator = Calculator([d for d in built_in() if d.id == index], symbols=scenario.symbols)
    for ticks in scenario.ticks:
        calculator.add(ticks)
    for table in scenario.tables.values():
        for row in table.iter_rows(named=True):
            calculator.add(parse_row(row))
    return [message for output in calculator.advance(calculator.plan_end({})) for message in output]


@FAMILIES
def test_a_single_day_has_live_levels_that_lead_to_its_fixing(make, long):
    *_, last_mark, fixing = replayed(make(**CALM | {"ticks_per_day": 20_000}), long)
    assert (last_mark.type, fixing.type, fixing.day) == ("level", "fixing", CALM["start"])
    assert float(last_mark.fields["level"]) == pytest.approx(float(fixing.fields["level"]), rel=0.002)


@FAMILIES
def test_a_longer_run_has_actions_rebalancings_and_its_crash(make, long):
    scenario = make(**CALM | {"days": 130, "crash": True})
    assert {"dividend", "split", "rights", "delisting", "insolvency"} == set(scenario.tables["actions"]["type"])
    messages = replayed(scenario, long)
    levels = [m.fields["level"] for m in messages if m.type == "fixing" and m.day >= CALM["start"]]
    assert (len(levels), sum(m.type == "composition" for m in messages) >= 3) == (130, True)
    assert sum(after / before < 0.9 for before, after in pairwise(levels)) == 1


def test_the_seed_decides():
    first, again, other = (euro_premia(**CALM | {"seed": seed}).tables for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) and not first[name].equals(other[name]) for name in first)


def test_too_few_stocks_are_refused():
    with pytest.raises(InputError, match="at least 150"):
        corporate_leverage(**CALM | {"stocks": 20})
