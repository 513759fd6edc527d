"""The Gauss-Newton method with a line search, on a cost that supplies its own derivatives.

The Gauss-Newton matrix of a likelihood is its Fisher information. It leaves out the curvature of
the model, which matters where the residuals are large. So once it has misjudged a step, it is
corrected by BFGS updates from the steps that follow, as in the hybrid method of Fletcher and Xu,
IMA J. Numer. Anal. 7, 371 (1987).

The stationarity is g^T H^-1 g / 2, for the gradient g and the uncorrected matrix H. It is what a
whole step would gain if the cost were quadratic, and it proves nothing about other minima.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy, memmove

from qtomo._core.gauss_newton cimport factorise_symmetric, solve_factorised
from qtomo._core.runtime cimport (
    CONVERGED,
    IMPOSSIBLE,
    OUT_OF_BUDGET,
    UNFINISHED,
    Status,
    Watch,
    Workspace,
)
from qtomo._core.vectors.simd cimport combine, dot, rescale
from qtomo._core.vectors.system cimport seconds

# These rules of thumb affect how long a fit takes, and not what it reports of its end point.
cdef enum:
    MEMORY = 8       # steps that correct the matrix
    MAX_TRIALS = 12  # in one line search
cdef const double MISJUDGED = 0.25  # the share by which a step's gain differs from its prediction
# A rejected step is shortened to the minimum of its parabola, but by a factor within this range.
cdef const double MIN_SHRINK = 0.05, MAX_SHRINK = 0.5
# The usual value (Nocedal and Wright, Numerical Optimization).
cdef const double ARMIJO_FRACTION = 1e-4


cdef class SmoothCost(Workspace):
    """A function of `size` parameters. A subclass provides both methods."""

    cdef Status evaluate(self, const double* x, double* value) noexcept nogil:
        """Set the cost at x. IMPOSSIBLE stands for an infinite one."""
        return IMPOSSIBLE

    cdef Status linearise(self, const double* x, double* gradient, double* matrix) noexcept nogil:
        """Accept x, which was evaluated last, and set its gradient and its Gauss-Newton matrix."""
        return IMPOSSIBLE


cdef class GaussNewton(Workspace):
    """Minimises a cost from the point in `x`. The watch's budget covers the whole of that."""

    def __init__(self, SmoothCost cost not None, Watch watch not None):
        cdef Py_ssize_t n = cost.size
        self.cost, self.watch, self.size = cost, watch, n
        self.x, self.gradient, self.trial = self.reals(n), self.reals(n), self.reals(n)
        self.matrix, self.factor = self.reals(n * n), self.reals(n * n)
        self.direction = self.reals(n)
        self.moves, self.changes = self.reals(MEMORY * n), self.reals(MEMORY * n)

    cdef double choose_direction(self, int updates) noexcept nogil:
        """Set the direction, with so many BFGS updates, and return its rate of descent."""
        cdef Py_ssize_t i, k, n = self.size
        cdef double* product = self.trial
        cdef double* row
        cdef const double* move
        cdef const double* change
        cdef double seen, assumed
        memcpy(self.factor, self.matrix, n * n * sizeof(double))
        for k in range(updates):
            move, change = self.moves + k * n, self.changes + k * n
            for i in range(n):
                product[i] = dot(n, self.factor + i * n, move)
            seen, assumed = dot(n, move, change), dot(n, move, product)
            for i in range(n if seen > 0 and assumed > 0 else 0):
                row = self.factor + i * n
                combine(n, 1, row, change[i] / seen, change, row)
                combine(n, 1, row, -product[i] / assumed, product, row)
        factorise_symmetric(n, self.factor)
        rescale(n, -1, self.gradient, self.direction)
        solve_factorised(n, self.factor, self.direction)
        return -dot(n, self.gradient, self.direction)

    cdef Status search_line(self, double rate) noexcept nogil:
        """Move to a lower point along the direction, and linearise the cost there."""
        cdef Py_ssize_t _, i, n = self.size
        cdef double value, gain, predicted, length = 1
        cdef bint is_cut = False
        cdef Status status
        for i in range(n):
            if length * fabs(self.direction[i]) > self.cost.longest_step:
                length = self.cost.longest_step / fabs(self.direction[i])
        for _ in range(MAX_TRIALS):
            combine(n, 1, self.x, length, self.direction, self.trial)
            status = self.cost.evaluate(self.trial, &value)
            if status != CONVERGED and status != IMPOSSIBLE:
                return status
            gain = self.value - value if status == CONVERGED else -INFINITY
            if gain > ARMIJO_FRACTION * length * rate - self.cost.accuracy:
                break
            length *= max(MIN_SHRINK, min(MAX_SHRINK, length * rate / (2 * (length * rate - gain))))
            is_cut = True
        else:
            return UNFINISHED
        if self.remembered == MEMORY:
            self.remembered -= 1
            memmove(self.moves, self.moves + n, self.remembered * n * sizeof(double))
            memmove(self.changes, self.changes + n, self.remembered * n * sizeof(double))
        cdef double* change = self.changes + self.remembered * n
        rescale(n, length, self.direction, self.moves + self.remembered * n)
        rescale(n, -1, self.gradient, change)
        memcpy(self.x, self.trial, n * sizeof(double))
        self.value, predicted = value, rate * length * (1 - length / 2)
        status = self.cost.linearise(self.x, self.gradient, self.matrix)
        combine(n, 1, change, 1, self.gradient, change)
        self.remembered += (
            self.remembered > 0 or is_cut or fabs(gain - predicted) > MISJUDGED * predicted
        )
        return status

    cdef Status minimise(self, double tol, Py_ssize_t most_steps) noexcept nogil:
        """Step until the stationarity is within `tol`.

        Up to OUT_OF_BUDGET, the status leaves `x`, `value` and `stationarity` valid.
        """
        cdef double rate, deadline = seconds() + self.watch.max_time
        self.steps, self.remembered, self.stationarity = 0, 0, NAN
        cdef Status status = self.cost.evaluate(self.x, &self.value)
        if status == CONVERGED:
            status = self.cost.linearise(self.x, self.gradient, self.matrix)
        while status == CONVERGED:
            rate = self.choose_direction(0)
            self.stationarity = rate / 2
            if not isfinite(rate):
                return IMPOSSIBLE
            if self.stationarity <= tol:
                break
            if self.steps >= most_steps:
                return UNFINISHED
            if self.watch.max_time > 0 and seconds() > deadline:
                return OUT_OF_BUDGET
            status = self.watch.poll(self.steps, True)
            if status == CONVERGED:
                self.steps += 1
                status = self.search_line(
                    self.choose_direction(self.remembered) if self.remembered else rate
                )
        return status
