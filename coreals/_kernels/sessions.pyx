"""What came next in the runs of a log that are most like a user's latest events."""
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t

from .accumulator cimport Accumulator, accumulators, keep_largest
from .checks cimport require, require_indptr, require_positions, require_threads
from .neighbours cimport Sparse, as_sparse
from .scratch cimport Workspace

import numpy as np


cdef struct Log:
    const int32_t* items  # each user's in order, and a -1 before and after them
    int64_t n_events
    const int64_t* indptr  # of `events`, by item
    const int32_t* events
    int64_t n_items


cdef struct Rule:
    int64_t n_anchors
    int64_t n_compared
    double decay
    int64_t power
    int64_t n_following
    int64_t reach


cdef inline int32_t item_at(const Log* log, int64_t event) noexcept nogil:
    """The item of an event, or -1 at the end of a history and for anything out of range."""
    if not 0 <= event < log.n_events or log.items[event] >= log.n_items:
        return -1
    return log.items[event]


cdef inline double likeness(
    const Log* log, const Rule* rule, int64_t event, const float* weights
) noexcept nogil:
    """A power of the decayed sum of the weights of the items up to this event."""
    cdef double total = 0, share = 1
    cdef int64_t back
    cdef int32_t j
    for back in range(rule.n_compared):
        j = item_at(log, event - back)
        if j < 0:
            break
        total += share * weights[j]
        share *= rule.decay
    share = 1
    for _ in range(rule.power):
        share *= total
    return share


cdef inline int64_t add_following(
    const Log* log, const Rule* rule, int64_t event, double weight, const char* is_seen,
    double* sums, int32_t* reached, int64_t n,
) noexcept nogil:
    """Add weight / k for the k-th unseen item after the event. Returns the new number reached."""
    cdef int64_t ahead, k = 0
    cdef int32_t j
    for ahead in range(1, rule.reach + 1):
        j = item_at(log, event + ahead)
        if j < 0 or k == rule.n_following:
            break
        if not is_seen[j]:
            k += 1
            reached[n] = j
            n += sums[j] == 0 and weight / k > 0
            sums[j] += weight / k
    return n


cdef int64_t sum_row(
    const Log* log, const Rule* rule, const Sparse* latest, const Sparse* seen, int64_t user,
    float* weights, char* is_seen, double* sums, int32_t* reached,
) noexcept nogil:
    """Add a user's votes to `sums`. They, `weights` and `is_seen` were zero; those two stay so."""
    cdef int64_t first = latest.indptr[user], end = latest.indptr[user + 1], n = 0, at, to, event
    cdef int32_t i
    for at in range(first, end):
        weights[latest.indices[at]] = max(weights[latest.indices[at]], latest.values[at])
    for at in range(seen.indptr[user], seen.indptr[user + 1]):
        is_seen[seen.indices[at]] = 1
    for at in range(max(first, end - rule.n_anchors), end):
        i = latest.indices[at]
        for to in range(log.indptr[i], log.indptr[i + 1]):
            event = log.events[to]
            n = add_following(
                log, rule, event, likeness(log, rule, event, weights), is_seen, sums, reached, n
            )
    for at in range(first, end):
        weights[latest.indices[at]] = 0
    for at in range(seen.indptr[user], seen.indptr[user + 1]):
        is_seen[seen.indices[at]] = 0
    return n


def following_items(
    const int32_t[::1] items, const int64_t[::1] indptr, const int32_t[::1] events, latest, seen,
    Rule rule, int64_t s, int n_threads,
):
    """Return each user's s items with the most votes, and those; a short row ends in zeros.

    `items` are the histories of a log, parted by -1s. `indptr` and `events` say where each item is
    among them. `latest` and `seen` are (indptr, indices, values) with a row for each user: their
    latest items in order with a weight for each, and all the items that they have.

    Each event of one of a user's last `n_anchors` items votes for the `n_following` items after it
    that are new to the user, within `reach`. Its weight is the likeness of the `n_compared` events
    up to it to the user's own.
    """
    cdef Sparse own = as_sparse(latest), had = as_sparse(seen)
    cdef int64_t n_items = indptr.shape[0] - 1, user, n, at
    require_threads(n_threads)
    require(s >= 1 and n_items >= 1, "s and the number of items must be at least 1")
    require(own.n_rows == had.n_rows, "latest and seen must have a row for each user")
    require(np.all(np.greater_equal(latest[2], 0)), "the weights must not be negative")
    require_positions[int32_t](latest[1], n_items, "the latest items")
    require_positions[int32_t](seen[1], n_items, "the seen items")
    require_indptr(indptr, events.shape[0])
    result = np.zeros((own.n_rows, s), np.int32), np.zeros((own.n_rows, s), np.float32)
    if items.shape[0] == 0 or events.shape[0] == 0:
        return result

    cdef Log log = Log(&items[0], items.shape[0], &indptr[0], &events[0], n_items)
    cdef int64_t room = n_items + 64  # so that there is no cache line shared between threads
    cdef Workspace space = Workspace(1, 1, sizeof(float), 0)
    cdef float* weights = <float*> space.allocate(n_threads * room * sizeof(float))
    cdef char* is_seen = <char*> space.allocate(n_threads * room)
    cdef Accumulator* all_rows = accumulators(space, n_threads, n_items)
    cdef Accumulator* row
    cdef int32_t[:, ::1] columns = result[0]
    cdef float[:, ::1] values = result[1]
    for user in prange(
        own.n_rows, nogil=True, schedule="dynamic", chunksize=16, num_threads=n_threads
    ):
        at = threadid() * room
        row = all_rows + threadid()
        n = sum_row(
            &log, &rule, &own, &had, user, weights + at, is_seen + at, row.sums, row.reached
        )
        keep_largest(row, n, -1, s, &columns[user, 0], &values[user, 0])
    return result
