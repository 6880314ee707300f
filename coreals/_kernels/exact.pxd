from cython cimport floating

from .scratch cimport Scratch
from .task cimport Result, Task
from .tiles cimport Row


cdef Result solve_exactly(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil
