"""One fit from counts to density matrix, allocating nothing. Every fit comes through here."""

cimport numpy as cnp
from libc.math cimport NAN, isfinite

from qtomo._core.algebra cimport (
    SMALL,
    adjoint_of,
    gram,
    make_hermitian,
    multiply,
    shift_diagonal,
    trace,
)
from qtomo._core.newton cimport Newton, Tables
from qtomo._core.runtime cimport (
    BUSY,
    CONVERGED,
    IMPOSSIBLE,
    INTERRUPTED,
    OUT_OF_BUDGET,
    PENDING,
    UNFINISHED,
    Status,
    Workspace,
    copy_out,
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
from qtomo._core.vectors.simd cimport rescale
from qtomo._core.vectors.system cimport exchange

import numpy as np

cnp.import_array()

cdef enum:
    # Steps of conjugate gradients for a start. They are exact for a tight frame, and for any other
    # measurement the number is a rule of thumb.
    START_STEPS = 4

# Without a signal the intensity can shrink until it underflows, and then it gives no state.
cdef const double LEAST_TRACE = 1e-280


cdef inline bint has_layout(cnp.ndarray array, cnp.ndarray like):
    return cnp.PyArray_TYPE(array) == cnp.PyArray_TYPE(like) and cnp.PyArray_ISCARRAY_RO(array)


cdef inline bint has_shape(object array, cnp.ndarray like):
    return cnp.PyArray_CheckExact(array) and cnp.PyArray_SAMESHAPE(<cnp.ndarray> array, like)


cdef class Solver(Workspace):
    """Fits counts of this `shape`. A `tol` of 0 takes the default for each set of counts.

    If the Born map is whitened, S -> Born(K S K^H), then `whitening` is K, and `start` is in the
    whitened coordinates too. Without a start, fits begin at the linear inversion or, with no
    `inversion` either, at the maximally mixed state. A qubit in a named form takes its closed-form
    values from that inversion.
    """

    def __init__(
        self, Optimiser optimiser not None, Inversion inversion, tuple shape not None,
        Method method=OPTIMUM, double tol=0, start=None, whitening=None, Tables tables=None,
    ):
        cdef int d = optimiser.objective.dim
        self.optimiser, self.objective, self.watch = optimiser, optimiser.objective, optimiser.watch
        self.cost, self.inversion = self.objective.cost, inversion
        if inversion is None and method != OPTIMUM:
            raise ValueError("a linear estimate needs an inversion")
        if inversion is not None and inversion.cost is not self.cost:
            raise ValueError("the inversion must be of the optimiser's cost")
        self.dim, self.size = d, self.cost.born.size
        self.staged_counts = np.zeros(self.size).reshape(shape)
        self.staged_rho = np.zeros((d, d), complex)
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
        return self.optimiser.start_at_factor(self.product)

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
        elif self.newton is not None:
            self.gap = self.objective.gap(&self.optimiser.here, self.tolerance)
        if not self.gap <= self.cost.total * eigenvalue_allowance(self.tolerance, self.cost.total):
            status = self.optimiser.minimise(self.tolerance)
            if status > OUT_OF_BUDGET:
                return status
            self.gap = self.objective.gap(&self.optimiser.here, self.tolerance)
        if self.whitening == NULL:
            rescale(2 * d * d, 1, self.optimiser.here.s, self.estimate)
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
        cdef Status status = self.cost.check(counts)
        self.gap = NAN
        if status == CONVERGED:
            self.tolerance = self.tol if self.tol > 0 else self.cost.default_tolerance()
            self.optimiser.watch.begin()
            self.optimiser.begin(self.tolerance)
            self.objective.team.start()
            if self.method == OPTIMUM:
                # A qubit's linear estimate is a better start than any earlier fit.
                warm = warm and self.can_warm and (d > 2 or self.inversion is None)
                status = self.optimise(counts, warm)
            else:
                status = self.invert(counts)
            self.objective.team.stop()
            self.can_warm = status <= OUT_OF_BUDGET
        if status <= OUT_OF_BUDGET:
            make_hermitian(d, self.estimate)
            rescale(2 * d * d, 1 / trace(d, self.estimate), self.estimate, rho)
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

    cdef int solve_arrays(self, cnp.ndarray counts, cnp.ndarray out, bint warm) except -1:
        """Call solve(), through copies if the caller's arrays have another type or layout."""
        cdef bint direct = has_layout(out, self.staged_rho)
        cdef double* n = <double*> cnp.PyArray_DATA(self.staged_counts)
        cdef void* rho = cnp.PyArray_DATA(out if direct else self.staged_rho)
        cdef const cnp.int64_t* integers = <cnp.int64_t*> cnp.PyArray_DATA(counts)
        cdef Py_ssize_t k
        cdef Status status
        if has_layout(counts, self.staged_counts):
            n = <double*> cnp.PyArray_DATA(counts)
        elif cnp.PyArray_TYPE(counts) == cnp.NPY_INT64 and cnp.PyArray_ISCARRAY_RO(counts):
            for k in range(self.size):
                n[k] = integers[k]
        else:
            cnp.PyArray_CopyInto(self.staged_counts, counts)
        with nogil:
            status = self.solve(n, <double complex*> rho, warm)
        if status == INTERRUPTED:
            self.optimiser.watch.raise_error()
        if status <= OUT_OF_BUDGET and not direct:
            cnp.PyArray_CopyInto(out, self.staged_rho)
        return status

    def fit_into(self, counts, out, bint warm=False):
        """Fit into `out`, and return the gap if the fit converged and no row of counts was empty.

        Otherwise return (status, gap, empty rows). Return None, having done nothing, unless counts
        is a real array and out a writeable complex128 one, each of the right shape.
        """
        cdef int status
        if not (
            has_shape(counts, self.staged_counts)
            and (cnp.PyArray_ISFLOAT(counts) or cnp.PyArray_ISINTEGER(counts))
            and has_shape(out, self.staged_rho)
            and cnp.PyArray_TYPE(out) == cnp.NPY_CDOUBLE
            and cnp.PyArray_ISWRITEABLE(out)
        ):
            return None
        if not self.claim(True):
            return BUSY, NAN, 0
        try:
            status = self.solve_arrays(counts, out, warm)
            if status == CONVERGED and self.cost.empty_rows == 0:
                return self.gap
            return status, self.gap, self.cost.empty_rows
        finally:
            self.release()

    def fit(self, cnp.ndarray counts not None, bint warm=False):
        """Return (status, rho, gap, tol, intensity, iterations, empty rows, factor, left form).

        rho is read-only. The intensity is Tr S times the total count. The factor is given for a
        triangular form only, in the whitened coordinates.
        """
        if not cnp.PyArray_SAMESHAPE(counts, self.staged_counts):
            raise ValueError("counts have the wrong shape")
        cdef cnp.ndarray rho = cnp.PyArray_EMPTY(
            2, cnp.PyArray_DIMS(self.staged_rho), cnp.NPY_CDOUBLE, False
        )
        cdef int status
        if not self.claim(True):
            return BUSY, None, NAN, NAN, NAN, 0, 0, None, False
        try:
            status = self.solve_arrays(counts, rho, warm)
            cnp.PyArray_CLEARFLAGS(rho, cnp.NPY_ARRAY_WRITEABLE)
            factor = None
            if self.optimiser.form != FREE:
                factor = copy_out(self.optimiser.here.t, complex, (self.dim, self.dim))
            return (
                status, rho, self.gap, self.tolerance, self.trace * self.cost.total,
                self.optimiser.iterations, self.cost.empty_rows, factor, self.optimiser.left_form,
            )
        finally:
            self.release()

    def fit_rows(
        self, const double[:, ::1] counts, double complex[:, :, ::1] rho, double[::1] gap,
        signed char[::1] status,
    ):
        """Fit each PENDING row from a cold start. Setting the watch's `cancelled` stops it."""
        cdef Py_ssize_t row, count = counts.shape[0]
        if (counts.shape[1], rho.shape[1], rho.shape[2]) != (self.size, self.dim, self.dim) or not (
            count == rho.shape[0] == gap.shape[0] == status.shape[0]
        ):
            raise ValueError("the arrays of a batch must agree in shape")
        if not self.claim(True):
            raise RuntimeError("this solver is in use")
        with nogil:
            for row in range(count):
                if status[row] == PENDING:
                    status[row] = self.solve(&counts[row, 0], &rho[row, 0, 0], False)
                    gap[row] = self.gap
                    if status[row] == INTERRUPTED or self.optimiser.watch.cancelled:
                        break
            self.release()
        self.optimiser.watch.raise_error()
