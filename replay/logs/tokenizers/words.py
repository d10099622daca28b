"""Text, many bytes at a time. A load may reach past the text's end, into its padding."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from bandits.arrays import Bytes
from bandits.jit import inline
from bandits.jit.vectors import pointer, repeated

TAB, LINE_FEED, RETURN, SPACE, QUOTE = b'\t\n\r "'

_SPAN = 32  # bytes that one instruction compares
_BYTES = ir.VectorType(ir.IntType(8), _SPAN)


def _loaded(context: Any, builder: Any, kind: Any, text: Any, at: Any, loaded: Any) -> Any:
    return builder.load(pointer(context, builder, kind, (text, at), loaded), align=1)


def _load(bits: int, result: Any) -> Any:
    def typed(_: Any, text: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = _loaded(context, builder, text, arguments[0], arguments[1], ir.IntType(bits))
            return builder.zext(value, ir.IntType(64))

        return result(text, types.int64), generate

    return intrinsic(typed)


def _as_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(_SPAN)), ir.IntType(64))


def _places(comparison: str) -> Any:
    """A bit for each of the next `_SPAN` bytes that compares so with `byte`."""

    def typed(_: Any, text: Any, at: Any, byte: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            span = _loaded(context, builder, text, arguments[0], arguments[1], _BYTES)
            copies = repeated(builder, arguments[2], _SPAN)
            return _as_bits(builder, builder.icmp_unsigned(comparison, span, copies))

        return types.int64(text, types.int64, types.uint8), generate

    return intrinsic(typed)


@intrinsic  # type: ignore[untyped-decorator]
def _differences(_: Any, text: Any, at: Any, other: Any, other_at: Any) -> Any:
    """A bit for each of the next `_SPAN` bytes in which two texts differ."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _loaded(context, builder, text, arguments[0], arguments[1], _BYTES)
        right = _loaded(context, builder, other, arguments[2], arguments[3], _BYTES)
        return _as_bits(builder, builder.icmp_unsigned("!=", left, right))

    return types.int64(text, types.int64, other, types.int64), generate


def _high_product(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


byte_at = _load(8, types.int64)
word_at = _load(64, types.uint64)
_places_of, _places_up_to = _places("=="), _places("<=")
high_product = intrinsic(_high_product)  # the upper 64 bits of a product of two words


@inline
def find(text: Bytes, at: int, one: int, other: int) -> int:
    """Where either byte, or else a line feed, comes next."""
    while True:
        places = _places_of(text, at, one) | _places_of(text, at, other)
        places |= _places_of(text, at, LINE_FEED)
        if places:
            return at + int(trailing_zeros(places))
        at += _SPAN


@inline
def plain_ends(text: Bytes, at: int, separator: int) -> int:
    """A bit for each separator and line feed among the next bytes, up to a blank or a quote."""
    ends = others = 0
    for offset in range(0, 2 * _SPAN, _SPAN):
        here = at + offset
        ends |= (_places_of(text, here, separator) | _places_of(text, here, LINE_FEED)) << offset
        others |= (_places_of(text, here, QUOTE) | _places_up_to(text, here, SPACE)) << offset
    others &= ~ends if separator != SPACE else -1  # A run of spaces is one separator.
    return ends & (others - 1) & ~others


@inline
def line_end(text: Bytes, at: int) -> int:
    return find(text, at, LINE_FEED, LINE_FEED)


@inline
def fingerprint(text: Bytes, start: int, end: int, seed: int) -> int:
    """64 bits that stand for text[start:end] and a seed."""
    state = (np.uint64(seed) * np.uint64(0xD6E8FEB86659FD93)) ^ np.uint64(end - start)
    for at in range(start, end, 8):
        word = word_at(text, at) << np.uint64(8 * max(at + 8 - end, 0))
        state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(29)
    return np.int64(state)  # type: ignore[return-value]


@inline
def same(text: Bytes, at: int, other: Bytes, other_at: int, count: int) -> bool:
    while count > _SPAN:
        if _differences(text, at, other, other_at):
            return False
        at, other_at, count = at + _SPAN, other_at + _SPAN, count - _SPAN
    return not _differences(text, at, other, other_at) & ((1 << count) - 1)
