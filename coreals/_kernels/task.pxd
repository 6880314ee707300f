# What the updates of a row share.
#
# X (n by k, with a last column of ones if there are biases) holds the fixed side's factors for the
# row's ratings y, whose weights are the diagonal W. D is the diagonal penalty, and S is X with only
# its core elements. The row's objective is (y - X u)'W (y - X u) + u'D u.
#
# With implicit feedback, y is the preference and W the confidence less 1, and the objective gains
# u'Y'Y u - 2 y'X u + y'y, where Y is all the fixed factors.
#
# With features the penalty is on u - m, where m is the prior mean. Otherwise m is zero.
#
# In `u` and m, the bias sits at position `width`, after the padding.
from cython cimport floating
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.stdint cimport int8_t, int64_t, uint32_t
from libc.string cimport memset

from .scratch cimport Scratch
from .systems cimport System
from .tiles cimport Row, Tiles


cdef enum Method:
    FULL
    CORE
    BLOCK_CORE
    FLAGGED
    UNIF
    BLEV
    AUTO


cdef enum Route:
    CHOLESKY
    DUAL
    SKETCH
    CG
    CORE_CG
    SAMPLE
    NONNEGATIVE


cdef enum:
    N_ROUTES = 7


cdef enum:  # the uses of Scratch.vectors
    PIVOTS
    RIGHT
    RESIDUAL
    DIRECTION
    PRECONDITIONED
    PRODUCT
    PENALTY
    INVERSE
    BORDER
    PRIOR_MEAN


cdef struct Task:
    # plan.py describes the fields.
    const Tiles* tiles
    Method method
    double bias_penalty
    uint32_t seed
    bint nonnegative
    bint has_means
    const void* gram
    const int8_t* codes
    const int8_t* has_core
    int64_t posv_from, gesv_from
    const void* eigenvalues
    const void* background
    const void* mean
    const void* remainder
    int64_t dual_up_to, core_from, one_step_from
    int steps
    double relaxation, small_gain
    const void* quantiles  # NULL unless the rows are drawn
    const void* solved_precisions
    const void* fixed_precisions
    int64_t fewer_steps_from
    double* row_errors


cdef struct Result:
    Route route
    bint fell_back
    double squared_error


cdef inline double epsilon_of(const floating* array) noexcept nogil:
    return FLT_EPSILON if floating is float else DBL_EPSILON


cdef inline System system_in(
    const Task* task, Scratch* w, int64_t order, int64_t stride, int64_t lapack_from
) noexcept nogil:
    return System(
        task.tiles, w.system, order, stride, order >= lapack_from, w.vectors[PIVOTS], w.pivots
    )


cdef inline void complete_system(
    const Task* task, const Row* row, double penalty, Scratch* w, floating* a
) noexcept nogil:
    """Add [D  D m] to [X'W X  X'W y], or to its sketch; and with implicit feedback Y'Y and X'y."""
    cdef const floating* gram = <const floating*> task.gram
    cdef floating* pull = <floating*> w.vectors[PRODUCT]
    cdef const floating* m = <const floating*> w.vectors[PRIOR_MEAN]
    cdef int64_t i, j, order = row.rank + row.ones
    for j in range(row.rank):
        a[j * row.stride + j] += <floating> penalty
    if task.has_means:
        for j in range(row.rank):
            a[j * row.stride + order] += <floating> penalty * m[j]
        if row.ones:
            a[row.rank * row.stride + order] += <floating> task.bias_penalty * m[row.width]
    if row.ones:
        a[row.rank * row.stride + row.rank] += <floating> task.bias_penalty
    if row.implicit:
        task.tiles.combine(row, row.values, pull)
        for i in range(row.rank):
            for j in range(row.rank):
                a[i * row.stride + j] += gram[i * row.width + j]
            a[i * row.stride + row.rank] += pull[i]


cdef inline void unpack_solution(const Row* row, floating* x) noexcept nogil:
    """Turn a system's solution into the layout of `u`."""
    cdef floating bias = x[row.rank] if row.ones else 0
    memset(x + row.rank, 0, (row.width - row.rank) * sizeof(floating))
    x[row.width] = bias
