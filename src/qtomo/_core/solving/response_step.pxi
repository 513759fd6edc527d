"""Newton's step for a photon counter's response. Matrices are lower triangles, in BLAS's order.

Outcomes couple only through the sum of each level's row, so a step inverts one Hessian for each
outcome, and then the sum of those inverses. Beyond the levels of the probes that gave an outcome,
its Hessian is tridiagonal, and that part costs next to nothing.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport dpotrf, dsymv, dsyrk, dtrsm, dtrsv
from qtomo._core.vectors.simd cimport combine, rescale

import numpy as np

cdef enum:
    PANEL = 32

# A probe's chance of a level, below which it adds nothing to a Hessian.
cdef double UNREACHED = 1e-10


cdef bint invert_leading(int n, int stride, double* matrix, double* scratch) noexcept nogil:
    """The first n rows and columns, in place. LAPACK's routine is slower at these sizes."""
    cdef int i, first = 0, width, length, failed = 0
    cdef double one = 1
    dpotrf("L", &n, matrix, &stride, &failed)
    if failed:
        return False
    memset(scratch, 0, <Py_ssize_t> n * n * sizeof(double))
    for i in range(n):
        scratch[i * (n + 1)] = 1
    while first < n:
        width, length = min(<int> PANEL, n - first), n - first
        dtrsm(
            "L", "L", "N", "N", &length, &width, &one, matrix + first * (stride + 1), &stride,
            scratch + first * (n + 1), &n,
        )
        for i in range(first, first + width):
            memset(matrix + i * stride, 0, n * sizeof(double))
        length = first + width
        dsyrk("L", "T", &length, &width, &one, scratch + first, &n, &one, matrix, &stride)
        first += width
    return True


cdef bint invert_tailed(int n, int dense, double* matrix, double* scratch) noexcept nogil:
    """A matrix that is tridiagonal after its first `dense` rows. Those are eliminated last."""
    cdef Py_ssize_t i, j
    cdef double* passed = scratch + dense * dense  # the share of an entry that the next row has
    cdef double entry
    for j in range(n - 1, dense - 1, -1):
        passed[j - dense] = -matrix[(j - 1) * n + j] / matrix[j * (n + 1)]
        matrix[(j - 1) * (n + 1)] += passed[j - dense] * matrix[(j - 1) * n + j]
        matrix[(j - 1) * n + j] = 0
    if not invert_leading(dense, n, matrix, scratch):
        return False
    for i in range(n):
        if i >= dense:
            entry = passed[i - dense] * matrix[(i - 1) * n + i]
            matrix[i * (n + 1)] = 1 / matrix[i * (n + 1)] + entry
        entry = matrix[i * n + max(i, dense - 1)]
        for j in range(max(i + 1, dense), n):
            entry *= passed[j - dense]
            if fabs(entry) < 1e-100:
                break
            matrix[i * n + j] = entry
    return True


cdef void invert_outcome(void* context, Py_ssize_t k) noexcept nogil:
    (<ResponseStep> context).invert(k)


cdef class ResponseStep(Workspace):
    """For `probes` (K, levels). Its other arrays have the outcome as their first axis."""

    cdef int count, levels, outcomes, shared_reach
    cdef double stiffness, steadying
    cdef const double* probes
    cdef const int* spans       # the first level that each probe reaches, and one past its last
    cdef const double* weights  # the curvature in each probability, or NULL if all share a Hessian
    cdef const double* barrier
    cdef double* shared
    cdef double* inverses       # one for each outcome, and then the factor of their sum
    cdef double* scratch
    cdef Py_ssize_t scratch_size
    cdef double* level
    cdef bint failed

    def __init__(self, probes, int outcomes):
        self.count, self.levels = probes.shape
        cdef Py_ssize_t n = self.levels
        reached = probes > UNREACHED
        spans = np.transpose([reached.argmax(1), n - reached[:, ::-1].argmax(1)])
        self.spans = <int*> self.require(spans, np.intc, 2 * self.count)
        self.probes = <double*> self.require(probes * reached, float, self.count * n)
        self.outcomes, self.scratch_size = outcomes, max(n, <Py_ssize_t> PANEL) * n
        self.shared, self.level = self.reals(n * n), self.reals(n)
        self.inverses = self.reals((outcomes + 1) * n * n)
        self.scratch = self.reals(outcomes * self.scratch_size)

    cdef int hessian(self, const double* weights, double* out, double* scratch) noexcept nogil:
        """Returns how many levels its probes reach. Those of like brightness go in together."""
        cdef Py_ssize_t i, n = self.levels
        cdef int rows = 0, low = self.levels, high = 0, reach = 1
        cdef double one = 1
        memset(out, 0, n * n * sizeof(double))
        for i in range(self.count):
            if weights[i] > 0:
                rescale(n, sqrt(weights[i]), self.probes + i * n, scratch + rows * n)
                low, high = min(low, self.spans[2 * i]), max(high, self.spans[2 * i + 1])
                rows, reach = rows + 1, max(reach, high)
            if rows == PANEL or (rows and i == self.count - 1):
                high -= low
                dsyrk(
                    "L", "N", &high, &rows, &one, scratch + low, &self.levels, &one,
                    out + low * (n + 1), &self.levels,
                )
                rows, low, high = 0, self.levels, 0
        for i in range(n - 1):
            out[i * (n + 1)] += self.stiffness
            out[(i + 1) * (n + 1)] += self.stiffness
            out[i * (n + 1) + 1] -= self.stiffness
        return reach

    cdef void share(self, const double* weights) noexcept nogil:
        """Set the one Hessian of all outcomes."""
        self.shared_reach = self.hessian(weights, self.shared, self.scratch)

    cdef void invert(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, n = self.levels
        cdef double* matrix = self.inverses + k * n * n
        cdef double* scratch = self.scratch + k * self.scratch_size
        cdef int reach = self.shared_reach
        if self.weights == NULL:
            memcpy(matrix, self.shared, n * n * sizeof(double))
        else:
            reach = self.hessian(self.weights + k * self.count, matrix, scratch)
        for i in range(n):
            matrix[i * (n + 1)] += self.steadying * matrix[i * (n + 1)] + self.barrier[k * n + i]
        if not invert_tailed(self.levels, reach, matrix, scratch):
            self.failed = True

    cdef bint factorise(
        self, const double* weights, const double* barrier, Team team
    ) noexcept nogil:
        """A little more on the diagonals steadies the steps, and moves no optimum."""
        cdef Py_ssize_t k, n = self.levels
        cdef double* total = self.inverses + self.outcomes * n * n
        cdef int failed = 1
        self.weights, self.barrier, self.steadying = weights, barrier, 1e-15
        while failed and self.steadying < 1e-6:
            self.failed, self.steadying = False, 100 * self.steadying
            team.run(invert_outcome, <void*> self, self.outcomes)
            if not self.failed:
                memcpy(total, self.inverses, n * n * sizeof(double))
                for k in range(1, self.outcomes):
                    combine(n * n, 1, total, 1, self.inverses + k * n * n, total)
                dpotrf("L", &self.levels, total, &self.levels, &failed)
        return not failed

    cdef void solve(self, const double* right, double* step) noexcept nogil:
        """The step whose rows sum to zero. A last pass removes what rounding left of the sums."""
        cdef Py_ssize_t k, n = self.levels
        cdef double* total = self.inverses + self.outcomes * n * n
        cdef double sign, keep
        cdef int turn, each = 1
        for turn in range(3):
            sign, keep = -1 if turn else 1, turn > 0
            if turn:
                memset(self.level, 0, n * sizeof(double))
                for k in range(self.outcomes):
                    combine(n, 1, self.level, 1, step + k * n, self.level)
                dtrsv("L", "N", "N", &self.levels, total, &self.levels, self.level, &each)
                dtrsv("L", "T", "N", &self.levels, total, &self.levels, self.level, &each)
            for k in range(self.outcomes):
                dsymv(
                    "L", &self.levels, &sign, self.inverses + k * n * n, &self.levels,
                    self.level if turn else <double*> right + k * n, &each, &keep, step + k * n,
                    &each,
                )
