"""Threaded operations on whole factor matrices, with the same bits on any number of threads."""
from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memcpy

from .checks cimport require, require_indptr, require_positions, require_threads
from .dot cimport dot
from .machine cimport tiles_for
from .scratch cimport BLOCK, Scratch, Workspace
from .tiles cimport STRIP, Row, Tiles, round_up

import numpy as np

from .buffers import aligned, is_aligned

cdef enum:
    MOST_PARTS = 32
    LEAST_PART = 512


def widen(const floating[:, ::1] factors, floating[:, ::1] out, int n_threads):
    """Copy each row to the start of its row in `out`, and fill the rest with zeros."""
    cdef int64_t rank = factors.shape[1], i, j
    require_threads(n_threads)
    require(
        out.shape[0] == factors.shape[0] and out.shape[1] >= rank > 0,
        "out must have the rows of factors, and at least its columns",
    )
    for i in prange(factors.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        memcpy(&out[i, 0], &factors[i, 0], rank * sizeof(floating))
        for j in range(rank, out.shape[1]):
            out[i, j] = 0


def rotate(
    const floating[:, ::1] factors, const floating[:, ::1] matrix, floating[:, ::1] out,
    str instruction_set, int n_threads,
):
    """Set out = factors @ matrix, where `matrix` is square but for its padding.

    The two may be one array, and their rows may be longer than the rank. Those of `out` are then
    filled with zeros as far as the padding goes.
    """
    cdef const Tiles* tiles = tiles_for(instruction_set, sizeof(floating))
    cdef int64_t n = factors.shape[0], rank = matrix.shape[0], width = matrix.shape[1]
    cdef int64_t n_written = min(width, out.shape[1]), first, count, i
    require(
        rank > 0 and width == round_up(rank, tiles.lanes) and is_aligned(matrix),
        "matrix must be square, and then padded and aligned",
    )
    require(
        out.shape[0] == n and rank <= factors.shape[1] and rank <= out.shape[1],
        "factors and out must have the same rows, and the columns of matrix",
    )
    cdef Workspace space = Workspace(n_threads, rank, sizeof(floating), 0)
    cdef floating* block
    cdef floating* rotated
    for first in prange(0, n, BLOCK, nogil=True, schedule="static", num_threads=n_threads):
        block = <floating*> space.threads[threadid()].block
        rotated = <floating*> space.threads[threadid()].rotated
        count = min(BLOCK, n - first)
        for i in range(count):
            memcpy(block + i * width, &factors[first + i, 0], rank * sizeof(floating))
        tiles.multiply(block, &matrix[0, 0], round_up(count, 4), rank, width, rotated)
        for i in range(count):
            memcpy(&out[first + i, 0], rotated + i * width, n_written * sizeof(floating))


cdef Row all_rows(
    const Tiles* tiles, const floating[:, ::1] factors, int64_t rank, const int32_t* index,
    const floating* weights, int64_t first, int64_t n,
) noexcept nogil:
    """Return a regression on n rows from `first`. The weights stand in for its unused y."""
    return Row(
        &factors[first, 0], NULL, index, weights + first, weights + first, n, rank,
        factors.shape[1], 1, round_up(rank + 2, tiles.lanes), 0, 0, 0, NULL,
    )


def moments(
    const floating[:, ::1] factors, int64_t rank, const floating[::1] weights,
    const int8_t[:, ::1] flags, str instruction_set, int n_threads,
):
    """Return the weighted sum of x x', in float64, of shape (rank + 1, rank + 1).

    x is a row of the padded `factors` and a 1. With `flags` it is the sum of s x', where s keeps
    the 1 and the flagged elements of x.
    """
    cdef const Tiles* tiles = tiles_for(instruction_set, sizeof(floating))
    cdef int64_t n = factors.shape[0], part, first
    require(
        rank > 0 and factors.shape[1] == round_up(rank, tiles.lanes) and is_aligned(factors),
        "factors must have rank columns, and then be padded and aligned",
    )
    require(weights.shape[0] == n, "weights must have a number for each row of factors")
    if flags is not None:
        require(
            flags.shape[0] == n and flags.shape[1] == round_up(rank, STRIP) and is_aligned(flags),
            "flags must have the shape of factors, padded and aligned",
        )
    cdef int64_t size = max(LEAST_PART, 8 * rank, (n + MOST_PARTS - 1) // MOST_PARTS)
    cdef int64_t parts = (n + size - 1) // size
    cdef bint sketched = flags is not None
    cdef Workspace space = Workspace(n_threads, rank, sizeof(floating), size if sketched else 0)
    cdef const int32_t[::1] index = np.arange(size, dtype=np.int32)
    cdef Scratch* w
    cdef Row row
    shape = (parts, round_up(rank + 1, 4), round_up(rank + 2, tiles.lanes))
    partial = aligned(shape, np.float32 if floating is float else np.float64)
    cdef floating[:, :, ::1] sums = partial
    for part in prange(parts, nogil=True, schedule="dynamic", num_threads=n_threads):
        w = &space.threads[threadid()]
        first = part * size
        row = all_rows(tiles, factors, rank, &index[0], &weights[0], first, min(size, n - first))
        if sketched:
            tiles.mark(&row, &flags[first, 0], flags.shape[1], 0, w.strip, w.masks)
            tiles.sketch_gram(&row, w.masks, flags.shape[1], w.panel, &sums[part, 0, 0])
        else:
            tiles.gram(&row, w.panel, &sums[part, 0, 0])
    total = partial[:, :rank + 1, :rank + 1].sum(axis=0, dtype=np.float64)
    return total if sketched else np.triu(total) + np.triu(total, 1).T


def sparse_product(
    const int64_t[::1] indptr, const int32_t[::1] indices, const floating[::1] values,
    const floating[:, ::1] dense, floating[:, ::1] out, str instruction_set, int n_threads,
):
    """Set out = a CSR matrix @ dense. Both arrays are padded and aligned."""
    cdef const Tiles* tiles = tiles_for(instruction_set, sizeof(floating))
    cdef int64_t width = dense.shape[1], n_entries = indices.shape[0], i, first, end
    cdef Row row
    require_threads(n_threads)
    require_indptr(indptr, n_entries)
    require_positions(indices, dense.shape[0], "indices")
    require(values.shape[0] == n_entries, "indices and values must pair up")
    require(
        out.shape[0] == indptr.shape[0] - 1 and out.shape[1] == width > 0,
        "out must have the rows of the sparse matrix and the columns of the dense one",
    )
    require(
        width % tiles.lanes == 0 and is_aligned(dense) and is_aligned(out),
        "the arrays must be padded and aligned",
    )
    if n_entries == 0:
        out[:] = 0
        return
    cdef const int32_t* index = &indices[0]
    cdef const floating* numbers = &values[0]
    cdef int run = max(1, out.shape[0] // 256)
    for i in prange(
        out.shape[0], nogil=True, schedule="dynamic", chunksize=run, num_threads=n_threads
    ):
        first = indptr[i]
        end = indptr[i + 1]
        row = Row(
            &dense[0, 0], NULL, index + first, NULL, NULL, end - first, width, width, 0, width, 0,
            n_entries - end, 0, NULL,
        )
        tiles.combine(&row, numbers + first, &out[i, 0])


cdef void add_columns(
    const floating* row, double weight, int64_t rank, double* sums
) noexcept nogil:
    cdef int64_t j
    cdef double x
    for j in range(rank):
        x = row[j]
        sums[j] += weight * x
        sums[rank + j] += weight * x * x
        sums[2 * rank + j] += x * x


def column_sums(
    const floating[:, ::1] factors, int64_t rank, const floating[::1] weights, int n_threads
):
    """Return the sums of weight x, weight x^2 and x^2 for each column x, of shape (3, rank)."""
    cdef int64_t n = factors.shape[0], part, i
    require_threads(n_threads)
    require(0 < rank <= factors.shape[1], "factors must have at least rank columns")
    require(weights.shape[0] == n, "weights must have a number for each row of factors")
    cdef int64_t size = max(LEAST_PART, (n + MOST_PARTS - 1) // MOST_PARTS)
    cdef int64_t parts = (n + size - 1) // size
    partial = np.zeros((parts, 3, rank))
    cdef double[:, :, ::1] sums = partial
    for part in prange(parts, nogil=True, schedule="static", num_threads=n_threads):
        for i in range(part * size, min(n, (part + 1) * size)):
            add_columns(&factors[i, 0], weights[i], rank, &sums[part, 0, 0])
    return partial.sum(axis=0)


def pair_products(
    const floating[:, ::1] left, const floating[:, ::1] right, const int64_t[::1] rows,
    const int64_t[::1] columns, int n_threads,
):
    """Return left[rows[i]] . right[columns[i]] for each i, in float64."""
    cdef int64_t i
    require_threads(n_threads)
    require(left.shape[1] == right.shape[1] > 0, "both sides must have the same number of factors")
    require(rows.shape[0] == columns.shape[0], "rows and columns must pair up")
    require_positions(rows, left.shape[0], "rows")
    require_positions(columns, right.shape[0], "columns")
    result = np.empty(rows.shape[0])
    cdef double[::1] out = result
    for i in prange(rows.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        out[i] = dot(&left[rows[i], 0], &right[columns[i], 0], left.shape[1])
    return result


def squared_norms(const floating[:, ::1] factors, int n_threads):
    """Return the squared length of each row, in float64."""
    cdef int64_t i
    require_threads(n_threads)
    require(factors.shape[1] > 0, "factors must have a column")
    result = np.empty(factors.shape[0])
    cdef double[::1] out = result
    for i in prange(factors.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        out[i] = dot(&factors[i, 0], &factors[i, 0], factors.shape[1])
    return result
