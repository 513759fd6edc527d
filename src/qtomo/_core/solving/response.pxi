"""The response of a photon counter, theta[n, k] = P(outcome k | n photons), by interior points.

Its effects are diagonal, so each row of theta is a distribution and no factor is needed. Probes of
neighbouring brightness are so alike that gradients alone would take millions of steps. This is
Mehrotra's predictor and corrector. Outcomes couple only through the sum of each row, so a step
inverts one matrix for each outcome, and then their sum.

With g the gradient, convexity bounds what any response could gain by the sum over n of
theta[n] . g[n] - min g[n]. That is the gap.
"""

from libc.math cimport INFINITY, NAN, fabs, floor, isfinite, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport dgemm, dpotrf, dsyrk, dtrsm, dtrsv
from qtomo._core.runtime cimport BAD_COUNTS, CONVERGED, INTERRUPTED, PENDING, UNFINISHED
from qtomo._core.vectors.simd cimport combine, dot, rescale

import numpy as np

cdef enum:
    RESPONSE_STEPS = 200
    PANEL = 32

cdef double TO_BOUNDARY = 0.995
# Added to a Hessian's diagonal, relative to it. It steadies the steps and moves no optimum.
cdef double STEADYING = 1e-13


cdef inline double longest_step(Py_ssize_t size, const double* x, const double* dx) noexcept nogil:
    """The most of dx that keeps x from turning negative."""
    cdef double most = INFINITY
    cdef Py_ssize_t i
    for i in range(size):
        if x[i] + most * dx[i] < 0:
            most = -x[i] / dx[i]
    return most


cdef void divide(int n, double* factor, double* x) noexcept nogil:
    """By the matrix whose lower Cholesky factor this is, in BLAS's order."""
    cdef int each = 1
    dtrsv("L", "N", "N", &n, factor, &n, x, &each)
    dtrsv("L", "T", "N", &n, factor, &n, x, &each)


cdef void add_inverse(int n, double* factor, double* scratch, double* total) noexcept nogil:
    """Add that matrix's inverse to a lower triangle. LAPACK's is twice as slow at these sizes."""
    cdef int i, first, width, length
    cdef double one = 1
    memset(scratch, 0, <Py_ssize_t> n * n * sizeof(double))
    for i in range(n):
        scratch[i * (n + 1)] = 1
    first = 0
    while first < n:
        width, length, i = min(<int> PANEL, n - first), n - first, first * (n + 1)
        dtrsm("L", "L", "N", "N", &length, &width, &one, factor + i, &n, scratch + i, &n)
        length = first + width
        dsyrk("L", "T", &length, &width, &one, scratch + first, &n, &one, total, &n)
        first += width


cdef class ResponseSolver(Workspace):
    """`probes` (K, levels) holds each probe's photon distribution, and counts are (K, outcomes).

    The cost is half of (misfit + smoothing * sum of squared steps from n to n + 1), times the mean
    shots of a probe. The misfit is the deviance over those shots or, with `squares`, the sum of
    (frequency - P)^2. Arrays in here have the outcome as their first axis.
    """

    cdef readonly Watch watch
    cdef readonly bint uses_blas
    cdef int count, levels, outcomes
    cdef bint squares
    cdef double smoothing, tol, shots, gap, tolerance
    cdef long iterations
    cdef const double* probes
    cdef const int* spans       # the first level that each probe reaches, and one past its last
    cdef double* scratch
    cdef double* weighted       # some probes, times the root of their curvature
    cdef double* shared         # the Hessian, if all outcomes have the same
    cdef double* factors        # of each outcome's Hessian, and then of the sum of their inverses
    cdef double* level          # one number for each level
    # For each outcome and probe:
    cdef double* seen           # counts or, with `squares`, frequencies; 0 for a probe without any
    cdef double* p
    cdef double* slope
    cdef double* ratio          # what seen / p tends to. As a variable it keeps steps from overshooting
    cdef double* ratio_step
    cdef double* used           # 1 for each probe that has shots
    # For each outcome and level:
    cdef double* theta
    cdef double* best
    cdef double* z              # the multipliers of theta >= 0
    cdef double* gradient
    cdef double* aim            # for theta * z, over theta
    cdef double* step
    cdef double* z_step

    def __init__(
        self, probes, int outcomes, double smoothing, bint squares, double tol, Watch watch not None
    ):
        self.count, self.levels = probes.shape
        self.outcomes, self.smoothing, self.squares, self.tol = outcomes, smoothing, squares, tol
        self.watch, self.uses_blas = watch, True
        cdef Py_ssize_t n = self.levels, cells = outcomes * self.count, size = outcomes * n
        self.probes = <double*> self.require(probes, float, self.count * n)
        spans = [(probes > 0).argmax(1), n - (probes[:, ::-1] > 0).argmax(1)]
        self.spans = <int*> self.require(np.transpose(spans), np.intc, 2 * self.count)
        self.weighted, self.shared = self.reals(PANEL * n), self.reals(n * n)
        self.scratch = self.reals(n * n)
        self.factors, self.level = self.reals((outcomes + 1) * n * n), self.reals(n)
        self.seen, self.p, self.slope = self.reals(cells), self.reals(cells), self.reals(cells)
        self.ratio, self.ratio_step = self.reals(cells), self.reals(cells)
        self.used = self.reals(self.count)
        self.theta, self.best, self.z = self.reals(size), self.reals(size), self.reals(size)
        self.gradient, self.aim = self.reals(size), self.reals(size)
        self.step, self.z_step = self.reals(size), self.reals(size)

    cdef void apply(self, bint adjoint, const double* source, double* target) noexcept nogil:
        """The Born map, from levels to probes, or its adjoint."""
        cdef int rows = self.levels if adjoint else self.count
        cdef int depth = self.count if adjoint else self.levels
        cdef double one = 1, zero = 0
        cdef char* op = "N" if adjoint else "T"
        dgemm(
            op, "N", &rows, &self.outcomes, &depth, &one, <double*> self.probes, &self.levels,
            <double*> source, &depth, &zero, target, &rows,
        )

    cdef Status load(self, const double* counts) noexcept nogil:
        cdef Py_ssize_t i, k, rows = 0
        cdef double total = 0, row, x, most = 0
        cdef bint whole = True
        for i in range(self.count):
            row = 0
            for k in range(self.outcomes):
                x = counts[i * self.outcomes + k]
                if not x >= 0:
                    return BAD_COUNTS
                row, most, whole = row + x, max(most, x), whole and x == floor(x)
            for k in range(self.outcomes):
                x = counts[i * self.outcomes + k]
                self.seen[k * self.count + i] = x / row if self.squares and row > 0 else x
            self.used[i], total, rows = row > 0, total + row, rows + (row > 0)
        if not FEWEST < total < MOST:
            return BAD_COUNTS
        self.shots, self.tolerance = total / rows, self.tol
        if self.tol == 0:
            self.tolerance = min(0.01, 1e-7 * total) if whole or most > 1 + 1e-6 else 1e-9 * total
        return CONVERGED

    cdef double evaluate(self) noexcept nogil:
        """Set p and the gradient, and return the gap."""
        cdef Py_ssize_t i, k, n, size = self.levels
        cdef double least, change, gap = 0, scale = 0
        self.apply(False, self.theta, self.p)
        for i in range(self.outcomes * self.count):
            if self.squares:
                self.slope[i] = self.shots * self.used[i % self.count] * (self.p[i] - self.seen[i])
            else:
                self.slope[i] = -self.seen[i] / self.p[i] if self.seen[i] > 0 else 0
        self.apply(True, self.slope, self.gradient)
        for k in range(self.outcomes):
            for n in range(k * size, (k + 1) * size - 1):
                change = self.smoothing * self.shots * (self.theta[n + 1] - self.theta[n])
                self.gradient[n] -= change
                self.gradient[n + 1] += change
        for n in range(size):
            least = INFINITY
            for k in range(self.outcomes):
                least = min(least, self.gradient[k * size + n])
            for k in range(self.outcomes):  # a shift of a whole row changes no step
                self.gradient[k * size + n] -= least
                gap += self.theta[k * size + n] * self.gradient[k * size + n]
            scale += fabs(least)
        return gap + ROUNDING * scale

    cdef void curvature(self, const double* weights, double* out) noexcept nogil:
        """One triangle of the Hessian, from the curvature in each probe's P.

        A few probes at a time, since those of like brightness reach the same few levels.
        """
        cdef Py_ssize_t i, n = self.levels
        cdef int rows = 0, low = self.levels, high = 0
        cdef double one = 1, stiffness = self.smoothing * self.shots
        memset(out, 0, n * n * sizeof(double))
        for i in range(self.count):
            if weights[i] > 0:
                rescale(n, sqrt(weights[i]), self.probes + i * n, self.weighted + rows * n)
                low, high = min(low, self.spans[2 * i]), max(high, self.spans[2 * i + 1])
                rows += 1
            if rows == PANEL or (rows and i == self.count - 1):
                high -= low
                dsyrk(
                    "L", "N", &high, &rows, &one, self.weighted + low, &self.levels, &one,
                    out + low * (n + 1), &self.levels,
                )
                rows, low, high = 0, self.levels, 0
        for i in range(n - 1):
            out[i * (n + 1)] += stiffness
            out[(i + 1) * (n + 1)] += stiffness
            out[i * (n + 1) + 1] -= stiffness

    cdef bint factorise(self, double steadying) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.levels
        cdef double* factor
        cdef double* total = self.factors + self.outcomes * n * n
        cdef int failed = 0
        memset(total, 0, n * n * sizeof(double))
        for k in range(self.outcomes):
            factor = self.factors + k * n * n
            if self.squares:
                memcpy(factor, self.shared, n * n * sizeof(double))
            else:
                for i in range(k * self.count, (k + 1) * self.count):
                    self.ratio_step[i] = self.ratio[i] / self.p[i]
                self.curvature(self.ratio_step + k * self.count, factor)
            for i in range(n):
                factor[i * (n + 1)] *= 1 + steadying
                factor[i * (n + 1)] += self.z[k * n + i] / self.theta[k * n + i]
            dpotrf("L", &self.levels, factor, &self.levels, &failed)
            if failed:
                return False
            add_inverse(self.levels, factor, self.scratch, total)
        dpotrf("L", &self.levels, total, &self.levels, &failed)
        return not failed

    cdef void choose_step(self) noexcept nogil:
        """Newton's step toward the aim, along the constraint. A second pass removes rounding."""
        cdef Py_ssize_t i, k, n = self.levels, size = self.outcomes * n
        cdef int _
        combine(size, 1, self.aim, -1, self.gradient, self.step)
        for k in range(self.outcomes):
            divide(self.levels, self.factors + k * n * n, self.step + k * n)
        for _ in range(2):
            memset(self.level, 0, n * sizeof(double))
            for k in range(self.outcomes):
                combine(n, 1, self.level, 1, self.step + k * n, self.level)
            divide(self.levels, self.factors + self.outcomes * n * n, self.level)
            for k in range(self.outcomes):
                rescale(n, 1, self.level, self.scratch)
                divide(self.levels, self.factors + k * n * n, self.scratch)
                combine(n, 1, self.step + k * n, -1, self.scratch, self.step + k * n)
        for i in range(size):
            self.z_step[i] = self.aim[i] - self.z[i] * (1 + self.step[i] / self.theta[i])

    cdef bint advance(self) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.levels, size = self.outcomes * n
        cdef Py_ssize_t cells = 0 if self.squares else self.outcomes * self.count
        cdef double primal, dual, left = 0, steadying = STEADYING
        cdef double now = dot(size, self.theta, self.z)
        while not self.factorise(steadying):
            steadying *= 100
            if steadying > 1e-4:
                return False
        memset(self.aim, 0, size * sizeof(double))
        self.choose_step()
        primal = min(1.0, longest_step(size, self.theta, self.step))
        dual = min(1.0, longest_step(size, self.z, self.z_step))
        for i in range(size):
            left += (self.theta[i] + primal * self.step[i]) * (self.z[i] + dual * self.z_step[i])
        # Going far below the gap that is left would only make the matrices singular.
        left = max(now * (left / now) ** 3, 0.05 * self.tolerance, 1e-3 * min(self.gap, 100 * now))
        for i in range(size):
            self.aim[i] = (left / size - self.step[i] * self.z_step[i] * primal) / self.theta[i]
        self.choose_step()
        primal = min(1.0, TO_BOUNDARY * longest_step(size, self.theta, self.step))
        dual = min(1.0, TO_BOUNDARY * longest_step(size, self.z, self.z_step))
        if cells:
            self.apply(False, self.step, self.ratio_step)
        for i in range(cells):
            self.ratio[i] = max(0.1 * self.ratio[i], self.ratio[i] + primal * (
                (self.seen[i] - self.ratio[i] * self.ratio_step[i]) / self.p[i] - self.ratio[i]
            ))
        combine(size, 1, self.theta, primal, self.step, self.theta)
        combine(size, 1, self.z, dual, self.z_step, self.z)
        for i in range(n):
            now = 0
            for k in range(self.outcomes):
                now += self.theta[k * n + i]
            for k in range(self.outcomes):
                self.theta[k * n + i] /= now
        return True

    cdef Status solve(self, const double* counts, double complex* response) noexcept nogil:
        """`response` (levels, outcomes) gets the point of the least gap."""
        cdef Py_ssize_t i, size = self.outcomes * self.levels
        cdef Status status = self.load(counts)
        cdef double least = INFINITY
        self.gap, self.iterations = NAN, 0
        if status != CONVERGED:
            return status
        self.watch.begin()
        for i in range(size):
            self.theta[i] = 1.0 / self.outcomes
        self.gap = self.evaluate()
        for i in range(size):
            self.z[i] = self.gradient[i] + self.gap / self.levels
        if self.squares:
            rescale(self.count, self.shots, self.used, self.ratio)
            self.curvature(self.ratio, self.shared)
        else:
            rescale(self.outcomes * self.count, -1, self.slope, self.ratio)
        while isfinite(self.gap):
            if self.gap < least:
                least = self.gap
                memcpy(self.best, self.theta, size * sizeof(double))
            if self.gap <= self.tolerance:
                break
            status = self.watch.verdict(self.iterations, True)
            if status != CONVERGED or self.iterations == RESPONSE_STEPS or not self.advance():
                break
            self.iterations, self.gap = self.iterations + 1, self.evaluate()
        self.gap = least
        for i in range(size):
            response[i % self.levels * self.outcomes + i // self.levels] = self.best[i]
        return UNFINISHED if status == CONVERGED and least > self.tolerance else status

    def fit(self, counts, bint warm=False):
        """As Solver.fit, with the response in the place of the state."""
        response, gap = np.empty((1, self.levels, self.outcomes), complex), np.empty(1)
        status = np.full(1, PENDING, np.int8)
        self.fit_rows(np.require(counts, float, "C").reshape(1, -1), response, gap, status)
        empty = np.count_nonzero(~np.any(counts, 1))
        return (
            int(status[0]), response[0], self.gap, self.tolerance, self.shots * (self.count - empty),
            self.iterations, empty, None, False,
        )

    def fit_rows(
        self, const double[:, ::1] counts, double complex[:, :, ::1] response, double[::1] gap,
        signed char[::1] status,
    ):
        """As Solver.fit_rows."""
        cdef Py_ssize_t row, rows = counts.shape[0]
        if (counts.shape[1], response.shape[1], response.shape[2]) != (
            self.count * self.outcomes, self.levels, self.outcomes
        ) or not rows == response.shape[0] == gap.shape[0] == status.shape[0]:
            raise ValueError("the arrays of a batch must agree in shape")
        self.watch.interruptible = True
        with nogil:
            for row in range(rows):
                status[row] = self.solve(&counts[row, 0], &response[row, 0, 0])
                gap[row] = self.gap
                if status[row] == INTERRUPTED:
                    break
        self.watch.raise_error()
