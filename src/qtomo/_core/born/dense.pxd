from qtomo._core.born cimport Born


cdef class DenseBorn(Born):
    cdef const double* rows       # size x dim^2: each operator in real coordinates
    cdef const double* columns    # the transpose, for maps that do not use BLAS
    cdef double* coordinates
    cdef double* total

    cdef void set_rows(self, const double* rows) noexcept nogil
