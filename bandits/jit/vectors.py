"""Vector instructions, spelled out for loops that the compiler would not vectorise well.

In a kernel, `load` gives a cache line of an array as one value, whose *lanes* `+` and `*`
treat one by one. The compiler splits it to fit whatever registers the machine has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

from bandits.jit import INLINED

LINE_BYTES = 64
DOUBLES, SINGLES, SHORTS = 8, 16, 32  # in one line
_FAST = ["reassoc", "contract"]
_INDEX = ir.IntType(32)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, since a vector that spans two is several times slower."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + LINE_BYTES, np.uint8)
    start = -spare.ctypes.data % LINE_BYTES
    return spare[start : start + size].view(dtype).reshape(shape)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int | None = None) -> None:
        self.dtype, self.count = dtype, count or 8 * LINE_BYTES // dtype.bitwidth
        super().__init__(f"{self.count} x {dtype}")


@register_model(Lanes)
class _Layout(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, layouts: Any, kind: Lanes) -> None:
        lane = layouts.lookup(kind.dtype).get_value_type()
        super().__init__(layouts, kind, ir.VectorType(lane, kind.count))


def address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    """For intrinsics: a pointer to `array.flat[at]`."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


def call(builder: Any, name: str, returns: Any, *arguments: Any, **options: Any) -> Any:
    """For intrinsics: call a function of LLVM or of the C library."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, **options)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def repeated(builder: Any, value: Any, count: int) -> Any:
    """For intrinsics: a vector with `value` in every lane."""
    vector = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return _picked(builder, vector, [0] * count)


def _first(builder: Any, wanted: Any, count: int) -> Any:
    lanes = ir.VectorType(wanted.type, count)(list(range(count)))
    return builder.icmp_signed("<", lanes, repeated(builder, wanted, count))


def pointer(context: Any, builder: Any, array: Any, values: Any, vector: Any) -> Any:
    """For intrinsics: `address`, of the first two values, as a pointer to another type."""
    return builder.bitcast(address(context, builder, array, *values[:2]), vector.as_pointer())


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, at: Any, count: Any = None) -> Any:
    """A line's worth of `array.flat` from `at`, or a constant `count` of its entries."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(pointer(context, builder, array, values, vector), align=1)

    lanes = Lanes(array.dtype, getattr(count, "literal_value", None))
    return lanes(array, types.int64, count or types.none), build


@intrinsic  # type: ignore[untyped-decorator]
def load_first(_: Any, array: Any, at: Any, count: Any) -> Any:
    """As `load`, but only `count` lanes are read, if there are that many. The others are 0."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        place = pointer(context, builder, array, values, vector)
        arguments = place, _INDEX(1), _first(builder, values[2], vector.count), vector(None)
        return call(builder, f"llvm.masked.load.{_suffix(vector)}.p0", vector, *arguments)

    return Lanes(array.dtype)(array, types.int64, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], pointer(context, builder, array, values, values[2].type), align=1)
        return context.get_dummy_value()

    return (types.void(array, types.int64, lanes), build) if lanes.dtype == array.dtype else None


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to fetch the line of `array.flat[at]`, which may be out of bounds."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = pointer(context, builder, array, values, ir.IntType(8))
        to_read, to_keep, as_data = map(_INDEX, (0, 3, 1))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, to_read, to_keep, as_data)
        return context.get_dummy_value()

    return types.void(array, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def filled(_: Any, value: Any) -> Any:
    """A line with the value in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return repeated(builder, values[0], signature.return_type.count)

    return Lanes(value)(value), build


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lane, suffix = values[0].type.element, _suffix(values[0].type)
        if isinstance(lanes.dtype, types.Float):
            name = f"llvm.vector.reduce.fadd.{suffix}"
            return call(builder, name, lane, lane(-0.0), values[0], fastmath=_FAST)
        return call(builder, f"llvm.vector.reduce.add.{suffix}", lane, values[0])

    return lanes.dtype(lanes), build


@intrinsic  # type: ignore[untyped-decorator]
def largest(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.fmax.{_suffix(values[0].type)}"
        return call(builder, name, values[0].type.element, values[0], fastmath=["nnan", "nsz"])

    return lanes.dtype(lanes), build


@intrinsic  # type: ignore[untyped-decorator]
def widened(_: Any, reach: Any, lanes: Any) -> Any:
    """max(reach, |lanes|), lane by lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = call(builder, f"llvm.fabs.{_suffix(values[1].type)}", values[1].type, values[1])
        return builder.select(builder.fcmp_ordered(">", size, values[0]), size, values[0])

    return lanes(lanes, lanes), build


@intrinsic  # type: ignore[untyped-decorator]
def shorts(_: Any, lanes: Any) -> Any:
    """Each lane as the nearest 16-bit integer. It has to be within that range."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Added to this, a number is rounded, and its last bits are the integer.
        shift = repeated(builder, values[0].type.element(1.5 * 2**52), lanes.count)
        bits = ir.VectorType(ir.IntType(64), lanes.count)
        rounded = builder.bitcast(builder.fadd(values[0], shift), bits)
        return builder.trunc(rounded, context.get_value_type(signature.return_type))

    return Lanes(types.int16, DOUBLES)(Lanes(types.float64)), build


@intrinsic  # type: ignore[untyped-decorator]
def singles(_: Any, lanes: Any) -> Any:
    """Each lane as the nearest 32-bit float."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptrunc(values[0], context.get_value_type(signature.return_type))

    return Lanes(types.float32, DOUBLES)(Lanes(types.float64)), build


@intrinsic  # type: ignore[untyped-decorator]
def pair_products(_: Any, one: Any, other: Any) -> Any:
    """The products of two lines of 16-bit integers, summed in pairs, as 32-bit integers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products = builder.mul(*(builder.sext(v, ir.VectorType(_INDEX, SHORTS)) for v in values))
        return builder.add(*(_picked(builder, products, range(at, SHORTS, 2)) for at in (0, 1)))

    return Lanes(types.int32)(Lanes(types.int16), Lanes(types.int16)), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let lanes be combined with lanes of their kind, or with a number."""

    @intrinsic  # type: ignore[untyped-decorator]
    def combine(_: Any, lanes: Any, other: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            one, two = values
            two = two if other == lanes else repeated(builder, two, lanes.count)
            if isinstance(lanes.dtype, types.Float):
                return getattr(builder, f"f{instruction}")(one, two, flags=_FAST)
            return getattr(builder, instruction)(one, two)

        return lanes(lanes, lanes if isinstance(other, Lanes) else lanes.dtype), build

    @overload(operation, INLINED, strict=False)  # type: ignore[untyped-decorator]
    def select(lanes: Any, other: Any) -> Any:
        return (lambda lanes, other: combine(lanes, other)) if isinstance(lanes, Lanes) else None


_define(operator.add, "add")
_define(operator.mul, "mul")
