"""Sparse and dense matrices, converted to a clean CSR array. The input is never changed."""

import os
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._base.advice import earlier_call
from .._base.errors import InputError, InputTypeError
from .._base.memory import require_memory
from .._kernels.sparse import group_by_row, is_clean
from .._kernels.threads import default_threads
from .repeats import Columns, merge, warn_of_repeats

MOST_IDS = 2**31 - 1
# Cells converted at a time. It bounds the temporary arrays, which are many times a rating's size.
_BLOCK = 1 << 16


def to_csr(source: Any, duplicates: str | None) -> Any:
    """Return finite floating-point ratings, with sorted indices and no repeated pair."""
    if sp.issparse(source):
        check_shape(source.shape)
        if (matrix := _view_if_clean(source)) is not None:
            return matrix
        matrix = _from_sparse(source, duplicates)
    else:
        matrix = _from_dense(source)
    check_finite(matrix)
    return matrix


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"ratings must be a matrix of users by items; got shape {shape}")
    if max(shape) > MOST_IDS:
        raise InputError(f"ratings may have at most {MOST_IDS:,} users or items; got shape {shape}")
    require_memory(16 * sum(shape), f"a matrix of shape {shape}", "number the ids from 0 upwards")


def real_type(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    if dtype.kind not in "biuf":
        raise InputError(f"ratings must be real numbers; got dtype {dtype}")
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _plain(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """Return a contiguous and aligned ndarray, which is a copy only if it must be."""
    return np.require(array, dtype, ["C", "A", "E"])


def csr_of(values: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], shape: Any) -> Any:
    index_type = indices.dtype if len(values) <= MOST_IDS else np.int64
    parts = (
        _plain(values, real_type(values.dtype)),
        _plain(indices, index_type),
        _plain(indptr, index_type),
    )
    return sp.csr_array(parts, shape=shape, copy=False)


def _from_dense(source: Any) -> Any:
    if hasattr(source, "columns") or isinstance(source, str | bytes | os.PathLike):
        # np.asarray would read a table's columns of ids as ratings.
        raise InputTypeError(
            f"matrix must be a SciPy sparse matrix or an array; got {type(source).__name__}. "
            "Use Ratings.from_frame for a table, and read_ratings for a file"
        )
    try:
        array = source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        raise InputError("ratings must be a matrix of users by items; got ragged rows") from None
    check_shape(array.shape)
    if array.dtype.kind in "OUS" and 2 <= array.shape[1] <= 4:
        raise InputError(
            f"ratings must be real numbers; got dtype {array.dtype}. If each row is a user, an "
            f"item and a rating, pass {earlier_call('Ratings.from_frame')}"
        )
    real = real_type(array.dtype)
    height = max(1, _BLOCK // max(1, array.shape[1]))
    cuts = [*range(0, array.shape[0], height), array.shape[0]]

    def block(first: int, end: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        cells = np.asarray(array[first:end], dtype=real)
        return cells, ~(np.isnan(cells) | np.ma.getmask(array[first:end]))

    indptr = np.zeros(array.shape[0] + 1, np.int64)
    for first, end in pairwise(cuts):
        indptr[first + 1 : end + 1] = block(first, end)[1].sum(axis=1)
    np.cumsum(indptr, out=indptr)
    values = np.empty(indptr[-1], real)
    indices = np.empty(indptr[-1], np.int32)
    for first, end in pairwise(cuts):
        cells, present = block(first, end)
        values[indptr[first] : indptr[end]] = cells[present]
        indices[indptr[first] : indptr[end]] = np.nonzero(present)[1]
    return csr_of(values, indices, indptr, array.shape)


def _check_range(name: str, index: NDArray[Any], size: int) -> None:
    if index.size and not (index.min() >= 0 and index.max() < size):
        raise InputError(f"the sparse matrix is corrupt: a {name} is outside 0 to {size - 1}")


def _check_indptr(source: Any, n_rows: int) -> None:
    indptr = source.indptr
    stored = min(len(source.indices), len(source.data))
    whole = len(indptr) == n_rows + 1 and indptr[0] == 0 and indptr[-1] <= stored
    if not whole or (indptr[1:] < indptr[:-1]).any():
        raise InputError("the sparse matrix is corrupt: indptr does not rise from 0 to its entries")


def _view_if_clean(source: Any) -> Any:
    """Return a view of a large and clean CSR matrix, checked in one threaded pass, or else None."""
    if source.format != "csr" or len(source.data) < _BLOCK:
        return None
    _check_indptr(source, source.shape[0])
    n = source.indptr[-1]
    parts = (source.indptr, source.indices, source.data)
    usable = (
        n > 0
        and source.data.dtype in (np.float32, np.float64)
        and source.indices.dtype == source.indptr.dtype
        and source.indices.dtype in (np.int32, np.int64)
        and all(part.flags.c_contiguous and part.flags.aligned for part in parts)
    )
    if not (usable and is_clean(*parts, source.shape[1], default_threads())):
        return None
    return csr_of(source.data[:n], source.indices[:n], source.indptr, source.shape)


def _view_compressed(source: Any, shape: tuple[int, int]) -> Any:
    """Return a view of a CSR matrix, or of a CSC one's transpose, after checking its structure."""
    _check_indptr(source, shape[0])
    indptr = source.indptr
    indices = source.indices[: indptr[-1]]
    _check_range("stored index", indices, shape[1])
    return csr_of(source.data[: indptr[-1]], indices, indptr, shape)


def _from_coordinates(
    rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], shape: tuple[int, int]
) -> Any:
    """Return a CSR array in which repeated pairs are still apart; SciPy would sum them."""
    _check_range("row", rows, shape[0])
    _check_range("column", columns, shape[1])
    if not len(rows) == len(columns) == len(values):
        raise InputError(
            "the sparse matrix is corrupt: its rows, columns and values do not pair up"
        )
    index = np.result_type(rows, columns, np.int32)
    indptr, indices, values = group_by_row(
        _plain(rows, index),
        _plain(columns, index),
        _plain(values, real_type(values.dtype)),
        shape[0],
    )
    return csr_of(values, indices, indptr, shape)


def _from_sparse(source: Any, duplicates: str | None) -> Any:
    shape = source.shape
    if source.format == "csr":
        matrix = _view_compressed(source, shape)
        if matrix.has_canonical_format:
            return matrix
        matrix = matrix.copy()
    elif source.format == "csc":
        matrix = _view_compressed(source, shape[::-1]).T.tocsr()
    elif source.format == "dia":  # SciPy would drop the stored zeros, so convert their addresses
        addresses = np.arange(1, source.data.size + 1).reshape(source.data.shape)
        found = sp.dia_array((addresses, source.offsets), shape=shape).tocsr()
        matrix = csr_of(source.data.ravel()[found.data - 1], found.indices, found.indptr, shape)
    else:
        if source.format == "bsr":
            _check_indptr(source, shape[0] // source.blocksize[0])
        coo = source.tocoo()
        matrix = _from_coordinates(coo.row, coo.col, coo.data, shape)
    return matrix if matrix.has_canonical_format else _canonical(matrix, duplicates)


def _canonical(matrix: Any, duplicates: str | None) -> Any:
    """Return CSR with sorted rows and repeats merged in order of storage. Overwrites ``matrix``."""
    indptr, indices, values = matrix.indptr, matrix.indices, matrix.data
    n_rows, n_columns = matrix.shape
    cuts = np.unique(np.r_[0, np.searchsorted(indptr, range(0, len(values), _BLOCK)), n_rows])
    counts = np.zeros(n_rows + 1, np.int64)
    kept = 0
    for first, end in pairwise(cuts.tolist()):
        span = slice(indptr[first], indptr[end])
        if span.start == span.stop:
            continue
        keys = np.repeat(np.arange(end - first) * n_columns, np.diff(indptr[first : end + 1]))
        keys += indices[span]
        order = np.argsort(keys, kind="stable")
        keys, block = keys[order], values[span][order]
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        if len(starts) < len(keys):
            if duplicates == "error":
                row, column = divmod(int(keys[1:][keys[1:] == keys[:-1]][0]), n_columns)
                raise InputError(f"row {first + row}, column {column} is rated more than once")
            lengths = np.diff(starts, append=len(keys))
            block = merge(Columns(block), lengths, duplicates or "last").values
        rows, columns = np.divmod(keys[starts], n_columns)
        indices[kept : kept + len(starts)] = columns
        values[kept : kept + len(starts)] = block
        counts[first + 1 : end + 1] = np.bincount(rows, minlength=end - first)
        kept += len(starts)
    if kept < len(values) and duplicates is None:
        warn_of_repeats(len(values) - kept)
    return csr_of(values[:kept], indices[:kept], np.cumsum(counts), matrix.shape)


def check_finite(matrix: Any) -> None:
    values = matrix.data
    for first in range(0, len(values), 16 * _BLOCK):
        finite = np.isfinite(values[first : first + 16 * _BLOCK])
        if not finite.all():
            at = first + int(finite.argmin())
            row = np.searchsorted(matrix.indptr, at, side="right") - 1
            advice = " (a sparse matrix leaves missing ratings out)" if np.isnan(values[at]) else ""
            raise InputError(
                f"ratings must be finite; got {values[at]} at row {row}, "
                f"column {matrix.indices[at]}{advice}"
            )
