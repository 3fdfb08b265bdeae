"""What an operator's slips and their mending need of every method."""

from decimal import Decimal
from random import Random

import pytest

from engines.calculator import Calculator
from engines.calculator.merge import Part, merged
from engines.catalog.definitions import parse_definitions
from tests.engines.driving import Session, parsed, standing, text_of
from tests.engines.method.cases import CASES, each_method
from tests.engines.method.mishaps import LEVERAGE, Mishaps


def without_levels(messages):
    return [message | {"seq": 0} for message in messages if message["type"] != "level"]


def by_index(messages):
    return sorted(messages, key=lambda message: message["index"])


@pytest.mark.parametrize("method", CASES)
def test_an_index_that_is_left_out_loses_only_its_levels(method):
    mishaps = Mishaps(method, 1)
    gone, back = mishaps.changes[len(mishaps.changes) // 3], mishaps.changes[-2]
    twin, session = (Session(mishaps.toml, mishaps.sent, wait=True).to(gone) for _ in range(2))
    count = len(session.messages)
    for instant in ((gone + back) // 2, back):
        session.restarted().calculator.left_out = frozenset(session.calculator.definitions)
        assert len(session.to(instant).messages) == count
    assert "left_out" in {status.phase for status in session.calculator.statuses()}
    session.restarted().to(mishaps.end)
    assert by_index(without_levels(session.messages)) == by_index(without_levels(twin.to(mishaps.end).messages))


@pytest.mark.parametrize("method", CASES)
def test_merged_states_go_on_as_one_calculator_would(method, seed=2):
    """A second family follows another symbol with the same events, so that one engine's state is in two parts."""
    own, other = Mishaps(method, seed), Mishaps(method if method in LEVERAGE else "stock-leverage", seed + 1)
    renamed = other.toml.replace('id = "', 'id = "Q').replace('underlying = "', 'underlying = "Q')
    rows = [row if "rate" in row else row | {"symbol": f"Q{row['symbol']}"} for row in other.sent if "symbol" in row]
    rows, shares = [*own.sent, *rows], [parse_definitions(own.toml), parse_definitions(renamed)]

    def started(definitions, until):
        calculator = Calculator(definitions, wait=True)
        calculator.add_rows(rows)
        list(calculator.advance(until))
        return calculator

    for instant in Random(seed).sample(own.changes[1:], 2):
        whole = started([*shares[0], *shares[1]], instant)
        state = merged([Part.of(started(share, instant)) for share in shares])
        one = Calculator([*shares[0], *shares[1]], wait=True, snapshot=state)
        assert parsed(text_of(one.advance(own.end))) == parsed(text_of(whole.advance(own.end)))


@each_method
@pytest.mark.parametrize("action", ["terminate", "rescale"])
def test_a_decision_can_be_withdrawn_until_it_has_had_its_effect(case, action):
    first, second, third = map(case.night, case.days[1:4])
    decision = case.decision(action, factor=10, ts=first)
    clean, decided = (case.session([*case.rows(), *more]).to(third) for more in ([], [decision]))
    assert decided.messages != clean.messages
    for instant, twin in ((first - 1, clean), (first + 1, clean), (second, decided)):
        withdrawal = case.decision("withdraw", index=None, withdraws=action, ts=instant)
        session = case.session([*case.rows(), decision, withdrawal]).to(first + 1).restarted()
        assert session.add(decision | {"ts": first + 2}).to(third).messages == twin.messages
        assert ("too_late" in session.kinds()) == (twin is decided)


@pytest.mark.parametrize("method", CASES)
@pytest.mark.parametrize("number", [0, 2])
def test_a_level_that_is_set_stands_and_the_next_day_builds_on_it_or_on_the_holdings(method, number):
    case = CASES[method]
    day, following = case.days[number : number + 2]
    right, after = case.session().to(case.night(following)).of("fixing", "level")[-2:]
    decision = case.decision("set_fixing", date=day, level=str(2 * right))
    early, late = (case.session([*case.rows(), decision | {"ts": ts}]) for ts in (None, case.night(day)))
    assert standing(early.to(case.night(following)).messages) == standing(late.to(case.night(following)).messages)
    (level, flags), (next_level, _) = early.of("fixing", "level", "flags")[-2:]
    assert (level, flags[-1]) == (2 * right, "set")
    from_holdings = number and method in ("corporate-leverage", "high-yield")
    assert abs(next_level - (after if from_holdings else 2 * after)) < Decimal("0.03")
