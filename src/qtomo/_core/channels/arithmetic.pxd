# The arithmetic that the three searches share.

from qtomo._core.algebra cimport Product, gemm, product_of


cdef inline double image_coordinate(double complex of_ab, double complex of_ba) noexcept nogil:
    """Return a coordinate of L(X), where X has the coordinate 1 at (a, b) and no other.

    The coordinates are those of to_real(), and L is linear and keeps matrices Hermitian. The
    arguments are the entries, at the wanted place, of L(|a><b|) and L(|b><a|).
    """
    return of_ab.real + of_ba.imag


cdef inline double complex times(double factor, double complex z) noexcept nogil:
    """Return factor * z, without making the factor complex first as Cython would."""
    z.real *= factor
    z.imag *= factor
    return z


cdef inline double overlap(Py_ssize_t count, const void* x, const void* y) noexcept nogil:
    """Return the scalar product of `count` doubles. For complex vectors it is Re x^H y."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += (<const double*> x)[i] * (<const double*> y)[i]
    return total


cdef inline void multiply_adjoint(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c
) noexcept nogil:
    """c (m x n) = a^H b, for a (k x m) and b (k x n)."""
    cdef Product job = product_of(False, m, n, k, a, b, c, True)
    gemm(&job)
