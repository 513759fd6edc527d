"""One fit from counts to density matrix, allocating nothing. Every fit comes through here."""

from libc.math cimport NAN, isfinite, isnan

from qtomo._core.algebra cimport (
    SMALL,
    adjoint_of,
    gram,
    make_hermitian,
    multiply,
    shift_diagonal,
    team_rescale,
    trace,
)
from qtomo._core.newton cimport Newton, Tables
from qtomo._core.runtime cimport (
    CONVERGED,
    IMPOSSIBLE,
    OUT_OF_BUDGET,
    UNFINISHED,
    Status,
    Workspace,
)
from qtomo._core.solving cimport (
    FREE,
    MIXING_FROM_NOISE,
    Inversion,
    Optimiser,
    clip_spectrum,
    eigenvalue_allowance,
    fill_factor,
    qubit_factor,
)
from qtomo._core.vectors.system cimport exchange

cdef enum:
    # Steps of conjugate gradients for a start. They are exact for a tight frame, and for any other
    # measurement the number is a rule of thumb.
    START_STEPS = 4

# Without a signal the intensity can shrink until it underflows, and then it gives no state.
cdef const double LEAST_TRACE = 1e-280


cdef class Solver(Workspace):
    """Fits one set of counts at a time. A `tol` of 0 takes the default for each set of counts.

    If the Born map is whitened, S -> Born(K S K^H), then `whitening` is K, and `start` is in the
    whitened coordinates too. Without a start, fits begin at the linear inversion or, with no
    `inversion` either, at the maximally mixed state. A qubit in a named form takes its closed-form
    values from that inversion.
    """

    def __init__(
        self, Optimiser optimiser not None, Inversion inversion, Method method=OPTIMUM,
        double tol=0, start=None, whitening=None, Tables tables=None,
    ):
        cdef int d = optimiser.objective.dim
        self.optimiser, self.objective, self.watch = optimiser, optimiser.objective, optimiser.watch
        self.cost, self.inversion = self.objective.cost, inversion
        if inversion is None and method != OPTIMUM:
            raise ValueError("a linear estimate needs an inversion")
        if inversion is not None and inversion.cost is not self.cost:
            raise ValueError("the inversion must be of the optimiser's cost")
        self.dim, self.size = d, self.cost.born.size
        self.method, self.tol = method, tol
        self.uses_blas = self.cost.born.uses_blas or d > SMALL // 2
        self.start = <double complex*> self.optional(start, complex, d * d)
        self.whitening = <double complex*> self.optional(whitening, complex, d * d)
        self.estimate, self.product = self.complexes(d * d), self.complexes(d * d)
        if whitening is not None:
            self.whitening_adjoint = self.complexes(d * d)
            adjoint_of(d, d, self.whitening, self.whitening_adjoint)
        if tables is not None:
            if not self.cost.has_newton_form or (d, self.size) != (tables.dim, tables.size):
                raise ValueError("Newton's method takes a likelihood with the sizes of its tables")
            self.newton = Newton(tables, self.cost.plain)

    cdef Status invert(self, const double* counts) noexcept nogil:
        """Set the estimate by linear inversion, and project it on the states if that is asked."""
        cdef int d = self.dim, kept
        cdef Status status = self.inversion.invert(
            counts, self.estimate, self.optimiser.watch, self.objective.team
        )
        self.trace = trace(d, self.estimate)
        if self.objective.constraint.fixes_trace and not self.cost.fits_intensity:
            shift_diagonal(d, self.estimate, (1 - self.trace) / d)
            self.trace = 1
        if not self.trace > LEAST_TRACE:
            return IMPOSSIBLE
        if self.method == PROJECTED:
            if not self.objective.eigen.decompose(self.estimate, True):
                return IMPOSSIBLE
            kept = clip_spectrum(d, self.objective.eigen.values, self.trace)
            fill_factor(self.objective.eigen, kept, 0, self.product)
            gram(kept, d, self.product, self.estimate, self.objective.team)
        return status

    cdef bint start_with_newton(self, const double* counts, bint warm) noexcept nogil:
        """Move the optimiser to where Newton's method ends, which is usually the optimum.

        Return False if that method does not apply or fails.
        """
        if self.cost.empty_rows:
            return False
        self.cost.rates(counts, self.newton.rates)
        self.cost.newton_form(counts, self.newton.frequencies, self.newton.offsets)
        if not self.newton.descend(
            eigenvalue_allowance(self.tolerance, self.cost.total), warm, self.product
        ):
            return False
        self.optimiser.iterations = self.newton.steps
        self.cost.load(counts)
        self.optimiser.take_factor(self.product)
        return self.optimiser.prove(self.tolerance) or self.optimiser.start_at_factor(self.product)

    cdef Status optimise(self, const double* counts, bint warm) noexcept nogil:
        """Choose a start, minimise from it, and set the estimate and its gap."""
        cdef int d = self.dim
        cdef const double complex* start = self.start
        cdef double mixing = 0
        cdef bint fixes_trace = self.objective.constraint.fixes_trace, started = False
        cdef Status status = CONVERGED
        if self.newton is not None:
            started = self.start_with_newton(counts, warm)
        elif warm:
            self.cost.load(counts)
            started = self.optimiser.resume(
                self.tolerance, self.inversion is None or self.optimiser.watch.has_limit()
            )
        if start == NULL and self.inversion is not None and not started:
            self.inversion.approximate(counts, self.estimate, START_STEPS, self.objective.team)
            start, mixing = self.estimate, MIXING_FROM_NOISE
        if not started:
            self.cost.load(counts)
        if d == 2 and self.optimiser.form != FREE and start == self.estimate:
            started = qubit_factor(
                self.optimiser.form, start, fixes_trace and not self.cost.fits_intensity,
                self.whitening, self.whitening_adjoint, self.product, self.objective.team,
            ) and self.optimiser.start_at_factor(self.product)
        if not started:
            if not self.optimiser.start_near(start, fixes_trace, mixing):
                return IMPOSSIBLE
            self.optimiser.cold_scaled_gradient = (
                self.optimiser.here.squared_gradient * self.cost.total
            )
        if isnan(self.optimiser.gap):
            status = self.optimiser.minimise(self.tolerance)
            if status > OUT_OF_BUDGET:
                return status
        self.gap = self.optimiser.gap
        if isnan(self.gap):
            self.gap = self.objective.gap(&self.optimiser.here, self.tolerance)
        if self.whitening == NULL:
            team_rescale(2 * d * d, 1, self.optimiser.here.s, self.estimate, self.objective.team)
        else:  # on the factor, so that the result is positive whatever the rounding
            multiply(
                self.objective.rows, d, d, self.optimiser.here.t, self.whitening_adjoint,
                self.product, self.objective.team,
            )
            gram(self.objective.rows, d, self.product, self.estimate, self.objective.team)
        self.trace = trace(d, self.estimate)
        if not (self.trace > LEAST_TRACE and isfinite(self.trace)):
            return IMPOSSIBLE
        if self.gap <= self.tolerance:
            return CONVERGED
        return UNFINISHED if status == CONVERGED else status

    cdef Status solve(self, const double* counts, double complex* rho, bint warm) noexcept nogil:
        """Fit the counts, and write rho if the result is valid. Call claim() first."""
        cdef int d = self.dim
        self.objective.team.start()
        cdef Status status = self.cost.check(counts)
        self.gap = NAN
        if status == CONVERGED:
            self.tolerance = self.tol if self.tol > 0 else self.cost.default_tolerance()
            self.optimiser.watch.begin()
            self.optimiser.begin(self.tolerance)
            if self.method == OPTIMUM:
                # A qubit's linear estimate is a better start than any earlier fit.
                warm = warm and self.can_warm and (d > 2 or self.inversion is None)
                status = self.optimise(counts, warm)
            else:
                status = self.invert(counts)
            self.can_warm = status <= OUT_OF_BUDGET
        if status <= OUT_OF_BUDGET:
            make_hermitian(d, self.estimate)
            team_rescale(
                2 * d * d, 1 / trace(d, self.estimate), self.estimate, rho, self.objective.team
            )
        self.objective.team.stop()
        return status

    cdef bint claim(self, bint interruptible) noexcept nogil:
        """Take the solver, or return False if another thread has it.

        If `interruptible`, Ctrl-C stops its fits.
        """
        if exchange(&self.busy, 1):
            return False
        self.optimiser.watch.interruptible = interruptible
        return True

    cdef void release(self) noexcept nogil:
        exchange(&self.busy, 0)
