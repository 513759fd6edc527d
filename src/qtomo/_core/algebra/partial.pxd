from qtomo._core.algebra cimport Eigensolver
from qtomo._core.runtime cimport Team

# A Hermitian matrix whose columns are cut into strips, each one vector wide. For each row, a strip
# holds a vector of real parts and then one of imaginary parts. Threads take whole strips.
cdef struct Strips:
    int dim, count
    Py_ssize_t stride  # from one strip to the next, in vectors
    double* entries
    double* scratch    # as large as two strips

# A Hermitian matrix as H_0 H_1 ... M ... H_1 H_0, where M is tridiagonal and
# H_k = I - weights[k] conj(u_k) u_k^T.
cdef struct Tridiagonal:
    double* diagonal
    double* off             # the sizes of M's entries (k, k + 1)
    double complex* phases  # the product of those entries' phases, up to each row
    double* weights
    double* reflectors      # for each k, the real parts of u_k and then its imaginary parts


cdef class PartialEigensolver(Eigensolver):
    cdef Strips strips
    cdef Tridiagonal form
    cdef double* roots  # the eigenvalues of `form`
    cdef bint has_vectors

    cdef double reduce(self, const double complex* matrix, Team team) noexcept nogil
    cdef bint find_values(
        self, const double complex* matrix, double tolerance, Team team
    ) noexcept nogil
    cdef void find_vectors(self, int count, Team team) noexcept nogil
    cdef double lowest(self, const double complex* matrix, double floor, Team team) noexcept nogil
    cdef bint exceeds(self, const double complex* matrix, double floor, Team team) noexcept nogil
