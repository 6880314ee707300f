"""The paper's baselines: the exact solve on s of a row's ratings. task.pxd defines the symbols.

Each random number is a hash of the half-sweep's seed, the row and a counter, so no thread has a
generator. docs/method.md defines the draws, and both backends make the same ones.
"""
from libc.math cimport log
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from .exact cimport solve_exactly
from .scratch cimport Candidate
from .selection cimport lowest_bit, partial_quicksort
from .systems cimport System, solve_symmetric
from .task cimport RESIDUAL, RIGHT, SAMPLE, UNIF, epsilon_of, system_in
from .tiles cimport hashed


cdef inline void choose(uint64_t* chosen, int64_t i) noexcept nogil:
    chosen[i >> 6] |= (<uint64_t> 1) << (i & 63)


cdef void choose_uniformly(uint32_t key, int64_t n, int64_t s, uint64_t* chosen) noexcept nogil:
    """Set s of the first n bits of `chosen` by Floyd's algorithm, which takes s draws."""
    cdef int64_t top, i
    for top in range(n - s, n):
        i = hashed(key, top) % <uint32_t> (top + 1)
        choose(chosen, top if (chosen[i >> 6] >> (i & 63)) & 1 else i)


cdef bint find_leverage(
    const Task* task, const Row* row, Scratch* w, floating* out
) noexcept nogil:
    """Set out[i] = x_i'(X'W X)^-1 x_i, over the factors alone, and return whether that succeeded.

    It is found as |x_i U^-1|^2, where U'U = X'W X.
    """
    cdef int64_t rank = row.rank, stride = row.stride, width = row.width, i, j, c
    cdef System system = system_in(task, w, rank, stride, task.posv_from)
    cdef floating* a = <floating*> w.system
    cdef floating* inverse = <floating*> w.spare
    cdef floating largest = 0, factor
    task.tiles.gram(row, w.panel, a)
    for j in range(rank):
        largest = max(largest, a[j * stride + j])
    for j in range(rank):  # so that dependent columns count once
        a[j * stride + j] += <floating> (16 * rank * epsilon_of(a) * largest)
    memset(w.vectors[RIGHT], 0, stride * sizeof(floating))
    if not solve_symmetric(&system, <floating*> w.vectors[RIGHT], <floating*> w.vectors[RESIDUAL]):
        return False
    memset(inverse, 0, rank * width * sizeof(floating))
    for i in range(rank - 1, -1, -1):
        inverse[i * width + i] = 1 / a[i * stride + i]
        for j in range(i + 1, rank):
            factor = a[i * stride + j] * inverse[i * width + i]
            for c in range(j & -4, width):
                inverse[i * width + c] -= factor * inverse[j * width + c]
    task.tiles.norms_after(row, inverse, w.panel, w.system, out)
    return True


cdef void choose_by_leverage(
    const Task* task, const Row* row, uint32_t key, int64_t s, Scratch* w, floating* leverage
) noexcept nogil:
    """Mark s ratings in w.masks, drawn one after another in proportion to their leverage.

    The s first to ring of exponential clocks are such draws, in proportion to the clocks' rates. A
    row no longer than the rank has leverage 1 throughout.
    """
    cdef bint unequal = row.n > row.rank and find_leverage(task, row, w, leverage)
    cdef double rate
    cdef int64_t i
    for i in range(row.n):
        rate = leverage[i] if unequal else 1
        if unequal and row.weights:
            rate *= (<const floating*> row.weights)[i]
        w.candidates[i] = Candidate(rate / -log(((hashed(key, i) >> 9) + 0.5) / (1 << 23)), i)
    partial_quicksort(w.candidates, row.n, s)
    for i in range(s):
        choose(w.masks, w.candidates[i].position)


cdef Result solve_sampled(
    const Task* task, const Row* row, int64_t number, double penalty, int64_t s, Scratch* w,
    floating* u,
) noexcept nogil:
    cdef int64_t words = (row.n + 63) // 64, at, i
    cdef uint32_t key = hashed(task.seed, number)
    cdef floating* values = <floating*> w.subset_values
    cdef floating* weights = <floating*> w.subset_weights
    cdef uint64_t word
    cdef Row sample = row[0]
    cdef Result result
    memset(w.masks, 0, words * sizeof(uint64_t))
    if task.method == UNIF:
        choose_uniformly(key, row.n, s, w.masks)
    else:
        choose_by_leverage(task, row, key, s, w, values)

    sample.n = 0
    sample.beyond = 0
    sample.index = w.subset
    sample.values = values
    if row.weights:
        sample.weights = weights
    for at in range(words):
        word = w.masks[at]
        while word:
            i = 64 * at + lowest_bit(word)
            w.subset[sample.n] = row.index[i]
            values[sample.n] = (<const floating*> row.values)[i]
            if row.weights:
                weights[sample.n] = (<const floating*> row.weights)[i]
            sample.n += 1
            word &= word - 1
    result = solve_exactly(task, &sample, penalty, w, u)
    result.route = SAMPLE
    return result
