"""Exact arithmetic that is quick enough for thousands of bonds a day.

Prices and interest, per 100 of face value, are whole numbers of parts of a point. A part is so small that a day's
interest is a whole number of them in every day count, so nothing is rounded before the level is.
"""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from math import lcm

from engines.basics.numbers import BILLION, half_up, to_billionths, trimmed

# A day count's year has from 12 × 28 to 12 × 31 days.
BILLIONTH = lcm(*range(12 * 28, 12 * 31 + 1))
POINT = BILLION * BILLIONTH
PAR = 100 * POINT
WEIGHT_PLACES = 10


def parts(points: Decimal) -> int:
    """A price or a coupon rate, to nine places."""
    return to_billionths(points) * BILLIONTH


def weighted(pairs: Iterable[tuple[Fraction, int]]) -> Fraction:
    """Σ weight × number. Denominators recur, so each one's numerators are added up first."""
    sums: defaultdict[int, int] = defaultdict(int)
    for weight, number in pairs:
        numerator, denominator = weight.as_integer_ratio()
        sums[denominator] += numerator * number
    return sum((Fraction(total, denominator) for denominator, total in sums.items()), Fraction())


def worth(positions: Iterable[tuple[Fraction, int]]) -> Fraction:
    """Σ face value × price, in currency."""
    return Fraction(weighted(positions), PAR)


def figure(value: Fraction | int, places: int = 6) -> Decimal:
    """For messages and people; never for further arithmetic."""
    return trimmed(half_up(value, places))


def points(price: int) -> Decimal:
    """A price or interest in parts, for people."""
    return figure(Fraction(price, POINT), 9)
