from cython cimport floating
from libc.stdint cimport int64_t


cdef void find_best(const floating* scores, int64_t n, int64_t k, int64_t* best) noexcept nogil
