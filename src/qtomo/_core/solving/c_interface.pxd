from qtomo._core.runtime cimport Workspace


cdef class MeanError(Workspace):
    cdef void take_fit(
        self, const double* counts, const double* exposure, const double* background,
        const double complex* rho, double intensity,
    ) noexcept nogil
    cdef double std(self, const double complex* observable) noexcept nogil
