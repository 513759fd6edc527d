"""Eigenvalues and eigenvectors of Hermitian matrices.

A small matrix is reduced to a real tridiagonal one by Householder reflections, and that is
diagonalised by implicit QL steps (Golub and Van Loan, Matrix Computations, chapter 8). Larger
matrices go to LAPACK, whose set-up alone costs more than a whole small problem.
"""

from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport zheevd
from qtomo._core.runtime cimport Workspace, copy_out
from qtomo._core.vectors.simd cimport add_multiple, dot, rescale

cdef enum:
    SMALL_EIGEN = 32  # a rule of thumb: above this dimension LAPACK is faster
    MAX_SWEEPS = 60   # for one eigenvalue: both iterations converge cubically, and need far fewer
    MAX_SIDE = 16384  # up to this, the size of LAPACK's workspace fits in a 32-bit integer

cdef double ROUNDING = 1.2e-16  # just above 2^-53, the relative error of one operation
# The matrix is scaled to norm 1, so anything this small is noise, and its square could underflow.
cdef double NEGLIGIBLE = 1e-100
# A row is reflected only if its norm is so many times NEGLIGIBLE. Then it does not matter that a
# negligible first entry is taken as real.
cdef const double REFLECTION_MARGIN = 1e20
# Diagonal entries count as at least this large in the test of convergence, so that it also ends
# where they vanish. It is a rule of thumb, and adds an error far below that of rounding.
cdef const double DIAGONAL_FLOOR = 1e-3
cdef const double BELOW_SPECTRUM = -1.01  # no matrix of norm 1 has an eigenvalue below -1


cdef inline double complex scaled(double factor, double complex z) noexcept nogil:
    z.real *= factor
    z.imag *= factor
    return z


cdef inline void reflect(
    int n, int columns, int step, const double complex* u, double complex* block, double complex* w
) noexcept nogil:
    """block -= conj(u) (u^T block), for n rows."""
    cdef int i
    memset(w, 0, 2 * columns * sizeof(double))
    for i in range(n):
        add_multiple(columns, u[i].real, u[i].imag, block + i * step, w)
    for i in range(n):
        add_multiple(columns, -u[i].real, u[i].imag, w, block + i * step)


cdef inline void tridiagonalise(
    int d, double complex* a, double* diagonal, double* off, double complex* v, double complex* w
) noexcept nogil:
    """Find a real tridiagonal matrix M with a = v^H M v. It destroys a, and v may be NULL."""
    cdef int i, j, k, n, left
    cdef double norm, head, scale, overlap
    cdef double complex* u
    cdef double complex x, sign, phase = 1
    for k in range(d - 1):
        n, u = d - k - 1, a + k * d + k + 1
        norm = 0
        for i in range(n):
            norm += u[i].real * u[i].real + u[i].imag * u[i].imag
        norm = sqrt(norm)
        head = norm if n == 1 else sqrt(u[0].real * u[0].real + u[0].imag * u[0].imag)
        sign = 1
        if head > NEGLIGIBLE:
            sign = scaled(1 / head, u[0])
        diagonal[k], off[k] = a[k * d + k].real, norm
        if n > 1 and norm > REFLECTION_MARGIN * NEGLIGIBLE:
            # With |u|^2 = 2, the reflection I - conj(u) u^T sends this row to -sign * norm.
            u[0] = u[0] + scaled(norm, sign)
            sign = -sign
            scale = 1 / sqrt(norm * (norm + head))
            for i in range(n):
                u[i] = scaled(scale, u[i])
            # Starting at an aligned column uses whole vectors. u and w are zero before the block.
            left = (k + 1) & ~3
            for j in range(left, k + 1):
                a[k * d + j] = 0
            for j in range(left, d):
                w[j] = 0
            for i in range(n):
                add_multiple(d - left, u[i].real, u[i].imag, a + (k + 1 + i) * d + left, w + left)
            for j in range(left, k + 1):
                w[j] = 0
            overlap = dot(2 * (d - left), w + left, a + k * d + left)
            add_multiple(d - left, -0.5 * overlap, 0, a + k * d + left, w + left)
            for i in range(k + 1, d):
                x = a[k * d + i]
                add_multiple(d - left, -x.real, x.imag, w + left, a + i * d + left)
                add_multiple(d - left, -w[i].real, w[i].imag, a + k * d + left, a + i * d + left)
            if v != NULL:
                reflect(n, d, d, u, v + (k + 1) * d, w)
        if v != NULL:
            # Later reflections leave this row alone, so it can take the phase that makes off real.
            phase = phase * sign
            for j in range(d):
                v[(k + 1) * d + j] = v[(k + 1) * d + j] * phase
    diagonal[d - 1], off[d - 1] = a[d * d - 1].real, 0


cdef inline void rotate(int doubles, double c, double s, double* upper) noexcept nogil:
    cdef double* lower = upper + doubles
    cdef double x, y
    cdef int j
    for j in range(doubles):
        x, y = upper[j], lower[j]
        upper[j] = c * x - s * y
        lower[j] = s * x + c * y


cdef inline bint diagonalise(
    int d, double* w, double* off, double complex* v, double tolerance
) noexcept nogil:
    """Diagonalise a tridiagonal matrix by QL steps with Wilkinson's shift, or return False.

    Its diagonal w becomes the eigenvalues. The rotations also act on the rows of v, unless v is
    NULL.
    """
    cdef int first, last, i, sweeps
    cdef double g, r, s, c, p, f, b, square, inverse
    for first in range(d - 1):
        sweeps = 0
        while True:
            last = first
            while fabs(off[last]) > (
                ROUNDING * (fabs(w[last]) + fabs(w[last + 1]) + DIAGONAL_FLOOR) + tolerance
            ):
                last += 1
            if last == first:
                break
            sweeps += 1
            if sweeps > MAX_SWEEPS:
                return False
            g, b = 0.5 * (w[first + 1] - w[first]), off[first]
            g = w[last] - w[first] + b * b / (g + copysign(sqrt(g * g + b * b), g))
            s, c, p = 1, 1, 0
            for i in range(last - 1, first - 1, -1):
                f, b = s * off[i], c * off[i]
                square = f * f + g * g
                off[i + 1] = r = sqrt(square)
                s, c = 0, 1
                if square > NEGLIGIBLE * NEGLIGIBLE:
                    # Dividing by the square lets the division and the root run at the same time.
                    inverse = 1 / square
                    s, c = f * inverse * r, g * inverse * r
                g = w[i + 1] - p
                r = (w[i] - g) * s + 2 * c * b
                p = s * r
                w[i + 1] = g + p
                g = c * r - b
                if v != NULL:
                    rotate(2 * d, c, s, <double*> (v + i * d))
            w[first] -= p
            off[first], off[last] = g, 0
    return True


cdef inline void sort(int d, double* w, double complex* v) noexcept nogil:
    cdef int i, j, least
    for i in range(d - 1):
        least = i
        for j in range(i + 1, d):
            if w[j] < w[least]:
                least = j
        w[i], w[least] = w[least], w[i]
        if v != NULL and least != i:
            for j in range(d):
                v[i * d + j], v[least * d + j] = v[least * d + j], v[i * d + j]


cdef inline bint decompose_small(
    int d, const double complex* matrix, double complex* a, double* w, double* off,
    double complex* v, double complex* work, double tolerance,
) noexcept nogil:
    cdef double norm = sqrt(dot(2 * d * d, matrix, matrix))
    cdef int i
    if not isfinite(norm):
        return False
    rescale(2 * d * d, 1 / norm if norm > 0 else 0, matrix, a)
    if v != NULL:
        memset(v, 0, 2 * d * d * sizeof(double))
        for i in range(d):
            v[i * d + i] = 1
    tridiagonalise(d, a, w, off, v, work)
    if not diagonalise(d, w, off, v, tolerance):
        return False
    sort(d, w, v)
    for i in range(d):
        w[i] *= norm
    return True


cdef class Eigensolver(Workspace):
    """The eigensolver for one dimension, which holds its memory and its latest result."""

    def __init__(self, int dim):
        if not 1 <= dim <= MAX_SIDE:
            raise ValueError(f"dim must be from 1 to {<int> MAX_SIDE}, got {dim}")
        self.dim = dim
        self.values = self.reals(dim + 1)
        self.vectors = self.complexes(dim * dim)
        if dim <= SMALL_EIGEN:
            self.copy = self.complexes(dim * dim)
            self.off_diagonal = self.reals(dim)
            self.work = self.complexes(dim)
            return
        # These are LAPACK's stated minima. The first has more, so that the reduction and the
        # back-transformation can work in blocks: about 128 dim, and 65 x 64 for a block reflector.
        self.work_size = dim * dim + 130 * dim + 4200
        self.real_work_size = 2 * dim * dim + 5 * dim + 1
        self.integer_work_size = 5 * dim + 3
        self.work = self.complexes(self.work_size)
        self.real_work = self.reals(self.real_work_size)
        self.integer_work = <int*> self.take(self.integer_work_size * sizeof(int))

    cdef bint decompose(
        self, const double complex* matrix, bint with_vectors, double tolerance=0
    ) noexcept nogil:
        """Set `values`, and `vectors` if asked. Return False if the matrix is not finite.

        Entries must be between about 1e-150 and 1e150 in size, or negligible beside the largest.
        The result may be that of a matrix which differs from the given one by `tolerance` times its
        norm.
        """
        cdef int d = self.dim, info = 0
        cdef double complex* v = self.vectors if with_vectors else NULL
        cdef double* off = self.off_diagonal
        if d == 2:
            return decompose_small(2, matrix, self.copy, self.values, off, v, self.work, tolerance)
        if d == 4:
            return decompose_small(4, matrix, self.copy, self.values, off, v, self.work, tolerance)
        if d == 8:
            return decompose_small(8, matrix, self.copy, self.values, off, v, self.work, tolerance)
        if d <= SMALL_EIGEN:
            return decompose_small(d, matrix, self.copy, self.values, off, v, self.work, tolerance)
        if not isfinite(dot(2 * d * d, matrix, matrix)):
            return False
        # LAPACK sees the conjugate matrix, so its columns are the rows that we want.
        memcpy(self.vectors, matrix, 2 * d * d * sizeof(double))
        zheevd(
            "V" if with_vectors else "N", "L", &d, self.vectors, &d, self.values,
            self.work, &self.work_size, self.real_work, &self.real_work_size,
            self.integer_work, &self.integer_work_size, &info,
        )
        return info == 0

    def __call__(self, matrix):
        """Return the ascending eigenvalues, and V with matrix = V^H diag(values) V."""
        cdef int d = self.dim
        cdef Workspace held = Workspace()
        if not self.decompose(<double complex*> held.require(matrix, complex, d * d), True):
            raise ValueError("the matrix must be finite")
        return copy_out(self.values, float, (d,)), copy_out(self.vectors, complex, (d, d))
