"""The best few of many scores. Ties go to the lower position."""
from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from .checks cimport require, require_indptr, require_positions, require_threads

import numpy as np

cdef enum:
    GROUP = 32


cdef inline bint is_worse(const floating* scores, int64_t a, int64_t b) noexcept nogil:
    return scores[a] < scores[b] or (scores[a] == scores[b] and a > b)


cdef inline void sink(
    const floating* scores, int64_t* heap, int64_t size, int64_t at, int64_t item
) noexcept nogil:
    """Put `item` at or below `at`, in a heap that has the worst on top."""
    cdef int64_t child = 2 * at + 1
    while child < size:
        if child + 1 < size and is_worse(scores, heap[child + 1], heap[child]):
            child += 1
        if not is_worse(scores, heap[child], item):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = item


cdef void find_best(const floating* scores, int64_t n, int64_t k, int64_t* best) noexcept nogil:
    """Write the positions of the k best scores above minus infinity, best first, then -1."""
    cdef int64_t size = 0, i = 0, j, end
    cdef floating bar
    cdef int hits
    while i < n and size < k:
        best[size] = i
        size += scores[i] > -INFINITY
        i += 1
    for j in range(size // 2 - 1, -1, -1):
        sink(scores, best, size, j, best[j])
    while i < n:
        # Nearly every group has no score above the worst one kept, and a vector test shows it.
        bar = scores[best[0]]
        hits = 0
        end = min(i + GROUP, n)
        if end == i + GROUP:
            for j in range(GROUP):
                hits += scores[i + j] > bar
        if hits or end < i + GROUP:
            for j in range(i, end):
                if scores[j] > scores[best[0]]:
                    sink(scores, best, size, 0, j)
        i = end
    for j in range(size, k):
        best[j] = -1
    for j in range(size - 1, 0, -1):
        i, best[j] = best[j], best[0]
        sink(scores, best, j, 0, i)


def best_of_segments(
    const floating[::1] scores, const int64_t[::1] indptr, int64_t k, int n_threads
):
    """Return where each segment has its k best scores, then -1, of shape (segments, k).

    A position counts from the start of its segment.
    """
    cdef int64_t i
    cdef const floating* first = &scores[0] if scores.shape[0] else NULL
    require_threads(n_threads)
    require(k >= 1, "k must be at least 1")
    require_indptr(indptr, scores.shape[0])
    result = np.empty((indptr.shape[0] - 1, k), np.int64)
    cdef int64_t[:, ::1] best = result
    for i in prange(best.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        find_best(first + indptr[i], indptr[i + 1] - indptr[i], k, &best[i, 0])
    return result


def best_unseen(
    floating[:, ::1] scores, const int64_t[::1] starts, const int64_t[::1] ends,
    const int32_t[::1] seen, const int64_t[::1] column_of, int64_t k,
):
    """Return the columns of each row's k best scores, of shape (rows, k), without seen[start:end].

    `column_of` maps an item to its column, or to -1. The scores left out are overwritten.
    """
    cdef int64_t i, at
    require(k >= 1 and scores.shape[1] >= 1, "k and the number of columns must be at least 1")
    require(
        starts.shape[0] == ends.shape[0] == scores.shape[0],
        "starts and ends must have a number for each row of scores",
    )
    require(np.max(column_of, initial=0) < scores.shape[1], "column_of must stay within the scores")
    require_positions(starts, seen.shape[0] + 1, "starts")
    require_positions(ends, seen.shape[0] + 1, "ends")
    for i in range(scores.shape[0]):
        require_positions(seen[starts[i]:ends[i]], column_of.shape[0], "seen")
    result = np.empty((scores.shape[0], k), np.int64)
    cdef int64_t[:, ::1] best = result
    with nogil:
        for i in range(scores.shape[0]):
            for at in range(starts[i], ends[i]):
                if column_of[seen[at]] >= 0:
                    scores[i, column_of[seen[at]]] = -INFINITY
            find_best(&scores[i, 0], scores.shape[1], k, &best[i, 0])
    return result
