"""Arrays laid out as the vector kernels need them."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

STRIP = 32  # as in tiles.h: the bytes that mark core elements are padded to a multiple of it
_ALIGNMENT = 64


def round_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def aligned(shape: tuple[int, ...], dtype: DTypeLike, make: Any = np.zeros) -> NDArray[Any]:
    """Return an array that starts on a cache line: zeros, or with ``np.empty`` anything."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def is_aligned(matrix: Any) -> bool:
    """Return whether the array, or a view of one, is empty or starts on a cache line."""
    array = np.asarray(matrix)
    return array.size == 0 or array.ctypes.data % _ALIGNMENT == 0


def padded(matrix: NDArray[Any], lanes: int, dtype: DTypeLike, n_threads: int = 1) -> NDArray[Any]:
    """Return the matrix aligned, its rows zero-padded to a multiple of ``lanes``. It may copy."""
    rows, columns = matrix.shape
    laid_out = matrix.flags.c_contiguous and is_aligned(matrix)
    if laid_out and matrix.dtype == dtype and columns % lanes == 0:
        return matrix
    out = aligned((rows, round_up(columns, lanes)), dtype, np.empty)
    if n_threads > 1 and matrix.dtype == dtype and matrix.flags.c_contiguous:
        from .factors import widen  # which imports this module

        widen(matrix, out, n_threads)
    else:
        out[:, :columns] = matrix
        out[:, columns:] = 0
    return out
