"""One sweep over the map W of a ridge regression Z = F W + E, with F sparse.

Each feature's row of W is solved for in turn, given the others, which is the method of Gauss and
Seidel. With noise it is drawn instead, which is a Gibbs sampler. The columns are independent
regressions, so each thread takes a slab of them, and no result depends on the threads.
"""
from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

from .checks cimport require, require_indptr, require_positions, require_threads
from .machine cimport tiles_for
from .scratch cimport Workspace
from .tiles cimport Noise, Row, Tiles, hashed, round_up

import numpy as np

from .quantiles import normal_quantiles


cdef struct Regression:
    const Tiles* tiles
    const int64_t* indptr  # of F'
    const int32_t* indices
    const void* values
    const double* lengths
    const int32_t* groups
    int64_t n_rows, n_features, n_groups, n_columns
    const void* scales
    const void* targets
    void* fitted
    void* map
    const double* ridges
    const double* deviations
    double* squares
    const void* quantiles
    uint32_t seed
    double relaxation


cdef struct Slab:
    int64_t first, count  # its columns
    int64_t width  # the same, padded
    void* residuals
    void* ridges
    void* spreads
    void* zeros
    void* normal
    void* feature
    double* squares


cdef void add_squares(const floating* x, int64_t count, double* sums) noexcept nogil:
    cdef int64_t j
    for j in range(count):
        sums[j] += <double> x[j] * x[j]


cdef void scale_difference(
    floating scale, const floating* a, const floating* b, int64_t n, floating* out
) noexcept nogil:
    cdef int64_t j
    for j in range(n):
        out[j] = scale * (a[j] - b[j])


cdef void subtract_scaled(
    const floating* a, floating scale, const floating* b, int64_t n, floating* out
) noexcept nogil:
    cdef int64_t j
    for j in range(n):
        out[j] = a[j] - scale * b[j]


cdef void set_priors(const Regression* problem, const Slab* slab, floating* ridges) noexcept nogil:
    cdef double shrinkage = sqrt(problem.relaxation * (2 - problem.relaxation))
    cdef int64_t group, j
    for j in range(problem.n_groups * slab.width):
        ridges[j] = 1  # for the padding
    for j in range(slab.count):
        if problem.deviations:
            (<floating*> slab.spreads)[j] = shrinkage * problem.deviations[slab.first + j]
        for group in range(problem.n_groups):
            ridges[group * slab.width + j] = (
                problem.ridges[group * problem.n_columns + slab.first + j]
            )


cdef void sweep_slab(
    const Regression* problem, const Slab* slab, floating* residuals
) noexcept nogil:
    cdef const floating* scales = <const floating*> problem.scales
    cdef const floating* targets = <const floating*> problem.targets + slab.first
    cdef floating* fitted = <floating*> problem.fitted + slab.first
    cdef floating* ridges = <floating*> slab.ridges
    cdef floating* w = <floating*> slab.feature
    cdef floating* stored
    cdef int64_t stride = problem.n_columns, count = slab.count, width = slab.width, i, f, group
    cdef Noise noise = Noise(problem.quantiles, 0)
    cdef Row row

    set_priors(problem, slab, ridges)
    for i in range(problem.n_rows):
        scale_difference(
            scales[i], targets + i * stride, fitted + i * stride, count, residuals + i * width
        )

    row.factors = residuals
    row.width = width
    for f in range(problem.n_features):
        row.n = problem.indptr[f + 1] - problem.indptr[f]
        if not problem.lengths[f] > 0:
            continue
        row.index = problem.indices + problem.indptr[f]
        row.values = <const floating*> problem.values + problem.indptr[f]
        group = problem.groups[f]
        if problem.deviations:
            noise.key = hashed(problem.seed, f)
            problem.tiles.add_noise(&noise, slab.first, count, 1, NULL, slab.zeros, slab.normal)
        stored = <floating*> problem.map + f * stride + slab.first
        memcpy(w, stored, count * sizeof(floating))
        problem.tiles.draw_feature(
            &row, problem.lengths[f], problem.relaxation, ridges + group * width, slab.spreads,
            slab.normal, w,
        )
        memcpy(stored, w, count * sizeof(floating))
        add_squares(w, count, slab.squares + (group + 1) * width)

    for i in range(problem.n_rows):
        if scales[i] > 0:
            subtract_scaled(
                targets + i * stride, 1 / scales[i], residuals + i * width, count,
                fitted + i * stride,
            )
            add_squares(residuals + i * width, count, slab.squares)
    for i in range(problem.n_groups + 1):
        memcpy(
            problem.squares + i * stride + slab.first, slab.squares + i * width,
            count * sizeof(double),
        )


cdef double scale_feature(
    const int32_t* indices, const floating* values, int64_t n, const floating* scales, floating* out
) noexcept nogil:
    cdef double length = 0
    cdef int64_t i
    for i in range(n):
        out[i] = values[i] * scales[indices[i]]
        length += <double> out[i] * out[i]
    return length


def scale_features(
    const int64_t[::1] indptr, const int32_t[::1] indices, const floating[::1] values,
    const floating[::1] scales, floating[::1] out, int n_threads,
):
    """Given F' in CSR form, write the values of (S F)', and return its rows' squared lengths."""
    cdef int64_t n_features = indptr.shape[0] - 1, f, first
    cdef int run = max(1, n_features // 256)
    require_threads(n_threads)
    require_indptr(indptr, indices.shape[0])
    require_positions(indices, scales.shape[0], "indices")
    require(
        values.shape[0] == out.shape[0] == indices.shape[0], "indices, values and out must pair up"
    )
    result = np.zeros(n_features)
    cdef double[::1] lengths = result
    for f in prange(
        n_features, nogil=True, schedule="dynamic", chunksize=run, num_threads=n_threads
    ):
        first = indptr[f]
        if first < indptr[f + 1]:
            lengths[f] = scale_feature(
                &indices[first], &values[first], indptr[f + 1] - first, &scales[0], &out[first]
            )
    return result


def sweep_map(
    const int64_t[::1] indptr, const int32_t[::1] indices, const floating[::1] values,
    const double[::1] lengths, const int32_t[::1] groups, const floating[::1] scales,
    const floating[:, ::1] targets, floating[:, ::1] fitted, floating[:, ::1] map_,
    const double[:, ::1] ridges, const double[::1] deviations, double relaxation, uint32_t seed,
    str instruction_set, int n_threads,
):
    """Update `map_`, which is W, in place, and keep `fitted` equal to F W.

    With S the diagonal of `scales`, column c has the objective
    |S (Z - F W)[:, c]|^2 + the sum over f of ridges[groups[f], c] W[f, c]^2.
    The first three arrays are (S F)' in CSR form, and `lengths` are the squared lengths of its
    rows. A feature that no row has is left as it is, and so is a row whose scale is zero.

    With `deviations`, the draws have a density in proportion to
    exp(-objective / (2 deviations[c]^2)). A `relaxation` above 1 overshoots, and keeps them so.

    Returns each column's sum of squares: of S E in the first row, and then of each group of W.
    """
    cdef const Tiles* tiles = tiles_for(instruction_set, sizeof(floating))
    cdef int64_t n_rows = targets.shape[0], n_columns = targets.shape[1], n_groups = ridges.shape[0]
    require_threads(n_threads)
    require_indptr(indptr, indices.shape[0])
    require_positions(indices, n_rows, "indices")
    require_positions(groups, n_groups, "groups")
    require(values.shape[0] == indices.shape[0], "indices and values must pair up")
    require(
        indptr.shape[0] - 1 == lengths.shape[0] == groups.shape[0] == map_.shape[0] > 0,
        "indptr, lengths, groups and the map must have the same features",
    )
    require(
        fitted.shape[0] == scales.shape[0] == n_rows,
        "fitted and scales must have the rows of targets",
    )
    require(
        fitted.shape[1] == map_.shape[1] == ridges.shape[1] == n_columns > 0,
        "fitted, the map and ridges must have the columns of targets",
    )
    require(
        deviations is None or deviations.shape[0] == n_columns,
        "deviations must have a number for each column of targets",
    )
    require(0 < relaxation < 2, "relaxation must be between 0 and 2")

    result = np.zeros((n_groups + 1, n_columns))
    if indices.shape[0] == 0:
        return result
    cdef const floating[::1] quantiles
    cdef double[:, ::1] squares = result
    cdef Regression problem = Regression(
        tiles, &indptr[0], &indices[0], &values[0], &lengths[0], &groups[0], n_rows, map_.shape[0],
        n_groups, n_columns, &scales[0], &targets[0, 0], &fitted[0, 0], &map_[0, 0], &ridges[0, 0],
        NULL, &squares[0, 0], NULL, seed, relaxation,
    )
    if deviations is not None:
        quantiles = normal_quantiles(np.asarray(values).dtype.name)
        problem.quantiles = &quantiles[0]
        problem.deviations = &deviations[0]

    cdef int64_t n_vectors = round_up(n_columns, tiles.lanes) // tiles.lanes, at, line
    cdef int n_slabs = min(n_threads, n_vectors)
    cdef Workspace space = Workspace(1, 1, sizeof(floating), 0)
    cdef Slab* slabs = <Slab*> space.allocate(n_slabs * sizeof(Slab))
    cdef Slab* slab
    for at in range(n_slabs):
        slab = &slabs[at]
        slab.first = at * n_vectors // n_slabs * tiles.lanes
        slab.width = (at + 1) * n_vectors // n_slabs * tiles.lanes - slab.first
        slab.count = min(slab.width, n_columns - slab.first)
        line = slab.width * sizeof(floating)
        slab.residuals = space.allocate(n_rows * line)
        slab.ridges = space.allocate(n_groups * line)
        slab.spreads = space.allocate(line)
        slab.zeros = space.allocate(line)
        slab.normal = space.allocate(line + 64)  # the margins keep threads off each other's lines
        slab.feature = space.allocate(line + 64)
        slab.squares = <double*> space.allocate((n_groups + 1) * slab.width * sizeof(double) + 64)
    for at in prange(n_slabs, nogil=True, schedule="static", num_threads=n_slabs):
        sweep_slab(&problem, &slabs[at], <floating*> slabs[at].residuals)
    return result
