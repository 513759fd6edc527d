"""The optimiser's loop over the factor T of S = T^H T.

It starts in fast mode: the history is short, steps are judged by their slopes, which needs no
logarithms, and larger problems use single precision. A fit that is slow to finish enters safe mode,
where the history is long and every step must lower the cost. The gap does not depend on how a point
was reached, so fast mode risks only time.

Large problems carry only as many rows of T as the start's rank suggests, and a few more (Burer and
Monteiro, Math. Program. 95, 329, 2003). If Z shows a way down that those rows cannot take, T is at
a saddle point, and the fit restarts from one projected gradient step on S.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport shift_diagonal, team_combine, trace
from qtomo._core.runtime cimport CONVERGED, IMPOSSIBLE, UNFINISHED, Status, Watch, Workspace
from qtomo._core.solving cimport (
    FREE,
    Form,
    Objective,
    QuasiNewton,
    UnitTrace,
    bring_to_form,
    check_precision,
    choose_precision,
    clip_spectrum,
    eigenvalue_allowance,
    evaluate_trial,
    fill_factor,
    perturb,
)
from qtomo._core.vectors.simd cimport combine, dot, rescale

# The constants of this file are rules of thumb unless a reason is given. They affect how long a fit
# takes and when it gives up, but never whether its gap is true.

cdef enum:
    FAST_DEPTH = 8             # pairs in the history of fast mode, in mixed precision
    SHORT_DEPTH = 4            # the same up to SHORT_DIM, where more cost more than they save
    SHORT_DIM = 16
    DOUBLE_DEPTH = 5           # the same, for a fit that is all in double precision
    COSTLY_DEPTH = 12          # the same, where the Born map costs far more than any history
    MIXED_PRECISION_FROM = 6   # the dimension from which single precision saves time
    SLOW_ITERATION = 10000     # outcomes + dim^3, above which the clock is read at each iteration
    # Safe mode begins after this many iterations, and so many more for each dimension.
    FAST_ITERATIONS = 60
    FAST_ITERATIONS_PER_DIM = 8
    # T has rank * (1 + 1 / RANKS_PER_EXTRA_ROW) + EXTRA_ROWS rows, rounded down to a ROW_MULTIPLE.
    RANKS_PER_EXTRA_ROW = 4
    EXTRA_ROWS = 8
    ROW_MULTIPLE = 4

# When to give up. Progress means that the gradient's norm has halved.
cdef enum:
    MAX_ITERATIONS = 100000
    FORM_ITERATIONS = 2000     # in a triangular form, before a free factor takes over
    PATIENCE = 3000            # iterations without progress
    PATIENCE_AT_ROUNDING = 100  # the same, once the gradient is mostly rounding
    PRECISION_PERIOD = 20      # iterations without progress, before single precision is checked
    MAX_FAILED_SEARCHES = 8
    FREE_RESTARTS = 100        # after which progress is no longer measured from the last restart
# The rounding in a cost per count and in its gradient, which are sums of terms of size 1.
cdef const double COST_ROUNDING = 1e-14, SQUARED_GRADIENT_ROUNDING = 1e-28
# An inexact point is seldom done while |g|^2 exceeds this times (tol / N)^2, so it is not tested.
cdef const double WORTH_TESTING = 200
# The weight of the objective's barrier in mixed precision, as a share of tol / N. On random states
# of 3 to 5 qubits, any share from 0.3 to 0.8 saved about a tenth of the steps.
cdef const double CENTRING = 0.7

# Starts. They mix in the maximally mixed state with a weight in this range. The least keeps every
# probability above rounding, and still lets an exact start pass the tightest default tolerance.
cdef const double MIN_MIXING = 1e-12, MAX_MIXING = 0.1
# A start is refused if the mean square of Z's eigenvalues is above this. At the optimum of a
# likelihood they lie between 0 and 1.
cdef const double MAX_MEAN_SQUARE_Z = 4
# In mixed precision, a start is decomposed to this times tol / N, but no worse than the second.
cdef const double EIGEN_TOLERANCE_FACTOR = 30, MAX_EIGEN_TOLERANCE = 1e-4
# A warm start is taken if its N |g|^2 is below this fraction of that of the last cold start.
cdef const double WARM_ADVANTAGE = 0.25

# The line search.
cdef enum:
    MAX_TRIALS = 40
cdef const double MAX_STEP_NORM = 0.5  # T itself has a norm of about 1
# The usual value (Nocedal and Wright, Numerical Optimization).
cdef const double ARMIJO_FRACTION = 1e-4
# Where the change in cost is unknown, a step may end climbing at this fraction of its first rate of
# descent. On a parabola, any fraction below 1 lowers the cost.
cdef const double MAX_OVERSHOOT = 0.95
# A rejected step is shortened to the zero of its slope, but by a factor within this range.
cdef const double MIN_SHRINK = 0.1, MAX_SHRINK = 0.6
# These are the factors if the cost is infinite there, and if the slope is still negative.
cdef const double INFINITE_SHRINK = 0.2, FALLING_SHRINK = 0.3
# The minimum along a line is estimated as if the slope had risen by at least this fraction.
cdef const double MIN_SLOPE_CHANGE = 0.01

# Saddle points and restarts.
cdef enum:
    SADDLE_PERIOD = 12  # iterations between tests; in safe mode it doubles with each restart
    MAX_SADDLE_PERIOD = 96
    RESTART_TRIALS = 10
# Where T has weight, Z's eigenvalues are about as small as the gradient. One that is negative by
# more than this times |g| sqrt(rows) therefore marks a direction that T lacks.
cdef const double SADDLE_THRESHOLD = 4
# T is full if its unused rows are fewer than this number plus this fraction of all its rows. The
# threshold is then multiplied by the last.
cdef const double FULL_ROWS = 0.5, FULL_FRACTION = 0.04, FULL_THRESHOLD = 0.02
# The greatest norm of a restart's step on S, and the factor that shortens it if the cost rises.
cdef const double RESTART_STEP = 0.3, RESTART_SHRINK = 0.1
cdef const double RESTART_MIXING = 0.1  # times the threshold or, for a warm start, times |g|

# Continuation in the hedging starts at beta = this times N, and shrinks beta by the factor.
cdef const double FIRST_HEDGE = 1e-3, HEDGE_SHRINK = 0.1


cdef class Optimiser(Workspace):
    """Minimises an objective over factors of this form, or with `rank` rows if that is not 0."""

    def __init__(
        self, Objective objective not None, Watch watch not None, Form form=FREE, int rank=0
    ):
        cdef Py_ssize_t d = objective.dim
        if not 0 <= rank < d or (rank and (form != FREE or objective.beta > 0)):
            raise ValueError("a fixed rank must be below the dimension, free in form and unhedged")
        self.objective, self.watch, self.form, self.rank = objective, watch, form, rank
        self.search = QuasiNewton(objective)
        self.slow = objective.cost.born.size + d * d * d > SLOW_ITERATION
        self.supports_all_single = (
            type(objective.constraint) is UnitTrace and objective.linear_term == NULL
            and objective.cost.born.change != NULL and not objective.cost.born.costly
        )
        self.is_convex_state = rank == 0 and type(objective.constraint) is UnitTrace
        objective.convex = rank == 0
        objective.allocate(&self.here)
        objective.allocate(&self.trial)
        self.scratch, self.best = self.complexes(d * d), self.complexes(d * d)

    cdef void begin(self, double tol) noexcept nogil:
        """Prepare for a new fit, in fast mode."""
        self.iterations = self.restarts = self.objective.evaluations = 0
        self.left_form, self.best_value, self.gap = False, INFINITY, NAN
        self.objective.form = self.form
        # A fit that may be cut short must improve at every step.
        self.objective.with_value = self.watch.has_limit() or not self.objective.cost.plain
        self.objective.mixed_precision = (
            self.objective.dim >= MIXED_PRECISION_FROM
            and self.objective.cost.born.has_single_precision
            and self.form == FREE and self.objective.beta == 0 and not self.objective.with_value
        )
        self.objective.allow_all_single = self.supports_all_single
        self.eigen_tolerance = self.objective.centring = 0
        if self.objective.mixed_precision:
            self.eigen_tolerance = min(
                MAX_EIGEN_TOLERANCE, EIGEN_TOLERANCE_FACTOR * tol / self.objective.cost.total
            )
        if self.objective.mixed_precision and self.is_convex_state:
            self.objective.centring = CENTRING * tol / self.objective.cost.total
        self.search.safe_mode = False
        cdef int depth = SHORT_DEPTH if self.objective.dim <= SHORT_DIM else FAST_DEPTH
        if self.objective.cost.born.costly:
            depth = COSTLY_DEPTH
        elif not self.objective.mixed_precision:
            depth = DOUBLE_DEPTH
        QuasiNewton.set_depth(self.search, depth)

    cdef int rows_for(self, int rank) noexcept nogil:
        """Return the number of rows of T to carry for a start of this rank."""
        cdef int rows = rank + rank // RANKS_PER_EXTRA_ROW + EXTRA_ROWS
        if self.objective.convex and self.objective.form == FREE and self.objective.beta == 0:
            return min(self.objective.dim, rows // ROW_MULTIPLE * ROW_MULTIPLE)
        return self.rank or self.objective.dim

    cdef bint start_near(
        self, const double complex* matrix, double new_trace, double mixing
    ) noexcept nogil:
        """Start at the positive matrix of this trace (0 for any) nearest to a Hermitian one.

        NULL stands for I / d. `mixing` is the weight given to the maximally mixed state, and
        MIXING_FROM_NOISE takes it from the matrix's most negative eigenvalue. Return False if the
        cost is infinite even with the most mixing.
        """
        cdef int attempt, d = self.objective.dim
        cdef double* values = self.objective.eigen.values
        if matrix == NULL or not self.objective.eigen.find_values(
            matrix, self.eigen_tolerance, self.objective.team
        ):
            memset(self.scratch, 0, 2 * d * d * sizeof(double))
            shift_diagonal(d, self.scratch, 1.0 / d)
            self.objective.eigen.find_values(self.scratch, 0, self.objective.team)
        if mixing == MIXING_FROM_NOISE:
            mixing = -values[0]
        mixing = max(mixing, MIN_MIXING, self.objective.beta / self.objective.cost.total)
        mixing = min(mixing, MAX_MIXING)
        self.objective.rows = self.rows_for(clip_spectrum(d, values, new_trace))
        self.search.forget()
        # A factor from a spectrum has orthogonal rows, if the constraint only scales it.
        self.search.orthogonal = self.objective.mixed_precision and self.is_convex_state
        self.here.single = False
        for attempt in range(2):
            self.objective.eigen.find_vectors(self.objective.rows, self.objective.team)
            fill_factor(self.objective.eigen, self.objective.rows, mixing, self.here.t)
            if self.rank:
                perturb(self.rank * d, sqrt(mixing), self.here.t)
            elif self.objective.form != FREE:
                bring_to_form(self.objective.form, d, self.here.t)
            if self.objective.evaluate(&self.here) and (attempt or self.gradient_is_moderate()):
                return True
            mixing, self.objective.rows = MAX_MIXING, self.rank or d
        return False

    cdef bint gradient_is_moderate(self) noexcept nogil:
        """Return False if Z is huge, as when an outcome that was seen has almost no probability."""
        cdef int d = self.objective.dim
        return dot(2 * d * d, self.here.z, self.here.z) < MAX_MEAN_SQUARE_Z * d

    cdef void take_factor(self, const double complex* factor) noexcept nogil:
        """Move to a square factor, rotated into the form, without evaluating it."""
        cdef int d = self.objective.dim
        self.objective.rows, self.here.single = d, False
        rescale(2 * d * d, 1, factor, self.here.t)
        if self.form != FREE:
            bring_to_form(self.form, d, self.here.t)

    cdef bint start_at_factor(self, const double complex* factor) noexcept nogil:
        """Start at a square factor, rotated into the form. Return False if it is a poor start."""
        Optimiser.take_factor(self, factor)
        self.search.forget()
        return self.objective.evaluate(&self.here) and self.gradient_is_moderate()

    cdef bint prove(self, double tol) noexcept nogil:
        """Return whether a convex, unhedged fit is within the tolerance, and if so keep its gap.

        This leaves out the gradient in T, so the point must be evaluated before any further step.
        """
        cdef double total = self.objective.cost.total
        if not self.objective.evaluate_state(&self.here, False):
            return False
        self.gap = self.objective.gap(&self.here, tol)
        if self.gap <= total * eigenvalue_allowance(tol, total):
            return True
        self.gap = NAN
        return False

    cdef bint restart(self, double mixing) noexcept nogil:
        """Start again after one projected gradient step on S, which gives each way down a row."""
        cdef Py_ssize_t d = self.objective.dim
        cdef double length = RESTART_STEP / max(sqrt(dot(2 * d * d, self.here.z, self.here.z)), 1.0)
        if self.watch.has_limit() and self.here.value < self.best_value:
            self.best_value, self.best_rows = self.here.value, self.objective.rows
            rescale(2 * self.best_rows * d, 1, self.here.t, self.best)
        team_combine(
            2 * d * d, 1, self.here.s, -length, self.here.z, self.scratch, self.objective.team
        )
        return self.start_near(self.scratch, 0, mixing * min(1.0, trace(d, self.here.s)))

    cdef void restart_downhill(self, double mixing) noexcept nogil:
        """Restart with the longest step that lowers the cost, or stay here if none does.

        Where outcomes are rare the curvature is huge, and a full step would undo all progress.
        """
        cdef int _, d = self.objective.dim, rows = self.objective.rows
        cdef double length = RESTART_STEP / max(sqrt(dot(2 * d * d, self.here.z, self.here.z)), 1.0)
        cdef double* values = self.objective.eigen.values
        mixing *= min(1.0, trace(d, self.here.s))
        self.trial.single = False
        for _ in range(RESTART_TRIALS):
            combine(2 * d * d, 1, self.here.s, -length, self.here.z, self.scratch)
            if not self.objective.eigen.decompose(self.scratch, True):
                break
            self.objective.rows = self.rows_for(clip_spectrum(d, values, 0))
            fill_factor(self.objective.eigen, self.objective.rows, mixing * length, self.trial.t)
            if self.objective.form != FREE:
                bring_to_form(self.objective.form, d, self.trial.t)
            if self.objective.evaluate(&self.trial) and (
                self.trial.value < self.here.value + COST_ROUNDING * (1 + fabs(self.here.value))
            ):
                self.here, self.trial = self.trial, self.here
                self.search.forget()
                return
            length *= RESTART_SHRINK
        self.objective.rows = rows

    cdef bint enter_safe_mode(self) noexcept nogil:
        """Switch to safe mode, with an empty history. Return False if the cost is infinite."""
        self.objective.with_value, self.objective.mixed_precision = True, False
        self.objective.centring = 0
        self.search.forget()
        self.search.safe_mode = True
        QuasiNewton.set_depth(self.search, self.search.max_depth)
        return self.objective.evaluate(&self.here)

    cdef bint line_search(self) noexcept nogil:
        """Move to a better point along the quasi-Newton direction, or return False.

        A step is accepted by Armijo's condition. Where the change in cost is not computed, or is
        lost in rounding, its final slope decides instead, as in Hager and Zhang, SIAM J. Optim. 16,
        170 (2005). A rejected step is shortened by the secant rule on the slopes.
        """
        cdef double rate, slope, rise, length, noise = COST_ROUNDING * (1 + fabs(self.here.value))
        cdef int _
        self.search.choose_direction(&self.here)
        rate = self.search.descent_rate
        if not rate > 0:
            return False
        length = 1
        if self.search.squared_step > MAX_STEP_NORM * MAX_STEP_NORM:
            length = MAX_STEP_NORM / sqrt(self.search.squared_step)
        for _ in range(MAX_TRIALS):
            self.search.move(&self.here, length, &self.trial)
            if not evaluate_trial(self.objective, &self.trial, self.here.squared_gradient):
                length *= INFINITE_SHRINK
                continue
            slope, rise = self.search.slope_at(&self.here, &self.trial, length), 0
            if self.objective.with_value:
                rise = self.trial.value - self.here.value
            if rise < -noise - ARMIJO_FRACTION * length * rate or (
                rise <= noise and slope < MAX_OVERSHOOT * rate
            ):
                self.search.remember(length * rate / max(rate + slope, MIN_SLOPE_CHANGE * rate))
                self.here, self.trial = self.trial, self.here
                return True
            if slope > 0:
                length *= max(MIN_SHRINK, min(MAX_SHRINK, rate / (rate + slope)))
            else:
                length *= FALLING_SHRINK
        return False

    cdef bint is_done(self, double tol) noexcept nogil:
        """Return whether the gap is within the tolerance, as computed in double precision."""
        if not self.here.exact and (
            self.here.squared_gradient > WORTH_TESTING * (tol / self.objective.cost.total) ** 2
        ):
            return False
        if not self.objective.meets_tolerance(&self.here, tol):
            return False
        if self.here.exact or self.objective.convex and Optimiser.prove(self, tol):
            return True
        return (
            self.objective.evaluate(&self.here) and self.objective.meets_tolerance(&self.here, tol)
        )

    cdef Status descend(self, double tol, Py_ssize_t limit) noexcept nogil:
        """Iterate until the gap is within `tol`, progress stops, or `iterations` is `limit`."""
        cdef Py_ssize_t safe_from = (
            self.iterations + FAST_ITERATIONS + FAST_ITERATIONS_PER_DIM * self.objective.dim
        )
        cdef Py_ssize_t last_progress = self.iterations, last_saddle_test = self.iterations
        cdef Py_ssize_t stalled, saddle_period = SADDLE_PERIOD
        cdef double threshold, lowest = INFINITY  # the squared gradient at the last progress
        cdef int failures = 0
        cdef Status status
        while not self.is_done(tol):
            status = self.watch.poll(self.iterations, self.slow)
            if status != CONVERGED:
                return status
            if self.here.squared_gradient < lowest / 4:
                lowest, last_progress = self.here.squared_gradient, self.iterations
            stalled = self.iterations - last_progress
            if stalled > (PATIENCE if lowest > SQUARED_GRADIENT_ROUNDING else PATIENCE_AT_ROUNDING):
                return UNFINISHED
            if stalled % PRECISION_PERIOD == PRECISION_PERIOD - 1 and not (
                self.here.exact or check_precision(self.objective, &self.here)
            ):
                return IMPOSSIBLE
            if self.iterations >= limit or failures > MAX_FAILED_SEARCHES:
                return UNFINISHED
            self.iterations += 1
            if self.iterations == safe_from and not self.enter_safe_mode():
                return IMPOSSIBLE
            if not choose_precision(self.objective, &self.here):
                return IMPOSSIBLE
            if not self.line_search():
                failures += 1
                if not self.enter_safe_mode():
                    return IMPOSSIBLE
            elif self.iterations - last_saddle_test < saddle_period:
                continue
            last_saddle_test = self.iterations
            threshold = (
                SADDLE_THRESHOLD * sqrt(self.here.squared_gradient * self.objective.rows)
                + COST_ROUNDING
            )
            if self.objective.rows < self.objective.dim and (
                self.search.unused_rows < FULL_ROWS + FULL_FRACTION * self.objective.rows
            ):
                threshold *= FULL_THRESHOLD
            if not self.objective.convex or self.objective.eigenvalues_exceed(
                &self.here, -threshold
            ):
                continue
            self.restarts += 1
            if not (self.here.exact or self.objective.evaluate(&self.here)):
                return IMPOSSIBLE
            if self.search.safe_mode:
                # Rows of little weight can look like a saddle while they converge, and to converge
                # they need the history that each restart forgets.
                saddle_period = min(2 * saddle_period, <Py_ssize_t> MAX_SADDLE_PERIOD)
                self.restart_downhill(RESTART_MIXING * threshold)
            elif not self.restart(RESTART_MIXING * threshold):
                return IMPOSSIBLE
            if self.restarts < FREE_RESTARTS:
                lowest = max(lowest, self.here.squared_gradient)
        return CONVERGED

    cdef Status descend_with_continuation(self, double tol) noexcept nogil:
        """Descend with a free factor. If a hedged fit stalls, repeat it with a falling beta.

        What the data leave open is fixed by a curvature of beta, and the rest by one of N, so the
        problem is ill-conditioned. A large beta gives nearly the same state with a far smaller
        ratio, and each smaller one then has little left to do.
        """
        cdef Status status = self.descend(tol, self.iterations + MAX_ITERATIONS)
        cdef double beta = self.objective.beta, next_beta = FIRST_HEDGE * self.objective.cost.total
        if status != UNFINISHED or beta == 0 or self.objective.gap(&self.here, tol) <= tol:
            return status
        while status <= UNFINISHED and next_beta > 0:
            self.objective.beta = max(next_beta, beta)
            next_beta = HEDGE_SHRINK * next_beta if next_beta > beta else 0
            status = IMPOSSIBLE
            if self.enter_safe_mode():
                status = self.descend(tol, self.iterations + MAX_ITERATIONS)
        self.objective.beta = beta
        return status if self.objective.evaluate(&self.here) else IMPOSSIBLE

    cdef bint resume(self, double tol, bint always) noexcept nogil:
        """Start from the previous fit, or return False if a cold start would be about as good.

        Counts with new noise are as far from the last state as from their own linear estimate, and
        that estimate gives a better choice of rows. `always` starts from the previous fit even so.
        """
        self.search.forget()
        if not self.objective.evaluate(&self.here):
            return always and self.start_near(self.here.s, 0, MAX_MIXING)
        if not self.objective.convex or self.objective.meets_tolerance(&self.here, tol):
            return True
        cdef double scaled_gradient = self.here.squared_gradient * self.objective.cost.total
        if not always and scaled_gradient > WARM_ADVANTAGE * self.cold_scaled_gradient:
            return False
        # Rows that lost their weight in the last fit would take long to grow back.
        return self.restart(RESTART_MIXING * sqrt(self.here.squared_gradient))

    cdef Status minimise(self, double tol) noexcept nogil:
        """Run from the start that was set, and leave S and Z of `here` in double precision."""
        cdef int d = self.objective.dim
        cdef Status status
        if self.form == FREE:
            status = self.descend_with_continuation(tol)
        else:
            status = self.descend(tol, FORM_ITERATIONS)
        if status == UNFINISHED and self.form != FREE:
            # Near a form's singular points a small change in S needs a large one in T. A free
            # factor crosses that stretch, and gives the form a start from which it can finish.
            self.left_form, self.objective.form = True, FREE
            if not self.enter_safe_mode():
                return IMPOSSIBLE
            status = self.descend_with_continuation(tol / 2)
            memset(
                self.here.t + self.objective.rows * d, 0,
                2 * (d - self.objective.rows) * d * sizeof(double),
            )
            self.objective.form, self.objective.rows = self.form, d
            bring_to_form(self.form, d, self.here.t)
            if not self.enter_safe_mode():
                return IMPOSSIBLE
            if status == CONVERGED:
                status = self.descend(tol, self.iterations + FORM_ITERATIONS)
        if status != CONVERGED and self.best_value < self.here.value and not self.left_form:
            self.objective.rows = self.best_rows
            rescale(2 * self.best_rows * d, 1, self.best, self.here.t)
            self.objective.evaluate(&self.here)
        if not (self.here.exact or self.objective.evaluate(&self.here)):
            return IMPOSSIBLE
        return status
