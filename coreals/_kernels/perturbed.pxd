from cython cimport floating
from libc.stdint cimport int64_t

from .scratch cimport Scratch
from .task cimport Result, Task
from .tiles cimport Row


cdef Result draw_row(
    const Task* task, const Row* row, int64_t number, double penalty, Scratch* w, floating* u
) noexcept nogil
