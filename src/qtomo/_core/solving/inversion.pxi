"""Linear inversion: the smallest Hermitian matrix that fits the rates best in least squares."""

from qtomo._core.born cimport Born
from qtomo._core.runtime cimport CONVERGED, Status, Team, Watch
from qtomo._core.solving cimport Cost, LeastSquares

cdef enum:
    MAX_INVERSION_STEPS = 100000  # only a guard against an endless loop

# The gradient's norm must fall by 1e-14, which is near the limit that rounding sets.
cdef const double INVERSION_REDUCTION = 1e-28


cdef class Inversion(LeastSquares):
    """Inverts the Born map of a cost, for counts that the cost has checked.

    `dual`, if given, is a map whose adjoint is the pseudo-inverse of the Born map. It must be of
    the same class and on the same grid. The inversion borrows the Born map's memory, so call
    Cost.load after it.
    """

    def __init__(self, Cost cost not None, Born dual=None):
        cdef Born born = cost.born
        if dual is not None and (dual.dim, dual.size) != (born.dim, born.size):
            raise ValueError("the dual must have the sizes of the Born map")
        self.cost, self.dual, self.squared_reduction = cost, dual, INVERSION_REDUCTION
        self.reserve(<Py_ssize_t> 2 * born.dim * born.dim, born.size)
        # A map with a dual has a number for each outcome, which is unused until the fit begins.
        self.rates = born.buffer if born.buffer != NULL else self.residual
        if dual is not None:
            dual.borrow(born.frequencies)

    cdef void forward(self, const double* x, double* y, Team team) noexcept nogil:
        self.cost.born.forward(<const double complex*> x, y, team)
        self.cost.zero_unmeasured(y)

    cdef void adjoint(self, const double* y, double* x, Team team) noexcept nogil:
        self.cost.born.adjoint(y, <double complex*> x, team)

    cdef bint apply_dual(self, const double* counts, double complex* x, Team team) noexcept nogil:
        """Set x exactly, or return False if there is no dual or a row of counts is empty."""
        if self.dual is None or self.ignores_dual or self.cost.empty_rows:
            return False
        self.cost.rates(counts, self.rates)
        self.dual.adjoint(self.rates, x, team)
        return True

    cdef void approximate(
        self, const double* counts, double complex* x, int steps, Team team
    ) noexcept nogil:
        """Set x by the dual or, failing that, by at most `steps` of conjugate gradients."""
        cdef int _
        if Inversion.apply_dual(self, counts, x, team):
            return
        self.cost.rates(counts, self.residual)
        LeastSquares.begin(self, <double*> x)
        for _ in range(steps):
            if LeastSquares.step(self, <double*> x, team):
                return

    cdef Status invert(
        self, const double* counts, double complex* x, Watch watch, Team team
    ) noexcept nogil:
        """Set x by the dual or, failing that, by as many steps as it takes."""
        if Inversion.apply_dual(self, counts, x, team):
            return CONVERGED
        self.cost.rates(counts, self.residual)
        return self.solve(<double*> x, MAX_INVERSION_STEPS, watch, team)
