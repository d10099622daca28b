"""Whole numbers that kernels on two threads share, with no lock.

Whoever acquires a number also sees all that was written before it was released.
"""

from typing import Any

from numba.core import types
from numba.extending import intrinsic

from bandits.jit.vectors import address


@intrinsic  # type: ignore[untyped-decorator]
def acquire(_: Any, array: Any, at: Any) -> Any:
    """`array[at]`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, array, *values), "acquire", 8)

    return (types.int64(array, types.int64), build) if array.dtype == types.int64 else None


@intrinsic  # type: ignore[untyped-decorator]
def release(_: Any, array: Any, at: Any, value: Any) -> Any:
    """`array[at] = value`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(values[2], address(context, builder, array, *values[:2]), "release", 8)
        return context.get_dummy_value()

    signature = types.void(array, types.int64, types.int64)
    return (signature, build) if array.dtype == types.int64 else None
