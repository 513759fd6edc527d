"""The coordinates S = K S' K^H in which the exposed operators of Poisson counts sum to I.

Let G be that sum, divided by its mean eigenvalue. Then K is the inverse of G's Cholesky factor. It
is triangular, which keeps a triangular T in its form, since T = T' K^H.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from qtomo._core.algebra cimport Eigensolver, cholesky, gram, multiply, shift_diagonal, trace
from qtomo._core.runtime cimport Workspace, copy_out
from qtomo._core.vectors.simd cimport add_multiple, combine, rescale

# These are rules of thumb, set against a double's rounding of 1e-16.
cdef const double IDENTITY_WITHIN = 1e-14
# No operator sees a direction whose eigenvalue of G is below the first number times the dimension.
# If all are above the second, which a Cholesky factorisation shows, no eigenvectors are needed.
cdef const double UNSEEN_BELOW = 1e-14, CLEARLY_SEEN = 1e-12


cdef void reverse(Py_ssize_t count, double complex* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count // 2):
        x[i], x[count - 1 - i] = x[count - 1 - i], x[i]


@cython.final
cdef class Whitener(Workspace):
    """Finds K in one dimension. It is upper triangular, unless it is asked to be `lower`."""

    cdef int dim
    cdef bint lower, is_identity, has_unseen
    cdef double unit             # the mean eigenvalue of the sum
    cdef Eigensolver eigen
    cdef double complex* total   # the caller writes the sum here, and find() destroys it
    cdef double complex* k
    cdef double complex* inverse  # of K
    cdef double complex* unseen  # K^H P K, for the projector P on what no operator sees

    def __init__(self, int dim, bint lower):
        self.dim, self.lower, self.eigen = dim, lower, Eigensolver(dim)
        self.total, self.unseen = self.complexes(dim * dim), self.complexes(dim * dim)
        self.k, self.inverse = self.complexes(dim * dim), self.complexes(dim * dim)

    cdef bint normalise(self) noexcept nogil:
        """Set `unit`, and divide the sum by it. Return False if the sum is zero."""
        self.unit = trace(self.dim, self.total) / self.dim
        if not self.unit > 0:
            return False
        rescale(2 * self.dim * self.dim, 1 / self.unit, self.total, self.total)
        return True

    cdef int count_unseen(self) noexcept nogil:
        """Return the number of directions that no operator sees: the first eigenvectors."""
        cdef int d = self.dim, count = 0
        rescale(2 * d * d, 1, self.total, self.inverse)
        shift_diagonal(d, self.inverse, -CLEARLY_SEEN * d)
        if not cholesky(d, self.inverse) and self.eigen.decompose(self.total, True):
            while count < d and self.eigen.values[count] < UNSEEN_BELOW * d:
                count += 1
        return count

    cdef bint find(self) noexcept nogil:
        """Find K for the normalised sum. Return False if that fails."""
        cdef Py_ssize_t i, j, d = self.dim
        cdef double complex* u = self.inverse
        cdef double complex* row
        cdef int blind = self.count_unseen()
        self.has_unseen, self.is_identity = blind > 0, True
        for i in range(d):
            for j in range(d):
                self.is_identity &= (
                    fabs(self.total[i * d + j].real - (i == j)) + fabs(self.total[i * d + j].imag)
                ) < IDENTITY_WITHIN
        if blind:
            gram(blind, <int> d, self.eigen.vectors, self.unseen)
            combine(2 * d * d, 1, self.total, 1, self.unseen, self.total)
        rescale(2 * d * d, 1, self.total, u)
        if self.lower:
            reverse(d * d, u)
        if not cholesky(<int> d, u):
            return False
        memset(self.k, 0, 2 * d * d * sizeof(double))
        for i in range(d - 1, -1, -1):  # back substitution
            memset(u + i * d, 0, 2 * i * sizeof(double))
            row = self.k + i * d
            row[i] = 1
            for j in range(i + 1, d):
                add_multiple(
                    d - j, -u[i * d + j].real, -u[i * d + j].imag, self.k + j * d + j, row + j
                )
            rescale(2 * (d - i), 1 / u[i * d + i].real, row + i, row + i)
        if self.lower:
            reverse(d * d, u)
            reverse(d * d, self.k)
        if blind:
            multiply(blind, <int> d, <int> d, self.eigen.vectors, self.k, self.total)
            gram(blind, <int> d, self.total, self.unseen)
        return True

    def __call__(self, total):
        """Return K and `unseen` for a sum of positive trace, each None if it is not needed."""
        cdef int d = self.dim
        rescale(2 * d * d, 1, self.require(total, complex, d * d), self.total)
        if not (self.normalise() and self.find()):
            raise ValueError("the sum of the operators must be positive")
        return (
            None if self.is_identity else copy_out(self.k, complex, (d, d)),
            copy_out(self.unseen, complex, (d, d)) if self.has_unseen else None,
        )
