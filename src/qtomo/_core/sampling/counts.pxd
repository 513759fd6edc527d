from libc.stdint cimport uint64_t

from qtomo._core.runtime cimport Workspace


cdef class Sampler(Workspace):
    cdef Py_ssize_t size, rows, columns, scratch_bytes
    cdef const double* shots
    cdef const double* conditionals  # each outcome's probability, given none earlier in its row
    cdef const double* means
    cdef const double* sigmas
    cdef const double* weights

    cdef void draw_block(self, void* scratch, int count, double* counts) noexcept nogil
    cdef void fill(
        self, uint64_t key, uint64_t first, Py_ssize_t count, double* counts, void* scratch
    ) noexcept nogil
