"""The conjugate-gradient steps of method="auto". task.pxd defines the symbols.

The factors are on their axes. G, the weighted mean of x x' over all ratings, is then diagonal but
for a border from the column of ones. With implicit feedback it is Y'Y that is diagonal, so it joins
D, and the diagonal of G stands in for G.
"""
from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport fabs
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memcpy

from .systems cimport System, solve_again, solve_symmetric
from .task cimport (
    BORDER, CG, CORE_CG, DIRECTION, INVERSE, PENALTY, PRECONDITIONED, PRIOR_MEAN, PRODUCT,
    RESIDUAL, RIGHT, epsilon_of, system_in, unpack_solution,
)
from .tiles cimport STRIP, Tiles, round_up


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


cdef inline double precondition_by_mean(
    const Task* task, const Row* row, floating n, Scratch* w, const floating* r, floating* z
) noexcept nogil:
    """Solve (n G + D) z = r, with the inverse of its diagonal at hand, and return r'z."""
    cdef const Tiles* tiles = task.tiles
    cdef int64_t width = row.width
    cdef double rz = tiles.multiply_each(w.vectors[INVERSE], r, width, z), pull, pivot
    z[width] = 0
    if not row.ones:
        return rz
    pull = r[width] - n * tiles.dot(task.mean, z, width)
    pivot = n + task.bias_penalty
    pivot -= n * n * tiles.multiply_each(w.vectors[INVERSE], task.mean, width, w.vectors[BORDER])
    z[width] = <floating> (pull / pivot)
    tiles.axpby(1, z, -n * z[width], w.vectors[BORDER], width, z)
    return rz + pull * z[width]


cdef void build_core_system(
    const Task* task, const Row* row, floating n, Scratch* w, floating* a
) noexcept nogil:
    """Write the upper triangle of sym(S'W X) + n remainder + D to `a`.

    It has the row's own core elements, and the mean over all ratings for the rest.
    """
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
    core.index = subset
    core.n = j
    core.beyond = 0
    core.ones = 0
    core.offsets = NULL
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
    unpack_solution(row, z)
    return True


cdef inline double inner(
    const Task* task, const Row* row, const floating* a, const floating* b
) noexcept nogil:
    return task.tiles.dot(a, b, row.width) + a[row.width] * b[row.width]


cdef inline double penalize(
    const Task* task, const Row* row, const floating* d, const floating* x, floating* out
) noexcept nogil:
    """Set out = D x, and return x'D x."""
    out[row.width] = d[row.width] * x[row.width]
    return task.tiles.multiply_each(d, x, row.width, out) + x[row.width] * out[row.width]


cdef inline void axpby(
    const Task* task, const Row* row, double x, floating* a, double y, const floating* b
) noexcept nogil:
    """Set a = x a + y b."""
    task.tiles.axpby(x, a, y, b, row.width, a)
    a[row.width] = <floating> (x * a[row.width] + y * b[row.width])


cdef Result descend(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* u
) noexcept nogil:
    """Take preconditioned conjugate-gradient steps on (X'W X + D) u = X'W y, from the current u.

    Each step is `relaxation` times as long as the best one. The directions are conjugate, so the
    objective falls by relaxation (2 - relaxation) of what the best steps would gain. That gain is
    about r'z. A long row ends with any step for which it is below `small_gain` of the objective.
    """
    cdef floating* r = <floating*> w.vectors[RESIDUAL]
    cdef floating* p = <floating*> w.vectors[DIRECTION]
    cdef floating* z = <floating*> w.vectors[PRECONDITIONED]
    cdef floating* q = <floating*> w.vectors[PRODUCT]
    cdef floating* d = <floating*> w.vectors[PENALTY]
    cdef floating* m = <floating*> w.vectors[PRIOR_MEAN]
    cdef int64_t width = row.width
    cdef floating n = total_weight(<const floating*> row.weights, row.n)
    cdef floating tiny = FLT_MIN if floating is float else DBL_MIN
    cdef double rz = 0, previous = 0, slope, curvature, objective, alpha
    cdef Result result = Result(CORE_CG if row.n >= task.core_from else CG, False, 0)
    cdef Row next_pass = row[0]
    cdef double small_gain = task.small_gain if row.n >= task.one_step_from else 0
    cdef const floating* own  # u less the prior mean
    cdef bint last
    cdef int step

    task.tiles.invert(task.background, penalty, n, task.eigenvalues, width, d, w.vectors[INVERSE])
    d[width] = task.bias_penalty

    # r = X'W (y - X u) - D u
    objective = task.tiles.normal_pass(row, u, True, r) + penalize(task, row, d, u, z)
    axpby(task, row, -1, r, -1, z)
    if task.has_means:  # r gains the pull of the prior mean
        task.tiles.axpby(penalty, m, 0, m, width, z)
        z[width] = task.bias_penalty * m[width]
        axpby(task, row, 1, r, 1, z)
        objective += inner(task, row, z, m) - 2 * inner(task, row, z, u)

    for step in range(task.steps):
        if result.route == CORE_CG:
            if precondition_by_core(task, row, n, step == 0, w, r, z):
                rz = inner(task, row, r, z)
            else:
                result = Result(CG, True, 0)
        if result.route == CG:
            rz = precondition_by_mean(task, row, n, w, r, z)
        if not rz > epsilon_of(u) * previous:  # solved: another direction would be rounding error
            break
        if step == 0:
            p, z = z, p
        else:
            axpby(task, row, rz / previous, p, 1, z)
        previous = rz
        if not inner(task, row, p, p) > tiny / epsilon_of(u):  # its curvature would underflow
            break

        # The last step needs p'X'W X p alone, which is half the work of X'W X p.
        last = step == task.steps - 1 or rz < small_gain * fabs(objective)
        next_pass.backwards = not next_pass.backwards
        curvature = task.tiles.normal_pass(&next_pass, p, False, NULL if last else q)
        curvature += penalize(task, row, d, p, z)
        if not curvature > 0:
            break
        slope = inner(task, row, r, p)
        alpha = slope / curvature
        objective -= task.relaxation * (2 - task.relaxation) * alpha * slope
        axpby(task, row, 1, u, task.relaxation * alpha, p)
        if last:
            break
        axpby(task, row, 1, q, 1, z)
        axpby(task, row, 1, r, -alpha, q)

    if task.has_means:
        axpby(task, row, -1, m, 1, u)
    own = m if task.has_means else u
    objective -= penalty * task.tiles.dot(own, own, width)
    objective -= task.bias_penalty * own[width] * own[width]
    result.squared_error = 0 if objective < 0 else objective
    return result
