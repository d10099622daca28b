"""Compiled helpers for R6's long lines. Any byte up to a space, such as a tab, counts as one."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bandits.arrays import Bytes
from bandits.jit import inline
from replay.logs.scan.words import SPACE, byte_at, word_at

_ZERO, _MINUS, _PLUS, _POINT, _LOWER_E = b"0-+.e"
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # those that a float holds exactly


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _call_libc(builder: Any, name: str, returns: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic  # type: ignore[untyped-decorator]
def find(_: Any, text: Any, byte: Any, start: Any, end: Any) -> Any:
    """Where a byte first is in text[start:end], or `end`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, sought, first, last = values
        address = _address(context, builder, text, array, first)
        arguments = [address, sought, builder.sub(last, first)]
        found = _call_libc(builder, "memchr", address.type, arguments)
        offset = builder.sub(*(builder.ptrtoint(each, first.type) for each in (found, address)))
        return builder.select(cgutils.is_null(builder, found), last, builder.add(first, offset))

    return types.int64(text, types.int32, types.int64, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def compare(_: Any, text: Any, one: Any, other: Any, length: Any) -> Any:
    """0 if the text is the same at two places."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [_address(context, builder, text, values[0], at) for at in values[1:3]]
        return _call_libc(builder, "memcmp", ir.IntType(32), [*places, values[3]])

    return types.int32(text, types.int64, types.int64, types.int64), build


@inline
def skip_spaces(text: Bytes, at: int, end: int) -> int:
    while at < end and byte_at(text, at) <= SPACE:
        at += 1
    return at


@inline
def word_end(text: Bytes, at: int, end: int) -> int:
    while at < end and byte_at(text, at) > SPACE:
        at += 1
    return at


@inline
def trimmed_end(text: Bytes, start: int, end: int) -> int:
    while end > start and byte_at(text, end - 1) <= SPACE:
        end -= 1
    return end


@inline
def fingerprint(text: Bytes, start: int, end: int) -> int:
    """64 bits that stand for text[start:end]. It loads up to seven bytes past the end."""
    state = np.uint64(end - start)
    for at in range(start, end, 8):
        word = word_at(text, at) << np.uint64(8 * max(at + 8 - end, 0))
        state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(29)
    return np.int64(state)  # type: ignore[return-value]


@inline
def whole_number(text: Bytes, at: int) -> tuple[int, int]:
    """The digits from `at` as a number, which stops growing at 10¹⁷, and where they end."""
    number = 0
    while 0 <= byte_at(text, at) - _ZERO <= 9:
        number = min(10 * number + byte_at(text, at) - _ZERO, 10**17)
        at += 1
    return number, at


@inline
def decimal(text: Bytes, at: int) -> tuple[float, int]:
    """The number at `at`, or NaN, and where it ends.

    Unlike `scan.floats`, it takes any spelling and never hands back to Python. The price is that
    a number of more than 15 digits may be off in its last bit.
    """
    sign = -1.0 if byte_at(text, at) == _MINUS else 1.0
    at += byte_at(text, at) == _MINUS or byte_at(text, at) == _PLUS
    mantissa = exponent = digits = 0
    fractional = False
    while True:
        byte = byte_at(text, at)
        if 0 <= byte - _ZERO <= 9:
            digits += 1
            if mantissa < 10**17:
                mantissa = 10 * mantissa + byte - _ZERO
            else:
                exponent += 1
            exponent -= fractional
        elif byte == _POINT and not fractional:
            fractional = True
        else:
            break
        at += 1
    if byte | 32 == _LOWER_E:
        negative = byte_at(text, at + 1) == _MINUS
        start = at + 1 + (negative or byte_at(text, at + 1) == _PLUS)
        power, at = whole_number(text, start)
        exponent += -power if negative else power
        digits *= at > start
    if digits == 0:
        return math.nan, at
    size = abs(exponent)
    scale = _POWERS_OF_TEN[size] if size < len(_POWERS_OF_TEN) else 10.0 ** min(float(size), 308.0)
    return sign * (mantissa / scale if exponent < 0 else mantissa * scale), at
