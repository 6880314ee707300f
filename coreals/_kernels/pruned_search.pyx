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

from .dot cimport prefetch_row
from .panels cimport SEGMENT, Product, element, score_of, size_of, weight_of
from .ranking cimport find_best
from .tiles cimport SCREEN_ITEMS, SCREEN_USERS

cdef enum:
    BATCH = 256  # sparse scores whose bounds are found together
    OWN = 0  # the range of the sizes in a segment
    ONWARD = 1  # that in it and all later ones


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


cdef void search_group(
    const Search* search, User* group, int n_users, float* scores
) noexcept nogil:
    """Fill the lists of up to GROUP users. `scores` has room for one result of the screen."""
    cdef int64_t at
    cdef int u
    for u in range(n_users):
        if u:
            group[u].waiting = group[u - 1].waiting + group[u - 1].n_waiting
        begin(search, &group[u])
    if search.panels.codes != NULL:
        scan(search, group, n_users, scores)
    for u in range(n_users):
        for at in range(search.n_candidates):
            if is_open(search, &group[u], search.candidates[at]):
                offer(search, &group[u], search.candidates[at], 0)
        offer_waiting(search, &group[u])
        finish(search, &group[u])
