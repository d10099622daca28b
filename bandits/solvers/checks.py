"""Checks of what users pass to the solvers. Each error names the argument."""

import math
import numbers
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from bandits.arrays import Flags, Vector
from bandits.errors import InputError

# A C-contiguous array or a CSR array with no repeated entry, of finite float64.
Table: TypeAlias = Any


class DivergenceError(InputError):
    """The iterates grew without bound."""


def table(name: str, given: Any, shape: tuple[int, int] | None = None) -> Table:
    """A matrix with a row for each sample. It may share memory with `given`: never write to it."""
    if sparse.issparse(given):
        _check_shape(name, given.shape, shape)
        matrix = sparse.csr_array(given)
        matrix.data = _numbers(name, matrix.data)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        values = matrix.data
    else:
        values = matrix = _numbers(name, given)
        _check_shape(name, matrix.shape, shape)
    if not np.isfinite(values).all():
        entries = sparse.coo_array(matrix)
        first = np.argmin(np.isfinite(entries.data))
        place = f"{entries.row[first]}, {entries.col[first]}"
        raise InputError(f"{name}[{place}] is {entries.data[first]}. Every value must be finite.")
    return matrix


def vector(name: str, given: Any, size: int, of: str) -> Vector:
    """A finite number for each row or each column (`of`) of the features."""
    values = _numbers(name, given)
    if values.shape not in ((size,), (size, 1)):
        raise InputError(
            f"{name} has shape {values.shape}. Expected ({size},): one for each {of} of features."
        )
    values = values.ravel()
    if not np.isfinite(values).all():
        first = np.argmin(np.isfinite(values))
        raise InputError(f"{name}[{first}] is {values[first]}. Every value must be finite.")
    return values


def flags(name: str, given: Any, shape: tuple[int, ...]) -> Flags:
    values = _numbers(name, given)
    if values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}. Expected {shape}.")
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{name} must hold only True and False, or 1 and 0.")
    return values.astype(np.bool_)


def number(name: str, given: Any, interval: str) -> float:
    """A number in an interval that is written like "[0, 1)"."""
    low, high = map(float, interval[1:-1].split(","))
    value = float(given) if isinstance(given, numbers.Real) else math.nan
    above = value >= low if interval[0] == "[" else value > low
    below = value <= high if interval[-1] == "]" else value < high
    if not (above and below):
        raise InputError(f"{name} must be a number in {interval}, not {given!r}.")
    return value


def whole(name: str, given: Any, least: int, most: int = 2**62) -> int:
    if not (isinstance(given, numbers.Real) and least <= float(given) <= most and given % 1 == 0):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {given!r}.")
    return int(cast(int, given))


def _numbers(name: str, given: Any) -> Vector:
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "biufO" or np.ma.is_masked(given):
            raise TypeError(f"it holds {values.dtype} or masked values")
        return np.asarray(values, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def _check_shape(name: str, found: tuple[int, ...], expected: tuple[int, int] | None) -> None:
    if expected is not None and found != expected:
        raise InputError(f"{name} has shape {found}. Expected {expected}, to match features.")
    if len(found) != 2 or 0 in found:
        raise InputError(
            f"{name} has shape {found}. Expected a matrix with a row for each sample "
            "and a column for each feature."
        )
