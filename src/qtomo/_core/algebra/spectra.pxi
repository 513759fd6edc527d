"""Square-root factors of states, and singular values, that stay accurate at deficient rank.

A square root turns an eigenvalue of 1e-16, which is only rounding, into an error of 1e-8. So a
factor leaves out the eigenvalues that are below rounding, and a small singular value is never
computed as the root of an eigenvalue.
"""

from libc.math cimport NAN, sqrt

from qtomo._core.algebra cimport SMALL, Eigensolver, adjoint_of, gram, zgesvd
from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.simd cimport add_multiple, dot, rescale

# How far a state may be from Hermitian, from unit trace and from positive. It is about 100 times
# the epsilon of single precision, so a state that was stored as floats passes.
TOLERANCE = 1e-5
cdef double NEGATIVE = -TOLERANCE
cdef double ROUNDOFF = 1.1e-16  # 2^-53, the relative error of one operation

# A pivot below PIVOT_NOISE d ROUNDOFF, or an eigenvalue below (EIGENVALUE_NOISE + d) ROUNDOFF,
# relative to the largest, counts as zero. The errors grow with d, and the margins are rules of
# thumb.
cdef const int PIVOT_NOISE = 16
cdef const int EIGENVALUE_NOISE = 8
# A Cholesky factor is accepted if the squared norm of what it leaves is below this, (1e-13)^2.
cdef const double MAX_RESIDUAL2 = 1e-26
# Up to this dimension, singular values are faster as the roots of a Gram matrix's eigenvalues. Down
# to this ratio of eigenvalues, their error is ROUNDOFF / (2 sqrt(ratio)) = 2e-13 of the largest.
cdef const int MAX_GRAM_DIM = 16
cdef const double LEAST_EIGENVALUE_RATIO = 1e-7
# Complex numbers of workspace per dimension for zgesvd, which needs 3, and more to work in blocks.
cdef const int SVD_WORK = 70
# A sum of singular values from minors errs by a few ROUNDOFF over the last but one of them. So it
# is taken only if that is at least this fraction of their norm.
cdef const double LEAST_SINGULAR_SHARE = 2e-3
# Newton's method for that sum ends after a step of this relative size, and errs by its square.
cdef const double LAST_STEP = 1e-8
cdef const double LEAST_TRACE_NORM = 1e-30  # below this, a squared determinant could underflow
cdef enum:
    MAX_NORM_STEPS = 20  # only a guard against an endless loop


cdef inline int pivoted_cholesky(int d, double complex* a, double complex* t) noexcept nogil:
    """Factorise a = t^H t with diagonal pivoting, and return the number of rows of t.

    It stops when only rounding is left, and leaves that remainder in a.
    """
    cdef int i, pivot, rank
    cdef double largest, noise = 0
    cdef double complex* row
    for rank in range(d):
        pivot, largest = 0, a[0].real
        for i in range(1, d):
            pivot = i if a[i * (d + 1)].real > largest else pivot
            largest = max(largest, a[i * (d + 1)].real)
        if rank == 0:
            noise = PIVOT_NOISE * d * ROUNDOFF * largest
        if not largest > noise:
            return rank
        row = t + rank * d
        rescale(2 * d, sqrt(largest) * (1 / largest), a + pivot * d, row)
        for i in range(d):
            add_multiple(d, -row[i].real, row[i].imag, row, a + i * d)
    return d


cdef inline double squared_size(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double pair_minors(
    const double complex* a, const double complex* b, double complex* out
) noexcept nogil:
    """Set the six minors of two rows of four, and return the sum of their squared sizes."""
    out[0], out[1] = a[0] * b[1] - a[1] * b[0], a[0] * b[2] - a[2] * b[0]
    out[2], out[3] = a[0] * b[3] - a[3] * b[0], a[1] * b[2] - a[2] * b[1]
    out[4], out[5] = a[1] * b[3] - a[3] * b[1], a[2] * b[3] - a[3] * b[2]
    return (
        (squared_size(out[0]) + squared_size(out[1]))
        + (squared_size(out[2]) + squared_size(out[3]))
        + (squared_size(out[4]) + squared_size(out[5]))
    )


cdef inline double triple_minors(const double complex* a, const double complex* m) noexcept nogil:
    """Return the sum of the squared minors of a row and the two rows whose minors are m."""
    return (
        squared_size(a[0] * m[3] - a[1] * m[1] + a[2] * m[0])
        + squared_size(a[0] * m[4] - a[1] * m[2] + a[3] * m[0])
    ) + (
        squared_size(a[0] * m[5] - a[2] * m[2] + a[3] * m[1])
        + squared_size(a[1] * m[5] - a[2] * m[4] + a[3] * m[3])
    )


cdef double trace_norm_from_minors(int rank, const double complex* c) noexcept nogil:
    """Return the sum of a 4 x 4 matrix's singular values, or NaN if that would be inaccurate.

    All but `rank` of its rows, or of its columns, are zero. Let s_k be the sum of the products of k
    singular values, and e_k that of their squares. By the Cauchy-Binet formula, e_k is also the sum
    of the squared k x k minors. Then s_4 = |det c| and

        s_1^2 = e_1 + 2 s_2,   s_3^2 = e_3 + 2 s_2 s_4,   s_2^2 = e_2 - 2 s_4 + 2 s_1 s_3.

    The last is a convex equation for s_2, so Newton's method falls to its root from above.
    """
    cdef double complex upper[6]
    cdef double complex lower[6]
    cdef double e1 = dot(32, c, c), e2 = 0, e3 = 0, s2, s4, first, third, both, step
    cdef int i, _
    for i in range(4):
        e2 += pair_minors(c + 4 * (i // 2), c + 8 + 4 * (i % 2), upper)
    e2 += pair_minors(c, c + 4, upper) + pair_minors(c + 8, c + 12, lower)
    if rank <= 2:
        return sqrt(e1 + 2 * sqrt(e2))
    for i in range(2):
        e3 += triple_minors(c + 4 * i, lower) + triple_minors(c + 8 + 4 * i, upper)
    s4 = sqrt(squared_size(
        (upper[0] * lower[5] - upper[1] * lower[4] + upper[2] * lower[3])
        + (upper[3] * lower[2] - upper[4] * lower[1] + upper[5] * lower[0])
    ))
    # The k-th singular value is about the root of e_k / e_(k - 1).
    if not (e3 / e2 if rank == 4 else e2 / e1) > LEAST_SINGULAR_SHARE**2 * e1:
        return NAN
    s2 = sqrt(6 * e2)  # an upper bound, by the Cauchy-Schwarz inequality
    for _ in range(MAX_NORM_STEPS):
        first, third = e1 + 2 * s2, e3 + 2 * s2 * s4
        both = sqrt(first * third)
        step = (0.5 * (s2 * s2 - e2) + s4 - both) * both / (s2 * both - third - s4 * first)
        s2 -= step
        if step < LAST_STEP * s2:
            return sqrt(e1 + 2 * s2)
    return NAN


cdef class Spectra(Workspace):
    """Factors and singular values for one dimension, with the memory that they need."""

    def __init__(self, int dim):
        self.eigen, self.dim = Eigensolver(dim), dim
        self.square, self.spare = self.complexes(dim * dim), self.complexes(dim * dim)
        self.singular, self.real_work = self.reals(dim), self.reals(5 * dim)
        self.work = self.complexes(SVD_WORK * dim)

    cdef int factorise(self, const double complex* rho, double complex* t) noexcept nogil:
        """Set t with t^H t = rho, and return its number of rows, or -1 if rho is not positive."""
        cdef int rank, d = self.dim
        if d > SMALL:
            return self.factorise_by_spectrum(rho, t)
        rescale(2 * d * d, 1, rho, self.square)
        if d == 4:
            rank = pivoted_cholesky(4, self.square, t)
        else:
            rank = pivoted_cholesky(d, self.square, t)
        if dot(2 * d * d, self.square, self.square) < MAX_RESIDUAL2:
            return rank
        return self.factorise_by_spectrum(rho, t)

    cdef int factorise_by_spectrum(
        self, const double complex* rho, double complex* t
    ) noexcept nogil:
        """Do factorise() with the rows sqrt(eigenvalue) * eigenvector, largest first."""
        cdef int rank = 0, d = self.dim
        cdef const double* values = self.eigen.values
        if not self.eigen.decompose(rho, True) or values[0] < NEGATIVE:
            return -1
        while rank < d and values[d - 1 - rank] > (EIGENVALUE_NOISE + d) * ROUNDOFF * values[d - 1]:
            rescale(
                2 * d, sqrt(values[d - 1 - rank]), self.eigen.vectors + (d - 1 - rank) * d,
                t + rank * d,
            )
            rank += 1
        return rank

    cdef bint singular_values(self, int m, int n, double complex* c) noexcept nogil:
        """Put the min(m, n) singular values of c (m x n, destroyed) in `singular`, descending."""
        cdef int i, d = self.dim, one = 1, size = SVD_WORK * self.dim, info = 0
        cdef const double* values = self.eigen.values
        if m == 1 or n == 1:
            self.singular[0] = sqrt(dot(2 * m * n, c, c))
            return True
        if d <= MAX_GRAM_DIM and max(m, n) == d:
            if n == d:
                gram(m, d, c, self.square)
            else:
                adjoint_of(m, n, c, self.spare)
                gram(n, d, self.spare, self.square)
            if self.eigen.decompose(self.square, False) and (
                values[d - min(m, n)] > LEAST_EIGENVALUE_RATIO * values[d - 1]
            ):
                for i in range(min(m, n)):
                    self.singular[i] = sqrt(values[d - 1 - i])
                return True
        zgesvd(
            "N", "N", &n, &m, c, &n, self.singular, c, &one, c, &one, self.work, &size,
            self.real_work, &info,
        )
        return info == 0

    cdef double trace_norm(self, int m, int n, double complex* c) noexcept nogil:
        """Return the sum of the singular values of c (m x n, destroyed), or NaN on failure."""
        cdef double complex padded[16]
        cdef double total = NAN
        cdef int i, j
        if m == n == 4:
            total = trace_norm_from_minors(4, c)
        elif 1 < min(m, n) and max(m, n) <= 4:
            for i in range(4):
                for j in range(4):
                    padded[4 * i + j] = c[i * n + j] if i < m and j < n else 0
            total = trace_norm_from_minors(min(m, n), padded)
        if total > LEAST_TRACE_NORM:
            return total
        if not self.singular_values(m, n, c):
            return NAN
        total = 0
        for i in range(min(m, n)):
            total += self.singular[i]
        return total
