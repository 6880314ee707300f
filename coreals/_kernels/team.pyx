"""Tiles that share one huge row between all threads. Its solver does not notice.

The row is cut into the same parts on any number of threads, and their results are added in order.
"""
from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.string cimport memcpy

from .tiles cimport PANEL, Row, round_up

cdef enum:
    PARTS = 64


cdef inline Row part_of(const Row* whole, int64_t part) noexcept nogil:
    cdef int64_t itemsize = (<const Team*> whole.team).itemsize
    cdef int64_t size = round_up(whole.n // PARTS + 1, PANEL), first = min(part * size, whole.n)
    cdef Row row = whole[0]
    row.n = min(size, whole.n - first)
    row.beyond = 0
    row.index = whole.index + first
    row.values = <const char*> whole.values + first * itemsize
    if whole.weights:
        row.weights = <const char*> whole.weights + first * itemsize
    return row


cdef inline void add_parts(const Team* team, int64_t length, floating* out) noexcept nogil:
    cdef int64_t part, j
    memcpy(out, team.partial, length * sizeof(floating))
    for part in range(1, PARTS):
        for j in range(length):
            out[j] += (<const floating*> (team.partial + part * team.room))[j]


cdef void collect(const Team* team, int64_t length, void* out) noexcept nogil:
    if team.itemsize == sizeof(float):
        add_parts(team, length, <float*> out)
    else:
        add_parts(team, length, <double*> out)


cdef double normal_pass(const Row* whole, const void* p, int residual, void* out) noexcept nogil:
    cdef const Team* team = <const Team*> whole.team
    cdef double[PARTS] held
    cdef double* losses = held
    cdef double loss = 0
    cdef int64_t part
    cdef Row row
    for part in prange(PARTS, schedule="dynamic", num_threads=team.n_threads):
        row = part_of(whole, part)
        losses[part] = team.alone.normal_pass(
            &row, p, residual, team.partial + part * team.room if out else NULL
        )
    for part in range(PARTS):
        loss = loss + losses[part]
    if out:
        collect(team, whole.width + 1, out)
    return loss


cdef void gram(const Row* whole, void* panel, void* system) noexcept nogil:
    cdef const Team* team = <const Team*> whole.team
    cdef int64_t part
    cdef Row row
    for part in prange(PARTS, schedule="dynamic", num_threads=team.n_threads):
        row = part_of(whole, part)
        team.alone.gram(&row, team.threads[threadid()].panel, team.partial + part * team.room)
    collect(team, round_up(whole.rank + whole.ones, 4) * whole.stride, system)


cdef Team* form_team(
    const Tiles* alone, Workspace space, int n_threads, int64_t stride, int64_t itemsize
) except NULL:
    """Return a team whose tiles split a row between threads. It lasts as long as `space`."""
    cdef Team* team = <Team*> space.allocate(sizeof(Team))
    team.tiles = alone[0]
    team.alone = alone
    team.n_threads = n_threads
    team.tiles.normal_pass = normal_pass
    team.tiles.gram = gram
    team.threads = space.threads
    team.itemsize = itemsize
    team.room = round_up((stride + 4) * stride * itemsize, 64)
    team.partial = <char*> space.allocate(PARTS * team.room)
    return team
