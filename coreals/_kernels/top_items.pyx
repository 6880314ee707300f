"""Each user's best items, exactly, from a look at few of them. docs/method.md has the bounds.

A score is a sum of inner products and one sparse number. The items are screened in segments, the
largest vectors first, until no later one can reach the user's bar: the worst score in their list so
far. What passes the screen is scored exactly, so rounding in the screen costs time and never
changes a list. Ties go to the lower item.

Of the items that have a sparse score, a few with large ones go first, to raise the bar. The others
wait until the end, when the screen has shown that most of them fall short.
"""
from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from .checks cimport all_below, require, require_indptr, require_positions
from .dot cimport prefetch_row
from .machine cimport tiles_for
from .panels cimport (
    MOST_PRODUCTS,
    SEGMENT,
    Product,
    Products,
    element,
    read_products,
    score_of,
    size_of,
    weight_of,
)
from .ranking cimport find_best
from .scratch cimport Workspace
from .tiles cimport SCREEN_ITEMS, SCREEN_USERS, Tiles

import numpy as np

cdef enum:
    GROUP = 48  # users who pass over a segment while it is in the first cache
    BATCH = 256  # sparse scores whose bounds are found together
    REMEMBERED = 512  # the first segments, whose screened scores are kept for the sparse ones
    OWN = 0  # the range of the sizes in a segment
    ONWARD = 1  # that in it and all later ones


cdef struct Panels:
    const uint32_t* codes
    const int32_t* order
    const int32_t* places  # of each item in that order
    const uint8_t* tiers  # of each item
    const int64_t* tier_starts  # the first segment of each
    const double* ranges  # [segment, OWN or ONWARD, product, least or most]
    const double* units
    int64_t n_places, n_pairs, n_tiers
    double error  # of the screen, as a share of the product of two sizes


cdef struct Search:
    Products products
    Panels panels
    const Tiles* tiles
    const uint8_t* eligible
    const int64_t* sparse_indptr
    const int32_t* sparse_items
    const double* sparse_values
    const double* sparse_scales
    int64_t* largest  # room for the positions of a row of those
    const int64_t* starts
    const int64_t* ends
    const int32_t* left_out
    const double* offsets
    double mean
    int64_t n_users, n


cdef struct Waiting:
    double sparse, bound
    int64_t item


cdef struct User:
    int64_t row
    int64_t* items  # with `scores`, a heap that has the worst on top
    double* scores
    uint8_t* is_done  # a bit for each item: it is left out, or has been scored
    float* vector  # for the screen, in units of `total`
    double[MOST_PRODUCTS] sizes
    double total
    double constant  # the most that the offset, the mean and all small errors add to a score
    double error  # of the screen, in the present segment
    Waiting* waiting
    int64_t n_waiting
    float* screened  # by place, where `was_screened`
    uint8_t[REMEMBERED] was_screened


cdef inline bint is_worse(double a, int64_t item_a, double b, int64_t item_b) noexcept nogil:
    return a < b or (a == b and item_a > item_b)


cdef inline void sink(User* user, int64_t size, int64_t item, double score) noexcept nogil:
    """Put an item in place of the top of the heap."""
    cdef int64_t at = 0, child = 1
    cdef int64_t* items = user.items
    cdef double* scores = user.scores
    while child < size:
        if child + 1 < size:
            child += is_worse(scores[child + 1], items[child + 1], scores[child], items[child])
        if not is_worse(scores[child], items[child], score, item):
            break
        items[at], scores[at] = items[child], scores[child]
        at, child = child, 2 * child + 1
    items[at], scores[at] = item, score


cdef inline bint is_open(const Search* search, const User* user, int64_t item) noexcept nogil:
    return search.eligible[item] and not user.is_done[item >> 3] >> (item & 7) & 1


cdef inline void close(User* user, int64_t item) noexcept nogil:
    user.is_done[item >> 3] |= 1 << (item & 7)


cdef inline void offer(
    const Search* search, User* user, int64_t item, double sparse
) noexcept nogil:
    """Score an item exactly, and list it if it is better than the worst in the list."""
    cdef double score = 0
    cdef int p
    for p in range(search.products.count):
        if weight_of(&search.products.each[p], user.row) != 0:
            score += score_of(&search.products.each[p], user.row, item)
    score = score + sparse + search.offsets[user.row] + search.mean
    if is_worse(user.scores[0], user.items[0], score, item):
        sink(user, search.n, item, score)


cdef void measure(const Search* search, User* user) noexcept nogil:
    """Set what the bounds and the screen need of a user."""
    cdef const Product* product
    cdef double scale, number, offset = search.offsets[user.row], underflow = 0
    cdef int64_t p, j, column = 0
    user.total = 0
    for p in range(search.products.count):
        product = &search.products.each[p]
        scale = weight_of(product, user.row) * search.panels.units[p]
        user.sizes[p] = size_of(product, product.users, user.row * product.user_step)
        user.sizes[p] *= scale if product.width == 1 else fabs(scale)
        user.total += fabs(user.sizes[p])
        underflow += fabs(weight_of(product, user.row)) * (1e-300 if product.is_double else 1e-36)
    # Products may underflow. Sums round in double, and the screen drops tiny coordinates.
    user.constant = offset + search.mean + underflow
    user.constant += 1e-12 * (user.total + fabs(offset) + fabs(search.mean))
    for p in range(search.products.count):
        product = &search.products.each[p]
        scale = weight_of(product, user.row) * search.panels.units[p] / (user.total or 1)
        for j in range(product.width):
            number = scale * element(product, product.users, user.row * product.user_step, j)
            user.vector[column + j] = number if fabs(number) > 1e-15 else 0
        column += product.width


cdef inline double bound_in(
    const Search* search, User* user, int64_t segment, int which
) noexcept nogil:
    """Return the most that the products of that range can score, and set the screen's error."""
    cdef int p, count = search.products.count
    cdef const double* ranges = search.panels.ranges + (2 * segment + which) * 2 * count
    cdef double bound = user.constant, largest = 0, least, most
    for p in range(count):
        least, most = user.sizes[p] * ranges[2 * p], user.sizes[p] * ranges[2 * p + 1]
        bound += max(least, most)
        largest += max(fabs(least), fabs(most))
    user.error = search.panels.error * largest
    return bound + user.error


cdef inline float screen_bar(const User* user) noexcept nogil:
    return max((user.scores[0] - user.constant - user.error) / user.total, -2.0)


cdef void offer_largest(
    const Search* search, User* user, int64_t first, int64_t end
) noexcept nogil:
    """Offer the items with the largest sparse scores."""
    cdef int64_t k = min(4 * search.n, end - first), at, item
    cdef double scale = search.sparse_scales[user.row]
    if k:
        find_best(search.sparse_values + first, end - first, k, search.largest)
    for at in range(k):
        if search.largest[at] < 0:
            break
        item = search.sparse_items[first + search.largest[at]]
        if is_open(search, user, item):
            offer(search, user, item, scale * search.sparse_values[first + search.largest[at]])
            close(user, item)


cdef void set_aside(const Search* search, User* user, int64_t first, int64_t end) noexcept nogil:
    """Close the items that have sparse scores. Those whose bounds reach the bar will wait.

    One that falls short with a positive score falls short without it, so it may stay open.
    """
    cdef const int32_t* items = search.sparse_items
    cdef const double* values = search.sparse_values
    cdef const uint8_t* tiers = search.panels.tiers
    cdef double scale = search.sparse_scales[user.row], bar = user.scores[0], sparse, bound
    cdef double[256] bounds  # of each tier
    cdef int64_t[BATCH] due
    cdef int64_t at, n_due, i
    for at in range(256):
        bounds[at] = INFINITY
    for at in range(search.panels.n_tiers):
        bounds[at] = bound_in(search, user, search.panels.tier_starts[at], ONWARD)
    while first < end:
        n_due = 0
        for at in range(first, min(first + BATCH, end)):
            sparse = scale * values[at]
            bound = bounds[tiers[items[at]] if tiers != NULL else 0] + sparse
            due[n_due] = at
            n_due += (bound >= bar) | (sparse < 0)
        for i in range(n_due):
            at, sparse = due[i], scale * values[due[i]]
            bound = bounds[tiers[items[at]] if tiers != NULL else 0] + sparse
            user.waiting[user.n_waiting] = Waiting(sparse, bound, items[at])
            user.n_waiting += is_open(search, user, items[at])
            close(user, items[at])
        first += BATCH


cdef void offer_waiting(const Search* search, User* user) noexcept nogil:
    cdef const Product* factors = &search.products.each[0]
    cdef int64_t row_bytes = factors.width * (8 if factors.is_double else 4), at, n = 0
    cdef uint32_t place
    cdef double margin = user.constant + search.panels.error * user.total
    cdef Waiting each
    for at in range(user.n_waiting):
        each = user.waiting[at]
        if search.panels.places != NULL:
            place = search.panels.places[each.item]
            if place < REMEMBERED * SEGMENT and user.was_screened[place // SEGMENT]:
                each.bound = user.screened[place] * user.total + margin + each.sparse
        user.waiting[n] = each
        n += each.bound >= user.scores[0]
    for at in range(n):
        if at + 4 < n:
            prefetch_row(factors.items, user.waiting[at + 4].item, row_bytes)
        if user.waiting[at].bound >= user.scores[0]:
            offer(search, user, user.waiting[at].item, user.waiting[at].sparse)


cdef void begin(const Search* search, User* user) noexcept nogil:
    """Empty the list, close the items that are left out, and sort out those with sparse scores."""
    cdef int64_t at, first, end, row = user.row
    for at in range(search.n):
        user.items[at], user.scores[at] = INT64_MAX, -INFINITY
    for at in range(search.starts[row], search.ends[row]):
        close(user, search.left_out[at])
    user.n_waiting = 0
    if search.panels.codes != NULL:
        measure(search, user)
    if search.sparse_indptr == NULL:
        return
    memset(user.was_screened, 0, REMEMBERED)
    first, end = search.sparse_indptr[row], search.sparse_indptr[row + 1]
    offer_largest(search, user, first, end)
    set_aside(search, user, first, end)


cdef void finish(const Search* search, User* user) noexcept nogil:
    """Sort the list, best first and ending in -1s, and open all items again."""
    cdef int64_t at, item, row = user.row
    cdef double score
    for at in range(search.n - 1, 0, -1):
        item, score = user.items[at], user.scores[at]
        user.items[at], user.scores[at] = user.items[0], user.scores[0]
        sink(user, at, item, score)
    for at in range(search.n):
        if user.scores[at] == -INFINITY:
            user.items[at] = -1
    if search.sparse_indptr != NULL:
        memset(user.is_done, 0, search.products.n_items // 8 + 1)
    else:
        for at in range(search.starts[row], search.ends[row]):
            user.is_done[search.left_out[at] >> 3] = 0


cdef void offer_first(const Search* search, User* user) noexcept nogil:
    """For a user whose inner products are all zero, only the first n open items can be listed."""
    cdef int64_t item = 0, found = 0
    while item < search.products.n_items and found < search.n:
        if is_open(search, user, item):
            offer(search, user, item, 0)
            found += 1
        item += 1


cdef void screen_segment(
    const Search* search, User** users, int n_users, int64_t segment, float* scores
) noexcept nogil:
    """Offer what passes the screen, for up to SCREEN_USERS users."""
    cdef const Panels* panels = &search.panels
    cdef const float* vectors[SCREEN_USERS]
    cdef float[SCREEN_USERS] bars
    cdef int64_t first = segment * SEGMENT, end = min(first + SEGMENT, panels.n_places), j, item
    cdef bint remembers = search.sparse_indptr != NULL and segment < REMEMBERED
    cdef uint32_t hits
    cdef int u
    for u in range(n_users):
        vectors[u], bars[u] = users[u].vector, screen_bar(users[u])
        if remembers:
            users[u].was_screened[segment] = True
    while first < end:
        hits = search.tiles.screen(
            panels.codes + first * panels.n_pairs, panels.n_pairs, vectors, n_users, bars, scores
        )
        for u in range(n_users if remembers else 0):
            memcpy(users[u].screened + first, scores + u * SCREEN_ITEMS, 4 * SCREEN_ITEMS)
        for u in range(n_users if hits else 0):
            for j in range(min(<int64_t> SCREEN_ITEMS, end - first) if hits >> u & 1 else 0):
                if scores[u * SCREEN_ITEMS + j] < bars[u]:
                    continue
                item = panels.order[first + j]
                if 0 <= item < search.products.n_items and is_open(search, users[u], item):
                    offer(search, users[u], item, 0)
                    bars[u] = screen_bar(users[u])
        first += SCREEN_ITEMS


cdef void scan(const Search* search, User* group, int n_users, float* scores) noexcept nogil:
    """Screen one segment after another, for the users whose lists each could still change."""
    cdef User* active[GROUP]
    cdef User* due[GROUP]
    cdef int u, n_active = 0, n_due, n_before
    cdef int64_t segment = 0
    for u in range(n_users):
        if group[u].total == 0:
            offer_first(search, &group[u])
        else:
            active[n_active] = &group[u]
            n_active += 1
    while n_active and segment * SEGMENT < search.panels.n_places:
        n_before, n_active, n_due = n_active, 0, 0
        for u in range(n_before):
            if bound_in(search, active[u], segment, OWN) >= active[u].scores[0]:
                due[n_due] = active[u]
                n_due += 1
            elif bound_in(search, active[u], segment, ONWARD) < active[u].scores[0]:
                continue
            active[n_active] = active[u]
            n_active += 1
        u = 0
        while u < n_due:
            screen_segment(search, due + u, min(n_due - u, <int> SCREEN_USERS), segment, scores)
            u += SCREEN_USERS
        segment += 1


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
    cdef int64_t first = 0, at, u, size
    with nogil:
        while first < n_users:
            size = min(n_users - first, <int64_t> GROUP)
            for u in range(size):
                group[u].row = first + u
                group[u].items, group[u].scores = &best[first + u, 0], &best_scores[first + u, 0]
                if u:
                    group[u].waiting = group[u - 1].waiting + group[u - 1].n_waiting
                begin(&search, &group[u])
            if search.panels.codes != NULL:
                scan(&search, group, size, scores)
            for u in range(size):
                for at in range(candidates.shape[0]):
                    if is_open(&search, &group[u], candidates[at]):
                        offer(&search, &group[u], candidates[at], 0)
                offer_waiting(&search, &group[u])
                finish(&search, &group[u])
            first += size
    return result
