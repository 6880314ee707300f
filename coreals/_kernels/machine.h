/* What this build and this processor can do. */
#include "tiles.h"

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
#else
#define HAS_OPENMP 0
#endif

extern const Tiles tiles_portable_4, tiles_portable_8;

static inline const Tiles *portable_tiles(size_t bytes) {
    return bytes == 4 ? &tiles_portable_4 : &tiles_portable_8;
}

/* NULL where the build has no AVX2 kernels or the processor cannot run them. */
static inline const Tiles *avx2_tiles(size_t bytes) {
#ifdef BUILT_AVX2
    extern const Tiles tiles_avx2_4, tiles_avx2_8;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2"))
        return bytes == 4 ? &tiles_avx2_4 : &tiles_avx2_8;
#endif
    (void)bytes;
    return NULL;
}

/* The threads that OpenMP would start here. It follows OMP_NUM_THREADS, OMP_THREAD_LIMIT and
 * threadpoolctl, and it counts the process's CPUs even once OMP_PROC_BIND has tied this thread to
 * one of them. */
static inline int allowed_threads(void) {
#ifdef _OPENMP
    int count = omp_get_max_threads();
    if (omp_get_num_procs() < count) count = omp_get_num_procs();
    if (omp_get_thread_limit() < count) count = omp_get_thread_limit();
    return count;
#else
    return 1;
#endif
}

/* GCC's runtime would wait for ever, in a forked child, on threads that only the parent has.
 * LLVM's handles a fork by itself. The handler is the C library's and not Python's, since a server
 * that is written in C, such as uWSGI, forks without telling Python. */
#if defined(_OPENMP) && !defined(__clang__) && !defined(_WIN32)
#include <pthread.h>

static void release_thread_pool(void) { omp_pause_resource_all(omp_pause_soft); }

static inline void release_threads_before_forks(void) {
    pthread_atfork(release_thread_pool, NULL, NULL);
}
#else
static inline void release_threads_before_forks(void) {}
#endif
