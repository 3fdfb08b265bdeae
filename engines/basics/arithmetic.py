"""What a formula may use besides `+`, `-`, `*`, `/` and `abs`, whatever kind of number it is given."""

from fractions import Fraction
from typing import Any

Number = Any  # a Fraction, a whole number, `Estimates`, an `Estimate` or a `Recorded`


def maximum(a: Number, b: Number) -> Number:
    kind = _richest(a, b)
    return kind.maximum(a, b) if kind else max(exactly(a), exactly(b))


def minimum(a: Number, b: Number) -> Number:
    kind = _richest(a, b)
    return kind.minimum(a, b) if kind else min(exactly(a), exactly(b))


def where(condition: Any, then: Number, otherwise: Number) -> Number:
    """Choose by a key that is true or false. A formula has no `if`, since it may be given many rows at once."""
    if isinstance(condition, bool):
        return then if condition else otherwise
    return _richest(then, otherwise).where(condition, then, otherwise)


def or_else(key: Number, default: Number) -> Number:
    """Return a key that a definition may leave out, or else a default."""
    if key is None:
        return default
    return key.or_else(default) if hasattr(key, "or_else") else key


def exactly(number: Number) -> Number:
    """Return a float, such as the constant 0.05, as the fraction that it spells."""
    return Fraction(str(number)) if isinstance(number, float) else number


def _richest(*numbers: Number) -> Any:
    return next((type(number) for number in numbers if hasattr(number, "maximum")), None)
