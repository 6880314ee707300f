"""Gram matrices, and a sparse matrix times dense ones, on threads."""

from typing import Any

import numpy as np

from .._base.types import Doubles, Reals
from .buffers import aligned, padded
from .factors import moments, sparse_product
from .machine import INSTRUCTION_SET, lanes


def laid_out(matrix: Reals, dtype: np.dtype[Any], n_threads: int) -> Reals:
    """Return it padded and aligned for this machine's kernels. It may copy."""
    return padded(matrix, lanes(INSTRUCTION_SET, dtype.itemsize), dtype, n_threads)


def gram(factors: Reals, weights: Doubles | None, n_threads: int) -> Doubles:
    """Return the sum of ``weight * x x'`` over the rows x, of shape (rank, rank)."""
    n, rank = factors.shape
    weight = np.ones(n, factors.dtype) if weights is None else weights.astype(factors.dtype)
    rows = laid_out(factors, factors.dtype, n_threads)
    return moments(rows, rank, weight, None, INSTRUCTION_SET, n_threads)[:rank, :rank]


class Product:
    """Multiplies by a SciPy CSR matrix, with the same bits on any number of threads."""

    def __init__(self, matrix: Any, n_threads: int) -> None:
        matrix = matrix.sorted_indices()  # a copy, which SciPy cannot reorder later
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        self._n_threads = n_threads

    def __call__(self, dense: Reals) -> Reals:
        rows = laid_out(dense, dense.dtype, self._n_threads)
        out = aligned((len(self._arrays[0]) - 1, rows.shape[1]), dense.dtype, np.empty)
        sparse_product(*self._arrays, rows, out, INSTRUCTION_SET, self._n_threads)
        return np.ascontiguousarray(out[:, : dense.shape[1]])
