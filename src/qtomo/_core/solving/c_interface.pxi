"""The C interface: a fitter's solvers, offered to other programs as the struct of qtomo.h."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport NAN

from qtomo._core.runtime cimport BUSY
from qtomo._core.solving cimport ArraySolver
from qtomo.capi cimport QTOMO_API_VERSION, QTOMO_CAPSULE_NAME, qtomo_fitter


cdef int fit_block(
    const qtomo_fitter* fitter, const double* counts, const double* exposure,
    const double* background, double* rho, int warm, double* gap,
) noexcept nogil:
    cdef void* solver = (<void**> fitter.state)[(exposure != NULL) + 2 * (background != NULL)]
    gap[0] = NAN
    if not (<ArraySolver> solver).claim(False):
        return BUSY
    cdef int status = (<ArraySolver> solver).solve_block(
        counts, exposure, background, <double complex*> rho, warm
    )
    gap[0] = (<ArraySolver> solver).gap
    (<ArraySolver> solver).release()
    return status


cdef int fit(
    const qtomo_fitter* fitter, const double* counts, double* rho, int warm, double* gap
) noexcept nogil:
    return fit_block(fitter, counts, NULL, NULL, rho, warm, gap)


cdef void release_handle(object capsule) noexcept:
    Py_DECREF(<object> PyCapsule_GetContext(capsule))


cdef class Handle:
    """Owns the C struct, and keeps its four solvers alive.

    They are for blocks that bring nothing of their own, an exposure, a background, and both.
    """

    cdef qtomo_fitter fitter
    cdef tuple solvers
    cdef void* addresses[4]

    def __init__(self, *solvers):
        cdef ArraySolver solver
        cdef int i
        self.solvers = solvers
        if len(solvers) != 4:
            raise ValueError("a handle needs four solvers")
        for i in range(4):
            solver = solvers[i]
            self.addresses[i] = <void*> solver
        self.fitter = qtomo_fitter(
            QTOMO_API_VERSION, solver.dim, solver.size, fit, &self.addresses[0], fit_block
        )

    @property
    def version(self):
        return self.fitter.version

    @property
    def address(self):
        return <size_t> &self.fitter

    @property
    def function_addresses(self):
        return <size_t> self.fitter.fit, <size_t> self.fitter.fit_block

    def capsule(self):
        """Return a capsule of the struct. The struct lives as long as the capsule does."""
        capsule = PyCapsule_New(&self.fitter, QTOMO_CAPSULE_NAME, release_handle)
        PyCapsule_SetContext(capsule, <void*> self)
        Py_INCREF(self)
        return capsule
