from libc.stdint cimport int32_t, int64_t

from .scratch cimport Candidate


cdef struct Sparse:
    const int64_t* indptr
    const int32_t* indices
    const float* values
    int64_t n_rows


cdef Sparse as_sparse(matrix) except *

cdef void keep_largest(
    int64_t n, int64_t diagonal, int64_t s, double* sums, const int32_t* reached,
    Candidate* candidates, int32_t* columns, float* values,
) noexcept nogil
