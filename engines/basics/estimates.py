"""Columns of floats that carry a bound on their own error. Each operator applies the rule of `estimate` to all rows."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from math import inf, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engines.basics import estimate
from engines.basics.arithmetic import Number
from engines.basics.estimate import Estimate
from engines.basics.jit import inlined, kernel_using
from engines.basics.table import Ints, Mask

# A value is the real part and its error the imaginary one, so that numpy moves the two as one cell.
Cells = NDArray[np.complex128]
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _LARGER, _SMALLER = range(6)


class Estimates:
    """A column of one cell stands for any number of equal ones."""

    __slots__ = ("cells",)

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @classmethod
    def of_counts(cls, counts: Ints, per_unit: Ints | int = 1) -> "Estimates":
        """Return whole counts of a fraction, such as billionths."""
        return cls(_quotients(counts, _column(per_unit)))

    def __add__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_ADD, self.cells, _cells(other)))

    def __sub__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_SUBTRACT, self.cells, _cells(other)))

    def __rsub__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_SUBTRACT, _cells(other), self.cells))

    def __mul__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_MULTIPLY, self.cells, _cells(other)))

    def __truediv__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_DIVIDE, self.cells, _cells(other)))

    def __rtruediv__(self, other: Number) -> "Estimates":
        return Estimates(_apply(_DIVIDE, _cells(other), self.cells))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Estimates":
        return 0 - self

    def __abs__(self) -> "Estimates":
        cells = self.cells.copy()
        np.abs(cells.real, out=cells.real)
        return Estimates(cells)

    @staticmethod
    def maximum(a: Number, b: Number) -> "Estimates":
        return Estimates(_apply(_LARGER, _cells(a), _cells(b)))

    @staticmethod
    def minimum(a: Number, b: Number) -> "Estimates":
        return Estimates(_apply(_SMALLER, _cells(a), _cells(b)))

    @staticmethod
    def where(condition: Mask, then: Number, otherwise: Number) -> "Estimates":
        return Estimates(np.where(condition, _cells(then), _cells(otherwise)))

    def or_else(self, default: Number) -> "Estimates":
        return self.where(np.isnan(self.cells.real), default, self)

    def nearest_whole(self, per_unit: Ints | int) -> Ints:
        """Return the nearest counts of a fraction, or `UNDECIDED` where the bound leaves that open."""
        return _nearest_counts(self.cells, _column(per_unit))

    def is_above_zero(self) -> Ints:
        """Return 1 or 0, or `UNDECIDED` where the bound leaves that open."""
        return _are_above_zero(self.cells)


def cell_of(number: Fraction | Decimal | float | None) -> complex:
    """Return the nearest float with its error. A key that is not given is not a number."""
    try:
        value = nan if number is None else float(number)
    except OverflowError:
        value = inf
    return complex(value, 0 if number == 0 else estimate.ROUNDING * abs(value) + estimate.UNDERFLOW)


def _cells(number: Number) -> Cells:
    return number.cells if type(number) is Estimates else _constant(number)


def _column(numbers: Ints | int) -> Ints:
    return _one_cell(numbers) if isinstance(numbers, int | np.integer) else numbers


@lru_cache(maxsize=64)
def _one_cell(number: int) -> Ints:
    return np.array([number])


@lru_cache(maxsize=256, typed=True)
def _constant(number: Any) -> Cells:
    if isinstance(number, float):  # it would make the exact calculation of a few rows inexact
        raise TypeError(f"a formula has used the float {number}, which is not exact: write 0.05 × x as x * 5 / 100")
    return np.array([cell_of(number)])


@inlined
def _read(cells: Cells, row: int) -> Estimate:
    cell = cells[row if len(cells) > 1 else 0]
    return Estimate(cell.real, cell.imag)


@kernel_using(estimate)
def _apply(operation: int, left: Cells, right: Cells) -> Cells:
    found = np.empty(len(right) if len(left) == 1 else len(left), np.complex128)
    for row in range(len(found)):
        a, b = _read(left, row), _read(right, row)
        if operation == _ADD:
            result = estimate.add(a, b)
        elif operation == _SUBTRACT:
            result = estimate.subtract(a, b)
        elif operation == _MULTIPLY:
            result = estimate.multiply(a, b)
        elif operation == _DIVIDE:
            result = estimate.divide(a, b)
        elif operation == _LARGER:
            result = estimate.larger(a, b)
        else:
            result = estimate.smaller(a, b)
        found[row] = complex(result.value, result.error)
    return found


@kernel_using(estimate)
def _quotients(counts: Ints, per_unit: Ints) -> Cells:
    found = np.empty(len(counts), np.complex128)
    for row in range(len(found)):
        over = per_unit[row if len(per_unit) > 1 else 0]
        result = estimate.of_count(counts[row], over)
        found[row] = complex(result.value, result.error)
    return found


@kernel_using(estimate)
def _nearest_counts(cells: Cells, per_unit: Ints) -> Ints:
    found = np.empty(len(cells), np.int64)
    for row in range(len(found)):
        times = estimate.of_constant(per_unit[row if len(per_unit) > 1 else 0])
        found[row] = estimate.nearest_whole(estimate.multiply(_read(cells, row), times))
    return found


@kernel_using(estimate)
def _are_above_zero(cells: Cells) -> Ints:
    found = np.empty(len(cells), np.int64)
    for row in range(len(found)):
        found[row] = estimate.is_above_zero(_read(cells, row))
    return found
