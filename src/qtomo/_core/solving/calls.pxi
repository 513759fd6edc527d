"""A solver as Python calls it, on NumPy arrays."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, sqrt

from qtomo._core.born cimport DenseBorn
from qtomo._core.runtime cimport BUSY, CONVERGED, INTERRUPTED, OUT_OF_BUDGET, Status, copy_out
from qtomo._core.solving cimport FREE, OPTIMUM, Conditions, Solver

import numpy as np

cnp.import_array()


cdef inline bint has_layout(cnp.ndarray array, int kind) noexcept:
    return cnp.PyArray_TYPE(array) == kind and cnp.PyArray_ISCARRAY_RO(array)


cdef inline bint has_shape(object array, cnp.ndarray like) noexcept:
    return cnp.PyArray_CheckExact(array) and cnp.PyArray_SAMESHAPE(<cnp.ndarray> array, like)


cdef inline bint is_real_like(object array, cnp.ndarray like) noexcept:
    return has_shape(array, like) and (cnp.PyArray_ISFLOAT(array) or cnp.PyArray_ISINTEGER(array))


cdef inline const double* as_doubles(object values, cnp.ndarray staged) except? NULL:
    """Return the address of an array's entries, or of their copy in `staged`, or NULL for None."""
    if values is None:
        return NULL
    cdef double* copy = <double*> cnp.PyArray_DATA(staged)
    cdef Py_ssize_t k
    cdef double number
    if not cnp.PyArray_Check(values):
        number = values
        for k in range(cnp.PyArray_SIZE(staged)):
            copy[k] = number
    elif has_layout(<cnp.ndarray> values, cnp.NPY_DOUBLE):
        return <double*> cnp.PyArray_DATA(<cnp.ndarray> values)
    elif has_layout(<cnp.ndarray> values, cnp.NPY_INT64):
        for k in range(cnp.PyArray_SIZE(staged)):
            copy[k] = (<cnp.int64_t*> cnp.PyArray_DATA(<cnp.ndarray> values))[k]
    else:
        cnp.PyArray_CopyInto(staged, <cnp.ndarray> values)
    return copy


cdef double fitted_signal(Solver solver) noexcept nogil:
    """Return the total of the last fit's expected counts, without the background.

    The cost must not be plain, since this uses its memory.
    """
    cdef Py_ssize_t row, k, columns = solver.cost.columns
    cdef double total = 0
    solver.cost.born.forward(
        solver.optimiser.here.s if solver.method == OPTIMUM else solver.estimate,
        solver.cost.values, solver.objective.team,
    )
    for row in range(solver.cost.rows):
        for k in range(row * columns, (row + 1) * columns):
            total += solver.cost.gain_of(row, k) * solver.cost.values[k]
    return total


@cython.final
cdef class ArraySolver(Solver):
    """A Solver for counts of this `shape`."""

    cdef cnp.ndarray staged_counts, staged_rho, staged_exposure, staged_background
    cdef Conditions conditions

    def __init__(self, tuple shape not None, *arguments):
        Solver.__init__(self, *arguments)
        self.staged_counts = np.empty(shape)
        self.staged_rho = cnp.PyArray_EMPTY(2, [self.dim, self.dim], cnp.NPY_CDOUBLE, False)
        if cnp.PyArray_SIZE(self.staged_counts) != self.size:
            raise ValueError("the shape must have the size of the Born map")

    def allow_conditions(self, *arguments):
        """Let each fit have its own exposure and background. The arguments are for Conditions."""
        self.conditions = Conditions(self, *arguments)
        self.staged_exposure = np.empty_like(self.staged_counts)
        self.staged_background = np.empty_like(self.staged_counts)

    def use_own_conditions(self):
        """Set the solver for the exposure that it was built with. Return False if that is zero."""
        return self.conditions is None or self.conditions.apply(self, NULL, NULL) == CONVERGED

    def replace_operators(self, cnp.ndarray rows not None):
        """Give a solver with Newton's tables other operators of the same shape, as DenseBorn does.

        Its next cold fit is that of a solver that was built for them. No other thread may use it.
        """
        born = self.cost.born if self.conditions is None else self.conditions.born
        if self.newton is None or type(born) is not DenseBorn or (
            self.conditions is None and self.cost.exposure != NULL
        ):
            raise ValueError("this solver has its operators in other places too")
        if not has_layout(rows, cnp.NPY_DOUBLE) or rows.size != self.size * self.dim * self.dim:
            raise ValueError("the rows have the wrong type or shape")
        (<DenseBorn> born).set_rows(<double*> cnp.PyArray_DATA(rows))
        self.can_warm = self.newton.has_unrotated_tables = False
        if self.cost.exposure == NULL:
            self.newton.tables.fill(self.cost.born, NULL, self.objective.team)
        else:
            self.conditions.is_set = False

    cdef Status solve_block(
        self, const double* counts, const double* exposure, const double* background,
        double complex* rho, bint warm,
    ) noexcept nogil:
        """Do solve(), after setting any conditions. Call claim() first."""
        cdef Status status = CONVERGED
        if self.conditions is not None:
            self.gap, self.cost.empty_rows = NAN, 0
            status = self.conditions.apply(self, exposure, background)
        return self.solve(counts, rho, warm) if status == CONVERGED else status

    cdef inline bint takes(self, object values) noexcept:
        """Return whether an exposure or a background can be read as it is."""
        return values is None or self.conditions is not None and (
            is_real_like(values, self.staged_counts) or isinstance(values, float)
        )

    cdef int solve_arrays(self, counts, exposure, background, cnp.ndarray out, bint warm) except -1:
        """Call solve_block(), through copies if the caller's arrays have another type or layout."""
        cdef bint direct = has_layout(out, cnp.NPY_CDOUBLE)
        cdef void* rho = cnp.PyArray_DATA(out if direct else self.staged_rho)
        cdef const double* n = as_doubles(counts, self.staged_counts)
        cdef const double* times = as_doubles(exposure, self.staged_exposure)
        cdef const double* extra = as_doubles(background, self.staged_background)
        self.watch.enter(self.uses_blas)
        cdef Status status = self.solve_block(n, times, extra, <double complex*> rho, warm)
        self.watch.leave()
        if status == INTERRUPTED:
            self.watch.raise_error()
        if status <= OUT_OF_BUDGET and not direct:
            cnp.PyArray_CopyInto(out, self.staged_rho)
        return status

    cdef bint may_be_incomplete(self, object exposure) noexcept:
        """Return whether the last block lacked outcomes that the state may need."""
        if self.cost.empty_rows:
            return True
        return exposure is not None and self.conditions.unmeasured > 0 and not (
            self.newton is not None and self.newton.tables.is_complete
        )

    cdef double intensity(self) noexcept nogil:
        """Return the last fit's total signal, over the unit of any exposure that came with it."""
        if self.conditions is not None and self.cost.exposure != NULL:
            return self.trace * self.cost.total / self.conditions.whitener.unit
        return self.trace * self.cost.total

    cdef double signal_to_noise(self) noexcept:
        """Return the fitted signal over the standard deviation of the background's total."""
        cdef Py_ssize_t k
        cdef double variance = 0
        if self.cost.background != NULL and self.cost.errors == NULL:
            for k in range(self.size):
                variance += self.cost.background[k]
        return fitted_signal(self) / sqrt(variance) if variance > 0 else INFINITY

    cpdef fit_into(self, counts, out, bint warm, exposure, background):
        """Fit into `out`, and return the gap if the fit converged and lacked no outcome.

        Otherwise return (status, gap, whether it may be incomplete). Return None, having done
        nothing, unless the arrays are real and out is writeable complex128, each in its shape.
        """
        cdef int status
        if not (
            is_real_like(counts, self.staged_counts)
            and has_shape(out, self.staged_rho)
            and cnp.PyArray_TYPE(out) == cnp.NPY_CDOUBLE
            and cnp.PyArray_ISWRITEABLE(out)
            and self.takes(exposure)
            and self.takes(background)
        ):
            return None
        if not self.claim(True):
            return BUSY, NAN, False
        try:
            status = self.solve_arrays(counts, exposure, background, <cnp.ndarray> out, warm)
            if status == CONVERGED and not self.may_be_incomplete(exposure):
                return self.gap
            return status, self.gap, self.may_be_incomplete(exposure)
        finally:
            self.release()

    def fit(self, cnp.ndarray counts not None, bint warm=False, exposure=None, background=None):
        """Return the tuple that __init__.pyi describes, which begins with the status and rho."""
        if not (
            cnp.PyArray_SAMESHAPE(counts, self.staged_counts)
            and self.takes(exposure)
            and self.takes(background)
        ):
            raise ValueError("the arrays have the wrong shape")
        cdef cnp.ndarray rho = cnp.PyArray_EMPTY(
            2, cnp.PyArray_DIMS(self.staged_rho), cnp.NPY_CDOUBLE, False
        )
        cdef int status, d = self.dim
        cdef double intensity = NAN, strength = NAN
        if not self.claim(True):
            return BUSY, None, NAN, NAN, NAN, 0, 0, False, NAN, None, False
        try:
            status = self.solve_arrays(counts, exposure, background, rho, warm)
            cnp.PyArray_CLEARFLAGS(rho, cnp.NPY_ARRAY_WRITEABLE)
            factor = None
            if status <= OUT_OF_BUDGET:
                intensity, strength = self.intensity(), self.signal_to_noise()
                if self.optimiser.form != FREE:
                    factor = copy_out(self.optimiser.here.t, complex, (d, d))
                    if self.whitening != NULL:
                        factor = factor @ copy_out(self.whitening_adjoint, complex, (d, d))
            return (
                status, rho, self.gap, self.tolerance, intensity,
                self.optimiser.iterations, self.cost.empty_rows, self.may_be_incomplete(exposure),
                strength, factor, self.optimiser.left_form,
            )
        finally:
            self.release()
