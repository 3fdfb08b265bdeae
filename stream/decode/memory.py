"""Raw memory for kernels. A pointer costs no reference count, and one load takes in eight bytes.

Nothing here checks a bound: whoever loads or stores eight bytes pads the buffer.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from numba import types
from numba.extending import intrinsic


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


def _address(context: Any, builder: Any, arguments: Any) -> Any:
    return builder.bitcast(builder.gep(arguments[0], arguments[1:2]), context.get_value_type(types.uint64).as_pointer())
