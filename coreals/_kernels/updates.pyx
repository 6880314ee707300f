"""The update of one row.

X (n by k, with a last column of ones if there are biases) holds the fixed side's factors for the
row's ratings y. D is the diagonal penalty, and S is X with only its core elements. The row's
objective is |y - X u|^2 + u'D u. In `u`, the bias sits at position `width`, after the padding.
"""
from libc.float cimport DBL_EPSILON, DBL_MIN, FLT_EPSILON, FLT_MIN
from libc.math cimport NAN
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from .selection cimport select_core
from .systems cimport System, solve_again, solve_general, solve_symmetric
from .tiles cimport STRIP, round_up


cdef enum:  # the uses of Scratch.vectors
    DIAGONAL
    RIGHT
    RESIDUAL
    DIRECTION
    PRECONDITIONED
    PRODUCT
    DUAL_SOLUTION


cdef inline System system_in(
    const Task* task, Scratch* w, int64_t order, int64_t stride, int64_t lapack_from
) noexcept nogil:
    return System(
        task.tiles, w.system, order, stride, order >= lapack_from, w.vectors[DIAGONAL], w.pivots
    )


cdef inline void add_penalty(
    const Task* task, const Row* row, double penalty, floating* a
) noexcept nogil:
    cdef int64_t j
    for j in range(row.rank):
        a[j * row.stride + j] += <floating> penalty
    if row.ones:
        a[row.rank * row.stride + row.rank] += <floating> task.bias_penalty


cdef inline void spread(const Row* row, floating* x) noexcept nogil:
    """Turn a system's solution into the layout of `u`."""
    cdef floating bias = x[row.rank] if row.ones else 0
    memset(x + row.rank, 0, (row.width - row.rank) * sizeof(floating))
    x[row.width] = bias


cdef bint solve_primal(
    const Task* task, const Row* row, double penalty, double ridge, Scratch* w, floating* u
) noexcept nogil:
    """(X'X + D) u = X'y, with `ridge` times the largest diagonal entry added to the penalty."""
    cdef int64_t order = row.rank + row.ones, j
    cdef System system = system_in(task, w, order, row.stride, task.posv_from)
    cdef floating* a = <floating*> w.system
    cdef floating* b = <floating*> w.vectors[RIGHT]
    cdef double largest = 0
    task.tiles.gram(row, w.panel, a)
    for j in range(order):
        b[j] = a[j * row.stride + order]
    if ridge > 0:
        for j in range(row.rank):
            largest = max(largest, a[j * row.stride + j])
        penalty += ridge * (largest if largest > 0 else 1)
    add_penalty(task, row, penalty, a)
    if not solve_symmetric(&system, b, u):
        return False
    spread(row, u)
    return True


cdef bint solve_dual(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """u = E X't, where (X E X' + penalty I) t = y and E = penalty / D."""
    cdef int64_t stride = round_up(row.n, 8), i, j
    cdef System system = system_in(task, w, row.n, stride, task.posv_from)
    cdef floating* a = <floating*> w.system
    cdef floating* y = <floating*> w.vectors[RIGHT]
    cdef floating* t = <floating*> w.vectors[DUAL_SOLUTION]
    cdef floating ones_weight = penalty / task.bias_penalty if row.ones else 0, total = 0
    task.tiles.dual_gram(row, a, stride, y)
    for i in range(row.n):
        a[i * stride + i] += <floating> penalty
        for j in range(i, row.n):
            a[i * stride + j] += ones_weight
    if not solve_symmetric(&system, y, t):
        return False
    task.tiles.combine(row, t, u)
    for i in range(row.n):
        total += t[i]
    u[row.width] = ones_weight * total
    return True


cdef Result solve_exactly(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """A singular system, which takes a penalty near zero, gets the least ridge that mends it."""
    cdef double ridge = 16 * row.rank * (FLT_EPSILON if floating is float else DBL_EPSILON)
    if row.n < row.rank:
        if solve_dual(task, row, penalty, w, u):
            return Result(DUAL, False, 0)
    elif solve_primal(task, row, penalty, 0, w, u):
        return Result(CHOLESKY, False, 0)
    while not solve_primal(task, row, penalty, ridge, w, u):
        if ridge > 1:  # overflow, which the sweep loop reports
            u[0] = NAN
            break
        ridge *= 16
    return Result(CHOLESKY, True, 0)


cdef Result solve_sketched(
    const Task* task, const Row* row, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil:
    """(S'X + D) u = S'y."""
    cdef int64_t columns = round_up(row.rank, STRIP)
    cdef System system = system_in(task, w, row.rank + row.ones, row.stride, task.gesv_from)
    cdef Result result
    if task.method == CORE:
        select_core(task.tiles, row, <const floating*> row.factors, task.codes, s, w)
    else:
        task.tiles.mark(row, task.codes, columns, w.strip, w.masks)
    task.tiles.sketch_gram(row, w.masks, columns, w.panel, w.system)
    add_penalty(task, row, penalty, <floating*> w.system)
    if solve_general(&system, u):
        spread(row, u)
        return Result(SKETCH, False, 0)
    result = solve_exactly(task, row, penalty, w, u)
    result.fell_back = True
    return result


cdef inline void precondition_by_mean(
    const Task* task, const Row* row, double penalty, Scratch* w, const floating* r, floating* z
) noexcept nogil:
    """Solve (n G + D) z = r, where G is the mean of x x' over all ratings.

    In the basis of its eigenvectors G is diagonal, but for a border from the column of ones.
    """
    cdef const floating* eigenvalues = <const floating*> task.eigenvalues
    cdef const floating* mean = <const floating*> task.mean
    cdef floating* border = <floating*> w.vectors[RIGHT]
    cdef floating n = row.n, ridge = penalty, inverse, bias
    cdef int64_t width = row.width, j
    for j in range(width):
        inverse = (<floating> 1) / (n * eigenvalues[j] + ridge)
        z[j] = inverse * r[j]
        border[j] = inverse * n * mean[j]
    z[width] = 0
    if row.ones:
        bias = (r[width] - n * task.tiles.dot(mean, z, width)) / (
            n + task.bias_penalty - n * task.tiles.dot(mean, border, width)
        )
        for j in range(width):
            z[j] -= bias * border[j]
        z[width] = bias


cdef void build_core_system(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* a
) noexcept nogil:
    """The upper triangle of sym(S'X) + n remainder + D: the row's own core elements, and the
    mean over all ratings for the rest."""
    cdef const floating* remainder = <const floating*> task.remainder
    cdef int64_t order = row.rank + row.ones, stride = row.stride, i, j
    cdef int64_t columns = round_up(row.rank, STRIP)
    cdef floating n = row.n, half = 0.5
    cdef const int32_t* index = row.index
    cdef const int8_t* has_core = task.has_core
    cdef int32_t* subset = w.subset
    cdef Row core = row[0]  # the few ratings with a core element; their y is not used
    j = 0
    for i in range(row.n):
        subset[j] = index[i]
        j += has_core[index[i]]
    core.index, core.n, core.ones, core.offsets = subset, j, 0, NULL
    task.tiles.mark(&core, task.codes, columns, w.strip, w.masks)
    task.tiles.sketch_gram(&core, w.masks, columns, w.panel, a)
    for i in range(row.rank):
        for j in range(i, row.rank):
            a[i * stride + j] = (
                half * (a[i * stride + j] + a[j * stride + i]) + n * remainder[i * order + j]
            )
    if row.ones:
        for i in range(order):
            a[i * stride + row.rank] = n * remainder[i * order + row.rank]
    add_penalty(task, row, penalty, a)


cdef bint precondition_by_core(
    const Task* task, const Row* row, double penalty, bint first, Scratch* w, const floating* r,
    floating* z,
) noexcept nogil:
    cdef System system = system_in(task, w, row.rank + row.ones, row.stride, task.posv_from)
    cdef floating* b = <floating*> w.vectors[RIGHT]
    memcpy(b, r, row.rank * sizeof(floating))
    b[row.rank] = r[row.width]
    if first:
        build_core_system(task, row, penalty, w, <floating*> w.system)
        if not solve_symmetric(&system, b, z):
            return False
    else:
        solve_again(&system, b, z)
    spread(row, z)
    return True


cdef inline double inner(
    const Task* task, const Row* row, const floating* a, const floating* b, double on_factors,
    double on_bias,
) noexcept nogil:
    return on_factors * task.tiles.dot(a, b, row.width) + on_bias * a[row.width] * b[row.width]


cdef Result descend(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """Preconditioned conjugate-gradient steps on (X'X + D) u = X'y, from the current u.

    Each step is `relaxation` times as long as the best one. The directions are conjugate, so the
    objective falls by relaxation (2 - relaxation) of what the best steps would gain.
    """
    cdef floating* r = <floating*> w.vectors[RESIDUAL]
    cdef floating* p = <floating*> w.vectors[DIRECTION]
    cdef floating* z = <floating*> w.vectors[PRECONDITIONED]
    cdef floating* q = <floating*> w.vectors[PRODUCT]
    cdef int64_t width = row.width, j
    cdef floating ridge = penalty, bias_ridge = task.bias_penalty, alpha, beta, stride
    cdef double rz, previous = 0, slope, curvature, objective
    cdef double least = FLT_EPSILON if floating is float else DBL_EPSILON
    cdef double tiny = FLT_MIN if floating is float else DBL_MIN
    cdef Result result = Result(CORE_CG if row.n >= task.core_from else CG, False, 0)
    cdef bint last
    cdef int step

    # r = X'(y - X u) - D u
    objective = task.tiles.normal_pass(row, u, True, r)
    objective += inner(task, row, u, u, ridge, bias_ridge)
    for j in range(width):
        r[j] = -r[j] - ridge * u[j]
    r[width] = -r[width] - bias_ridge * u[width]

    for step in range(task.steps):
        if result.route == CORE_CG and not precondition_by_core(
            task, row, penalty, step == 0, w, r, z
        ):
            result = Result(CG, True, 0)
        if result.route == CG:
            precondition_by_mean(task, row, penalty, w, r, z)
        rz = inner(task, row, r, z, 1, 1)
        if not rz > least * previous:  # solved: another direction would be rounding error
            break
        if step == 0:
            memcpy(p, z, (width + 1) * sizeof(floating))
        else:
            beta = rz / previous
            for j in range(width + 1):
                p[j] = z[j] + beta * p[j]
        previous = rz
        if not inner(task, row, p, p, 1, 1) > tiny / least:  # its curvature would underflow
            break

        # The last step needs p'X'X p alone, which is half the work of X'X p.
        last = step == task.steps - 1
        curvature = task.tiles.normal_pass(row, p, False, NULL if last else q)
        curvature += inner(task, row, p, p, ridge, bias_ridge)
        if not curvature > 0:
            break
        slope = inner(task, row, r, p, 1, 1)
        alpha = slope / curvature
        objective -= task.relaxation * (2 - task.relaxation) * alpha * slope
        stride = task.relaxation * alpha
        for j in range(width + 1):
            u[j] += stride * p[j]
        if not last:
            for j in range(width):
                r[j] -= alpha * (q[j] + ridge * p[j])
            r[width] -= alpha * (q[width] + bias_ridge * p[width])

    result.squared_error = objective - inner(task, row, u, u, ridge, bias_ridge)
    if result.squared_error < 0:
        result.squared_error = 0
    return result


cdef Result update_row(
    const Task* task, const Row* row, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil:
    cdef Result result
    if row.n == 0:
        memset(u, 0, (row.width + 1) * sizeof(floating))
        return Result(DUAL, False, 0)
    if task.method == AUTO and row.n > task.dual_up_to:
        return descend(task, row, penalty, w, u)
    if task.method == FAST_CORE or (task.method == CORE and s < row.n):
        result = solve_sketched(task, row, penalty, s, w, u)
    else:
        result = solve_exactly(task, row, penalty, w, u)
    result.squared_error = task.tiles.normal_pass(row, u, True, NULL)
    return result
