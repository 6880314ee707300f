from libc.stdint cimport int64_t

from .scratch cimport Scratch, Workspace
from .tiles cimport Tiles


cdef struct Team:
    Tiles tiles  # `alone`, but for the passes and Gram matrices, which are shared
    const Tiles* alone
    int n_threads
    Scratch* threads
    int64_t itemsize
    char* partial  # a result for each part
    int64_t room  # the bytes of each


cdef Team* form_team(
    const Tiles* alone, Workspace space, int n_threads, int64_t stride, int64_t itemsize
) except NULL
