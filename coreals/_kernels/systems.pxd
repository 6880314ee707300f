from cython cimport floating
from libc.stdint cimport int64_t

from .tiles cimport Tiles


cdef struct System:
    const Tiles* tiles
    void* matrix
    int64_t order
    int64_t stride
    bint lapack
    void* diagonal  # scratch
    int* pivots  # scratch


cdef bint solve_symmetric(const System* system, floating* b, floating* x) noexcept nogil
cdef void solve_again(const System* system, floating* b, floating* x) noexcept nogil
cdef bint solve_general(const System* system, floating* x) noexcept nogil
