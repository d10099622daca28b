"""Text, eight bytes at a time. A load may reach past the text's end, into its padding."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from bandits.arrays import Bytes
from bandits.jit import inline

TAB, LINE_FEED, RETURN, SPACE, QUOTE = b'\t\n\r "'

_ONES = np.uint64(0x0101010101010101)
_HIGH_BITS = np.uint64(0x8080808080808080)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _load(bits: int, result: Any) -> Any:
    def typed(_: Any, text: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            at = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(bits).as_pointer())
            return builder.zext(builder.load(at, align=1), ir.IntType(64))

        return result(text, types.int64), generate

    return intrinsic(typed)


def _count_zeros(instruction: str) -> Any:
    def typed(_: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(arguments[0], ir.IntType(1)(0))

        return types.int64(types.uint64), generate

    return intrinsic(typed)


def _high_product(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


byte_at = _load(8, types.int64)
word_at = _load(64, types.uint64)
leading_zeros = _count_zeros("ctlz")
trailing_zeros = _count_zeros("cttz")
high_product = intrinsic(_high_product)  # the upper 64 bits of a product of two words


@inline
def _marks(word: np.uint64, byte: int) -> np.uint64:
    """A word whose lowest set bit lies in the first place where `word` holds `byte`."""
    differences = word ^ (_ONES * np.uint64(byte))
    return (differences - _ONES) & ~differences & _HIGH_BITS


@inline
def find(text: Bytes, at: int, one: int, other: int) -> int:
    """Where either byte, or else a line feed, comes next."""
    while True:
        word = word_at(text, at)
        marks = _marks(word, one) | _marks(word, other) | _marks(word, LINE_FEED)
        if marks:
            return at + (int(trailing_zeros(marks)) >> 3)
        at += 8


@inline
def line_end(text: Bytes, at: int) -> int:
    return find(text, at, LINE_FEED, LINE_FEED)


@inline
def _last_word(text: Bytes, at: int, count: int) -> np.uint64:
    word: np.uint64 = word_at(text, at)
    return word & ((np.uint64(1) << np.uint64(8 * count)) - np.uint64(1))


@inline
def hash_of(text: Bytes, start: int, end: int, seed: int) -> np.uint64:
    mixed = np.uint64(seed) * _MIXER
    while start + 8 <= end:
        mixed = (mixed ^ word_at(text, start)) * _MIXER
        mixed ^= mixed >> np.uint64(32)
        start += 8
    return (mixed ^ _last_word(text, start, end - start)) * _MIXER


@inline
def same(text: Bytes, at: int, other: Bytes, other_at: int, count: int) -> bool:
    while count >= 8:
        if word_at(text, at) != word_at(other, other_at):
            return False
        at, other_at, count = at + 8, other_at + 8, count - 8
    return bool(_last_word(text, at, count) == _last_word(other, other_at, count))
