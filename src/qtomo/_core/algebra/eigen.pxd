from qtomo._core.runtime cimport Workspace


cdef class Eigensolver(Workspace):
    cdef readonly int dim
    cdef double* values            # ascending
    cdef double complex* vectors   # the rows of V, where the matrix is V^H diag(values) V
    cdef double complex* copy
    cdef double* off_diagonal
    cdef double complex* work
    cdef double* real_work
    cdef int* integer_work
    cdef int work_size, real_work_size, integer_work_size

    cdef bint decompose(
        self, const double complex* matrix, bint with_vectors, double tolerance=*
    ) noexcept nogil
