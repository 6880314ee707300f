"""The best few of many scores. Ties go to the lower position."""
from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .checks cimport require, require_indptr, require_threads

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
