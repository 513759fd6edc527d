from qtomo._core.runtime cimport Workspace


cdef class Lanes(Workspace):
    cdef void* take_unset(self, Py_ssize_t size) except NULL
    cdef void fit(
        self, const double* counts, Py_ssize_t count, const double* centre, double complex* rho,
        double* gap, signed char* status,
    ) noexcept nogil
