from .tiles cimport Tiles


cdef const Tiles* tiles_for(str instruction_set, size_t itemsize) except NULL
