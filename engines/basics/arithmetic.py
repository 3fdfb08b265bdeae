"""What a formula may use besides `+`, `-`, `*`, `/` and `abs`, whatever kind of number it is given."""

from fractions import Fraction
from functools import cache
from typing import Any

Number = Any  # a Fraction, a whole number, `Estimates`, an `Estimate` or a `Recorded`


def maximum(a: Number, b: Number) -> Number:
    kind = _richest(a, b)
    return (kind.maximum if kind else max)(_exactly(a), _exactly(b))


def minimum(a: Number, b: Number) -> Number:
    kind = _richest(a, b)
    return (kind.minimum if kind else min)(_exactly(a), _exactly(b))


def where(condition: Any, then: Number, otherwise: Number) -> Number:
    """Choose by a key that is true or false. A formula has no `if`, since it may be given many rows at once."""
    if isinstance(condition, bool):
        return _exactly(then if condition else otherwise)
    return _richest(then, otherwise).where(condition, _exactly(then), _exactly(otherwise))


def or_else(key: Number, default: Number) -> Number:
    """Return a key that a definition may leave out, or else a default."""
    if key is None:
        return _exactly(default)
    return key.or_else(_exactly(default)) if hasattr(key, "or_else") else key


def _exactly(number: Number) -> Number:
    """Return a constant as the fraction that it spells, since the quotient of two whole numbers would be a float."""
    return _fraction(number) if isinstance(number, int | float) else number


@cache
def _fraction(constant: float) -> Fraction:
    return Fraction(str(constant))


def _richest(*numbers: Number) -> Any:
    return next((type(number) for number in numbers if hasattr(number, "maximum")), None)
