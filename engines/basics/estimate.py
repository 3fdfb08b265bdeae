"""A float that carries a bound on its own error, as a type for kernels.

The true value lies within `error` of `value`. Each operator passes on the errors of its operands and adds its own
rounding, so no bound is ever derived by hand. What is not finite has an error that is not either, and decides nothing.
"""

import operator
from collections.abc import Callable
from math import floor, inf
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, overload, register_model, type_callable

from engines.basics import arithmetic
from engines.basics.jit import SHARED_OPTIONS, shared

ROUNDING = 2.0**-52  # twice the most that one operation rounds by, as a part of its result
UNDECIDED = -1
UNDERFLOW = 2.0**-1000  # more than a product or quotient can lose near zero, and not so small as to slow the CPU
_MARGIN = 2.0  # the bound is itself rounded, so only what holds for twice the bound is decided

# As a field of a kernel's record. Such a field takes part in formulas as an `Estimate` does.
FIELD = np.dtype([("value", np.float64), ("error", np.float64)])


class Estimate:
    """It exists only in compiled code. `Estimates` is a column of them for Python."""

    def __init__(self, value: float, error: float) -> None:
        self.value, self.error = value, error


@shared
def _is_zero(number: Estimate) -> bool:
    """An exact 0, such as a cost that does not apply, adds no error. The compiler also drops all work on it."""
    return number.value == 0 and number.error == 0


@shared
def add(a: Estimate, b: Estimate) -> Estimate:
    if _is_zero(b):
        return a
    value = a.value + b.value
    return Estimate(value, ROUNDING * abs(value) + b.error + a.error)


@shared
def subtract(a: Estimate, b: Estimate) -> Estimate:
    return add(a, Estimate(-b.value, b.error))


@shared
def multiply(a: Estimate, b: Estimate) -> Estimate:
    if _is_zero(a) or _is_zero(b):
        return Estimate(0.0, 0.0)
    value = a.value * b.value
    rounding = ROUNDING * abs(value) + UNDERFLOW
    return Estimate(value, rounding + abs(b.value) * a.error + (abs(a.value) + a.error) * b.error)


@shared
def divide(a: Estimate, b: Estimate) -> Estimate:
    value, least = a.value / b.value, abs(b.value) - b.error
    if not least > 0:
        return Estimate(value, inf)
    if _is_zero(a):
        return a
    return Estimate(value, ROUNDING * abs(value) + UNDERFLOW + (a.error + abs(value) * b.error) / least)


@shared
def larger(a: Estimate, b: Estimate) -> Estimate:
    """If it is sure which is larger, the other's error does not count. So a level that is floored is exactly 0."""
    value, error = (a.value, a.error) if a.value > b.value else (b.value, b.error)
    is_sure = abs(a.value - b.value) > _MARGIN * (a.error + b.error)
    return Estimate(value, error if is_sure else a.error + b.error)


@shared
def smaller(a: Estimate, b: Estimate) -> Estimate:
    negated = larger(Estimate(-a.value, a.error), Estimate(-b.value, b.error))
    return Estimate(-negated.value, negated.error)


@shared
def of_constant(number: float) -> Estimate:
    """Return a whole number or a float, either of which may have been rounded on its way here."""
    value = float(number)
    return Estimate(value, 0.0 if (value == np.floor(value)) & (abs(value) < 2.0**53) else ROUNDING * abs(value))


@shared
def of_count(count: int, per_unit: int) -> Estimate:
    """Return a whole count of a fraction. The count, the divisor and their quotient may each have been rounded."""
    value = float(count) / float(per_unit)
    return Estimate(value, 3 * ROUNDING * abs(value))


@shared
def nearest_whole(number: Estimate) -> int:
    """Round a number that is not negative, halves up. Return `UNDECIDED` if it is too near a half to tell."""
    if not 0 <= number.value < 2.0**52:
        return UNDECIDED
    whole = floor(number.value + 0.5)
    return whole if 0.5 - abs(number.value - whole) > _MARGIN * number.error + ROUNDING else UNDECIDED


@shared
def is_above_zero(number: Estimate) -> int:
    """Return 1 or 0, or `UNDECIDED`."""
    if number.value > _MARGIN * number.error:
        return 1
    return 0 if number.value + _MARGIN * number.error <= 0 else UNDECIDED


# The rest teaches numba the type and its operators, through its public interface for extensions.


class _EstimateType(types.Type):
    def __init__(self) -> None:
        super().__init__("Estimate")


_TYPE = _EstimateType()


@register_model(_EstimateType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("value", types.float64), ("error", types.float64)])  # type: ignore[no-untyped-call]


make_attribute_wrapper(_EstimateType, "value", "value")
make_attribute_wrapper(_EstimateType, "error", "error")


@type_callable(Estimate)
def _type_constructor(context: Any) -> Any:
    return lambda value, error: _TYPE


@lower_builtin(Estimate, types.float64, types.float64)  # type: ignore[untyped-decorator]
def _construct(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    made = cgutils.create_struct_proxy(_TYPE)(context, builder)
    made.value, made.error = arguments
    return made._getvalue()


@shared
def _copied(number: Estimate) -> Estimate:
    return Estimate(number.value, number.error)


def _is_estimate(kind: Any) -> bool:
    return kind == _TYPE or (isinstance(kind, types.Record) and tuple(kind.fields) == FIELD.names)


def _converter(kind: Any) -> Any:
    return _copied if _is_estimate(kind) else of_constant


def _teach(function: Any, implement: Callable[..., Any]) -> None:
    """Overload a function for the calls in which some argument is an estimate."""

    def choose(*kinds: Any) -> Any:
        return implement(*map(_converter, kinds)) if any(map(_is_estimate, kinds)) else None

    overload(function, strict=False, jit_options=SHARED_OPTIONS)(choose)


def _teach_rule(function: Any, rule: Callable[[Estimate, Estimate], Estimate]) -> None:
    _teach(function, lambda left, right: lambda a, b: rule(left(a), right(b)))


for _functions, _rule in (
    ((operator.add, operator.iadd), add),
    ((operator.sub, operator.isub), subtract),
    ((operator.mul, operator.imul), multiply),
    ((operator.truediv, operator.itruediv), divide),
    ((arithmetic.maximum,), larger),
    ((arithmetic.minimum,), smaller),
):
    for _function in _functions:
        _teach_rule(_function, _rule)
_teach(abs, lambda _: lambda a: Estimate(abs(a.value), a.error))
_teach(operator.neg, lambda _: lambda a: Estimate(-a.value, a.error))
_teach(arithmetic.where, lambda _, left, right: lambda condition, a, b: left(a) if condition else right(b))
_teach(arithmetic.or_else, lambda left, right: lambda a, b: right(b) if np.isnan(a.value) else left(a))
