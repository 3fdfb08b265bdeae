"""An exact number that records how it came about, so that `explain` shows the very formula that was calculated."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

from engines.basics.arithmetic import Number
from engines.basics.numbers import half_up, trimmed

_SUM, _PRODUCT, _WHOLE = range(3)  # how tightly an expression holds together
_PLACES = 12


@dataclass(frozen=True, slots=True)
class Recorded:
    value: Fraction
    formula: str  # in names
    filled: str  # the same in figures
    binding: int = _WHOLE
    is_unused: bool = False  # it is 0 because a key or a cost does not apply, so a sum leaves it out
    is_percentage: bool = False  # a hundredth of it is written with a percent sign

    @classmethod
    def named(cls, name: str, value: Fraction | Decimal | int, *, optional: bool = False) -> "Recorded":
        text = f"{shown_figure(value):f}".removesuffix(".0")
        return cls(Fraction(value), name, f"({text})" if value < 0 else text, is_unused=optional and not value)

    def __add__(self, other: Number) -> "Recorded":
        other = _recorded(other)
        if other.is_unused or self.is_unused:
            return self if other.is_unused else other
        return _joined(self, "+", other, operator.add, _SUM)

    def __sub__(self, other: Number) -> "Recorded":
        other = _recorded(other)
        return self if other.is_unused else _joined(self, "−", other, operator.sub, _SUM)

    def __mul__(self, other: Number) -> "Recorded":
        other = _recorded(other)
        if other.formula == "1" or self.formula == "1":
            return self if other.formula == "1" else other
        return replace(_joined(self, "×", other, operator.mul, _PRODUCT), is_unused=self.is_unused or other.is_unused)

    def __truediv__(self, other: Number) -> "Recorded":
        if self.is_percentage and other == 100:
            filled = f"{self.filled[:-1]}%)" if self.value < 0 else f"{self.filled}%"
            return replace(self, value=self.value / 100, filled=filled, is_percentage=False)
        return replace(_joined(self, "/", _recorded(other), operator.truediv, _PRODUCT), is_unused=self.is_unused)

    def __radd__(self, other: Number) -> "Recorded":
        return self if other == 0 else _recorded(other) + self

    def __rsub__(self, other: Number) -> "Recorded":
        return _recorded(other) - self

    def __rmul__(self, other: Number) -> "Recorded":
        return _recorded(other) * self

    def __rtruediv__(self, other: Number) -> "Recorded":
        return _recorded(other) / self

    def __neg__(self) -> "Recorded":
        return 0 - self

    def __abs__(self) -> "Recorded":
        return Recorded(abs(self.value), f"|{self.formula}|", f"|{self.filled}|")

    @staticmethod
    def maximum(a: Number, b: Number) -> "Recorded":
        return _called(max, _recorded(a), _recorded(b))

    @staticmethod
    def minimum(a: Number, b: Number) -> "Recorded":
        return _called(min, _recorded(a), _recorded(b))


def shown_figure(value: Fraction | Decimal | int) -> Decimal:
    """Return a figure as an explanation shows it."""
    return trimmed(half_up(value, _PLACES))


def _recorded(number: Number) -> Recorded:
    if isinstance(number, Recorded):
        return number
    constant = Recorded.named("", number, optional=True)
    return replace(constant, formula=constant.filled)


def _joined(a: Recorded, sign: str, b: Recorded, apply: Callable[..., Fraction], binding: int) -> Recorded:
    left = "({})" if a.binding < binding else "{}"
    right = "({})" if b.binding < binding or (b.binding == binding and sign in "−/") else "{}"
    form = f"{left} {sign} {right}"
    return Recorded(
        apply(a.value, b.value), form.format(a.formula, b.formula), form.format(a.filled, b.filled), binding
    )


def _called(function: Callable[..., Fraction], a: Recorded, b: Recorded) -> Recorded:
    form = f"{function.__name__}({{}}, {{}})"
    return Recorded(function(a.value, b.value), form.format(a.formula, b.formula), form.format(a.filled, b.filled))
