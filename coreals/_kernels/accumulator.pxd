from libc.stdint cimport int32_t, int64_t

from .scratch cimport Candidate, Workspace


cdef struct Accumulator:
    double* sums  # of each column; zeros between rows
    int32_t* reached  # the columns whose sums are not zero
    Candidate* candidates


cdef Accumulator* accumulators(Workspace space, int n_threads, int64_t n_columns) except NULL

cdef void keep_largest(
    Accumulator* row, int64_t n, int64_t diagonal, int64_t s, int32_t* columns, float* values
) noexcept nogil
