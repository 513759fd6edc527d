"""The error of a linear function Tr(G rho) of a fit, from the Fisher information.

With A the Born map and W the information on each of its values, the coefficients
c = W A (A^T W A)^-1 G give the linear estimate of least variance. Adding c . (counts - expected) to
the function's value is the one-step estimator (van der Vaart, Asymptotic Statistics, 1998, section
5.7). It ignores positivity, so it is unbiased at the boundary of the states too.

Everything is evaluated at the fit mixed with a little white noise, called the centre. There no
outcome is impossible, and every measure has a gradient.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from qtomo._core.algebra cimport make_hermitian
from qtomo._core.born cimport Born
from qtomo._core.inference cimport (
    ROOT_FIDELITY,
    Gradients,
    clipped,
    complex_entries,
    complexes_of,
    new_table,
    overlap_of,
    real_entries,
    reals_of,
    set_scaled,
)
from qtomo._core.runtime cimport Team, Watch
from qtomo._core.solving cimport LeastSquares
from qtomo._core.vectors.allowed_changes cimport keep_allowed_part

# The centre has as much white noise as one more count for each parameter would give, within these
# limits. Below the first, a numerical derivative would be lost in rounding.
cdef const double LEAST_WHITE_NOISE = 1e-6
cdef const double MOST_WHITE_NOISE = 0.5
# Conjugate gradients end at this squared fraction of the gradient. Only 0.3 % of the fit's error is
# then left in the estimate.
cdef const double PROPAGATION_REDUCTION = 1e-5
# Without rounding they would finish in d^2 steps. These rules of thumb allow for it.
cdef enum:
    BASE_STEPS = 100
    STEPS_PER_ENTRY = 20
    WATCHED_SIZE = 1 << 12  # outcomes. With fewer, a solution is too short to release the GIL.
cdef const double UNSEEN_CURVATURE = 1e-14  # of the mean: a flatter direction is only rounding


cpdef double shrunk_toward(double value, double estimate, double std) noexcept:
    """Return the one-step estimate, moved back toward the fit's value by what could be noise.

    Where positivity helps the fit a lot, as for a good gate, the estimate is far the noisier. The
    rule is the non-negative garrote (Breiman, Technometrics 37, 373, 1995).
    """
    cdef double step = estimate - value
    return value + step - std * std / step if fabs(step) > std else value


@cython.final
cdef class Propagator(LeastSquares):
    """Solves A^T W A x = G among the changes x that keep Tr_out rho = I / inputs.

    With `free_trace`, x may change the trace too. That suits counts with a fitted intensity. A
    `dual` map, whose adjoint inverts the Born map, preconditions the solution.
    """

    cdef Born born, dual
    cdef int dim, inputs
    cdef bint free_trace
    cdef Team team
    cdef Watch watch
    cdef Gradients gradients
    cdef double complex* centre
    cdef double complex* gradient
    cdef double complex* solution
    cdef double* of_white       # the Born map's values for I / d
    cdef Py_ssize_t width       # of the rows whose totals are fixed, or 0 if there are none
    # For each outcome at the centre: 1 / standard deviation, the square root of W, and the
    # observation less its mean. Then its probability and its variance at the fit.
    cdef double* scales
    cdef double* roots
    cdef double* residuals
    cdef double* probabilities
    cdef double* variances
    cdef bint are_counts
    cdef cnp.ndarray ratios
    cdef double* weighted

    def __init__(self, Born born not None, int inputs, bint free_trace, Born dual=None):
        cdef Py_ssize_t i, d = born.dim, size = born.size
        if inputs < 1 or d % inputs:
            raise ValueError("the inputs must divide the dimension")
        self.born, self.dim, self.inputs, self.free_trace = born, born.dim, inputs, free_trace
        self.team, self.watch, self.gradients = Team(), Watch(), Gradients(d)
        self.watch.interruptible = size > WATCHED_SIZE
        self.centre, self.gradient = self.complexes(d * d), self.complexes(d * d)
        self.solution = self.complexes(d * d)
        self.of_white, self.roots = self.reals(size), self.reals(size)
        self.residuals, self.variances = self.reals(size), self.reals(size)
        self.probabilities, self.scales = self.reals(size), self.reals(size)
        self.weighted = self.reals(size)
        self.reserve(2 * d * d, size)
        self.set_right_side(self.gradient)
        if dual is not None:
            if (dual.dim, dual.size) != (d, size):
                raise ValueError("the dual must have the shape of the Born map")
            self.dual, self.scaled = dual, self.reals(2 * d * d)
        for i in range(d):
            self.centre[i * (d + 1)] = 1.0 / d
        born.forward(self.centre, self.of_white, self.team)

    cdef void forward(self, const double* x, double* y, Team team) noexcept nogil:
        cdef Py_ssize_t k
        self.born.forward(<const double complex*> x, y, team)
        for k in range(self.equations):
            y[k] *= self.roots[k]

    cdef void adjoint(self, const double* y, double* x, Team team) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.equations):
            self.weighted[k] = self.roots[k] * y[k]
        self.born.adjoint(self.weighted, <double complex*> x, team)
        self.project(x)

    cdef void precondition(self, const double* x, double* out, Team team) noexcept nogil:
        self.dual.forward(<const double complex*> x, self.weighted, team)
        self.dual.adjoint(self.weighted, <double complex*> out, team)
        self.project(out)

    cdef void project(self, double* x) noexcept nogil:
        """Keep the part of a matrix that is an allowed change."""
        keep_allowed_part(self.dim, self.inputs, self.free_trace, x)

    def load(self, rho, counts, gains, background, errors, double white_noise=-1, ratios=None):
        """Take a fit whose expected counts are gain * Tr(E rho) + background.

        There is a gain for each count, for each row or for all. Their variance is their mean, times
        any `ratios`, unless there are standard `errors`. The centre's `white_noise` is chosen if it
        is negative.
        """
        cdef Py_ssize_t size = self.equations
        cdef cnp.ndarray state = complex_entries(rho, self.unknowns // 2)
        cdef cnp.ndarray observed = real_entries(counts, size), factors = real_entries(gains)
        cdef cnp.ndarray extra = None if background is None else real_entries(background, size)
        cdef cnp.ndarray sigmas = None if errors is None else real_entries(errors, size)
        cdef Py_ssize_t rows = cnp.PyArray_SIZE(factors)
        if rows < 1 or size % rows:
            raise ValueError("the gains must divide the counts into equal rows")
        self.ratios = None if ratios is None else real_entries(ratios, size)
        self.take_fit(
            complexes_of(state), reals_of(observed), reals_of(factors), rows,
            NULL if extra is None else reals_of(extra),
            NULL if sigmas is None else reals_of(sigmas), white_noise,
        )

    cdef void take_fit(
        self, const double complex* rho, const double* n, const double* gain, Py_ssize_t rows,
        const double* background, const double* errors, double white_noise,
    ) noexcept nogil:
        """Do load(). Counts `n` that are NULL are taken to be those that the centre predicts."""
        cdef Py_ssize_t k, row, d = self.dim, size = self.equations, width = size // rows
        cdef double* p = self.probabilities
        cdef double mean, fitted, variance, total = 0, curvature = 0
        self.are_counts = errors == NULL
        self.width = width if self.are_counts and not self.free_trace else 0
        self.born.forward(rho, p, self.team)
        for row in range(rows):
            for k in range(row * width, (row + 1) * width):
                total += gain[row] * p[k]
        if white_noise < 0:
            white_noise = d * d / (d * d + total) if self.are_counts else 0
            white_noise = clipped(white_noise, LEAST_WHITE_NOISE, MOST_WHITE_NOISE)
        set_scaled(d * d, 1 - white_noise, rho, self.centre)
        for k in range(d):
            (<double*> self.centre)[2 * k * (d + 1)] += white_noise / d
        for row in range(rows):
            for k in range(row * width, (row + 1) * width):
                fitted = gain[row] * p[k] + (0 if background == NULL else background[k])
                mean = fitted + white_noise * gain[row] * (self.of_white[k] - p[k])
                variance = mean if self.are_counts else errors[k] * errors[k]
                self.scales[k] = 1 / sqrt(variance) if variance > 0 else 0
                self.roots[k] = gain[row] * self.scales[k]
                self.residuals[k] = 0 if n == NULL else n[k] - mean
                self.variances[k] = max(fitted, 0.0) if self.are_counts else variance
                curvature += self.roots[k] * self.roots[k] * self.of_white[k] * self.of_white[k]
        self.min_curvature = UNSEEN_CURVATURE * curvature / size

    @property
    def state(self):
        """A copy of the centre."""
        return self.copy_of(self.centre)

    cdef cnp.ndarray copy_of(self, const double complex* matrix):
        cdef cnp.ndarray result = new_table(self.dim, self.dim, cnp.NPY_CDOUBLE)
        set_scaled(self.unknowns // 2, 1, matrix, complexes_of(result))
        return result

    cdef int set_gradient(self, matrix) except -1:
        """Copy a matrix into `gradient`, without any rounding that is not Hermitian."""
        cdef cnp.ndarray entries = complex_entries(matrix, self.unknowns // 2)
        set_scaled(self.unknowns // 2, 1, complexes_of(entries), self.gradient)
        make_hermitian(self.dim, self.gradient)
        return 0

    cdef bint run(self, double reduction) except -1:
        """Do converge(), and answer Ctrl-C if it takes long."""
        self.watch.enter(self.watch.interruptible)
        cdef bint is_known = self.converge(reduction)
        self.watch.leave()
        self.watch.raise_error()
        return is_known

    cdef bint converge(self, double reduction) noexcept nogil:
        """Solve for `gradient`, and return whether the information sufficed."""
        cdef double whole = overlap_of(self.unknowns // 2, self.gradient, self.gradient)
        self.project(<double*> self.gradient)
        self.squared_reduction, self.squared_floor = reduction, 1e-24 * whole
        self.solve(
            <double*> self.solution, BASE_STEPS + STEPS_PER_ENTRY * self.dim * self.dim,
            self.watch, self.team,
        )
        return self.squared_gradient <= self.squared_tolerance

    cdef void ignore_intensity(self) noexcept nogil:
        """Make `gradient` that of a function of the state alone, if the trace is free."""
        cdef Py_ssize_t k, d = self.dim
        cdef double shift = overlap_of(d * d, self.gradient, self.centre) if self.free_trace else 0
        for k in range(d):
            (<double*> self.gradient)[2 * k * (d + 1)] -= shift

    def allowed(self, matrix):
        """Return the part of a Hermitian matrix that is an allowed change."""
        self.set_gradient(matrix)
        self.project(<double*> self.gradient)
        return self.copy_of(self.gradient)

    def covariance_times(self, matrix, double reduction):
        """Return the inverse of the Fisher information, applied to a Hermitian matrix."""
        self.set_gradient(matrix)
        self.run(reduction)
        return self.copy_of(self.solution)

    def unseen_part(self, matrix, double reduction):
        """Return the part of an allowed change that has no effect on any expected count."""
        cdef cnp.ndarray change = self.allowed(matrix)
        self.forward(<double*> complexes_of(change), self.image, self.team)
        self.adjoint(self.image, <double*> self.gradient, self.team)
        self.run(reduction)
        return change - self.copy_of(self.solution)

    cdef (double, double, double, double) interval(self, double value, double z) except *:
        """Return (estimate, std, low, high) from a value and its `gradient` at the centre."""
        self.ignore_intensity()
        if not self.run(PROPAGATION_REDUCTION):
            return value, INFINITY, -INFINITY, INFINITY
        cdef const double* ratios = NULL if self.ratios is None else reals_of(self.ratios)
        return self.solved_interval(value, z, ratios)

    cdef (double, double, double, double) solved_interval(
        self, double value, double z, const double* ratios
    ) noexcept nogil:
        """Finish interval(). It leaves the estimate's coefficient of each count in `weighted`.

        The interval holds Wald's and the score interval (Wilson, J. Am. Stat. Assoc. 22, 209,
        1927). For the latter, the variance changes with the supposed value at the rate that the
        third cumulant gives, so that an outcome that was never seen still has an error.
        """
        cdef Py_ssize_t k, row
        cdef double* coefficients = self.weighted
        cdef double c, ratio, square, shift, variance = 0, second = 0, third = 0
        for k in range(self.equations):  # the residual of conjugate gradients is -sqrt(W) A x
            coefficients[k] = -self.residual[k] * self.scales[k]
            value += coefficients[k] * self.residuals[k]
        for row in range(self.equations // self.width if self.width else 0):
            shift = 0  # A count also adds to its row's shots, which matters beside a background.
            for k in range(row * self.width, (row + 1) * self.width):
                shift += coefficients[k] * self.probabilities[k]
            for k in range(row * self.width, (row + 1) * self.width):
                coefficients[k] -= shift
        for k in range(self.equations):
            c = coefficients[k] if self.scales[k] > 0 else 0
            if c:
                ratio = 1 if ratios == NULL else ratios[k]
                square = ratio * c * c / (self.scales[k] * self.scales[k])
                variance += ratio * c * c * self.variances[k]
                second += square
                third += ratio * c * square if self.are_counts else 0
        shift = z * z * third / (2 * second) if second > 0 else 0
        cdef double wald = z * sqrt(variance), score = sqrt(wald * wald + shift * shift)
        # If all shots agree, the error is about what one shot with another outcome would change.
        cdef double std = max(sqrt(variance), fabs(third) / second if second > 0 else 0)
        return value, std, value + min(-wald, shift - score), value + max(wald, shift + score)

    def linear(self, double value, gradient, double z):
        """Return (estimate, std, low, high) from a function's value and gradient at the centre.

        The interval has the level of z standard deviations. It is infinite if the counts leave the
        function open.
        """
        self.set_gradient(gradient)
        return self.interval(value, z)

    def of_measure(self, int kind, rho, operand, double z):
        """Return (value, corrected, std, low, high) of a Differentiable of the loaded `rho`.

        Return None if the operand is not a plain and valid one, or the state is not positive.
        """
        cdef cnp.ndarray state = complex_entries(rho, self.unknowns // 2)
        if not self.gradients.take_operand(kind, operand):
            return None
        cdef double std, low, high, least = self.gradients.least, most = self.gradients.most
        cdef double value = self.gradients.evaluate(kind, complexes_of(state), NULL)
        cdef double corrected = self.gradients.evaluate(kind, self.centre, self.gradient)
        if value != value or corrected != corrected:
            return None
        corrected, std, low, high = self.interval(corrected, z)
        value = clipped(value, least, most)
        corrected = clipped(shrunk_toward(value, corrected, std), least, most)
        low, high = clipped(low, least, value), clipped(high, value, most)
        if kind != ROOT_FIDELITY:
            return value, corrected, std, low, high
        return sqrt(value), sqrt(corrected), sqrt(value + std) - sqrt(value), sqrt(low), sqrt(high)
