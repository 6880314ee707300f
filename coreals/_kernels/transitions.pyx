"""The core elements of a matrix of transitions between items, and the scores that they give.

The matrix is made a row at a time and cut down at once, so it is never held whole.
"""
from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from .accumulator cimport Accumulator, accumulate, accumulators, keep_largest
from .checks cimport all_below, require, require_indptr, require_positions, require_threads
from .neighbours cimport Sparse, as_sparse
from .scratch cimport Workspace

import numpy as np


cdef struct Events:
    const int32_t* items
    const float* weights  # of each event as a target
    const double* places
    const int32_t* basket_sizes
    const int64_t* firsts
    const int64_t* ends
    int64_t most_pairs
    bint by_distance


cdef int64_t sum_row(
    const Sparse* by_item, const Events* events, int64_t i, double* sums, int32_t* reached
) noexcept nogil:
    """Add the transitions from item i to `sums`, which were zero. List and count those reached."""
    cdef int64_t n = 0, at, source, target, stride
    cdef int32_t j
    cdef double weight, distance
    for at in range(by_item.indptr[i], by_item.indptr[i + 1]):
        source = by_item.indices[at]
        stride = 1 + (events.ends[source] - events.firsts[source] - 1) // events.most_pairs
        stride = max(stride, 1)
        # The sample of one basket differs from one of its items to the next.
        target = events.firsts[source] + (source - events.firsts[source] + 1) % stride
        target = max(target, events.firsts[source])
        while target < events.ends[source]:
            weight = <double> by_item.values[at] * events.weights[target] * stride
            if events.by_distance:
                distance = fabs(events.places[target] - events.places[source])
                weight /= distance if distance > 0 else events.basket_sizes[source]
            j = events.items[target]
            reached[n] = j
            n += sums[j] == 0 and weight > 0
            sums[j] += weight
            target += stride
    return n


def core_of_transitions(
    by_item, const int32_t[::1] items, const float[::1] weights, const double[::1] places,
    const int32_t[::1] basket_sizes, const int64_t[::1] firsts, const int64_t[::1] ends,
    bint by_distance, int64_t most_pairs, const int64_t[::1] sources, int64_t s, int n_threads,
):
    """Return the s largest entries off the diagonal, in the rows `sources` of the matrix.

    `by_item` is (indptr, events, weights), with a row for each item. The next six arrays have a
    number for each event. An event e is paired with the events from firsts[e] to ends[e], or with
    an even sample of `most_pairs` of them. A pair adds the product of its weights, and with
    `by_distance` that is divided by the distance of their places, or within a basket by its size.

    Returns the columns and the values, with a row for each source that ends in zeros where it has
    fewer.
    """
    cdef Sparse rows = as_sparse(by_item)
    cdef int64_t n_items = rows.n_rows, n_events = items.shape[0], i, n
    require_threads(n_threads)
    require(s >= 1 and most_pairs >= 1, "s and most_pairs must be at least 1")
    require(
        0 < n_events == weights.shape[0] == places.shape[0] == basket_sizes.shape[0]
        and n_events == firsts.shape[0] == ends.shape[0],
        "there must be events, and each must have a number in every array",
    )
    require(
        np.all(np.greater_equal(by_item[2], 0)) and np.all(np.greater_equal(weights, 0))
        and np.min(basket_sizes) > 0,
        "the weights must not be negative, and the sizes must be positive",
    )
    require_positions[int32_t](by_item[1], n_events, "the events of an item")
    require_positions(items, n_items, "items")
    require_positions(firsts, n_events + 1, "firsts")
    require_positions(ends, n_events + 1, "ends")
    require_positions(sources, n_items, "sources")

    cdef Events events = Events(
        &items[0], &weights[0], &places[0], &basket_sizes[0], &firsts[0], &ends[0],
        most_pairs, by_distance,
    )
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
        n = sum_row(&rows, &events, sources[i], row.sums, row.reached)
        keep_largest(row, n, sources[i], s, &columns[i, 0], &values[i, 0])
    return result


cdef struct Table:
    Sparse rows
    int64_t n_entries


cdef Table as_table(matrix) except *:
    """A view whose rows are checked as they are used, so that a request need not read them all."""
    cdef const int64_t[::1] indptr = matrix[0]
    cdef const int32_t[::1] indices = matrix[1]
    cdef const float[::1] values = matrix[2]
    cdef int64_t n = indices.shape[0]
    require(indptr.shape[0] > 1 and n == values.shape[0], "the table must be a square CSR matrix")
    cdef Table table
    table.rows = Sparse(&indptr[0], NULL, NULL, indptr.shape[0] - 1)
    table.n_entries = n
    if n:
        table.rows.indices, table.rows.values = &indices[0], &values[0]
    return table


cdef inline bint has_row(const Table* table, int64_t i) noexcept nogil:
    """Whether row i exists, lies within the entries, and names only items of the table."""
    if not 0 <= i < table.rows.n_rows:
        return False
    cdef int64_t first = table.rows.indptr[i], end = table.rows.indptr[i + 1]
    return (
        0 <= first <= end <= table.n_entries
        and all_below(table.rows.indices + first, end - first, table.rows.n_rows)
    )


cdef struct Summand:
    const int64_t* indptr
    const int32_t* items
    const double* values
    const double* scales
    Table matrix  # the identity, if it has no rows


cdef Summand as_summand(given, int64_t n_rows, int64_t n_items) except *:
    rows, matrix = given
    cdef const int64_t[::1] indptr = rows[0]
    cdef const int32_t[::1] items = rows[1]
    cdef const double[::1] values = rows[2], scales = rows[3]
    cdef Summand summand
    summand.matrix.rows.n_rows = 0
    if matrix is not None:
        summand.matrix = as_table(matrix)
    require(
        indptr.shape[0] - 1 == scales.shape[0] == n_rows > 0 and items.shape[0] == values.shape[0]
        and summand.matrix.rows.n_rows in (0, n_items),
        "the summands must have the same rows and items",
    )
    require_indptr(indptr, items.shape[0])
    require_positions(items, n_items, "items")
    summand.indptr, summand.scales = &indptr[0], &scales[0]
    summand.items, summand.values = NULL, NULL
    if items.shape[0]:
        summand.items, summand.values = &items[0], &values[0]
    return summand


cdef int64_t count_terms(const Summand* summand, int64_t row) noexcept nogil:
    """Return how many numbers a row adds up, or -1 if it meets a faulty row of the matrix."""
    cdef int64_t at, i, count = 0
    if summand.matrix.rows.n_rows == 0:
        return summand.indptr[row + 1] - summand.indptr[row]
    for at in range(summand.indptr[row], summand.indptr[row + 1]):
        i = summand.items[at]
        if not has_row(&summand.matrix, i):
            return -1
        count += summand.matrix.rows.indptr[i + 1] - summand.matrix.rows.indptr[i]
    return count


cdef int64_t add_summand(
    const Summand* summand, int64_t row, double* sums, int32_t* reached, int64_t n
) noexcept nogil:
    """Add a row to `sums`, and list the items that it is first to reach after the n so far."""
    cdef const Sparse* matrix = &summand.matrix.rows
    cdef int64_t at, to
    cdef int32_t i
    cdef double weight
    for at in range(summand.indptr[row], summand.indptr[row + 1]):
        i, weight = summand.items[at], summand.values[at] * summand.scales[row]
        if matrix.n_rows == 0:
            n = accumulate(sums, reached, n, i, weight)
        elif weight != 0:
            for to in range(matrix.indptr[i], matrix.indptr[i + 1]):
                n = accumulate(sums, reached, n, matrix.indices[to], weight * matrix.values[to])
    return n


def sum_of_products(summands, int64_t n_rows, int64_t n_items):
    """Return the sum of rows @ matrix over the pairs in `summands`, as (indptr, items, values).

    `rows` is (indptr, items, values, the scale of each row). `matrix` is (indptr, items, values),
    or None for the identity. The items of a row of the result are distinct, and in no order.
    """
    cdef int64_t row, n, at, most = 0, count, longest, k, n_summands = len(summands)
    require(n_items > 0 and n_summands > 0, "there must be an item and a summand")
    cdef Workspace space = Workspace(1, 1, sizeof(float), 0)
    cdef Summand* parts = <Summand*> space.allocate(n_summands * sizeof(Summand))
    for k in range(n_summands):
        parts[k] = as_summand(summands[k], n_rows, n_items)
    with nogil:
        for row in range(n_rows):
            longest = 0
            for k in range(n_summands):
                count = count_terms(&parts[k], row)
                longest = -1 if count < 0 or longest < 0 else longest + count
            most = -1 if longest < 0 or most < 0 else most + min(longest, n_items)
    require(most >= 0, "the matrix must name items of its own")

    result = np.zeros(n_rows + 1, np.int64), np.empty(most + 1, np.int32), np.empty(most + 1)
    cdef int64_t[::1] indptr = result[0]
    cdef int32_t[::1] items = result[1]
    cdef double[::1] values = result[2]
    cdef double* sums = <double*> space.allocate(n_items * sizeof(double))
    with nogil:
        for row in range(n_rows):
            n = indptr[row]
            for k in range(n_summands):
                n = add_summand(&parts[k], row, sums, &items[0], n)
            for at in range(indptr[row], n):
                values[at], sums[items[at]] = sums[items[at]], 0
            indptr[row + 1] = n
    return result[0], result[1][:indptr[n_rows]], result[2][:indptr[n_rows]]


cdef bint add_to_wanted(
    const Table* table, int64_t i, const float* weights, int64_t width, const int64_t* slots,
    double* out,
) noexcept nogil:
    """Add row i times each of the weights to row slots[j] - 1 of `out`, for each j that has one."""
    cdef int64_t to, slot, c
    if not has_row(table, i):
        return False
    for to in range(table.rows.indptr[i], table.rows.indptr[i + 1]):
        slot = slots[table.rows.indices[to]]
        if slot:
            for c in range(width):
                out[(slot - 1) * width + c] += <double> weights[c] * table.rows.values[to]
    return True


def pair_products(
    const int64_t[::1] indptr, const int32_t[::1] history_items, const float[:, ::1] weights,
    matrix, const int64_t[::1] bounds, const int64_t[::1] items, int n_threads,
):
    """Return some entries of histories @ matrix, of shape (items, columns of the weights).

    Each column of `weights` gives the values of the histories. The entries of history i are the
    `items` from bounds[i] to bounds[i + 1].
    """
    cdef Table table = as_table(matrix)
    cdef int64_t n_items = table.rows.n_rows, width = weights.shape[1], user, at, c, faults = 0
    require_threads(n_threads)
    require(
        weights.shape[0] == history_items.shape[0] and width > 0, "each item must have weights"
    )
    require(bounds.shape[0] == indptr.shape[0], "bounds must mark off items for each history")
    require_indptr(indptr, history_items.shape[0])
    require_indptr(bounds, items.shape[0])
    require_positions(items, n_items, "items")
    result = np.zeros((items.shape[0], width))
    cdef double[:, ::1] out = result
    cdef int64_t[:, ::1] all_slots = np.zeros((n_threads, n_items), np.int64)
    cdef int64_t* slots
    for user in prange(
        indptr.shape[0] - 1, nogil=True, schedule="dynamic", chunksize=16, num_threads=n_threads
    ):
        if bounds[user] == bounds[user + 1]:
            continue
        slots = &all_slots[threadid(), 0]
        for at in range(bounds[user], bounds[user + 1]):
            slots[items[at]] = at + 1
        for at in range(indptr[user], indptr[user + 1]):
            faults += not add_to_wanted(
                &table, history_items[at], &weights[at, 0], width, slots, &out[0, 0]
            )
        for at in range(bounds[user], bounds[user + 1]):  # an item may be wanted twice
            for c in range(width):
                out[at, c] = out[slots[items[at]] - 1, c]
        for at in range(bounds[user], bounds[user + 1]):
            slots[items[at]] = 0
    require(faults == 0, "the histories and the matrix must name items of the matrix")
    return result
