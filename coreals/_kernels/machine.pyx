"""Which vector kernels this processor runs, and whether the build has threads."""
import os


cdef extern from "machine.h" nogil:
    bint HAS_OPENMP
    const Tiles* portable_tiles(size_t itemsize)
    const Tiles* avx2_tiles(size_t itemsize)
    int allowed_threads()
    void release_threads_before_forks()


OPENMP = HAS_OPENMP
INSTRUCTION_SETS = ("avx2", "portable") if avx2_tiles(4) != NULL else ("portable",)
INSTRUCTION_SET = os.environ.get("COREALS_INSTRUCTION_SET") or INSTRUCTION_SETS[0]
if INSTRUCTION_SET not in INSTRUCTION_SETS:
    raise ValueError(
        "the environment variable COREALS_INSTRUCTION_SET must be one of "
        f"{', '.join(map(repr, INSTRUCTION_SETS))}; got {INSTRUCTION_SET!r}"
    )


cdef const Tiles* tiles_for(str instruction_set, size_t itemsize) except NULL:
    if instruction_set not in INSTRUCTION_SETS:
        raise ValueError(f"this machine runs {INSTRUCTION_SETS}, not {instruction_set!r}")
    return avx2_tiles(itemsize) if instruction_set == "avx2" else portable_tiles(itemsize)


def lanes(str instruction_set, size_t itemsize):
    """Return the number of reals in a vector: rows are padded to a multiple of it."""
    return tiles_for(instruction_set, itemsize).lanes


def openmp_threads():
    """Return the number of threads that OpenMP's settings allow the calling thread to start."""
    return allowed_threads()


release_threads_before_forks()
