"""Decimal numbers, rounded exactly as Python's `float` rounds them."""

from fractions import Fraction

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from bandits.arrays import Bytes
from bandits.jit import inline
from replay.logs.tokenizers.words import byte_at, high_product, word_at

ZERO, MINUS, PLUS, POINT = b"0-+."
_LOWER_E = ord("e")
_TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"true", b"false"))
_ONE, _EACH = np.uint64(1), np.uint64(0x0101010101010101)  # 1 in each byte
_FULL = np.uint64(10**18)  # digits that have no room for another

_REACH = 64  # the largest power of ten in the tables
_EXACT_TENS = np.array([10.0**power for power in range(23)])
_TWOS = 2.0 ** np.arange(-64, 64)


def _split(power: int) -> tuple[int, float]:
    """10^power as its first 64 bits and a power of two."""
    ten = Fraction(10) ** power
    shift = int(np.frexp(float(ten))[1]) - 64
    return int(ten / Fraction(2) ** shift), 2.0 ** (shift + 64)


_SPLITS = [_split(power) for power in range(-_REACH, _REACH + 1)]
_TEN_BITS = np.array([bits for bits, _ in _SPLITS], np.uint64)
_TEN_SCALES = np.array([scale for _, scale in _SPLITS])


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def read_flag(text: Bytes, at: int) -> tuple[int, int]:
    """The value and end of what wide logs are made of: `7`, `7.0`, `true` or `false`.

    The end is `at` for none, and the caller checks what follows it. No branch depends on the
    value, which could not be predicted.
    """
    word = int(np.int64(word_at(text, at)))
    if is_digit(word & 0xFF):
        if byte_at(text, at + 1) == POINT and byte_at(text, at + 2) == ZERO:
            return word & 0xF, at + 3
        return word & 0xF, at + 1
    true, false = word & 0xFFFFFFFF == _TRUE, word & 0xFFFFFFFFFF == _FALSE
    return int(true), at + 4 * true + 5 * false


@inline
def read_number(text: Bytes, at: int, point: int) -> tuple[float, int]:
    """The number that starts here, as JSON spells it, and its end; the end is `at` for none.

    The number is NaN in the rare case that 64 bits do not settle its rounding.
    """
    start = at + (byte_at(text, at) == MINUS)
    first = byte_at(text, start)
    if not is_digit(first) or (first == ZERO and is_digit(byte_at(text, start + 1))):
        return 0.0, at
    number, end, exact = _read(text, at, point, False)
    return number if exact else np.nan, end


@inline
def read_field(text: Bytes, start: int, end: int, point: int) -> float:
    """The number that `read_number` finds in all of this span, or else NaN."""
    first = start + (byte_at(text, start) == MINUS)
    if first >= end or not is_digit(byte_at(text, first)):
        return np.nan
    size = _short(text, first, end - first, point) if end - first <= 8 else -1.0
    if size >= 0.0:
        return float(size * (1 - 2 * (first - start)))
    number, stop = read_number(text, start, point)
    return number if stop == end else np.nan


@inline
def _short(text: Bytes, at: int, length: int, point: int) -> float:
    """Up to eight digits, with or without a point, or else −1.

    They are taken all at once, since a branch on their count could not be predicted.
    """
    digits = (word_at(text, at) ^ _EACH * np.uint64(ZERO)) << np.uint64(64 - 8 * length)
    marks = _above_nine(digits)
    mark = marks & (~marks + _ONE)
    place, before = (mark >> np.uint64(7)) * np.uint64(0xFF), (mark >> np.uint64(7)) - _ONE
    is_pointed = (digits & place == _EACH * np.uint64(point ^ ZERO) & place) & (point >= 0)
    is_padded = (byte_at(text, at) == ZERO) & is_digit(byte_at(text, at + 1))
    if (marks != mark) | (mark >> np.uint64(63) != 0) | is_padded | (not is_pointed):
        return -1.0
    if mark:
        digits = (digits & before) << np.uint64(8) | digits & ~(before | place)
    digits = (digits * np.uint64(10) + (digits >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    digits = (digits * np.uint64(100) + (digits >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    digits = (digits * np.uint64(10000) + (digits >> np.uint64(32))) & np.uint64(0xFFFFFFFF)
    return float(np.int64(digits) / _EXACT_TENS[leading_zeros(mark) >> np.uint64(3) & np.uint64(7)])


@inline
def _above_nine(bytes: np.uint64) -> np.uint64:
    """The top bit of each byte that is."""
    tops = _EACH << np.uint64(7)
    return ((bytes & ~tops) + _EACH * np.uint64(0x80 - 10) | bytes) & tops


@inline
def read_decimal(text: Bytes, at: int) -> tuple[float, int]:
    """The number that starts here, or NaN, and its end. It takes `+1`, `007`, `.5` and `1.` too.

    Where `read_number` would give NaN, this may be off in its last bits.
    """
    number, end, _ = _read(text, at, POINT, True)
    return number, end


@inline
def _read(text: Bytes, at: int, point: int, bare_point: bool) -> tuple[float, int, bool]:
    """The number, its end, and whether it is rounded exactly."""
    sign = byte_at(text, at)
    start = at + (sign == MINUS) + (sign == PLUS)
    digits, power, at = _read_digits(text, start, np.uint64(0))
    count, dropped = at - start, power
    if byte_at(text, at) == point and (bare_point or is_digit(byte_at(text, at + 1))):
        digits, dropped, end = _read_digits(text, at + 1, digits)
        places = end - at - 1
        count, power, dropped, at = count + places, power + dropped - places, power + dropped, end
    if count == 0:
        return np.nan, at, False
    if byte_at(text, at) | 32 == _LOWER_E:
        exponent_sign = byte_at(text, at + 1)
        start = at + 1 + (exponent_sign == MINUS) + (exponent_sign == PLUS)
        written, _, end = _read_digits(text, start, np.uint64(0))
        exponent = int(np.int64(min(written, np.uint64(1 << 30))))
        power += -exponent if exponent_sign == MINUS else exponent
        at = end if end > start else at
    size, exact = _scaled(digits, power)
    return -size if sign == MINUS else size, at, exact and dropped == 0


@inline
def _read_digits(text: Bytes, at: int, digits: np.uint64) -> tuple[np.uint64, int, int]:
    """`digits` with those from `at` appended, the count of those that had no room, and the end."""
    dropped = 0
    while is_digit(byte_at(text, at)):
        if digits < _FULL:
            digits = digits * np.uint64(10) + np.uint64(byte_at(text, at) - ZERO)
        else:
            dropped += 1
        at += 1
    return digits, dropped, at


@inline
def _scaled(digits: np.uint64, power: int) -> tuple[float, bool]:
    """digits × 10^power, by Clinger's rule where it holds, and else by Eisel and Lemire's."""
    if digits <= np.uint64(1 << 53) and abs(power) < len(_EXACT_TENS):
        exact = float(np.int64(digits))
        ten = _EXACT_TENS[abs(power)]
        return float(exact / ten if power < 0 else exact * ten), True
    if digits == 0:
        return 0.0, True
    if abs(power) > _REACH:
        return float(digits) * 10.0 ** float(power), False
    lift = np.int64(leading_zeros(digits))
    product = high_product(digits << np.uint64(lift), _TEN_BITS[power + _REACH])
    spare = 10 + np.int64(product >> np.uint64(63))
    half = 1 << (spare - 1)
    rest = np.int64(product) & (2 * half - 1)
    rounded = np.int64(product >> np.uint64(spare)) + (rest > half)
    size = float(rounded) * _TWOS[64 + spare - lift] * _TEN_SCALES[power + _REACH]
    # The true product is less than two units above this one.
    return float(size), not half - 1 <= rest <= half


@inline
def read_whole(text: Bytes, at: int) -> tuple[int, int]:
    """The digits from `at` as a number, which stops growing at 10¹⁷, and where they end."""
    number = 0
    while is_digit(byte_at(text, at)):
        number = min(10 * number + byte_at(text, at) - ZERO, 10**17)
        at += 1
    return number, at
