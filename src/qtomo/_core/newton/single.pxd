from qtomo._core.runtime cimport Workspace


cdef class Newton(Workspace):
    cdef readonly Tables tables
    cdef bint unit_trace
    cdef double* frequencies
    cdef double* offsets
    cdef double* rates
    cdef void* rows     # the tables in the frame of a fit
    cdef void* columns
    cdef void* masks[2]
    cdef int steps

    cdef bint descend(self, double room, double complex* t) noexcept nogil
