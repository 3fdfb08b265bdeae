"""The kinds of number agree: a float's bound holds the exact value, and a recorded formula gives it."""

from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from engines.basics.arithmetic import maximum, minimum
from engines.basics.estimate import UNDECIDED
from engines.basics.estimates import Estimates, cell_of
from engines.basics.figures import NONE, Codes, Figures, calculate
from engines.basics.numbers import half_up
from engines.basics.recorded import Recorded
from tests.stream.audit.test_explain import evaluated

OPERATIONS = (
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (abs(b) + Fraction(1, 4)),
    lambda a, b: 1 - a / 100 + -b,
    lambda a, b: a - (b - a),
    lambda a, b: maximum(0, a - b),
    lambda a, b: minimum(a, 0.05) * b,
)


def random_formula(random, depth):
    if not depth:
        place = random.randrange(3)
        return lambda *numbers: numbers[place]
    operation, left, right = random.choice(OPERATIONS), *(random_formula(random, depth - 1) for _ in range(2))
    return lambda *numbers: operation(left(*numbers), right(*numbers))


def figures_of(values):
    return Figures(Estimates(np.array(list(map(cell_of, values)))), values.__getitem__)


def awkward(random):
    """Many are nearly equal, so that differences lose their digits."""
    size = Fraction(10) ** random.choice((0, 0, 0, -9, 9, -170, 170))
    return size * (random.choice((0, 1, -1, Fraction(1, 3))) + Fraction(random.randint(-1, 1), 10**15))


def test_the_exact_value_lies_within_the_bound():
    random, finite = Random(1), 0
    for _ in range(150):
        columns = [figures_of([awkward(random) for _ in range(40)]) for _ in range(3)]
        found = calculate(random_formula(random, 3), *columns)
        signs = found.estimates.is_above_zero()
        for place, cell in enumerate(found.estimates.cells.tolist()):
            exact = found.fraction(place)
            assert signs[place] in (UNDECIDED, exact > 0)
            if np.isfinite(cell):
                assert abs(exact - Fraction(cell.real)) <= Fraction(cell.imag)
                finite += 1
    assert finite > 4000


def test_floats_round_nearly_all_and_leave_the_halves_to_fractions():
    random, codes = Random(2), Codes()
    values = [Fraction(random.randrange(10**7), random.choice((7, 200, 1000))) for _ in range(2000)]
    values += [Fraction(1, 200) + nudge * Fraction(1, 10**30) for nudge in (-1, 0, 1)] + [Fraction(10**40, 3)]
    figures = figures_of(values)
    assert [codes.decimal(code, 2) for code in codes.rounded(figures, 2).tolist()] == [half_up(v, 2) for v in values]
    are_halves = [(value * 100).denominator == 2 for value in values[:2000]]
    assert (figures.estimates.nearest_whole(100) == UNDECIDED)[:2000].tolist() == are_halves


def test_a_formula_that_uses_a_float_is_refused():
    with pytest.raises(TypeError, match="not exact"):
        Codes().rounded(calculate(lambda x: x * 0.5, figures_of([Fraction(1)])), 0)


def test_a_recorded_formula_gives_its_own_value():
    random = Random(3)
    for _ in range(300):
        values = [Fraction(random.randint(-40, 40), 4) for _ in range(3)]
        formula = random_formula(random, 1)
        told = formula(*(Recorded.named(name, value) for name, value in zip("abc", values, strict=True)))
        assert evaluated(told.filled) == told.value == formula(*values)


def test_any_value_has_the_same_code_in_every_calculator_and_survives_a_snapshot():
    values, first, second = [Fraction(1, 3), Decimal("1e40"), Decimal("-1"), Decimal("2.5")], Codes(), Codes()
    codes = [first.of_number(value, 100) for value in values]
    assert [second.of_number(value, 100) for value in reversed(values)] == codes[::-1]
    assert codes[-1] == 250
    first.keep_only([np.array([NONE, *codes[1:], first.of_text("4.330")])])
    (loaded := Codes()).load(first.dump())
    assert [loaded.number(code, 100) for code in codes[1:]] == values[1:]
    assert (len(loaded), loaded.text(second.of_text("4.330"))) == (3, "4.330")
