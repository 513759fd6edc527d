"""The C interface: a fitter's solvers, offered to other programs as the struct of qtomo.h."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport NAN

from qtomo._core.runtime cimport BUSY, OUT_OF_BUDGET, Workspace
from qtomo._core.solving cimport ArraySolver
from qtomo.capi cimport QTOMO_API_VERSION, QTOMO_CAPSULE_NAME, qtomo_fitter

cdef enum:
    BLOCK_KINDS = 4  # those that bring nothing of their own, an exposure, a background, and both


cdef class MeanError(Workspace):
    """What finds the error of an observable's mean. The module `inference` has the method."""

    cdef void take_fit(
        self, const double* counts, const double* exposure, const double* background,
        const double complex* rho, double intensity,
    ) noexcept nogil:
        """Take a fit. NULL stands for the fitter's own exposure or background."""

    cdef double std(self, const double complex* observable) noexcept nogil:
        """Return the standard deviation of Tr(observable rho)."""


cdef int fit_observables(
    const qtomo_fitter* fitter, const double* counts, const double* exposure,
    const double* background, double* rho, int warm, double* gap, int count,
    const double* observables, double* means, double* stds,
) noexcept nogil:
    cdef int i, kind = (exposure != NULL) + 2 * (background != NULL)
    cdef void* solver = (<void**> fitter.state)[kind]
    cdef void* error = (<void**> fitter.state)[BLOCK_KINDS + kind]
    cdef Py_ssize_t k, numbers = 2 * fitter.dim * fitter.dim
    gap[0] = NAN
    for i in range(count):
        means[i] = stds[i] = NAN
    if not (<ArraySolver> solver).claim(False):
        return BUSY
    cdef int status = (<ArraySolver> solver).solve_block(
        counts, exposure, background, <double complex*> rho, warm
    )
    gap[0] = (<ArraySolver> solver).gap
    if count > 0 and status <= OUT_OF_BUDGET:
        (<MeanError> error).take_fit(
            counts, exposure, background, <double complex*> rho, (<ArraySolver> solver).intensity()
        )
        for i in range(count):
            means[i] = 0
            for k in range(numbers):
                means[i] += observables[i * numbers + k] * rho[k]
            if not (<ArraySolver> solver).cost.probabilities:
                stds[i] = (<MeanError> error).std(<double complex*> (observables + i * numbers))
    (<ArraySolver> solver).release()
    return status


cdef int fit_block(
    const qtomo_fitter* fitter, const double* counts, const double* exposure,
    const double* background, double* rho, int warm, double* gap,
) noexcept nogil:
    return fit_observables(
        fitter, counts, exposure, background, rho, warm, gap, 0, NULL, NULL, NULL
    )


cdef int fit(
    const qtomo_fitter* fitter, const double* counts, double* rho, int warm, double* gap
) noexcept nogil:
    return fit_block(fitter, counts, NULL, NULL, rho, warm, gap)


cdef void release_handle(object capsule) noexcept:
    Py_DECREF(<object> PyCapsule_GetContext(capsule))


cdef class Handle:
    """Owns the C struct, and keeps alive a solver and a MeanError for each kind of block."""

    cdef qtomo_fitter fitter
    cdef tuple parts
    cdef void* addresses[2 * BLOCK_KINDS]

    def __init__(self, solvers, errors):
        cdef ArraySolver solver
        cdef MeanError error
        cdef int i
        self.parts = (*solvers, *errors)
        if not len(solvers) == len(errors) == BLOCK_KINDS:
            raise ValueError("a handle needs four solvers and four errors")
        for i in range(BLOCK_KINDS):
            solver, error = solvers[i], errors[i]
            self.addresses[i], self.addresses[BLOCK_KINDS + i] = <void*> solver, <void*> error
        self.fitter = qtomo_fitter(
            QTOMO_API_VERSION, solver.dim, solver.size, fit, &self.addresses[0], fit_block,
            fit_observables,
        )

    @property
    def version(self):
        return self.fitter.version

    @property
    def address(self):
        return <size_t> &self.fitter

    @property
    def function_addresses(self):
        return <size_t> fit, <size_t> fit_block, <size_t> fit_observables

    def capsule(self):
        """Return a capsule of the struct. The struct lives as long as the capsule does."""
        capsule = PyCapsule_New(&self.fitter, QTOMO_CAPSULE_NAME, release_handle)
        PyCapsule_SetContext(capsule, <void*> self)
        Py_INCREF(self)
        return capsule
