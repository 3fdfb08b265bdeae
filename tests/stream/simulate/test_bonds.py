from datetime import date

import pytest

from engines.basics.errors import InputError
from engines.calculator import Calculator
from engines.catalog.definitions import combine
from stream.simulate.bonds import MIN_BONDS, high_yield
from tests.engines.bonds.market import Run


def simulated(**options):
    return high_yield(**{"seed": 1, "start": date(2025, 4, 7), "days": 1, "bonds": MIN_BONDS, "crash": False} | options)


def replayed(scenario):
    rows = (row for table in scenario.tables.values() for row in table.iter_rows(named=True))
    return Run(Calculator(combine([], [".SOLHYCLB"]))).add(*rows).to(None)


@pytest.mark.parametrize(("start", "opening"), [(date(2025, 4, 7), "2025-03-31"), (date(2024, 12, 31), "2024-12-31")])
def test_even_one_day_reaches_a_start(start, opening):
    fixings = replayed(simulated(start=start)).of("fixing")
    assert (str(fixings[0]["date"]), fixings[-1]["date"]) == (opening, start)


def test_the_index_meets_every_kind_of_event():
    scenario = simulated(days=15)
    run = replayed(scenario)
    actions, terms = scenario.tables["bond_actions"], scenario.tables["bonds"]
    held = actions.filter(actions["symbol"].is_in(run.of("composition")[0]["symbols"]))
    assert {*held["type"]} == {"call", "flat", "default", "exchange", "distressed_exchange"}
    assert terms["maturity"].min() <= run.of("fixing")[-1]["date"]
    assert (terms["day_count"].n_unique(), terms["coupon_pct"].min()) == (5, 0)
    assert all(column.count() for column in (terms["steps"], terms["ex_days"], scenario.tables["members"]["parent"]))
    assert max(run.of("composition")[0]["weights"]) * 100 == 3


def test_a_crash_costs_a_tenth_or_more():
    calm, crashed = (replayed(simulated(days=40, crash=crash)).of("fixing")[-1]["level"] for crash in (False, True))
    assert crashed * 10 < calm * 9


def test_the_seed_alone_decides():
    first, same, other = (simulated(seed=seed).tables for seed in (1, 1, 2))
    assert all(first[name].equals(same[name]) for name in first)
    assert not first["evaluations"].equals(other["evaluations"])


def test_too_few_bonds_for_the_cap_are_refused():
    with pytest.raises(InputError, match="at least 120"):
        simulated(bonds=50)
