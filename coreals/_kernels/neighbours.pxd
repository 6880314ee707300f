from libc.stdint cimport int32_t, int64_t


cdef struct Sparse:
    const int64_t* indptr
    const int32_t* indices
    const float* values
    int64_t n_rows


cdef Sparse as_sparse(matrix) except *
