from qtomo._core.runtime cimport Workspace


cdef class Lanes(Workspace):
    cdef void fit(
        self, const double* counts, Py_ssize_t count, const double* centre, double complex* rho,
        double* gap, signed char* status,
    ) noexcept nogil
