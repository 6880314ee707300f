# What every entry point checks before it turns its arrays into pointers.
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

ctypedef fused index:
    int32_t
    int64_t


cdef inline int require(bint holds, str rule) except -1:
    if not holds:
        raise ValueError(rule)
    return 0


cdef inline int require_threads(int n_threads) except -1:
    return require(1 <= n_threads <= 1024, "n_threads must be from 1 to 1024")


cdef inline bint all_below(const index* positions, int64_t n, int64_t size) noexcept nogil:
    """Whether each position is from 0 to size - 1. As unsigned, a negative one is too large."""
    cdef uint32_t narrow_size = <uint32_t> min(max(size, 0), 0x80000000LL)
    cdef int faults = 0
    cdef int64_t i
    for i in range(n):
        if index is int32_t:
            faults |= <uint32_t> positions[i] >= narrow_size
        else:
            faults |= <uint64_t> positions[i] >= <uint64_t> max(size, 0)
    return not faults


cdef inline int require_positions(const index[::1] positions, int64_t size, str name) except -1:
    if positions.shape[0] and not all_below(&positions[0], positions.shape[0], size):
        raise ValueError(f"{name} must be from 0 to {size - 1}")
    return 0


cdef inline int require_indptr(const index[::1] indptr, int64_t n_entries) except -1:
    """The rows that it marks off lie in order within `n_entries`."""
    cdef int64_t n_rows = indptr.shape[0] - 1
    cdef int64_t row
    cdef int faults = n_rows < 0 or indptr[0] < 0 or indptr[n_rows] > n_entries
    for row in range(n_rows):
        faults |= indptr[row] > indptr[row + 1]
    return require(not faults, "indptr must rise, and stay within the entries")
