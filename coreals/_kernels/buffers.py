"""Arrays laid out as the vector kernels need them."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_ALIGNMENT = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line. Pages that are never written cost no memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(matrix: NDArray[Any], lanes: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return an aligned copy whose rows are filled with zeros to a multiple of ``lanes``."""
    rows, columns = matrix.shape
    out = aligned_zeros((rows, -(-columns // lanes) * lanes), dtype)
    out[:, :columns] = matrix
    return out
