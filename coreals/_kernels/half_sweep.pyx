"""One half-sweep: owns the threads and their buffers, and sends each row down its route."""
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memcpy, memset

from .checks cimport all_below, require, require_indptr
from .descent cimport descend
from .exact cimport solve_exactly
from .machine cimport tiles_for
from .perturbed cimport draw_row
from .sampling cimport solve_sampled
from .scratch cimport BLOCK, Scratch, Workspace
from .sketched cimport solve_sketched
from .task cimport (
    AUTO, BLEV, BLOCK_CORE, CORE, DUAL, FLAGGED, FULL, N_ROUTES, PRIOR_MEAN, UNIF, Result, Task,
)
from .team cimport Team, form_team
from .tiles cimport Row, Tiles, round_up

import numpy as np

from .buffers import is_aligned
from .quantiles import normal_quantiles

ROUTES = ("cholesky", "dual", "sketch", "cg", "core-cg", "sample", "nonnegative")
cdef dict METHODS = {
    "full": FULL,
    "core": CORE,
    "block-core": BLOCK_CORE,
    "flagged": FLAGGED,
    "unif": UNIF,
    "blev": BLEV,
    "auto": AUTO,
}
cdef double SECONDS_BETWEEN_SIGNAL_CHECKS = 0.1


cdef struct Rows:
    Row common
    const int64_t* indptr
    int64_t n_ratings
    int64_t n_fixed
    int64_t first_number
    const double* penalty
    const int64_t* sizes
    const void* vectors
    const void* transposed
    const void* means
    const void* mean_biases
    void* factors
    void* bias


cdef struct Tally:
    double squared_error
    int64_t fallbacks
    bint out_of_range  # an index was not that of a fixed row, so nothing was solved
    int64_t ratings[N_ROUTES]


cdef void* address(array) except? NULL:
    return NULL if array is None else <void*> <size_t> array.ctypes.data


cdef inline Result update_row(
    const Task* task, const Row* row, int64_t i, double penalty, int64_t s, Scratch* w, floating* u
) noexcept nogil:
    """Update `u`, row i's solution. It keeps s elements a column, or in all, or s ratings."""
    cdef Result result
    cdef Row next_pass = row[0]
    if row.n == 0:
        memset(u, 0, (row.width + 1) * sizeof(floating))
        return Result(DUAL, False, 0)
    if task.quantiles:
        return draw_row(task, row, i, penalty, w, u)
    if task.method == AUTO and row.n > task.dual_up_to:
        return descend(task, row, penalty, w, u)
    if (
        task.method == FLAGGED
        or (task.method == CORE and s < row.n)
        or (task.method == BLOCK_CORE and s < row.n * row.rank)
    ):
        result = solve_sketched(task, row, penalty, s, w, u)
    elif (task.method == UNIF or task.method == BLEV) and s < row.n:
        result = solve_sampled(task, row, i, penalty, s, w, u)
    else:
        result = solve_exactly(task, row, penalty, w, u)
    next_pass.backwards = True
    result.squared_error = task.tiles.normal_pass(&next_pass, u, True, NULL)
    return result


cdef void solve_block(
    const Task* task, const Rows* rows, int64_t first, int64_t count, Scratch* w, Tally* tally,
    floating* u,
) noexcept nogil:
    """Update `count` rows, at most BLOCK. With `vectors` they are rotated to them and back."""
    cdef Row row = rows.common
    cdef int64_t rank = row.rank, width = row.width, i, start, s
    cdef floating* factors = <floating*> rows.factors + first * rank
    cdef floating* block = <floating*> w.block
    cdef floating* solved = <floating*> w.rotated if rows.vectors else block
    cdef floating* m = <floating*> w.vectors[PRIOR_MEAN]
    cdef Result result
    if task.method == AUTO or task.nonnegative:  # the others do not start from the last solution
        memset(block, 0, round_up(count, 4) * width * sizeof(floating))
        for i in range(count):
            memcpy(block + i * width, factors + i * rank, rank * sizeof(floating))
    if rows.vectors:
        task.tiles.multiply(block, rows.vectors, round_up(count, 4), rank, width, solved)

    for i in range(first, first + count):
        start = rows.indptr[i]
        row.n = rows.indptr[i + 1] - start
        row.beyond = rows.n_ratings - rows.indptr[i + 1]
        row.index = rows.common.index + start
        row.values = <const floating*> rows.common.values + start
        if row.weights:
            row.weights = <const floating*> rows.common.weights + start
        memcpy(u, solved + (i - first) * width, width * sizeof(floating))
        u[width] = (<floating*> rows.bias)[i] if row.ones else 0
        if task.has_means:
            memcpy(m, <const floating*> rows.means + i * width, width * sizeof(floating))
            m[width] = (<const floating*> rows.mean_biases)[i] if row.ones else 0
        s = rows.sizes[i] if rows.sizes else 0
        result = update_row(task, &row, rows.first_number + i, rows.penalty[i], s, w, u)
        memcpy(solved + (i - first) * width, u, width * sizeof(floating))
        if row.ones:
            (<floating*> rows.bias)[i] = u[width]
        tally.squared_error += result.squared_error
        tally.fallbacks += result.fell_back
        tally.ratings[<int> result.route] += row.n

    if rows.vectors:
        task.tiles.multiply(solved, rows.transposed, round_up(count, 4), rank, width, block)
    for i in range(count):
        memcpy(factors + i * rank, block + i * width, rank * sizeof(floating))


cdef Tally solve_chunk(
    const Task* task, const Rows* rows, int64_t first, int64_t end, Scratch* w, floating* u
) noexcept nogil:
    cdef Tally tally
    cdef int64_t start = rows.indptr[first]
    memset(&tally, 0, sizeof(Tally))
    # Here the check is shared between the threads, and it brings the indices into the cache.
    if not all_below(rows.common.index + start, rows.indptr[end] - start, rows.n_fixed):
        tally.out_of_range = True
        return tally
    while first < end:
        solve_block(task, rows, first, min(BLOCK, end - first), w, &tally, u)
        first += BLOCK
    return tally


cdef int check_shapes(
    const int64_t[::1] indptr, int64_t n_ratings, const floating[::1] values,
    const floating[::1] weights, const floating[:, ::1] fixed, const floating[::1] fixed_bias,
    const floating[:, ::1] factors, const floating[::1] bias, plan,
) except -1:
    cdef int64_t n_rows = factors.shape[0], rank = factors.shape[1]
    cdef int64_t lanes = tiles_for(plan.instruction_set, sizeof(floating)).lanes
    require(plan.method in METHODS, "the plan must name one of the kernel's methods")
    require(indptr.shape[0] == n_rows + 1, "the solved factors must have a row for each row")
    require_indptr(indptr, n_ratings)
    require(values.shape[0] == n_ratings > 0, "indices and values must pair up, and not be empty")
    require(weights is None or weights.shape[0] == n_ratings, "values and weights must pair up")
    require(
        rank > 0 and fixed.shape[1] == round_up(rank, lanes) and is_aligned(fixed),
        "the fixed factors must have the rank of the solved ones, and be padded and aligned",
    )
    require(fixed.shape[0] > 0, "the fixed factors must have a row")
    require((bias is None) == (fixed_bias is None), "both sides must have biases, or neither")
    if bias is not None:
        require(
            bias.shape[0] == n_rows and fixed_bias.shape[0] == fixed.shape[0],
            "each side must have a bias for each row of its factors",
        )
    if plan.implicit:
        require(weights is not None and bias is None, "implicit rows need weights, and no biases")
    plan.check(np.diff(indptr), np.asarray(fixed), rank, bias is not None)
    return 0


def solve_rows(
    const int64_t[::1] indptr,
    const int32_t[::1] indices,
    const floating[::1] values,
    const floating[::1] weights,
    const floating[:, ::1] fixed,
    const floating[::1] fixed_bias,
    floating[:, ::1] factors,
    floating[::1] bias,
    plan,
):
    """Update `factors` and `bias` in place; weights and biases may be None.

    `fixed` is aligned and padded, and rotated if the plan has a basis. Returns the squared error,
    the number of ratings that took each of ROUTES, and the number of rows that fell back.
    """
    check_shapes(indptr, indices.shape[0], values, weights, fixed, fixed_bias, factors, bias, plan)
    cdef const int64_t[:, ::1] chunks = plan.chunks
    cdef int n_threads = plan.n_threads, thread
    cdef int64_t rank = factors.shape[1], c
    cdef int64_t longest = plan.longest_sketched
    cdef int64_t rivals = rank if plan.method == "block-core" else 1
    cdef Workspace space = Workspace(n_threads, rank, sizeof(floating), longest, rivals)
    cdef Tally* tallies = <Tally*> space.allocate(chunks.shape[0] * sizeof(Tally))
    cdef double* checked = <double*> space.allocate(sizeof(double))
    cdef Task task
    cdef Rows rows
    cdef const Tiles* alone = tiles_for(plan.instruction_set, sizeof(floating))
    cdef Team* team
    cdef int64_t n_huge = plan.n_huge

    memset(&task, 0, sizeof(Task))
    task.tiles = alone
    task.method = METHODS[plan.method]
    task.bias_penalty = plan.bias_penalty
    task.seed = plan.seed
    task.nonnegative = plan.nonnegative
    task.has_means = plan.means is not None
    task.gram = address(plan.gram)
    task.codes = <const int8_t*> address(plan.codes)
    task.has_core = <const int8_t*> address(plan.has_core)
    task.posv_from = plan.posv_from
    task.gesv_from = plan.gesv_from
    task.dual_up_to = plan.dual_up_to
    task.core_from = plan.core_from
    task.steps = plan.steps
    task.small_gain = plan.small_gain
    task.one_step_from = plan.one_step_from
    task.relaxation = plan.relaxation
    if plan.draw is not None:
        task.quantiles = address(normal_quantiles(np.asarray(values).dtype.name))
        task.solved_precisions = address(plan.draw.solved_precisions)
        task.fixed_precisions = address(plan.draw.fixed_precisions)
        task.fewer_steps_from = plan.draw.fewer_steps_from
        task.row_errors = <double*> address(plan.draw.row_errors)

    memset(&rows, 0, sizeof(Rows))
    rows.common.factors = &fixed[0, 0]
    rows.common.width = fixed.shape[1]
    rows.common.rank = rank
    rows.common.index = &indices[0]
    rows.common.values = &values[0]
    rows.indptr = &indptr[0]
    rows.factors = &factors[0, 0]
    rows.n_ratings = indices.shape[0]
    rows.first_number = plan.first_number
    rows.n_fixed = fixed.shape[0]
    rows.penalty = <const double*> address(plan.penalty)
    rows.means = address(plan.means)
    rows.mean_biases = address(plan.mean_biases)
    rows.sizes = <const int64_t*> address(plan.sizes)
    rows.common.implicit = plan.implicit
    if weights is not None:
        rows.common.weights = &weights[0]
    if bias is not None:
        rows.common.ones = 1
        rows.common.offsets = &fixed_bias[0]
        rows.bias = &bias[0]
    rows.common.stride = round_up(rank + rows.common.ones + 1, task.tiles.lanes)
    if plan.basis is not None:
        rows.vectors = address(plan.basis.vectors)
        rows.transposed = address(plan.basis.transposed)
        task.eigenvalues = address(plan.basis.eigenvalues)
        task.background = address(plan.basis.background)
        task.mean = address(plan.basis.mean)
        task.remainder = address(plan.basis.remainder)

    if n_huge:
        team = form_team(alone, space, n_threads, rows.common.stride, sizeof(floating))
        task.tiles = &team.tiles
        rows.common.team = team
        for c in range(n_huge):
            with nogil:
                tallies[c] = solve_chunk(
                    &task, &rows, chunks[c, 0], chunks[c, 1], space.threads,
                    <floating*> space.threads.solution,
                )
            PyErr_CheckSignals()
        task.tiles = alone

    checked[0] = monotonic()
    for c in prange(n_huge, chunks.shape[0], nogil=True, schedule="dynamic", num_threads=n_threads):
        thread = threadid()
        tallies[c] = solve_chunk(
            &task, &rows, chunks[c, 0], chunks[c, 1], &space.threads[thread],
            <floating*> space.threads[thread].solution,
        )
        if thread == 0 and monotonic() - checked[0] > SECONDS_BETWEEN_SIGNAL_CHECKS:
            checked[0] = monotonic()
            with gil:
                PyErr_CheckSignals()

    # Summed in the order of the chunks, so that the threads do not change the rounding.
    squared_error = 0.0
    fallbacks = 0
    ratings = np.zeros(N_ROUTES, np.int64)
    cdef int64_t[::1] by_route = ratings
    cdef int route
    for c in range(chunks.shape[0]):
        require(not tallies[c].out_of_range, "indices must be rows of the fixed factors")
        squared_error += tallies[c].squared_error
        fallbacks += tallies[c].fallbacks
        for route in range(N_ROUTES):
            by_route[route] += tallies[c].ratings[route]
    return squared_error, ratings, fallbacks
