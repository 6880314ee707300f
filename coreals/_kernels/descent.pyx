"""The conjugate-gradient steps of method="auto". task.pxd defines the symbols.

The factors have been rotated. G, the weighted mean of x x' over all ratings, is then diagonal but
for a border from the column of ones. With implicit feedback it is Y'Y that is diagonal, so it joins
D, and the diagonal of G stands in for G.
"""
from libc.float cimport DBL_MIN, FLT_MIN
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memcpy

from .systems cimport System, solve_again, solve_symmetric
from .task cimport (
    BORDER, CG, CORE_CG, DIRECTION, INVERSE, PENALTY, PRECONDITIONED, PRODUCT, RESIDUAL, RIGHT,
    epsilon_of, spread, system_in,
)
from .tiles cimport STRIP, round_up


cdef inline double total_weight(const floating* weights, int64_t n) noexcept nogil:
    cdef floating[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef int64_t i, lane
    cdef double total = 0
    if not weights:
        return n
    for i in range(0, n - 7, 8):
        for lane in range(8):
            sums[lane] += weights[i + lane]
    for i in range(n & -8, n):
        total += weights[i]
    for lane in range(8):
        total += sums[lane]
    return max(total, 0)  # a confidence below 1 is a negative weight


cdef inline void precondition_by_mean(
    const Task* task, const Row* row, floating n, Scratch* w, const floating* r, floating* z
) noexcept nogil:
    """Solve (n G + D) z = r, with the inverse of its diagonal at hand."""
    cdef const floating* inverse = <const floating*> w.vectors[INVERSE]
    cdef const floating* mean = <const floating*> task.mean
    cdef floating* border = <floating*> w.vectors[BORDER]
    cdef floating bias
    cdef int64_t width = row.width, j
    for j in range(width):
        z[j] = inverse[j] * r[j]
    z[width] = 0
    if row.ones:
        for j in range(width):
            border[j] = inverse[j] * n * mean[j]
        bias = (r[width] - n * task.tiles.dot(mean, z, width)) / (
            n + task.bias_penalty - n * task.tiles.dot(mean, border, width)
        )
        for j in range(width):
            z[j] -= bias * border[j]
        z[width] = bias


cdef void build_core_system(
    const Task* task, const Row* row, floating n, Scratch* w, floating* a
) noexcept nogil:
    """The upper triangle of sym(S'W X) + n remainder + D: the row's own core elements, and the
    mean over all ratings for the rest."""
    cdef const floating* remainder = <const floating*> task.remainder
    cdef const floating* d = <const floating*> w.vectors[PENALTY]
    cdef int64_t order = row.rank + row.ones, stride = row.stride, i, j = 0
    cdef int64_t columns = round_up(row.rank, STRIP)
    cdef const int32_t* index = row.index
    cdef const floating* weights = <const floating*> row.weights
    cdef const int8_t* has_core = task.has_core
    cdef int32_t* subset = w.subset
    cdef floating* subset_weights = <floating*> w.subset_weights
    cdef floating half = 0.5
    cdef Row core = row[0]  # the few ratings with a core element; their y is not used
    for i in range(row.n):
        subset[j] = index[i]
        if weights:
            subset_weights[j] = weights[i]
        j += has_core[index[i]]
    core.index, core.n, core.ones, core.offsets = subset, j, 0, NULL
    if weights:
        core.weights = subset_weights
    task.tiles.mark(&core, task.codes, columns, 0, w.strip, w.masks)
    task.tiles.sketch_gram(&core, w.masks, columns, w.panel, a)
    for i in range(row.rank):
        for j in range(i, row.rank):
            a[i * stride + j] = (
                half * (a[i * stride + j] + a[j * stride + i]) + n * remainder[i * order + j]
            )
        a[i * stride + i] += d[i]
    if row.ones:
        for i in range(order):
            a[i * stride + row.rank] = n * remainder[i * order + row.rank]
        a[row.rank * stride + row.rank] += d[row.width]


cdef bint precondition_by_core(
    const Task* task, const Row* row, floating n, bint first, Scratch* w, const floating* r,
    floating* z,
) noexcept nogil:
    cdef System system = system_in(task, w, row.rank + row.ones, row.stride, task.posv_from)
    cdef floating* b = <floating*> w.vectors[RIGHT]
    memcpy(b, r, row.rank * sizeof(floating))
    b[row.rank] = r[row.width]
    if first:
        build_core_system(task, row, n, w, <floating*> w.system)
        if not solve_symmetric(&system, b, z):
            return False
    else:
        solve_again(&system, b, z)
    spread(row, z)
    return True


cdef inline double inner(
    const Task* task, const Row* row, const floating* a, const floating* b
) noexcept nogil:
    return task.tiles.dot(a, b, row.width) + a[row.width] * b[row.width]


cdef inline double penalize(
    const Task* task, const Row* row, const floating* d, const floating* x, floating* out
) noexcept nogil:
    """Set out = D x, and return x'D x."""
    cdef int64_t j
    for j in range(row.width + 1):
        out[j] = d[j] * x[j]
    return inner(task, row, x, out)


cdef Result descend(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """Preconditioned conjugate-gradient steps on (X'W X + D) u = X'W y, from the current u.

    Each step is `relaxation` times as long as the best one. The directions are conjugate, so the
    objective falls by relaxation (2 - relaxation) of what the best steps would gain.
    """
    cdef floating* r = <floating*> w.vectors[RESIDUAL]
    cdef floating* p = <floating*> w.vectors[DIRECTION]
    cdef floating* z = <floating*> w.vectors[PRECONDITIONED]
    cdef floating* q = <floating*> w.vectors[PRODUCT]
    cdef floating* d = <floating*> w.vectors[PENALTY]
    cdef floating* inverse = <floating*> w.vectors[INVERSE]
    cdef const floating* eigenvalues = <const floating*> task.eigenvalues
    cdef const floating* background = <const floating*> task.background
    cdef int64_t width = row.width, j
    cdef floating n = total_weight(<const floating*> row.weights, row.n), alpha, beta, stride
    cdef floating ridge = penalty, tiny = FLT_MIN if floating is float else DBL_MIN
    cdef double rz, previous = 0, slope, curvature, objective
    cdef Result result = Result(CORE_CG if row.n >= task.core_from else CG, False, 0)
    cdef bint last
    cdef int step

    for j in range(width):
        d[j] = background[j] + ridge
        inverse[j] = (<floating> 1) / (n * eigenvalues[j] + d[j] + tiny)
    d[width] = task.bias_penalty

    # r = X'W (y - X u) - D u
    objective = task.tiles.normal_pass(row, u, True, r) + penalize(task, row, d, u, z)
    for j in range(width + 1):
        r[j] = -r[j] - z[j]

    for step in range(task.steps):
        if result.route == CORE_CG and not precondition_by_core(task, row, n, step == 0, w, r, z):
            result = Result(CG, True, 0)
        if result.route == CG:
            precondition_by_mean(task, row, n, w, r, z)
        rz = inner(task, row, r, z)
        if not rz > epsilon_of(u) * previous:  # solved: another direction would be rounding error
            break
        if step == 0:
            memcpy(p, z, (width + 1) * sizeof(floating))
        else:
            beta = rz / previous
            for j in range(width + 1):
                p[j] = z[j] + beta * p[j]
        previous = rz
        if not inner(task, row, p, p) > tiny / epsilon_of(u):  # its curvature would underflow
            break

        # The last step needs p'X'W X p alone, which is half the work of X'W X p.
        last = step == task.steps - 1
        curvature = task.tiles.normal_pass(row, p, False, NULL if last else q)
        curvature += penalize(task, row, d, p, z)
        if not curvature > 0:
            break
        slope = inner(task, row, r, p)
        alpha = slope / curvature
        objective -= task.relaxation * (2 - task.relaxation) * alpha * slope
        stride = task.relaxation * alpha
        for j in range(width + 1):
            u[j] += stride * p[j]
        if not last:
            for j in range(width + 1):
                r[j] -= alpha * (q[j] + z[j])

    objective -= penalty * task.tiles.dot(u, u, width) + task.bias_penalty * u[width] * u[width]
    result.squared_error = 0 if objective < 0 else objective
    return result
