cimport numpy as cnp

from qtomo._core.newton cimport Newton
from qtomo._core.runtime cimport Status, Workspace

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
    cdef Method method
    cdef double tol
    cdef const double complex* start
    cdef const double complex* whitening
    cdef double complex* unwhitening
    cdef double complex* estimate
    cdef double complex* product
    cdef cnp.ndarray staged_counts, staged_rho
    cdef bint can_warm
    cdef long busy

    cdef Status invert(self, const double* counts) noexcept nogil
    cdef bint leap(self, const double* counts, bint warm) noexcept nogil
    cdef Status optimise(self, const double* counts, bint warm) noexcept nogil
    cdef Status solve(self, const double* counts, double complex* rho, bint warm) noexcept nogil
    cdef bint claim(self, bint interruptible) noexcept nogil
    cdef void release(self) noexcept nogil
    cdef int solve_arrays(self, cnp.ndarray counts, cnp.ndarray out, bint warm) except -1
