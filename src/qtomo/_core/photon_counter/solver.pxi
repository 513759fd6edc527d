"""The response of a photon counter, theta[n, k] = P(outcome k | n photons), by interior points.

Its effects are diagonal, so each row of theta is a distribution and no factor is needed. Probes of
neighbouring brightness are so alike that gradients alone would take millions of steps. The method
is the predictor and corrector of Mehrotra, SIAM J. Optim. 2, 575 (1992).

With g the gradient, convexity bounds what any response could gain by the sum over n of
theta[n] . g[n] - min g[n]. That is the gap.
"""

from libc.math cimport INFINITY, NAN, fabs, floor, isfinite
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport dgemm
from qtomo._core.photon_counter cimport NewtonSystem
from qtomo._core.runtime cimport (
    BAD_COUNTS,
    CONVERGED,
    INTERRUPTED,
    PENDING,
    UNFINISHED,
    Status,
    Team,
    Watch,
    Workspace,
)
from qtomo._core.solving cimport MAX_PROBABILITY, MAX_TOTAL, MIN_TOTAL, ROUNDING
from qtomo._core.vectors.simd cimport combine, dot, rescale

import numpy as np

# These are rules of thumb.
cdef enum:
    MAX_STEPS = 200  # only a guard against an endless loop

# A step goes at most this fraction of the way to the boundary, so that it stays inside.
cdef const double TO_BOUNDARY = 0.995
# The default tolerance in nats is the lesser of the first two. Probabilities take the third, times
# their sum.
cdef const double DEFAULT_TOLERANCE = 0.01, TOLERANCE_PER_COUNT = 1e-7, PROBABILITY_TOLERANCE = 1e-9
# Aiming theta . z far below the gap would only make the matrices singular. So the aim is at least
# these fractions of the tolerance and of the gap, where the gap counts as no more than the last
# times the present theta . z.
cdef const double AIM_PER_TOLERANCE = 0.05, AIM_PER_GAP = 1e-3, MAX_GAP_RATIO = 100
# One step leaves at least this fraction of each `ratio`, which keeps it positive.
cdef const double MIN_RATIO_FACTOR = 0.1


cdef inline double longest_step(Py_ssize_t size, const double* x, const double* dx) noexcept nogil:
    """Return the largest multiple of dx that keeps x from turning negative."""
    cdef double length = INFINITY
    cdef Py_ssize_t i
    for i in range(size):
        if x[i] + length * dx[i] < 0:
            length = -x[i] / dx[i]
    return length


cdef class ResponseSolver(Workspace):
    """Fits counts (K, outcomes) from `probes` (K, levels), which are photon distributions.

    The cost is half of (misfit + smoothing * sum of squared steps from n to n + 1), times the mean
    shots of a probe. The misfit is the deviance over those shots or, with `least_squares`, the sum
    of (frequency - P)^2. The arrays inside it have the outcome as their first axis.
    """

    cdef readonly Watch watch
    cdef readonly bint uses_blas
    cdef int probe_count, levels, outcomes
    cdef bint least_squares
    cdef double smoothing, mean_shots, gap
    cdef double tol, tolerance  # as given, with 0 for the default, and as used in the last fit
    cdef Py_ssize_t iterations
    cdef const double* probes
    cdef NewtonSystem newton
    cdef Team team
    # For each outcome and probe:
    cdef double* observed       # counts or, with `least_squares`, frequencies
    cdef double* p              # the predicted probabilities
    cdef double* slope          # of the misfit, in p
    cdef double* curvature      # the weights of the likelihood's Hessian, ratio / p
    cdef double* ratio          # a variable that tends to observed / p, and curbs overshooting
    cdef double* p_step
    # For each probe:
    cdef double* used           # 1 if it has shots, and 0 if not
    cdef double* shared_weights  # of the Hessian of least squares
    # For each outcome and level:
    cdef double* theta
    cdef double* best
    cdef double* z              # the multipliers of theta >= 0
    cdef double* gradient
    cdef double* barrier        # z / theta
    cdef double* aim            # the wanted theta * z, over theta
    cdef double* right_side
    cdef double* step
    cdef double* z_step

    def __init__(
        self, probes, int outcomes, double smoothing, bint least_squares, double tol,
        Watch watch not None, Team team not None,
    ):
        self.probe_count, self.levels = probes.shape
        self.outcomes, self.smoothing, self.tol = outcomes, smoothing, tol
        self.least_squares = least_squares
        self.watch, self.uses_blas = watch, True
        cdef Py_ssize_t n = self.levels, cells = outcomes * self.probe_count, size = outcomes * n
        self.probes = <double*> self.require(probes, float, self.probe_count * n)
        self.newton, self.team = NewtonSystem(probes, outcomes), team
        self.observed, self.p, self.slope = self.reals(cells), self.reals(cells), self.reals(cells)
        self.ratio, self.curvature = self.reals(cells), self.reals(cells)
        self.p_step = self.reals(cells)
        self.used, self.shared_weights = self.reals(self.probe_count), self.reals(self.probe_count)
        self.theta, self.best, self.z = self.reals(size), self.reals(size), self.reals(size)
        self.gradient, self.aim = self.reals(size), self.reals(size)
        self.barrier, self.right_side = self.reals(size), self.reals(size)
        self.step, self.z_step = self.reals(size), self.reals(size)

    cdef void apply(self, bint adjoint, const double* source, double* target) noexcept nogil:
        """Apply the Born map, from levels to probes, or its adjoint."""
        cdef int rows = self.levels if adjoint else self.probe_count
        cdef int depth = self.probe_count if adjoint else self.levels
        cdef double one = 1, zero = 0
        cdef char* op = "N" if adjoint else "T"
        dgemm(
            op, "N", &rows, &self.outcomes, &depth, &one, <double*> self.probes, &self.levels,
            <double*> source, &depth, &zero, target, &rows,
        )

    cdef Status load(self, const double* counts) noexcept nogil:
        """Check and keep the counts, and set the tolerance."""
        cdef Py_ssize_t i, k, rows = 0
        cdef double total = 0, row, x, largest = 0
        cdef bint whole = True
        for i in range(self.probe_count):
            row = 0
            for k in range(self.outcomes):
                x = counts[i * self.outcomes + k]
                if not x >= 0:
                    return BAD_COUNTS
                row, largest, whole = row + x, max(largest, x), whole and x == floor(x)
            for k in range(self.outcomes):
                x = counts[i * self.outcomes + k]
                self.observed[k * self.probe_count + i] = (
                    x / row if self.least_squares and row > 0 else x
                )
            self.used[i], total, rows = row > 0, total + row, rows + (row > 0)
        if not MIN_TOTAL < total < MAX_TOTAL:
            return BAD_COUNTS
        self.mean_shots, self.tolerance = total / rows, self.tol
        if self.tol == 0 and (whole or largest > MAX_PROBABILITY):
            self.tolerance = min(DEFAULT_TOLERANCE, TOLERANCE_PER_COUNT * total)
        elif self.tol == 0:
            self.tolerance = PROBABILITY_TOLERANCE * total
        return CONVERGED

    cdef double evaluate(self) noexcept nogil:
        """Set p and the gradient, and return the gap."""
        cdef Py_ssize_t i, k, n, levels = self.levels
        cdef double weight, least, change, gap = 0, scale = 0
        self.apply(False, self.theta, self.p)
        for i in range(self.outcomes * self.probe_count):
            if self.least_squares:
                weight = self.mean_shots * self.used[i % self.probe_count]
                self.slope[i] = weight * (self.p[i] - self.observed[i])
            else:
                self.slope[i] = -self.observed[i] / self.p[i] if self.observed[i] > 0 else 0
        self.apply(True, self.slope, self.gradient)
        for k in range(self.outcomes):
            for n in range(k * levels, (k + 1) * levels - 1):
                change = self.smoothing * self.mean_shots * (self.theta[n + 1] - self.theta[n])
                self.gradient[n] -= change
                self.gradient[n + 1] += change
        for n in range(levels):
            least = INFINITY
            for k in range(self.outcomes):
                least = min(least, self.gradient[k * levels + n])
            for k in range(self.outcomes):  # a shift of a whole row changes no step
                self.gradient[k * levels + n] -= least
                gap += self.theta[k * levels + n] * self.gradient[k * levels + n]
            scale += fabs(least)
        return gap + ROUNDING * scale

    cdef void choose_step(self) noexcept nogil:
        """Set Newton's step toward the aim, in theta and in z."""
        cdef Py_ssize_t i, size = self.outcomes * self.levels
        combine(size, 1, self.aim, -1, self.gradient, self.right_side)
        self.newton.solve(self.right_side, self.step)
        for i in range(size):
            self.z_step[i] = self.aim[i] - self.z[i] * (1 + self.step[i] / self.theta[i])

    cdef bint advance(self) noexcept nogil:
        """Take one step of the predictor and corrector. Return False if its system is singular."""
        cdef Py_ssize_t i, k, n = self.levels, size = self.outcomes * n
        cdef Py_ssize_t cells = 0 if self.least_squares else self.outcomes * self.probe_count
        cdef double primal, dual  # the lengths of the steps in theta and in z
        cdef double present = dot(size, self.theta, self.z), predicted = 0, wanted, row_sum
        for i in range(cells):
            self.curvature[i] = self.ratio[i] / self.p[i] if self.ratio[i] > 0 else 0
        for i in range(size):
            self.barrier[i] = self.z[i] / self.theta[i]
        if not self.newton.factorise(self.curvature if cells else NULL, self.barrier, self.team):
            return False
        memset(self.aim, 0, size * sizeof(double))
        self.choose_step()
        primal = min(1.0, longest_step(size, self.theta, self.step))
        dual = min(1.0, longest_step(size, self.z, self.z_step))
        for i in range(size):
            predicted += (
                (self.theta[i] + primal * self.step[i]) * (self.z[i] + dual * self.z_step[i])
            )
        wanted = max(
            present * (predicted / present) ** 3,  # Mehrotra's rule
            AIM_PER_TOLERANCE * self.tolerance,
            AIM_PER_GAP * min(self.gap, MAX_GAP_RATIO * present),
        )
        for i in range(size):
            self.aim[i] = (wanted / size - self.step[i] * self.z_step[i] * primal) / self.theta[i]
        self.choose_step()
        primal = min(1.0, TO_BOUNDARY * longest_step(size, self.theta, self.step))
        dual = min(1.0, TO_BOUNDARY * longest_step(size, self.z, self.z_step))
        if cells:
            self.apply(False, self.step, self.p_step)
        for i in range(cells):
            self.ratio[i] = max(MIN_RATIO_FACTOR * self.ratio[i], self.ratio[i] + primal * (
                (self.observed[i] - self.ratio[i] * self.p_step[i]) / self.p[i] - self.ratio[i]
            ))
        combine(size, 1, self.theta, primal, self.step, self.theta)
        combine(size, 1, self.z, dual, self.z_step, self.z)
        for i in range(n):
            row_sum = 0
            for k in range(self.outcomes):
                row_sum += self.theta[k * n + i]
            for k in range(self.outcomes):
                self.theta[k * n + i] /= row_sum
        return True

    cdef Status solve(self, const double* counts, double complex* response) noexcept nogil:
        """Fit the counts, and write the point of least gap into `response` (levels, outcomes)."""
        cdef Py_ssize_t i, size = self.outcomes * self.levels
        cdef Status status = self.load(counts)
        cdef double best_gap = INFINITY
        self.gap, self.iterations = NAN, 0
        if status != CONVERGED:
            return status
        self.watch.begin()
        self.newton.smoothness = self.smoothing * self.mean_shots
        for i in range(size):
            self.theta[i] = 1.0 / self.outcomes
        self.gap = self.evaluate()
        for i in range(size):
            self.z[i] = self.gradient[i] + self.gap / self.levels
        if self.least_squares:
            rescale(self.probe_count, self.mean_shots, self.used, self.shared_weights)
            self.newton.set_shared_hessian(self.shared_weights)
        else:
            rescale(self.outcomes * self.probe_count, -1, self.slope, self.ratio)
        self.team.start()
        while isfinite(self.gap):
            if self.gap < best_gap:
                best_gap = self.gap
                memcpy(self.best, self.theta, size * sizeof(double))
            if self.gap <= self.tolerance:
                break
            status = self.watch.poll(self.iterations, True)
            if status != CONVERGED or self.iterations == MAX_STEPS or not self.advance():
                break
            self.iterations, self.gap = self.iterations + 1, self.evaluate()
        self.team.stop()
        self.gap = best_gap
        for i in range(size):
            response[i % self.levels * self.outcomes + i // self.levels] = self.best[i]
        return UNFINISHED if status == CONVERGED and best_gap > self.tolerance else status

    def fit(self, counts, bint warm=False):
        """Return what Solver.fit does, with the response in the place of the state."""
        response, gap = np.empty((1, self.levels, self.outcomes), complex), np.empty(1)
        status = np.full(1, PENDING, np.int8)
        self.fit_rows(np.require(counts, float, "C").reshape(1, -1), response, gap, status)
        empty = np.count_nonzero(~np.any(counts, 1))
        return (
            int(status[0]), response[0], self.gap, self.tolerance,
            self.mean_shots * (self.probe_count - empty), self.iterations, empty, empty > 0,
            INFINITY, None, False,
        )

    def fit_rows(
        self, const double[:, ::1] counts, double complex[:, :, ::1] response, double[::1] gap,
        signed char[::1] status,
    ):
        """Fit every row of a batch, whatever its status, into arrays as for Solver.fit_rows."""
        cdef Py_ssize_t row, rows = counts.shape[0]
        if (counts.shape[1], response.shape[1], response.shape[2]) != (
            self.probe_count * self.outcomes, self.levels, self.outcomes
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
