# The one inner product of scores, so that lists and predictions round alike.
from cython cimport floating
from libc.stdint cimport int64_t


cdef extern from "dot.h" nogil:
    void __builtin_prefetch(const void* address)
    double dot_of_floats(const float* a, const float* b, int64_t n)
    double dot_of_doubles(const double* a, const double* b, int64_t n)


cdef inline double dot(const floating* a, const floating* b, int64_t n) noexcept nogil:
    if floating is float:
        return dot_of_floats(a, b, n)
    else:
        return dot_of_doubles(a, b, n)


cdef inline void prefetch_row(const void* matrix, int64_t row, int64_t row_bytes) noexcept nogil:
    cdef int64_t j
    for j in range(0, row_bytes, 64):
        __builtin_prefetch(<const char*> matrix + row * row_bytes + j)
