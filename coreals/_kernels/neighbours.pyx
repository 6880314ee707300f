"""The core elements of an item-item matrix, and the scores that they give.

The matrix is made a row at a time and cut down at once, so it is never held whole.
"""
from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from .accumulator cimport Accumulator, accumulators, keep_largest
from .checks cimport all_below, require, require_indptr, require_positions, require_threads
from .dot cimport prefetch_row
from .scratch cimport Workspace

import numpy as np

cdef enum:
    LANES = 8


cdef Sparse as_sparse(matrix) except *:
    """A view of (indptr, indices, values), which lasts as long as they do."""
    cdef const int64_t[::1] indptr = matrix[0]
    cdef const int32_t[::1] indices = matrix[1]
    cdef const float[::1] values = matrix[2]
    require(indices.shape[0] == values.shape[0], "indices and values must pair up")
    require_indptr(indptr, indices.shape[0])
    if indices.shape[0] == 0:
        return Sparse(&indptr[0], NULL, NULL, indptr.shape[0] - 1)
    return Sparse(&indptr[0], &indices[0], &values[0], indptr.shape[0] - 1)


cdef int64_t sum_row(
    const Sparse* left, const Sparse* right, int64_t i, double* sums, int32_t* reached
) noexcept nogil:
    """Add row i of left @ right to `sums`, which were zero. List and count the columns reached."""
    cdef int64_t n = 0, at, to, user
    cdef int32_t j
    cdef double weight
    for at in range(left.indptr[i], left.indptr[i + 1]):
        user = left.indices[at]
        weight = left.values[at]
        for to in range(right.indptr[user], right.indptr[user + 1]):
            j = right.indices[to]
            reached[n] = j
            n += sums[j] == 0
            sums[j] += weight * right.values[to]
    return n


def core_of_product(by_item, by_user, const int64_t[::1] sources, int64_t s, int n_threads):
    """Return the s largest entries off the diagonal, in the rows `sources` of by_item @ by_user.

    Both are (indptr, indices, values) with positive values. Returns the columns and the values,
    with a row for each source that ends in zeros where it has fewer. Ties go to the lower column.
    """
    cdef Sparse left = as_sparse(by_item), right = as_sparse(by_user)
    cdef int64_t n_items = left.n_rows, i, n
    require_threads(n_threads)
    require(s >= 1, "s must be at least 1")
    require(
        np.all(np.greater(by_item[2], 0)) and np.all(np.greater(by_user[2], 0)),
        "the values must be positive",
    )
    require_positions[int32_t](by_item[1], right.n_rows, "the users of an item")
    require_positions[int32_t](by_user[1], n_items, "the items of a user")
    require_positions(sources, n_items, "sources")

    cdef Workspace space = Workspace(1, 1, sizeof(float), 0)
    cdef Accumulator* all_rows = accumulators(space, n_threads, n_items)
    cdef Accumulator* row
    result = np.zeros((len(sources), s), np.int32), np.zeros((len(sources), s), np.float32)
    cdef int32_t[:, ::1] columns = result[0]
    cdef float[:, ::1] values = result[1]
    for i in prange(
        sources.shape[0], nogil=True, schedule="dynamic", chunksize=16, num_threads=n_threads
    ):
        row = all_rows + threadid()
        n = sum_row(&left, &right, sources[i], row.sums, row.reached)
        keep_largest(row, n, sources[i], s, &columns[i, 0], &values[i, 0])
    return result


cdef bint add_row(
    const Sparse* histories, int64_t user, const int32_t* columns, const float* values,
    int64_t n_items, int64_t s, double* out,
) noexcept nogil:
    """Add the user's history times the table to `out`. Returns False at an index out of range."""
    cdef int64_t at, j, first
    cdef float weight
    for at in range(histories.indptr[user], histories.indptr[user + 1]):
        if not 0 <= histories.indices[at] < n_items:
            return False
        first = histories.indices[at] * s
        weight = histories.values[at]
        if not all_below(columns + first, s, n_items):
            return False
        for j in range(first, first + s):
            if values[j] == 0:
                break
            out[columns[j]] += <double> weight * values[j]
    return True


cdef int require_table(const int32_t[:, ::1] columns, const float[:, ::1] values) except -1:
    return require(
        columns.shape[0] == values.shape[0] > 0 and columns.shape[1] == values.shape[1] > 0,
        "the columns and the values of the neighbours must have one shape",
    )


cdef int64_t reach_row(
    const Sparse* histories, int64_t user, const int32_t* columns, const float* values,
    int64_t n_items, int64_t s, double* sums, int32_t* reached, int64_t n,
) noexcept nogil:
    """As `add_row`, and list the items after the n so far. Return their number; -1 at a fault."""
    cdef int64_t at, j, first
    cdef int32_t column
    cdef double weight, before
    for at in range(histories.indptr[user], histories.indptr[user + 1]):
        first, weight = histories.indices[at] * s, histories.values[at]
        if at + 1 < histories.indptr[user + 1]:
            prefetch_row(columns, histories.indices[at + 1], 4 * s)
            prefetch_row(values, histories.indices[at + 1], 4 * s)
        if not all_below(columns + first, s, n_items):
            return -1
        for j in range(first, first + s if weight > 0 else first):
            if not values[j] > 0:
                break
            column = columns[j]
            before = sums[column]
            sums[column] = before + weight * values[j]
            reached[n] = column
            n += not before > 0
    return n


def sparse_scores(
    histories, const int32_t[:, ::1] columns, const float[:, ::1] values, bint of_own_items
):
    """Return histories @ the table of neighbours, as (indptr, items, sums), in no order in a row.

    Unless `of_own_items`, a history's own items get 0. Also return the squares of `pair_scores`.
    """
    cdef Sparse rows = as_sparse(histories)
    cdef int64_t user, at, n = 0, n_items = columns.shape[0], s = columns.shape[1], most = 1
    require_table(columns, values)
    require_positions[int32_t](histories[1], n_items, "the items of a history")
    for user in range(rows.n_rows):
        most += min((rows.indptr[user + 1] - rows.indptr[user]) * s, n_items)
    result = np.zeros(rows.n_rows + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    all_squares = np.zeros((2, rows.n_rows))
    cdef int64_t[::1] indptr = result[0]
    cdef int32_t[::1] items = result[1]
    cdef double[::1] out = result[2], sums = np.zeros(n_items)
    cdef double[:, ::1] squares = all_squares
    cdef double own, rest, total
    with nogil:
        for user in range(rows.n_rows):
            n = reach_row(
                &rows, user, &columns[0, 0], &values[0, 0], n_items, s, &sums[0], &items[0], n
            )
            if n < 0:
                break
            own, rest = 0, 0
            for at in range(rows.indptr[user], rows.indptr[user + 1]):
                own += sums[rows.indices[at]] ** 2
                sums[rows.indices[at]] *= -1 if of_own_items else 0  # which marks them
            for at in range(indptr[user], n):
                total, sums[items[at]] = sums[items[at]], 0
                out[at] = fabs(total)
                rest += max(total, 0.0) * total
            indptr[user + 1], squares[0, user], squares[1, user] = n, own, rest
    require(n >= 0, "the neighbours must name items of the table")
    return (result[0], result[1][:n], result[2][:n]), all_squares


cdef double clear_row(
    const Sparse* histories, int64_t user, const int32_t* columns, int64_t n_items, int64_t s,
    double* out,
) noexcept nogil:
    """Undo `add_row` by whichever way is the less work, and return the sum of the squares."""
    cdef int64_t first = histories.indptr[user], end = histories.indptr[user + 1], at, j
    cdef double squares = 0
    cdef double[LANES] lanes  # sums that do not wait for each other
    if 4 * (end - first) * s > n_items:
        for j in range(LANES):
            lanes[j] = 0
        for at in range(n_items // LANES):
            for j in range(LANES):
                lanes[j] += out[LANES * at + j] * out[LANES * at + j]
                out[LANES * at + j] = 0
        for j in range(n_items - n_items % LANES, n_items):
            squares += out[j] * out[j]
            out[j] = 0
        for j in range(LANES):
            squares += lanes[j]
        return squares
    for at in range(first, end):
        for j in range(histories.indices[at] * s, (histories.indices[at] + 1) * s):
            squares += out[columns[j]] * out[columns[j]]
            out[columns[j]] = 0
    return squares


cdef double clear_seen(const Sparse* histories, int64_t user, double* out) noexcept nogil:
    """Set the scores of the user's own items to zero, and return the sum of their squares."""
    cdef int64_t at
    cdef double squares = 0
    for at in range(histories.indptr[user], histories.indptr[user + 1]):
        squares += out[histories.indices[at]] * out[histories.indices[at]]
        out[histories.indices[at]] = 0
    return squares


def pair_scores(
    histories, const int32_t[:, ::1] columns, const float[:, ::1] values,
    const int64_t[::1] bounds, const int64_t[::1] items, int n_threads,
):
    """Return the same scores, for the `items` from bounds[i] to bounds[i + 1] of each history i.

    Also return, of shape (2, histories), the sums of the squared scores of each history's own
    items and of all the others.
    """
    cdef Sparse rows = as_sparse(histories)
    cdef int64_t user, at, n_items = columns.shape[0], s = columns.shape[1], faults = 0
    require_threads(n_threads)
    require_table(columns, values)
    require(bounds.shape[0] == rows.n_rows + 1, "bounds must mark off items for each history")
    require_indptr(bounds, items.shape[0])
    require_positions(items, n_items, "items")
    result = np.zeros(items.shape[0]), np.zeros((2, rows.n_rows))
    cdef double[::1] out = result[0]
    cdef double[:, ::1] squares = result[1]
    cdef double[:, ::1] sums = np.zeros((n_threads, n_items))
    cdef double* mine
    for user in prange(
        rows.n_rows, nogil=True, schedule="dynamic", chunksize=16, num_threads=n_threads
    ):
        mine = &sums[threadid(), 0]
        if add_row(&rows, user, &columns[0, 0], &values[0, 0], n_items, s, mine):
            for at in range(bounds[user], bounds[user + 1]):
                out[at] = mine[items[at]]
            squares[0, user] = clear_seen(&rows, user, mine)
            squares[1, user] = clear_row(&rows, user, &columns[0, 0], n_items, s, mine)
        else:
            faults += 1
    require(faults == 0, "the histories and the neighbours must name items of the table")
    return result
