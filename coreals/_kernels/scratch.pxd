from libc.stdint cimport int32_t, int64_t, uint64_t


cdef enum:
    BLOCK = 64  # rows rotated at a time
    N_VECTORS = 10


cdef struct Candidate:
    double magnitude
    int64_t position


cdef struct Scratch:
    void* panel
    void* system
    void* spare  # a second system
    void* vectors[N_VECTORS]
    void* solution
    void* block
    void* rotated
    int* pivots
    int32_t* subset
    void* subset_values
    void* subset_weights
    void* strip
    uint64_t* masks
    uint64_t* boundary
    int32_t* n_above
    int32_t* distrust
    Candidate* candidates


cdef class Workspace:
    cdef void* newest  # each allocation begins with a pointer to the one before
    cdef Scratch* threads
    cdef void* reserve(self, int64_t size) except NULL
    cdef void* adopt(self, void** block, int64_t size) except NULL
    cdef void* allocate(self, int64_t size) except NULL
