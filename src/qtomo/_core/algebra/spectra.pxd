from qtomo._core.algebra cimport Eigensolver
from qtomo._core.runtime cimport Workspace


cdef class Spectra(Workspace):
    cdef readonly int dim
    cdef Eigensolver eigen
    cdef double complex* square
    cdef double complex* spare
    cdef double* singular
    cdef double complex* work
    cdef double* real_work

    cdef int factorise(self, const double complex* rho, double complex* t) noexcept nogil
    cdef int factorise_by_spectrum(
        self, const double complex* rho, double complex* t
    ) noexcept nogil
    cdef bint singular_values(self, int m, int n, double complex* c) noexcept nogil
    cdef double trace_norm(self, int m, int n, double complex* c) noexcept nogil
