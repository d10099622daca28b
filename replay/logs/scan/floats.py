"""Decimal numbers, rounded exactly as Python's `float` rounds them."""

from fractions import Fraction

import numpy as np

from bandits.arrays import Bytes
from bandits.jit import inline
from replay.logs.scan.words import byte_at, high_product, leading_zeros

ZERO, MINUS, PLUS, POINT = b"0-+."
_LOWER_E = ord("e")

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
def read_number(text: Bytes, at: int, point: int) -> tuple[float, int]:
    """The number that starts here, as JSON spells it, and its end; the end is `at` for none.

    The number is NaN in the rare case that 64 bits do not settle its rounding.
    """
    start = at
    sign = -1.0 if byte_at(text, at) == MINUS else 1.0
    at += sign < 0
    first = byte_at(text, at)
    if not is_digit(first) or (first == ZERO and is_digit(byte_at(text, at + 1))):
        return 0.0, start
    digits = np.uint64(0)
    count = power = 0
    in_fraction = False
    while True:
        byte = byte_at(text, at)
        if is_digit(byte):
            count += count > 0 or byte != ZERO
            digits = digits * np.uint64(10) + np.uint64(byte - ZERO)
            power -= in_fraction
        elif byte == point and not in_fraction and is_digit(byte_at(text, at + 1)):
            in_fraction = True
        else:
            break
        at += 1
    if byte | 32 == _LOWER_E:
        exponent_sign = byte_at(text, at + 1)
        after = at + 1 + (exponent_sign == MINUS) + (exponent_sign == PLUS)
        exponent = 0
        while is_digit(byte_at(text, after)):
            exponent = min(10 * exponent + byte_at(text, after) - ZERO, 1 << 30)
            after += 1
            at = after
        power += -exponent if exponent_sign == MINUS else exponent
    if count > 19 or abs(power) > _REACH:
        return np.nan, at
    return sign * _scaled(digits, power), at


@inline
def _scaled(digits: np.uint64, power: int) -> float:
    """digits × 10^power, by Clinger's rule where it holds, and else by Eisel and Lemire's."""
    if digits == 0:
        return 0.0
    if digits <= np.uint64(1 << 53) and abs(power) < len(_EXACT_TENS):
        exact = float(np.int64(digits))
        return float(exact / _EXACT_TENS[-power] if power < 0 else exact * _EXACT_TENS[power])
    lift = leading_zeros(digits)
    product = high_product(digits << np.uint64(lift), _TEN_BITS[power + _REACH])
    spare = 10 + np.int64(product >> np.uint64(63))
    half = 1 << (spare - 1)
    rest = np.int64(product) & (2 * half - 1)
    # The true product is less than two units above this one.
    if half - 1 <= rest <= half:
        return np.nan
    rounded = np.int64(product >> np.uint64(spare)) + (rest > half)
    return float(float(rounded) * _TWOS[64 + spare - lift] * _TEN_SCALES[power + _REACH])
