# The one inner product of scores, so that lists and predictions round alike.
from cython cimport floating
from libc.stdint cimport int64_t


cdef inline double dot(const floating* a, const floating* b, int64_t n) noexcept nogil:
    cdef floating[8] sums
    cdef int64_t j, lane, whole = n // 8 * 8
    cdef double total = 0
    for lane in range(8):
        sums[lane] = 0
    for j in range(0, whole, 8):
        for lane in range(8):
            sums[lane] += a[j + lane] * b[j + lane]
    for j in range(whole, n):
        total += a[j] * b[j]
    for lane in range(8):
        total += sums[lane]
    return total
