from cython cimport floating
from libc.stdint cimport int8_t, int64_t

from .scratch cimport Scratch
from .tiles cimport Row, Tiles


cdef void select_core(
    const Tiles* tiles, const Row* row, const floating* factors, const int8_t* codes, int64_t s,
    Scratch* w,
) noexcept nogil
