"""Scratch memory, allocated once for each thread."""
from libc.stdlib cimport calloc, free, malloc

from .checks cimport require_threads
from .tiles cimport PANEL, STRIP, round_up


cdef class Workspace:
    """Buffers for regressions of `rank`, of which those sketched have up to `longest` ratings.

    Up to `rivals` elements a rating compete in one selection.
    Each buffer is an allocation of its own, so that a sanitizer sees where it ends.
    """

    def __cinit__(
        self, int n_threads, int64_t rank, int64_t itemsize, int64_t longest, int64_t rivals=1
    ):
        cdef int64_t line = round_up(rank + 2, 16) + 16
        cdef int64_t columns = round_up(rank, STRIP), ratings = round_up(longest, PANEL)
        cdef Scratch* w
        cdef int t, v
        require_threads(n_threads)
        self.threads = <Scratch*> self.allocate(n_threads * sizeof(Scratch))
        for t in range(n_threads):
            w = &self.threads[t]
            w.panel = self.allocate(PANEL * line * itemsize)
            w.system = self.allocate(line * line * itemsize)
            w.spare = self.allocate(line * line * itemsize)
            for v in range(N_VECTORS):
                w.vectors[v] = self.allocate(line * itemsize)
            w.solution = self.allocate(line * itemsize)
            w.block = self.allocate(BLOCK * line * itemsize)
            w.rotated = self.allocate(BLOCK * line * itemsize)
            w.pivots = <int*> self.allocate(line * sizeof(int))
            w.subset = <int32_t*> self.reserve(ratings * sizeof(int32_t))
            w.subset_values = self.reserve(ratings * itemsize)
            w.subset_weights = self.reserve(ratings * itemsize)
            w.strip = self.reserve(ratings * STRIP)
            w.masks = <uint64_t*> self.reserve(ratings // 8 * columns)
            w.boundary = <uint64_t*> self.reserve(ratings // 8 * columns)
            w.n_above = <int32_t*> self.allocate(columns * sizeof(int32_t))
            w.distrust = <int32_t*> self.allocate(sizeof(int32_t))
            w.candidates = <Candidate*> self.reserve(rivals * ratings * sizeof(Candidate))

    cdef void* allocate(self, int64_t size) except NULL:
        """Return `size` aligned bytes of zeros, which last as long as the workspace."""
        return self.adopt(<void**> calloc(size + 64, 1), size)

    cdef void* reserve(self, int64_t size) except NULL:
        """Return such bytes without zeroing them, so that what is never written costs no memory."""
        return self.adopt(<void**> malloc(size + 64), size)

    cdef void* adopt(self, void** block, int64_t size) except NULL:
        if block == NULL:
            raise MemoryError(f"could not allocate {size / 1e9:.1f} GB of scratch memory")
        block[0], self.newest = self.newest, block
        return <void*> ((<size_t> block + 64) & ~(<size_t> 63))

    def __dealloc__(self):
        cdef void* block
        while self.newest != NULL:
            block, self.newest = self.newest, (<void**> self.newest)[0]
            free(block)
