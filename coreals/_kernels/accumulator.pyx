"""A sparse accumulator: one row of a product at a time, of which the largest entries are kept."""
from libc.stdint cimport int32_t, int64_t

from .scratch cimport Candidate, Workspace
from .selection cimport partial_quicksort


cdef Accumulator* accumulators(Workspace space, int n_threads, int64_t n_columns) except NULL:
    """Return one for each thread. They last as long as the workspace."""
    cdef Accumulator* rows = <Accumulator*> space.allocate(n_threads * sizeof(Accumulator))
    cdef int64_t size = n_columns + 1  # a column is listed before it is known to be new
    cdef int thread
    for thread in range(n_threads):
        rows[thread].sums = <double*> space.allocate(size * sizeof(double))
        rows[thread].reached = <int32_t*> space.reserve(size * sizeof(int32_t))
        rows[thread].candidates = <Candidate*> space.reserve(size * sizeof(Candidate))
    return rows


cdef void keep_largest(
    Accumulator* row, int64_t n, int64_t diagonal, int64_t s, int32_t* columns, float* values
) noexcept nogil:
    """Write the s largest of the n sums but the diagonal, and leave the sums as zeros again."""
    cdef Candidate* candidates = row.candidates
    cdef int64_t at, found = 0
    cdef int32_t j
    for at in range(n):
        j = row.reached[at]
        candidates[found].magnitude = row.sums[j]
        candidates[found].position = j
        found += j != diagonal
        row.sums[j] = 0
    if found > s:
        partial_quicksort(candidates, found, s)
    for at in range(min(found, s)):
        columns[at] = <int32_t> candidates[at].position
        values[at] = <float> candidates[at].magnitude
