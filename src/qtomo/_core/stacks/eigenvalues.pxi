"""The eigenvalues of many Hermitian matrices.

One small matrix keeps the processor waiting for square roots and divisions, so several are taken at
once, one in each vector lane. Each is reduced to a tridiagonal matrix by Householder reflections,
whose eigenvalues come from the QL iteration without square roots of Pal, Walker and Kahan (Parlett,
The Symmetric Eigenvalue Problem, chapter 8).
"""

from libc.math cimport NAN, sqrt

from qtomo._core.algebra cimport Eigensolver
from qtomo._core.runtime cimport Workspace
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for
from qtomo._core.vectors.simd cimport (
    LANES,
    dot,
    splat,
    vec,
    vmax,
    vmin,
    vsqrt,
    vsum,
    where_greater,
)

import numpy as np

cdef enum:
    MAX_LANE_DIM = 32  # a rule of thumb: the lanes of larger matrices overflow the fast caches
    MAX_QL_STEPS = 60  # for one eigenvalue: the iteration converges cubically, and needs far fewer

# Each matrix is scaled to norm 1. A squared entry off the diagonal is then rounding below the first
# of these, and is kept above the second so that nothing is divided by zero.
cdef const double ROUNDING2 = 2e-32
cdef const double LEAST_SQUARE = 1e-80
cdef const double LEAST_PIVOT2 = 1e-200


cdef inline void tridiagonalise(int d, vec* a, vec* w, vec* off2, vec* u, vec* q) noexcept nogil:
    """Set the diagonal w of a similar tridiagonal matrix, and the squares of the entries beside it.

    Entry (i, j) of a has its real part at 2 (i d + j), and its imaginary part next. Only the lower
    triangle is used, and it is destroyed.
    """
    cdef int i, j, k
    cdef vec head, norm, factor, overlap, re, im, least = splat(LEAST_SQUARE)
    cdef vec* row
    for k in range(d - 1):
        for i in range(k + 1, d):
            u[2 * i], u[2 * i + 1] = a[2 * (i * d + k)], a[2 * (i * d + k) + 1]
        re, im = u[2 * k + 2], u[2 * k + 3]
        re = where_greater(least, re * re + im * im, splat(sqrt(LEAST_SQUARE)), re)
        head = norm = re * re + im * im
        for i in range(2 * k + 4, 2 * d):
            norm += u[i] * u[i]
        w[k], off2[k] = a[2 * k * (d + 1)], norm
        if k == d - 2:
            break
        # The reflection I - factor u u^H leaves only the first entry of this column.
        head, norm = vsqrt(head), vsqrt(norm)
        factor = 1 + norm / head
        u[2 * k + 2], u[2 * k + 3] = factor * re, factor * im
        factor = 1 / (norm * (norm + head))
        for i in range(k + 1, d):  # q = a u
            row = a + 2 * i * d
            re, im = row[2 * i] * u[2 * i], row[2 * i] * u[2 * i + 1]
            for j in range(2 * k + 2, 2 * i, 2):
                re += row[j] * u[j] - row[j + 1] * u[j + 1]
                im += row[j] * u[j + 1] + row[j + 1] * u[j]
                q[j] += row[j] * u[2 * i] + row[j + 1] * u[2 * i + 1]
                q[j + 1] += row[j] * u[2 * i + 1] - row[j + 1] * u[2 * i]
            q[2 * i], q[2 * i + 1] = re, im
        overlap = splat(0)
        for i in range(2 * k + 2, 2 * d):
            overlap += u[i] * q[i]
        overlap = 0.5 * factor * overlap
        for i in range(2 * k + 2, 2 * d):
            q[i] = factor * (q[i] - overlap * u[i])
        for i in range(2 * k + 2, 2 * d, 2):  # a -= u q^H + q u^H
            row = a + i * d
            for j in range(2 * k + 2, i + 2, 2):
                row[j] -= u[i] * q[j] + u[i + 1] * q[j + 1] + q[i] * u[j] + q[i + 1] * u[j + 1]
                row[j + 1] -= u[i + 1] * q[j] - u[i] * q[j + 1] + q[i + 1] * u[j] - q[i] * u[j + 1]
    w[d - 1] = a[2 * (d * d - 1)]


cdef inline void ql_step(int d, int first, vec* w, vec* off2) noexcept nogil:
    """Do one QL step, with Wilkinson's shift, on the rows from `first` on."""
    cdef vec zero = splat(0), least = splat(LEAST_SQUARE), least_pivot = splat(LEAST_PIVOT2)
    cdef vec half = 0.5 * (w[first + 1] - w[first]), root = vsqrt(half * half + off2[first])
    cdef vec shift = w[first] - off2[first] / where_greater(half, zero, half + root, half - root)
    cdef vec gamma = w[d - 1] - shift, pivot2 = gamma * gamma, cos2 = splat(1), sin2 = zero
    cdef vec coupling, total, inverse, ratio, limit, previous
    cdef int i
    for i in range(d - 2, first - 1, -1):
        coupling = off2[i]
        total = pivot2 + coupling
        off2[i + 1] = sin2 * total + least
        inverse, ratio, limit = 1 / total, total / (pivot2 + least_pivot), cos2 * coupling
        cos2, sin2, previous = pivot2 * inverse, coupling * inverse, gamma
        gamma = cos2 * (w[i] - shift) - sin2 * previous
        w[i + 1] = previous + (w[i] - gamma)
        pivot2 = where_greater(pivot2, splat(1e20 * LEAST_PIVOT2), gamma * gamma * ratio, limit)
    off2[first], w[first] = sin2 * pivot2 + least, shift + gamma


cdef inline void diagonalise(int d, vec* w, vec* off2) noexcept nogil:
    """Replace the diagonal w of a tridiagonal matrix by its ascending eigenvalues."""
    cdef int _, i, j
    cdef vec middle, half, root
    for i in range(d - 2):
        for _ in range(MAX_QL_STEPS):
            if vsum(where_greater(off2[i], splat(ROUNDING2), splat(1), splat(0))) == 0:
                break
            ql_step(d, i, w, off2)
    if d > 1:  # the last two have a formula
        middle, half = 0.5 * (w[d - 1] + w[d - 2]), 0.5 * (w[d - 1] - w[d - 2])
        root = vsqrt(half * half + off2[d - 2])
        w[d - 2], w[d - 1] = middle - root, middle + root
    for i in range(1, d):
        for j in range(i, 0, -1):
            w[j - 1], w[j] = vmin(w[j - 1], w[j]), vmax(w[j - 1], w[j])


cdef inline void in_lanes(
    int d, int count, const double complex* stack, double* values, vec* a
) noexcept nogil:
    """Set the eigenvalues of at most LANES matrices. `a` is scratch memory."""
    cdef vec* w = a + 2 * d * d
    cdef const double* matrix
    cdef double norms[LANES]
    cdef double scale
    cdef int i, j, lane
    for lane in range(LANES):
        matrix = <const double*> (stack + min(lane, count - 1) * d * d)
        norms[lane] = sqrt(dot(2 * d * d, matrix, matrix))
        scale = 1 / norms[lane] if norms[lane] > 0 else 0
        for i in range(d):
            for j in range(2 * i * d, 2 * i * (d + 1) + 2):
                (<double*> a)[j * LANES + lane] = scale * matrix[j]
    tridiagonalise(d, a, w, w + d, w + 2 * d, w + 4 * d)
    diagonalise(d, w, w + d)
    for lane in range(count):
        for i in range(d):
            values[lane * d + i] = norms[lane] * (<double*> w)[i * LANES + lane]


cdef class StackEigensolver(Workspace):
    """The eigenvalues of stacks of one dimension, with the memory that they need."""

    def __init__(self, int dim):
        self.dim = dim
        if 0 < dim <= MAX_LANE_DIM:
            self.scratch = self.reals((2 * dim + 6) * dim * LANES)
        else:
            self.large = Eigensolver(dim)

    cdef void eigenvalues(
        self, Py_ssize_t count, const double complex* stack, double* values
    ) noexcept nogil:
        """Set each matrix's ascending eigenvalues, which are NaN if it is not finite."""
        cdef Py_ssize_t i, member = 0
        cdef int taken, d = self.dim
        cdef bint found
        while member < count:
            taken = 1 if d > MAX_LANE_DIM else <int> min(count - member, <Py_ssize_t> LANES)
            if d == 4:  # with a constant dimension, the compiler unrolls the loops
                in_lanes(4, taken, stack, values, <vec*> self.scratch)
            elif d <= MAX_LANE_DIM:
                in_lanes(d, taken, stack, values, <vec*> self.scratch)
            else:
                found = self.large.decompose(stack, False)
                for i in range(d):
                    values[i] = self.large.values[i] if found else NAN
            member, stack, values = member + taken, stack + taken * d * d, values + taken * d

    def __call__(self, stack):
        """Return the ascending eigenvalues (count, dim) of Hermitian matrices (count, dim, dim)."""
        cdef Py_ssize_t count = len(stack), d = self.dim
        cdef Workspace held = Workspace()
        cdef const void* matrices = held.require(stack, complex, count * d * d)
        values = np.empty((count, d))
        cdef double* out = <double*> held.require(values, float, count * d)
        cdef PyThreadState* thread = release_gil_for(4.0 * count * d * d * d)
        self.eigenvalues(count, <const double complex*> matrices, out)
        regain_gil(thread)
        return values
