from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Status, Team, Watch
from qtomo._core.solving cimport Cost, LeastSquares


cdef class Inversion(LeastSquares):
    cdef Cost cost
    cdef Born dual
    cdef bint ignores_dual  # while outcomes that the dual relies on are not measured
    cdef double* rates

    cdef bint apply_dual(self, const double* counts, double complex* x, Team team) noexcept nogil
    cdef void approximate(
        self, const double* counts, double complex* x, int steps, Team team
    ) noexcept nogil
    cdef Status invert(
        self, const double* counts, double complex* x, Watch watch, Team team
    ) noexcept nogil
