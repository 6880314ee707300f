"""Python's entry to the pruned search. It checks the arguments, and owns the buffers."""
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memset

from .checks cimport all_below, require, require_indptr, require_positions
from .machine cimport tiles_for
from .panels cimport SEGMENT, read_products
from .pruned_search cimport GROUP, REMEMBERED, Panels, Search, User, Waiting, search_group
from .scratch cimport Workspace
from .tiles cimport SCREEN_ITEMS, SCREEN_USERS

import numpy as np


cdef int read_panels(panels, Search* search) except -1:
    cdef const uint32_t[:, :, ::1] codes = panels[0]
    cdef const int32_t[::1] order = panels[1], places
    cdef const double[:, :, :, ::1] ranges = panels[2]
    cdef const double[::1] units = panels[3]
    cdef const uint8_t[::1] tiers
    cdef const int64_t[::1] tier_starts
    cdef int64_t n = order.shape[0], count = search.products.count, width = search.products.width
    require(
        n > 0 and codes.shape[0] * SCREEN_ITEMS >= n and codes.shape[1] == (width + 1) // 2
        and codes.shape[2] == SCREEN_ITEMS and <size_t> &codes[0, 0, 0] % 64 == 0
        and ranges.shape[0] * SEGMENT >= n and ranges.shape[1] == 2 == ranges.shape[3]
        and ranges.shape[2] == count == units.shape[0],
        "the panels must be those of these inner products",
    )
    search.panels.codes, search.panels.order = &codes[0, 0, 0], &order[0]
    search.panels.ranges, search.panels.units = &ranges[0, 0, 0, 0], &units[0]
    search.panels.n_places, search.panels.n_pairs = n, codes.shape[1]
    # Codes have 8 significant bits. The screen and the exact score each round once a coordinate.
    search.panels.error = 2.0 ** -8 + (width + 8) * 2.0 ** -22
    if search.sparse_indptr != NULL:
        places, tiers, tier_starts = panels[4:7]
        require(
            places.shape[0] == tiers.shape[0] == search.products.n_items
            and 0 < tier_starts.shape[0] < 256,
            "each item must have a place and a tier",
        )
        require_positions(tier_starts, ranges.shape[0], "the starts of the tiers")
        search.panels.places, search.panels.tiers = &places[0], &tiers[0]
        search.panels.tier_starts, search.panels.n_tiers = &tier_starts[0], tier_starts.shape[0]
    return 0


cdef int read_sparse(sparse, Search* search) except -1:
    cdef const int64_t[::1] indptr = sparse[0]
    cdef const int32_t[::1] items = sparse[1]
    cdef const double[::1] values = sparse[2], scales = sparse[3]
    require(
        indptr.shape[0] - 1 == scales.shape[0] == search.n_users
        and items.shape[0] == values.shape[0],
        "the sparse scores must have a row for each user",
    )
    require_indptr(indptr, items.shape[0])
    require_positions(items, search.products.n_items, "the items of sparse scores")
    if items.shape[0] and scales.shape[0]:
        search.sparse_indptr, search.sparse_items = &indptr[0], &items[0]
        search.sparse_values, search.sparse_scales = &values[0], &scales[0]
    return 0


cdef int read_left_out(left_out, Search* search) except -1:
    cdef const int64_t[::1] starts = left_out[0], ends = left_out[1]
    cdef const int32_t[::1] items = left_out[2]
    cdef int64_t row
    require(
        starts.shape[0] == ends.shape[0] == search.n_users,
        "starts and ends must have a number for each user",
    )
    require_positions(starts, items.shape[0] + 1, "starts")
    require_positions(ends, items.shape[0] + 1, "ends")
    for row in range(starts.shape[0]):
        require(
            starts[row] >= ends[row]
            or all_below(&items[starts[row]], ends[row] - starts[row], search.products.n_items),
            "the items that are left out must be among the items",
        )
    search.starts, search.ends = &starts[0], &ends[0]
    search.left_out = &items[0] if items.shape[0] else NULL
    return 0


cdef User* new_group(Search* search, Workspace space) except NULL:
    """Return the buffers of a group of users, who share one array for the items that wait."""
    cdef int64_t u, size = min(search.n_users, <int64_t> GROUP), n_sparse = 0, n_remembered = 0
    cdef User* group = <User*> space.allocate(size * sizeof(User))
    if search.sparse_indptr != NULL:
        n_sparse = search.sparse_indptr[search.n_users]
        n_remembered = min(search.panels.n_places + SEGMENT, <int64_t> REMEMBERED * SEGMENT)
    search.largest = <int64_t*> space.reserve(n_sparse * sizeof(int64_t))
    group[0].waiting = <Waiting*> space.reserve((n_sparse + 1) * sizeof(Waiting))
    for u in range(size):
        group[u].is_done = <uint8_t*> space.allocate(search.products.n_items // 8 + 1)
        group[u].vector = <float*> space.allocate((search.products.width + 1) * sizeof(float))
        group[u].screened = <float*> space.reserve(n_remembered * sizeof(float))
    return group


def top_items(
    products, sparse, const double[::1] offsets, double mean, left_out,
    const uint8_t[::1] eligible, panels, const int64_t[::1] candidates, int64_t n,
    str instruction_set,
):
    """Return each user's n best eligible items and their scores, both of shape (users, n).

    A score is the sum of the `products`, the user's row of `sparse` if it is not None, their offset
    and the mean. `sparse` is (indptr, items, values, each user's scale). User i is not offered
    items[starts[i]:ends[i]] of `left_out`. A short list ends in items of -1.

    The items are those of `sparse`, those of the `panels` if any, and the `candidates`.
    """
    cdef Search search
    cdef int64_t n_users = offsets.shape[0]
    require(n >= 1 and n_users >= 1, "n and the number of users must be at least 1")
    read_products(products, n_users, &search.products)
    cdef int64_t n_items = search.products.n_items
    search.n_users = n_users
    require(eligible.shape[0] == n_items, "each item must be eligible or not")
    require_positions(candidates, n_items, "candidates")
    search.n_candidates = candidates.shape[0]
    search.candidates = &candidates[0] if candidates.shape[0] else NULL
    read_left_out(left_out, &search)
    memset(&search.panels, 0, sizeof(Panels))
    search.sparse_indptr = NULL
    if sparse is not None:
        read_sparse(sparse, &search)
    if panels is not None and len(panels[1]):
        read_panels(panels, &search)
    search.tiles, search.eligible = tiles_for(instruction_set, 4), &eligible[0]
    search.offsets, search.mean, search.n = &offsets[0], mean, n

    result = np.empty((n_users, n), np.int64), np.empty((n_users, n))
    cdef int64_t[:, ::1] best = result[0]
    cdef double[:, ::1] best_scores = result[1]
    cdef Workspace space = Workspace(1, 1, sizeof(float), 0)
    cdef User* group = new_group(&search, space)
    cdef float* scores = <float*> space.allocate(SCREEN_USERS * SCREEN_ITEMS * sizeof(float))
    cdef int64_t first = 0, u, size
    with nogil:
        while first < n_users:
            size = min(n_users - first, <int64_t> GROUP)
            for u in range(size):
                group[u].row = first + u
                group[u].items, group[u].scores = &best[first + u, 0], &best_scores[first + u, 0]
            search_group(&search, group, size, scores)
            first += size
    return result
