"""The exact minimum of a row's objective. task.pxd defines the symbols."""
from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport int64_t

from .systems cimport System, solve_symmetric
from .task cimport (
    CHOLESKY, DIRECTION, DUAL, NONNEGATIVE, PRIOR_MEAN, RESIDUAL, RIGHT, complete_system,
    epsilon_of, system_in, unpack_solution,
)
from .tiles cimport round_up


cdef bint solve_nonnegative(
    const Task* task, const Row* row, const floating* a, Scratch* w, floating* u
) noexcept nogil:
    """Minimize u'A u - 2 b'u over factors of at least zero, given the upper triangle of [A b].

    Block principal pivoting, from the support of the current u: solve on the free entries, then
    swap every entry that breaks the optimality conditions. If that stops reducing their number,
    swap only the last, which cannot cycle.
    """
    cdef int64_t order = row.rank + row.ones, stride = row.stride, fewest = order + 1
    cdef int64_t i, j, size, n_wrong, last = 0, chances = 3
    cdef floating* free = <floating*> w.vectors[DIRECTION]
    cdef floating* wrong = <floating*> w.vectors[RESIDUAL]
    cdef floating* b = <floating*> w.vectors[RIGHT]
    cdef floating* part = <floating*> w.system
    cdef int* members = w.pivots
    cdef double slope, noise, term
    cdef System system
    for j in range(order):
        free[j] = j == row.rank or u[j] > 0
    for _ in range(20 + 5 * order):
        size = 0
        for j in range(order):
            members[size] = <int> j
            size += free[j] != 0
        for i in range(size):
            b[i] = a[members[i] * stride + order]
            for j in range(i, size):
                part[i * stride + j] = a[members[i] * stride + members[j]]
        system = system_in(task, w, size, stride, task.posv_from)
        if size and not solve_symmetric(&system, b, wrong):
            return False
        for j in range(order):
            u[j] = 0
        for i in range(size):
            u[members[i]] = wrong[i]

        n_wrong = 0
        for j in range(row.rank):
            wrong[j] = u[j] < 0
            if not free[j]:
                slope = -a[j * stride + order]
                noise = fabs(slope)
                for i in range(size):
                    term = a[min(j, members[i]) * stride + max(j, members[i])] * u[members[i]]
                    slope += term
                    noise += fabs(term)
                wrong[j] = slope < -order * epsilon_of(u) * noise
            if wrong[j]:
                n_wrong = n_wrong + 1
                last = j
        if n_wrong == 0:
            return True
        chances = 3 if n_wrong < fewest else chances - 1
        fewest = min(fewest, n_wrong)
        for j in range(0 if chances >= 0 else last, last + 1):
            if wrong[j]:
                free[j] = 1 - free[j]
    return False


cdef bint solve_primal(
    const Task* task, const Row* row, double penalty, double ridge, Scratch* w, floating* u
) noexcept nogil:
    """Solve (X'W X + D) u = X'W y, and return whether that succeeded.

    `ridge` times the largest diagonal entry is added to D.
    """
    cdef int64_t order = row.rank + row.ones, j
    cdef System system = system_in(task, w, order, row.stride, task.posv_from)
    cdef floating* a = <floating*> (w.spare if task.nonnegative else w.system)
    cdef floating* b = <floating*> w.vectors[RIGHT]
    cdef double largest = 0
    task.tiles.gram(row, w.panel, a)
    complete_system(task, row, penalty, w, a)
    if ridge > 0:
        for j in range(row.rank):
            largest = max(largest, a[j * row.stride + j])
        for j in range(row.rank):
            a[j * row.stride + j] += <floating> (ridge * (largest if largest > 0 else 1))
    for j in range(order):
        b[j] = a[j * row.stride + order]
    if not (
        solve_nonnegative(task, row, a, w, u) if task.nonnegative
        else solve_symmetric(&system, b, u)
    ):
        return False
    unpack_solution(row, u)
    return True


cdef bint solve_dual(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """Set u = m + E X'R t, and return whether the solve for t succeeded.

    Here (R X E X'R + penalty I) t = R (y - X m), R R = W and E = penalty / D.
    """
    cdef int64_t stride = round_up(row.n, 8), i, j
    cdef System system = system_in(task, w, row.n, stride, task.posv_from)
    cdef floating* a = <floating*> w.system
    cdef floating* y = <floating*> w.vectors[RIGHT]
    cdef floating* t = <floating*> w.vectors[RESIDUAL]
    cdef floating* roots = <floating*> w.vectors[DIRECTION]
    cdef floating ones_weight = penalty / task.bias_penalty if row.ones else 0, total = 0
    cdef const floating* m = <const floating*> w.vectors[PRIOR_MEAN]
    cdef const floating* x = <const floating*> row.factors
    task.tiles.dual_gram(row, a, stride, y)
    if task.has_means:
        for i in range(row.n):
            y[i] -= task.tiles.dot(x + row.index[i] * row.width, m, row.width) + m[row.width]
    for i in range(row.n):
        roots[i] = <floating> sqrt((<const floating*> row.weights)[i]) if row.weights else 1
    for i in range(row.n):
        for j in range(i, row.n):
            a[i * stride + j] = (a[i * stride + j] + ones_weight) * roots[i] * roots[j]
        a[i * stride + i] += <floating> penalty
        y[i] *= roots[i]
    if not solve_symmetric(&system, y, t):
        return False
    for i in range(row.n):
        t[i] *= roots[i]
        total += t[i]
    task.tiles.combine(row, t, u)
    u[row.width] = ones_weight * total
    if task.has_means:
        for j in range(row.width + 1):
            u[j] += m[j]
    return True


cdef Result solve_exactly(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """Set u to the row's minimum, and return the route and whether it fell back.

    A singular system, which takes a penalty near zero, gets the least ridge that mends it.
    """
    cdef double ridge = 16 * row.rank * epsilon_of(u)
    cdef Result result = Result(NONNEGATIVE if task.nonnegative else CHOLESKY, False, 0)
    if row.n < row.rank and not (task.nonnegative or row.implicit):
        if solve_dual(task, row, penalty, w, u):
            return Result(DUAL, False, 0)
    elif solve_primal(task, row, penalty, 0, w, u):
        return result
    result.fell_back = True
    while not solve_primal(task, row, penalty, ridge, w, u):
        if ridge > 1:  # overflow, which the sweep loop reports
            u[0] = NAN
            break
        ridge *= 16
    return result
