"""Compiled helpers for R6's long lines. Any byte up to a space, such as a tab, counts as one."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bandits.arrays import Bytes
from bandits.jit import inline
from bandits.jit.vectors import address, call
from replay.logs.scan.floats import ZERO, is_digit
from replay.logs.scan.words import SPACE, byte_at, word_at


@intrinsic  # type: ignore[untyped-decorator]
def find(_: Any, text: Any, byte: Any, start: Any, end: Any) -> Any:
    """Where a byte first is in text[start:end], or `end`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, sought, first, last = values
        begin = address(context, builder, text, array, first)
        found = call(builder, "memchr", begin.type, begin, sought, builder.sub(last, first))
        offset = builder.sub(*(builder.ptrtoint(each, first.type) for each in (found, begin)))
        return builder.select(cgutils.is_null(builder, found), last, builder.add(first, offset))

    return types.int64(text, types.int32, types.int64, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def compare(_: Any, text: Any, one: Any, other: Any, length: Any) -> Any:
    """0 if the text is the same at two places."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [address(context, builder, text, values[0], at) for at in values[1:3]]
        return call(builder, "memcmp", ir.IntType(32), *places, values[3])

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
    while is_digit(byte_at(text, at)):
        number = min(10 * number + byte_at(text, at) - ZERO, 10**17)
        at += 1
    return number, at
