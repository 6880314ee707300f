"""Threaded passes over all ratings, with the same bits on any number of threads."""
from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from .checks cimport index, require, require_indptr, require_positions, require_threads

import numpy as np

ctypedef fused source:
    float
    double

cdef enum:
    SPAN = 65536


cdef inline bint is_clean_row(
    const index* indices, const floating* values, int64_t n, int64_t n_columns
) noexcept nogil:
    cdef int faults = n > 0 and (indices[0] < 0 or indices[n - 1] >= n_columns)
    cdef int64_t i
    for i in range(1, n):
        faults |= indices[i] <= indices[i - 1]
    for i in range(n):
        faults |= values[i] - values[i] != 0
    return not faults


def is_clean(
    const index[::1] indptr, const index[::1] indices, const floating[::1] values,
    int64_t n_columns, int n_threads,
):
    """Return whether the values are finite, and each row's indices rise within range."""
    cdef int64_t row, faults = 0
    require_threads(n_threads)
    require_indptr(indptr, min(indices.shape[0], values.shape[0]))
    if indices.shape[0] == 0 or values.shape[0] == 0:
        return True
    cdef const index* columns = &indices[0]
    cdef const floating* numbers = &values[0]
    for row in prange(
        indptr.shape[0] - 1, nogil=True, schedule="dynamic", chunksize=64, num_threads=n_threads
    ):
        faults += not is_clean_row(
            columns + indptr[row], numbers + indptr[row], indptr[row + 1] - indptr[row], n_columns
        )
    return faults == 0


def copy_indices(const index[::1] indices, int n_threads):
    """Return the indices as a new array of int32."""
    cdef int64_t i
    require_threads(n_threads)
    result = np.empty(indices.shape[0], np.int32)
    cdef int32_t[::1] out = result
    for i in prange(indices.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        out[i] = <int32_t> indices[i]
    return result


cdef void add_span(const floating* values, int64_t n, double origin, double* out) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]
    cdef double[4] squares = [0, 0, 0, 0]
    cdef int64_t i, lane, whole = n // 4 * 4
    for i in range(0, whole, 4):
        for lane in range(4):
            sums[lane] += values[i + lane] - origin
            squares[lane] += (values[i + lane] - origin) * (values[i + lane] - origin)
    for i in range(whole, n):
        sums[0] += values[i] - origin
        squares[0] += (values[i] - origin) * (values[i] - origin)
    out[0] = sums[0] + sums[1] + sums[2] + sums[3]
    out[1] = squares[0] + squares[1] + squares[2] + squares[3]


def mean_and_variance(const floating[::1] values, int n_threads):
    """Return the mean and variance.

    They are measured from the first value, so that a large mean does not swamp the variance.
    """
    cdef int64_t n = values.shape[0], spans = (n + SPAN - 1) // SPAN, span
    require_threads(n_threads)
    require(n > 0, "values must not be empty")
    partial = np.empty((spans, 2))
    cdef double[:, ::1] sums = partial
    for span in prange(spans, nogil=True, schedule="static", num_threads=n_threads):
        add_span(&values[span * SPAN], min(SPAN, n - span * SPAN), values[0], &sums[span, 0])
    cdef double shift = partial[:, 0].sum() / n, square = partial[:, 1].sum() / n
    return values[0] + shift, 0.0 if square < shift * shift else square - shift * shift


def weighted_mean_and_variance(const source[::1] values, const floating[::1] weights, double near):
    """Return the weighted mean and variance. `near` is any number close to the mean."""
    cdef double total = 0, shift = 0, square = 0
    cdef int64_t i
    require(weights.shape[0] == values.shape[0] > 0, "values and weights must pair up")
    with nogil:
        for i in range(values.shape[0]):
            total += weights[i]
            shift += weights[i] * (values[i] - near)
            square += weights[i] * (values[i] - near) * (values[i] - near)
    return near + shift / total, max(0.0, square / total - (shift / total) ** 2)


def standardize(
    const source[::1] values, double mean, double scale, floating[::1] out, int n_threads
):
    """Set out = (values - mean) / scale, where `scale` is a power of two."""
    cdef int64_t i
    cdef double inverse = 1 / scale
    require_threads(n_threads)
    require(out.shape[0] == values.shape[0], "out must have the length of values")
    for i in prange(values.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        out[i] = <floating> ((values[i] - mean) * inverse)


def sum_rows(const int64_t[::1] indptr, const floating[::1] values, int n_threads=1):
    """Return the sum of each row, in float64."""
    cdef int64_t row
    require_threads(n_threads)
    require_indptr(indptr, values.shape[0])
    result = np.zeros((indptr.shape[0] - 1, 2))
    cdef double[:, ::1] sums = result
    for row in prange(
        sums.shape[0], nogil=True, schedule="dynamic", chunksize=256, num_threads=n_threads
    ):
        if indptr[row] < indptr[row + 1]:
            add_span(&values[indptr[row]], indptr[row + 1] - indptr[row], 0, &sums[row, 0])
    return result[:, 0].copy()


def locate(
    const int64_t[::1] indptr, const int32_t[::1] indices, const int64_t[::1] rows,
    const int64_t[::1] columns,
):
    """Return where each cell is stored, or would be inserted; and whether it is there."""
    cdef int64_t i, low, high, middle
    require(rows.shape[0] == columns.shape[0], "rows and columns must pair up")
    require_indptr(indptr, indices.shape[0])
    require_positions(rows, indptr.shape[0] - 1, "rows")
    result = np.empty(rows.shape[0], np.int64), np.empty(rows.shape[0], np.uint8)
    cdef int64_t[::1] places = result[0]
    cdef unsigned char[::1] found = result[1]
    with nogil:
        for i in range(rows.shape[0]):
            low, high = indptr[rows[i]], indptr[rows[i] + 1]
            while low < high:
                middle = (low + high) // 2
                if indices[middle] < columns[i]:
                    low = middle + 1
                else:
                    high = middle
            places[i] = low
            found[i] = low < indptr[rows[i] + 1] and indices[low] == columns[i]
    return result[0], result[1].view(bool)


def group_by_row(
    const index[::1] rows, const index[::1] columns, const floating[::1] values, int64_t n_rows
):
    """Return the (indptr, indices, values) of these entries. Rows keep their order and repeats."""
    cdef int64_t n = rows.shape[0], i, at
    require(n == columns.shape[0] == values.shape[0], "rows, columns and values must pair up")
    require(n_rows >= 0, "n_rows must be at least 0")
    require_positions(rows, n_rows, "rows")
    result = (np.zeros(n_rows + 2, np.int64), np.empty(n, np.int32), np.empty_like(values))
    cdef int64_t[::1] cursors = result[0]
    cdef int32_t[::1] indices = result[1]
    cdef floating[::1] moved = result[2]
    with nogil:
        for i in range(n):
            cursors[<int64_t> rows[i] + 2] += 1
        for i in range(n_rows):
            cursors[i + 2] += cursors[i + 1]
        for i in range(n):
            at = cursors[rows[i] + 1]
            cursors[rows[i] + 1] = at + 1
            indices[at] = <int32_t> columns[i]
            moved[at] = values[i]
    return result[0][:n_rows + 1], result[1], result[2]


def transpose(
    const int64_t[::1] indptr, const int32_t[::1] indices, const floating[::1] values,
    int64_t n_columns, int n_threads,
):
    """Return the (indptr, indices, values) of the transposed matrix, with sorted indices."""
    cdef int64_t n = indices.shape[0], part, row, i, at, column
    require_threads(n_threads)
    require_indptr(indptr, n)
    require(
        indptr[0] == 0 and indptr[indptr.shape[0] - 1] == n == values.shape[0],
        "indptr, indices and values must hold the same entries",
    )
    require(n_columns >= 0, "n_columns must be at least 0")
    require_positions(indices, n_columns, "indices")
    # Each part counts every column, so a very wide matrix gets fewer parts.
    cdef int parts = max(1, min(n_threads, n // max(1, 8 * n_columns)))
    cdef const int64_t[::1] cuts = np.append(
        np.searchsorted(indptr, np.arange(parts) * (n // parts)), indptr.shape[0] - 1
    )
    cdef int64_t[:, ::1] cursors = np.zeros((parts, n_columns), np.int64)
    result = (
        np.empty(n_columns + 1, np.int64),
        np.empty(n, np.int32),
        np.empty(n, np.float32 if floating is float else np.float64),
    )
    cdef int64_t[::1] starts = result[0]
    cdef int32_t[::1] rows = result[1]
    cdef floating[::1] moved = result[2]

    for part in prange(parts, nogil=True, schedule="static", num_threads=parts):
        for i in range(indptr[cuts[part]], indptr[cuts[part + 1]]):
            cursors[part, indices[i]] += 1
    at = 0
    for column in range(n_columns):
        starts[column] = at
        for part in range(parts):
            cursors[part, column], at = at, at + cursors[part, column]
    starts[n_columns] = at
    for part in prange(parts, nogil=True, schedule="static", num_threads=parts):
        for row in range(cuts[part], cuts[part + 1]):
            for i in range(indptr[row], indptr[row + 1]):
                at = cursors[part, indices[i]]
                cursors[part, indices[i]] = at + 1
                rows[at] = <int32_t> row
                moved[at] = values[i]
    return result


cdef int64_t find_chosen(
    const int32_t* indices, int64_t first, int64_t end, const uint8_t* is_chosen,
    uint32_t n_columns, int64_t* found,
) noexcept nogil:
    cdef int64_t at, n = 0
    for at in range(first, end):
        if <uint32_t> indices[at] < n_columns and is_chosen[<uint32_t> indices[at]]:
            found[n] = at
            n += 1
    return n


def entries_in_columns(const int32_t[::1] indices, const uint8_t[::1] is_chosen, int n_threads):
    """Return the positions of the indices that are chosen, in rising order."""
    cdef int64_t part, n = indices.shape[0]
    require_threads(n_threads)
    if n == 0 or is_chosen.shape[0] == 0:
        return np.empty(0, np.int64)
    cdef int64_t size = (n + n_threads - 1) // n_threads
    result = np.empty((n_threads, size), np.int64)  # what is never written costs no memory
    cdef int64_t[:, ::1] found = result
    cdef int64_t[::1] counts = np.empty(n_threads, np.int64)
    for part in prange(n_threads, nogil=True, schedule="static", num_threads=n_threads):
        counts[part] = find_chosen(
            &indices[0], part * size, min(n, (part + 1) * size), &is_chosen[0],
            is_chosen.shape[0], &found[part, 0],
        )
    return np.concatenate([row[:count] for row, count in zip(result, counts)])


def count_columns(const int32_t[::1] indices, int64_t n_columns):
    """Return how often each column occurs."""
    cdef int64_t at
    require_positions(indices, n_columns, "indices")
    result = np.zeros(n_columns, np.int64)
    cdef int64_t[::1] counts = result
    with nogil:
        for at in range(indices.shape[0]):
            counts[indices[at]] += 1
    return result
