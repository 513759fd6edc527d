from .born cimport Born
from .cost cimport Cost
from .status cimport Status
from .team cimport Team
from .watch cimport Watch
from .workspace cimport Workspace


cdef class Inversion(Workspace):
    cdef Cost cost
    cdef Born dual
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
