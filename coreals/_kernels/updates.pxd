from cython cimport floating
from libc.stdint cimport int8_t, int64_t

from .scratch cimport Scratch
from .tiles cimport Row, Tiles


cdef enum Method:
    FULL
    CORE
    FAST_CORE
    AUTO


cdef enum Route:
    CHOLESKY
    DUAL
    SKETCH
    CG
    CORE_CG
    N_ROUTES


cdef struct Task:
    # What all rows of a half-sweep share. plan.py describes the fields.
    const Tiles* tiles
    Method method
    double bias_penalty
    const int8_t* codes
    const int8_t* has_core
    int64_t posv_from, gesv_from
    const void* eigenvalues
    const void* mean
    const void* remainder
    int64_t dual_up_to, core_from
    int steps
    double relaxation


cdef struct Result:
    Route route
    bint fell_back
    double squared_error


cdef Result update_row(
    const Task* task, const Row* row, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil
