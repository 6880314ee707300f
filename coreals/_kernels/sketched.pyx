"""The paper's core-elements estimator. task.pxd defines the symbols."""
from .exact cimport solve_exactly
from .selection cimport select_block, select_core
from .systems cimport System, solve_general
from .task cimport BLOCK_CORE, CORE, SKETCH, complete_system, unpack_solution, system_in
from .tiles cimport STRIP, round_up

cdef enum:
    ITERATE_FROM = 32  # a smaller system is as quick to factorize


cdef Result solve_sketched(
    const Task* task, const Row* row, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil:
    """Solve (S'W X + D) u = S'W y, or failing that the exact system, and return the route."""
    cdef int64_t columns = round_up(row.rank, STRIP)
    cdef System system = system_in(task, w, row.rank + row.ones, row.stride, task.gesv_from)
    cdef Result result
    cdef bint is_solved
    if task.method == CORE:
        select_core(task.tiles, row, <const floating*> row.factors, task.codes, s, w)
    elif task.method == BLOCK_CORE:
        select_block(task.tiles, row, <const floating*> row.factors, task.codes, s, w)
    else:
        task.tiles.mark(row, task.codes, columns, 0, w.strip, w.masks)
    task.tiles.sketch_gram(row, w.masks, columns, w.panel, w.system)
    complete_system(task, row, penalty, w, <floating*> w.system)
    is_solved = system.order >= ITERATE_FROM and task.tiles.iterate(
        w.system, system.order, row.stride, w.spare, u
    )
    if is_solved or solve_general(&system, u):
        unpack_solution(row, u)
        return Result(SKETCH, False, 0)
    result = solve_exactly(task, row, penalty, w, u)
    result.fell_back = True
    return result
