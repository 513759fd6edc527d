"""The cost of an apparatus's parameters, with the state fitted at each of their values.

That is the profile of the negative log-likelihood, plus s^T precision s / 2, where s is the
distance of the parameters x from the centre of their prior. They are in units of their prior
widths, so the precision is the identity unless it holds some combinations at that centre.

The state's fit is convex, and the usual solver makes it. At its optimum the cost's gradient by x is
that at a fixed state, and Response gives the curvature.
"""

cimport cython
from libc.string cimport memcpy

from qtomo._core.algebra cimport shift_diagonal, trace
from qtomo._core.apparatus cimport ExpandedBorn, Response
from qtomo._core.gauss_newton cimport SmoothCost
from qtomo._core.runtime cimport CONVERGED, OUT_OF_BUDGET, Status
from qtomo._core.solving cimport Solver
from qtomo._core.vectors.simd cimport combine, dot, rescale

cdef const double LONGEST_STEP = 3  # prior widths: a rule of thumb
# Expected counts are raised to this in the information, which is infinite where none are expected.
cdef const double LEAST_EXPECTED = 1e-6


@cython.final
cdef class Profile(SmoothCost):
    """The profile of a solver's cost, which must have an ExpandedBorn and a background."""

    cdef Solver solver
    cdef ExpandedBorn born
    cdef Response response
    cdef Py_ssize_t entries      # the real numbers in a matrix
    cdef const double* counts
    cdef const double* prior_centre
    cdef double* precision
    cdef double* distance        # s at the point that was evaluated last
    # These are of the point that was accepted last. The state S has the solver's own scale.
    cdef double* x
    cdef double complex* state
    cdef double* expected
    cdef double* cost_slopes     # the cost's derivative by each of the Born map's values
    cdef double gap
    cdef Status state_status
    cdef Status latest_status    # of the state's latest fit, accepted or not
    cdef double complex* guess   # where the solver starts
    cdef double complex* rho
    cdef double* jacobian

    def __init__(self, Solver solver not None):
        self.solver, self.born = solver, solver.cost.born
        if solver.cost.background == NULL or solver.tol <= 0:
            raise ValueError("the solver needs a background and a tolerance")
        self.size, self.entries = self.born.parameters, 2 * solver.dim ** 2
        self.accuracy, self.longest_step = solver.tol, LONGEST_STEP
        self.response = Response(
            self.born, solver.objective.constraint.inputs,
            not solver.objective.constraint.fixes_trace, self.size, solver.objective.team,
            solver.watch,
        )
        self.state, self.guess = self.complexes(solver.dim ** 2), self.complexes(solver.dim ** 2)
        self.rho, self.x = self.complexes(solver.dim ** 2), self.reals(self.size)
        self.expected, self.cost_slopes = self.reals(solver.size), self.reals(solver.size)
        self.jacobian = self.reals(self.size * solver.size)
        self.precision, self.distance = self.reals(self.size ** 2), self.reals(self.size)
        solver.start = self.guess

    cdef void begin(
        self, const double* counts, const double* prior_centre, const double* x,
        const double complex* state,
    ) noexcept nogil:
        """Take new observations, and a start. Nothing of an earlier fit has any effect."""
        self.counts, self.prior_centre = counts, prior_centre
        memcpy(self.x, x, self.size * sizeof(double))
        memcpy(self.state, state, self.entries * sizeof(double))
        self.response.forget()

    cdef double prior_slope(self, Py_ssize_t j) noexcept nogil:
        return dot(self.size, self.precision + j * self.size, self.distance)

    cdef Status evaluate(self, const double* x, double* value) noexcept nogil:
        cdef Py_ssize_t j
        cdef double squares = 0
        memcpy(self.guess, self.state, self.entries * sizeof(double))
        combine(self.size, 1, x, -1, self.prior_centre, self.distance)
        for j in range(self.size):
            squares += self.distance[j] * self.prior_slope(j)
            combine(
                self.entries, 1, self.guess, self.x[j] - x[j],
                <double*> self.response.changes + j * self.entries, self.guess,
            )
        self.born.move_to(x)
        self.latest_status = self.solver.solve(self.counts, self.rho, False)
        value[0] = self.solver.cost.total * self.solver.optimiser.here.value + squares / 2
        return CONVERGED if self.latest_status <= OUT_OF_BUDGET else self.latest_status

    cdef void differentiate(self, const double complex* s) noexcept nogil:
        """Set the Jacobian, the expected counts and what follows from them, for the state s."""
        cdef Py_ssize_t k
        cdef double gain, mean
        self.born.differentiate(s, self.expected, self.jacobian, self.solver.objective.team)
        for k in range(self.solver.size):
            gain = self.solver.cost.gains[k]
            self.expected[k] = mean = gain * self.expected[k] + self.solver.cost.background[k]
            self.cost_slopes[k] = gain * (1 - self.counts[k] / mean) if mean > 0 else gain
            self.response.weights[k] = gain * gain / max(mean, LEAST_EXPECTED)

    cdef void set_gradient(self, double* gradient) noexcept nogil:
        """Set the gradient of the likelihood's part."""
        cdef Py_ssize_t j, size = self.solver.size
        for j in range(self.size):
            gradient[j] = dot(size, self.jacobian + j * size, self.cost_slopes)

    cdef Status set_matrix(self, const double complex* z, double* matrix) noexcept nogil:
        """Set the information that the counts give on x. z is as for hold_boundary()."""
        cdef Status status = self.response.hold_boundary(self.state, z)
        return self.response.reduce(self.jacobian, matrix) if status == CONVERGED else status

    cdef Status linearise(self, const double* x, double* gradient, double* matrix) noexcept nogil:
        cdef Py_ssize_t j
        memcpy(self.x, x, self.size * sizeof(double))
        memcpy(self.state, self.solver.estimate, self.entries * sizeof(double))
        self.gap, self.state_status = self.solver.gap, self.latest_status
        self.differentiate(self.state)
        self.set_gradient(gradient)
        for j in range(self.size):
            gradient[j] += self.prior_slope(j)
        cdef Status status = self.set_matrix(self.solver.optimiser.here.z, matrix)
        combine(self.size * self.size, 1, matrix, 1, self.precision, matrix)
        return status

    cdef Status ignore_positivity(self, double* gradient, double* matrix) noexcept nogil:
        """Do linearise() at the accepted point without the prior, and for a state of any sign.

        As in a Propagator, it is first mixed with the white noise of one count for each parameter.
        """
        cdef int d = self.solver.dim
        cdef double white_noise = d * d / (d * d + max(self.solver.cost.total, <double> (d * d)))
        rescale(self.entries, 1 - white_noise, self.state, self.guess)
        shift_diagonal(d, self.guess, white_noise * trace(d, self.state) / d)
        self.born.move_to(self.x)
        self.differentiate(self.guess)
        cdef Status status = self.set_matrix(NULL, matrix)
        self.set_gradient(gradient)  # from what the state leaves of the Jacobian
        return status
