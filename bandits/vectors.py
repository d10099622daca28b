"""Vector instructions, spelled out for loops too short for the compiler to vectorise well."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from bandits.arrays import Matrix

DOUBLES = 8  # in one vector
_FAST = ["reassoc", "contract"]


def aligned_zeros(*shape: int) -> Matrix:
    """Zeros that start on a cache line, since a vector that spans two is several times slower."""
    count = math.prod(shape)
    spare = np.zeros(count + DOUBLES)
    start = -spare.ctypes.data // 8 % DOUBLES
    return spare[start : start + count].reshape(shape)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(
        ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), lanes)(None))


@intrinsic  # type: ignore[untyped-decorator]
def add_vector(_: Any, target: Any, factor: Any, source: Any, at: Any) -> Any:
    """target[at : at + DOUBLES] += factor·source[at : at + DOUBLES]."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to = _pointer(context, builder, target, values[0], values[3], DOUBLES)
        of = _pointer(context, builder, source, values[2], values[3], DOUBLES)
        scaled = builder.fmul(
            builder.load(of, align=8), _repeated(builder, values[1], DOUBLES), flags=_FAST
        )
        builder.store(builder.fadd(builder.load(to, align=8), scaled, flags=_FAST), to, align=8)
        return context.get_dummy_value()

    return types.void(target, types.float64, source, types.int64), build
