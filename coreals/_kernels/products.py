"""A sparse matrix times dense ones, on threads."""

from typing import Any

import numpy as np

from .._base.types import Reals
from .buffers import aligned, padded
from .factors import sparse_product
from .machine import INSTRUCTION_SET, lanes


class Product:
    """Multiplies by a SciPy CSR matrix, with the same bits on any number of threads."""

    def __init__(self, matrix: Any, n_threads: int) -> None:
        matrix = matrix.sorted_indices()  # a copy, which SciPy cannot reorder later
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        self._n_threads = n_threads

    def __call__(self, dense: Reals) -> Reals:
        n_lanes = lanes(INSTRUCTION_SET, dense.itemsize)
        laid_out = padded(dense, n_lanes, dense.dtype, self._n_threads)
        out = aligned((len(self._arrays[0]) - 1, laid_out.shape[1]), dense.dtype, np.empty)
        sparse_product(*self._arrays, laid_out, out, INSTRUCTION_SET, self._n_threads)
        return np.ascontiguousarray(out[:, : dense.shape[1]])
