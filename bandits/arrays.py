"""The array types that kernels take, all C-contiguous, and how they grow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Keys = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def enlarged(array: NDArray[Any], *shape: int) -> NDArray[Any]:
    """A copy of the array in a shape that is no smaller, padded with zeros."""
    if shape == array.shape:
        return array
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger
