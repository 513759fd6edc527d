from qtomo._core.newton cimport Newton
from qtomo._core.runtime cimport Status, Watch, Workspace
from qtomo._core.solving cimport Cost, Inversion, Objective, Optimiser

cpdef enum Method:
    OPTIMUM
    LINEAR
    PROJECTED


cdef class Solver(Workspace):
    cdef readonly Optimiser optimiser
    cdef readonly Watch watch
    cdef readonly Objective objective
    cdef readonly Cost cost
    cdef readonly int dim
    cdef readonly Py_ssize_t size
    cdef readonly bint uses_blas
    cdef readonly double gap, tolerance, trace
    cdef Inversion inversion
    cdef readonly Newton newton
    cdef readonly Method method
    cdef readonly double tol
    cdef const double complex* start
    cdef const double complex* whitening
    cdef double complex* whitening_adjoint
    cdef double complex* estimate
    cdef double complex* product
    cdef bint can_warm  # whether the last fit left a valid state to start from
    cdef long busy

    cdef Status invert(self, const double* counts) noexcept nogil
    cdef bint start_with_newton(self, const double* counts, bint warm) noexcept nogil
    cdef Status optimise(self, const double* counts, bint warm) noexcept nogil
    cdef Status solve(self, const double* counts, double complex* rho, bint warm) noexcept nogil
    cdef bint claim(self, bint interruptible) noexcept nogil
    cdef void release(self) noexcept nogil
