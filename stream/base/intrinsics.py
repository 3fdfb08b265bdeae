"""Raw memory for kernels. A pointer costs no reference count, and one load takes in eight bytes.

Nothing here checks a bound: whoever loads or stores several bytes pads the buffer.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from engines.basics.jit import fused


class Pointer(Protocol):
    """Indexed like an array, for as long as someone holds the array."""

    def __getitem__(self, at: Any, /) -> int: ...
    def __setitem__(self, at: Any, value: Any, /) -> None: ...


_primitive = cast(Callable[[Any], Callable[..., Any]], intrinsic)

LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)


@_primitive
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """To an element of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, arguments[1:])

    return types.CPointer(array.dtype)(array, types.int64), build


@_primitive
def load(_: Any, text: Any, at: Any) -> Any:
    """Eight bytes as one number, the first of them lowest."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, arguments), align=1)

    return types.uint64(text, types.int64), build


@_primitive
def store(_: Any, text: Any, at: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, arguments), align=1)
        return context.get_dummy_value()

    return types.void(text, types.int64, types.uint64), build


@_primitive
def marks(_: Any, text: Any, at: Any, one: Any, other: Any) -> Any:
    """A bit for each of the next 32 bytes: set for the two given characters, and for control characters."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector, lanes = ir.VectorType(ir.IntType(8), 32), ir.Constant(ir.VectorType(ir.IntType(32), 32), None)
        address = builder.bitcast(builder.gep(arguments[0], arguments[1:2]), vector.as_pointer())
        block, blank = builder.load(address, align=1), ir.Constant(vector, None)
        found = builder.icmp_unsigned("<", block, ir.Constant(vector, [ord(" ")] * 32))
        for character in arguments[2:]:
            first = builder.insert_element(blank, builder.trunc(character, ir.IntType(8)), ir.IntType(32)(0))
            found = builder.or_(found, builder.icmp_unsigned("==", block, builder.shuffle_vector(first, blank, lanes)))
        return builder.zext(builder.bitcast(found, ir.IntType(32)), ir.IntType(64))

    return types.uint64(text, types.int64, types.int64, types.int64), build


@_primitive
def low_zeros(_: Any, value: Any) -> Any:
    """How many bits lie below the lowest that is set."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), build


@_primitive
def high_zeros(_: Any, value: Any) -> Any:
    """How many bits lie above the highest that is set."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), build


@_primitive
def ones(_: Any, value: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@fused
def write_decimal(out: Pointer, at: int, units: int, places: int) -> int:
    """A count of the last place, as JSON spells it. Returns the end."""
    out[at] = ord("-")
    at, units, count = at + (units < 0), abs(units), 0
    rest = units
    while rest or count <= places:
        count, rest = count + 1, rest // 10
    end = at + count + (places > 0)
    for place in range(end - 1, at - 1, -1):
        if places and place == end - 1 - places:
            out[place] = ord(".")
        else:
            out[place], units = ord("0") + units % 10, units // 10
    return end


def _address(context: Any, builder: Any, arguments: Any) -> Any:
    return builder.bitcast(builder.gep(arguments[0], arguments[1:2]), context.get_value_type(types.uint64).as_pointer())
