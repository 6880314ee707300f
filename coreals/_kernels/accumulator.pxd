from libc.float cimport DBL_MIN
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


cdef inline int64_t accumulate(
    double* sums, int32_t* reached, int64_t n, int32_t column, double number
) noexcept nogil:
    """Add to one sum, and return the number of columns that are listed in `reached` after that.

    A sum that would be zero is left as the least normal number, so no column is listed twice.
    """
    cdef double before = sums[column], after = before + number
    reached[n] = column
    sums[column] = after if after != 0 else DBL_MIN
    return n + (before == 0)
