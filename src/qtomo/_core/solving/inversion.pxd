from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Status, Team, Watch, Workspace


cdef class Inversion(Workspace):
    cdef Cost cost
    cdef Born dual
    cdef double* rates
    cdef double* residual
    cdef double* image
    cdef double complex* gradient
    cdef double complex* direction
    cdef double norm, first_norm

    cdef bint estimate(
        self, const double* counts, double complex* x, int steps, Team team
    ) noexcept nogil
    cdef bint improve(self, double complex* x, Team team) noexcept nogil
    cdef Status finish(
        self, const double* counts, double complex* x, Watch watch, Team team
    ) noexcept nogil
