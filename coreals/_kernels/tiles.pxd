# tiles.h documents these.
from libc.stdint cimport int8_t, int32_t, int64_t, uint32_t, uint64_t


cdef extern from "tiles.h" nogil:
    enum:
        PANEL
        STRIP
        SCREEN_ITEMS
        SCREEN_USERS

    uint32_t hashed(uint32_t key, uint32_t counter)

    ctypedef struct Noise:
        const void* quantiles
        uint32_t key

    ctypedef struct Row:
        const void* factors
        const void* offsets
        const int32_t* index
        const void* values
        const void* weights
        int64_t n, rank, width, ones, stride, implicit, beyond, backwards
        void* team

    ctypedef struct Tiles:
        int64_t lanes
        double (*dot)(const void*, const void*, int64_t) noexcept nogil
        double (*multiply_each)(const void*, const void*, int64_t, void*) noexcept nogil
        void (*axpby)(double, const void*, double, const void*, int64_t, void*) noexcept nogil
        void (*invert)(
            const void*, double, double, const void*, int64_t, void*, void*
        ) noexcept nogil
        void (*multiply)(const void*, const void*, int64_t, int64_t, int64_t, void*) noexcept nogil
        double (*normal_pass)(const Row*, const void*, int, void*) noexcept nogil
        void (*combine)(const Row*, const void*, void*) noexcept nogil
        void (*dual_gram)(const Row*, void*, int64_t, void*) noexcept nogil
        void (*gram)(const Row*, void*, void*) noexcept nogil
        void (*sketch_gram)(const Row*, const uint64_t*, int64_t, void*, void*) noexcept nogil
        void (*norms_after)(const Row*, const void*, void*, void*, void*) noexcept nogil
        void (*mark)(const Row*, const int8_t*, int64_t, int, void*, uint64_t*) noexcept nogil
        void (*narrow)(
            const Row*, const int8_t*, int64_t, int64_t, void*, uint64_t*, uint64_t*, int32_t*,
            int32_t*,
        ) noexcept nogil
        int (*cholesky)(void*, int64_t, int64_t) noexcept nogil
        void (*cholesky_solve)(const void*, int64_t, int64_t, void*, void*) noexcept nogil
        void (*eliminate)(void*, int64_t, int64_t, void*) noexcept nogil
        int (*iterate)(const void*, int64_t, int64_t, void*, void*) noexcept nogil
        void (*add_noise)(
            const Noise*, int64_t, int64_t, double, const void*, const void*, void*
        ) noexcept nogil
        void (*draw_feature)(
            const Row*, double, double, const void*, const void*, const void*, void*
        ) noexcept nogil
        uint32_t (*screen)(
            const uint32_t*, int64_t, const float**, int64_t, const float*, float*
        ) noexcept nogil


cdef inline int64_t round_up(int64_t value, int64_t unit) noexcept nogil:
    return (value + unit - 1) // unit * unit
