"""The scan of an inverted file: items that are stored cluster by cluster, in 16 bits.

A vector is kept as its length and its code. The code is its direction, scaled to a length of at
most 32,767 and rounded, so the product of two codes fits in 32 bits.
"""
from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t

from .checks cimport require, require_indptr, require_positions

import numpy as np


cdef inline int32_t product(const int16_t* a, const int16_t* b, int64_t width) noexcept nogil:
    cdef uint32_t total = 0
    cdef int64_t j
    for j in range(width):
        total += <uint32_t> (<int32_t> a[j] * <int32_t> b[j])
    return <int32_t> total


def scan_clusters(
    const int16_t[:, ::1] codes, const float[::1] lengths, const int64_t[::1] starts,
    const int32_t[::1] items, const int64_t[::1] clusters, const int16_t[::1] query,
    const uint8_t[::1] eligible,
):
    """Return the items of these clusters and their scores, which are -inf if not eligible.

    Cluster c has the rows `starts[c]` to `starts[c + 1]` of `codes`, `lengths` and `items`.
    """
    cdef int64_t n_rows = codes.shape[0], width = codes.shape[1], n_found = 0, turn, row, at = 0
    require(width >= 1 and query.shape[0] == width, "the query must be as wide as the codes")
    require(
        lengths.shape[0] == items.shape[0] == eligible.shape[0] == n_rows,
        "lengths, items and eligible must have a number for each row of codes",
    )
    require_indptr(starts, n_rows)
    require_positions(clusters, starts.shape[0] - 1, "clusters")
    for turn in range(clusters.shape[0]):
        require_positions(items[starts[clusters[turn]]:starts[clusters[turn] + 1]], n_rows, "items")
        n_found += starts[clusters[turn] + 1] - starts[clusters[turn]]

    result = np.empty(n_found, np.int64), np.empty(n_found, np.float32)
    cdef int64_t[::1] found = result[0]
    cdef float[::1] scores = result[1]
    with nogil:
        for turn in range(clusters.shape[0]):
            for row in range(starts[clusters[turn]], starts[clusters[turn] + 1]):
                found[at] = items[row]
                if eligible[items[row]]:
                    scores[at] = lengths[row] * product(&codes[row, 0], &query[0], width)
                else:
                    scores[at] = -INFINITY
                at += 1
    return result
