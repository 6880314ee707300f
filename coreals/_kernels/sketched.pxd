from cython cimport floating
from libc.stdint cimport int64_t

from .scratch cimport Scratch
from .task cimport Result, Task
from .tiles cimport Row


cdef Result solve_sketched(
    const Task* task, const Row* row, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil
