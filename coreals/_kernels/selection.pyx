"""Exact selection of core elements: the largest magnitudes, ties going to the lower index."""
from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from .checks cimport require, require_threads
from .scratch cimport Workspace
from .tiles cimport PANEL, STRIP, round_up

import numpy as np

from .buffers import aligned


cdef inline bint outranks(Candidate a, Candidate b) noexcept nogil:
    return (a.magnitude > b.magnitude) | (
        (a.magnitude == b.magnitude) & (a.position < b.position)
    )


cdef void partial_quicksort(Candidate* items, int64_t n, int64_t s) noexcept nogil:
    """Move the s best items to the front, with the s-th best last among them."""
    cdef int64_t low = 0, high = n - 1, i, split
    cdef uint64_t state = n
    cdef Candidate pivot, item
    while low < high:
        # A scrambled pivot keeps sorted and patterned columns linear. No result depends on it.
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        i = low + <int64_t> ((state >> 32) * <uint64_t> (high - low + 1) >> 32)
        pivot = items[i]
        items[i] = items[high]
        split = low
        for i in range(low, high):  # always swapping leaves no branch to mispredict
            item = items[i]
            items[i] = items[split]
            items[split] = item
            split += outranks(item, pivot)
        items[high] = items[split]
        items[split] = pivot
        if split == s - 1:
            return
        if split < s:
            low = split + 1
        else:
            high = split - 1


cdef void select_core(
    const Tiles* tiles, const Row* row, const floating* factors, const int8_t* codes, int64_t s,
    Scratch* w,
) noexcept nogil:
    """Set w.masks to the s largest magnitudes of each column of the row's X.

    Vector counts on the codes settle all entries but those that share the s-th largest's code.
    """
    cdef int64_t columns = round_up(row.rank, STRIP), panels = round_up(row.n, PANEL) // PANEL
    cdef int64_t j, panel, i, found, wanted
    cdef uint64_t word, several
    tiles.narrow(row, codes, columns, s, w.strip, w.masks, w.boundary, w.n_above, w.distrust)
    for j in range(row.rank):
        found, wanted, several = 0, s - w.n_above[j], 0
        for panel in range(panels):
            word = w.boundary[panel * columns + j]
            found += word != 0
            several |= word & (word - 1)
        if found == wanted and not several:  # as is usual in a short row
            for panel in range(panels):
                w.masks[panel * columns + j] |= w.boundary[panel * columns + j]
            continue
        found = 0
        for panel in range(panels):
            word = w.boundary[panel * columns + j]
            while word:
                i = panel * PANEL + lowest_bit(word)
                w.candidates[found].magnitude = fabs(factors[row.index[i] * row.width + j])
                w.candidates[found].position = i
                found += 1
                word &= word - 1
        if wanted < found:
            partial_quicksort(w.candidates, found, wanted)
        for found in range(wanted):
            i = w.candidates[found].position
            w.masks[i // PANEL * columns + j] |= (<uint64_t> 1) << (i % PANEL)


cdef void select_block(
    const Tiles* tiles, const Row* row, const floating* factors, const int8_t* codes, int64_t s,
    Scratch* w,
) noexcept nogil:
    """Set w.masks to the s largest magnitudes of the row's whole X. All columns share one code."""
    cdef int64_t columns = round_up(row.rank, STRIP), panels = round_up(row.n, PANEL) // PANEL
    cdef int64_t[4][256] counts  # four, so that equal codes do not wait on each other
    cdef int64_t i, j, panel, here, found = 0, code = 255
    cdef const int8_t* line
    cdef uint64_t word
    memset(counts, 0, sizeof(counts))
    for i in range(row.n):
        line = codes + row.index[i] * columns
        for j in range(row.rank):
            counts[j & 3][line[j] + 128] += 1
    while True:
        here = counts[0][code] + counts[1][code] + counts[2][code] + counts[3][code]
        if here >= s:
            break
        s -= here
        code -= 1
    tiles.mark(row, codes, columns, <int> code - 128, w.strip, w.masks)
    tiles.mark(row, codes, columns, <int> code - 129, w.strip, w.boundary)
    for panel in range(panels):
        for j in range(row.rank):
            word = w.boundary[panel * columns + j] ^ w.masks[panel * columns + j]
            while word:
                i = panel * PANEL + lowest_bit(word)
                w.candidates[found].magnitude = fabs(factors[row.index[i] * row.width + j])
                w.candidates[found].position = i * row.rank + j
                found += 1
                word &= word - 1
    partial_quicksort(w.candidates, found, s)
    for found in range(s):
        i, j = w.candidates[found].position // row.rank, w.candidates[found].position % row.rank
        w.masks[i // PANEL * columns + j] |= (<uint64_t> 1) << (i % PANEL)


cdef void encode_row(
    const floating* row, const floating* edges, int64_t rank, uint8_t* codes
) noexcept nogil:
    """Bisect for all columns in step, so that the searches do not wait for each other."""
    cdef int64_t j, step = 128
    while step:
        for j in range(rank):
            codes[j] += step * (edges[255 * j + codes[j] + step - 1] < <floating> fabs(row[j]))
        step //= 2
    for j in range(rank):
        codes[j] -= 127


def rank_codes(const floating[:, ::1] factors, const floating[:, ::1] edges, int n_threads):
    """Return a byte for each element, from -127 to 127, that never falls as the magnitude grows.

    `edges` holds, for each column, 255 rising magnitudes of which the last is infinite. A code
    counts the edges below the magnitude.
    """
    cdef int64_t rank = edges.shape[0], i
    require_threads(n_threads)
    require(
        0 < rank <= factors.shape[1] and edges.shape[1] == 255,
        "edges must have 255 magnitudes for each column of factors",
    )
    result = aligned((factors.shape[0], round_up(rank, STRIP)), np.int8)
    cdef int8_t[:, ::1] codes = result
    for i in prange(factors.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        encode_row(&factors[i, 0], &edges[0, 0], rank, <uint8_t*> &codes[i, 0])
    return result


cdef Candidate sth_largest(
    const floating* column, int64_t stride, int64_t n, int64_t s, Candidate* items
) noexcept nogil:
    """Return the s-th largest magnitude and its row. The best s so far set a bar that most miss."""
    cdef int64_t found = 0, i
    cdef double bar = -1, magnitude
    for i in range(n):
        magnitude = fabs(column[i * stride])
        items[found] = Candidate(magnitude, i)
        found += not magnitude <= bar
        if found == 3 * s + 16:
            partial_quicksort(items, found, s)
            found = s
            bar = items[s - 1].magnitude
    partial_quicksort(items, found, s)
    return items[s - 1]


def thresholds(const floating[:, ::1] factors, int64_t rank, int64_t s, int n_threads):
    """Return the s-th largest magnitude of each column, and its row, both of shape (rank,)."""
    cdef int64_t n = factors.shape[0], j
    require(0 < rank <= factors.shape[1], "factors must have rank columns")
    require(1 <= s <= n, "s must be from 1 to the number of rows")
    cdef Workspace space = Workspace(n_threads, 1, sizeof(floating), min(n, 3 * s + 16))
    cdef Candidate last
    result = np.empty(rank, np.float32 if floating is float else np.float64), np.empty(rank, "i4")
    cdef floating[::1] magnitudes = result[0]
    cdef int32_t[::1] rows = result[1]
    for j in prange(rank, nogil=True, schedule="static", num_threads=n_threads):
        last = sth_largest(
            &factors[0, j], factors.shape[1], n, s, space.threads[threadid()].candidates
        )
        magnitudes[j] = <floating> last.magnitude
        rows[j] = <int32_t> last.position
    return result


cdef inline int8_t flag_row(
    const floating* x, int64_t rank, int32_t position, const floating* least, const int32_t* last,
    int8_t* flags,
) noexcept nogil:
    cdef int64_t j
    cdef floating magnitude
    cdef int8_t some = 0
    for j in range(rank):
        magnitude = <floating> fabs(x[j])
        flags[j] = (magnitude > least[j]) | ((magnitude == least[j]) & (position <= last[j]))
        some |= flags[j]
    memset(flags + rank, 0, round_up(rank, STRIP) - rank)
    return some


def flag_core(
    const floating[:, ::1] factors, const floating[::1] least, const int32_t[::1] last,
    const int32_t[::1] positions, int n_threads,
):
    """Return a byte for each element, 1 if it reaches its column's threshold, and a mask of rows.

    The mask has the rows with any such element. The rows stand at `positions` in the matrix that
    the thresholds are of, or if None are all of it.
    """
    cdef int64_t rank = least.shape[0], n = factors.shape[0], i
    cdef bint whole = positions is None
    require_threads(n_threads)
    require(
        0 < rank <= factors.shape[1] and last.shape[0] == rank,
        "least and last must have a number for each column of factors",
    )
    require(whole or positions.shape[0] == n, "positions must have a number for each row")
    result = aligned((n, round_up(rank, STRIP)), np.int8, np.empty), np.empty(n, np.int8)
    cdef int8_t[:, ::1] flags = result[0]
    cdef int8_t[::1] some = result[1]
    for i in prange(n, nogil=True, schedule="static", num_threads=n_threads):
        some[i] = flag_row(
            &factors[i, 0], rank, <int32_t> i if whole else positions[i], &least[0], &last[0],
            &flags[i, 0],
        )
    return result[0], result[1].view(bool)


def flag_lines(const floating[:, ::1] lines, int64_t s, int n_threads):
    """Return a byte for each element: 1 for the s largest magnitudes of each line, else 0."""
    cdef int64_t n = lines.shape[1], i, j
    require(1 <= s <= n, "s must be from 1 to the length of a line")
    n_threads = min(n_threads, max(1, lines.shape[0]))
    cdef Workspace space = Workspace(n_threads, 1, sizeof(floating), n)
    cdef Candidate* items
    result = np.zeros((lines.shape[0], n), np.int8)
    cdef int8_t[:, ::1] flags = result
    for i in prange(lines.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        items = space.threads[threadid()].candidates
        for j in range(n):
            items[j] = Candidate(fabs(lines[i, j]), j)
        partial_quicksort(items, n, s)
        for j in range(s):
            flags[i, items[j].position] = 1
    return result
