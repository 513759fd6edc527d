from qtomo._core.algebra cimport Eigensolver
from qtomo._core.runtime cimport Workspace


cdef class StackEigensolver(Workspace):
    cdef readonly int dim
    cdef Eigensolver large  # for matrices that are taken one at a time, and else None
    cdef double* scratch

    cdef void eigenvalues(
        self, Py_ssize_t count, const double complex* stack, double* values
    ) noexcept nogil
