"""A row's draw from its posterior, for method="bayes". task.pxd defines the symbols.

Here W, times the row's own precision, holds those of the ratings' noise, and D likewise those of
the prior. With such noise added to y and to m, the solution of the row's regression is a draw. The
counters of the row's hash run over m first, and then over y.
"""
from libc.math cimport sqrt

from .descent cimport descend
from .task cimport PRIOR_MEAN
from .tiles cimport Noise, hashed


cdef void set_precisions(const Task* task, const Row* row, floating* out) noexcept nogil:
    cdef const floating* of_fixed = <const floating*> task.fixed_precisions
    cdef const floating* weights = <const floating*> row.weights
    cdef int64_t i
    for i in range(row.n):
        out[i] = of_fixed[row.index[i]]
    if weights:
        for i in range(row.n):
            out[i] *= weights[i]


cdef Result draw_row(
    const Task* task, const Row* row, int64_t number, double penalty, Scratch* w, floating* u
) noexcept nogil:
    cdef Noise noise = Noise(task.quantiles, hashed(task.seed, number))
    cdef floating* m = <floating*> w.vectors[PRIOR_MEAN]
    cdef floating* of_bias = m + row.width
    # Steps that overshoot need less noise to leave the same distribution unchanged.
    cdef double variance = 2 / task.relaxation - 1
    cdef double size = sqrt(variance / (<const floating*> task.solved_precisions)[number])
    cdef Row noisy = row[0]
    cdef Task of_row = task[0]
    cdef Result result

    if task.fixed_precisions:
        set_precisions(task, row, <floating*> w.subset_weights)
        noisy.weights = w.subset_weights
    if row.n >= task.fewer_steps_from:
        of_row.steps -= 1
    task.tiles.add_noise(&noise, 0, row.rank, size / sqrt(penalty), NULL, m, m)
    if row.ones:
        task.tiles.add_noise(
            &noise, row.rank, 1, size / sqrt(task.bias_penalty), NULL, of_bias, of_bias
        )
    task.tiles.add_noise(
        &noise, row.rank + 1, row.n, size, noisy.weights, row.values, w.subset_values
    )
    noisy.values = w.subset_values
    result = descend(&of_row, &noisy, penalty, w, u)
    result.squared_error = task.tiles.normal_pass(row, u, True, NULL)
    task.row_errors[number] = result.squared_error
    return result
