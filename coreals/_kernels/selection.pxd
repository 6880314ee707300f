from cython cimport floating
from libc.stdint cimport int8_t, int64_t, uint64_t

from .scratch cimport Candidate, Scratch
from .tiles cimport Row, Tiles


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t word)


cdef void partial_quicksort(Candidate* items, int64_t n, int64_t s) noexcept nogil
cdef void select_block(
    const Tiles* tiles, const Row* row, const floating* factors, const int8_t* codes, int64_t s,
    Scratch* w,
) noexcept nogil
cdef void select_core(
    const Tiles* tiles, const Row* row, const floating* factors, const int8_t* codes, int64_t s,
    Scratch* w,
) noexcept nogil
