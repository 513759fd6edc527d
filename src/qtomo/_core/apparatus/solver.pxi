"""Joint fits of a state and an apparatus, as Python calls them: one, or many replicates."""

cimport cython
from libc.math cimport NAN
from libc.string cimport memcpy

from qtomo._core.algebra cimport make_hermitian, trace
from qtomo._core.apparatus cimport Profile
from qtomo._core.gauss_newton cimport GaussNewton
from qtomo._core.runtime cimport (
    CONVERGED,
    INTERRUPTED,
    OUT_OF_BUDGET,
    Status,
    Watch,
    Workspace,
    copy_out,
)
from qtomo._core.solving cimport Solver
from qtomo._core.vectors.simd cimport rescale

import numpy as np

cdef enum:
    MAX_STEPS = 200  # A fit usually takes under ten.


@cython.final
cdef class ApparatusSolver(Workspace):
    """Fits the parameters of the solver's ExpandedBorn to a stationarity within its `tol`."""

    cdef Profile profile
    cdef GaussNewton steps
    cdef readonly Watch watch
    cdef readonly bint uses_blas
    cdef Py_ssize_t count, dim, size
    cdef double* first_x
    cdef double complex* first_state
    cdef double* zeros
    cdef double* counts

    def __init__(self, Solver solver not None):
        self.profile, self.watch, self.uses_blas = Profile(solver), solver.watch, solver.uses_blas
        self.steps = GaussNewton(self.profile, self.watch)
        self.count, self.dim, self.size = self.profile.size, solver.dim, solver.size
        self.first_x, self.zeros = self.reals(self.count), self.reals(self.count)
        self.first_state, self.counts = self.complexes(self.dim ** 2), self.reals(self.size)

    def start_at(self, parameters, state, precision):
        """Have all later fits start here, with this matrix for the precision of their prior.

        The state has the solver's scale, with a trace near 1.
        """
        cdef Workspace held = Workspace()
        cdef Py_ssize_t entries = self.dim ** 2
        rescale(self.count, 1, held.require(parameters, float, self.count), self.first_x)
        rescale(2 * entries, 1, held.require(state, complex, entries), self.first_state)
        entries = self.count ** 2
        rescale(entries, 1, held.require(precision, float, entries), self.profile.precision)

    cdef Status solve(
        self, const double* counts, const double* prior_centre, Py_ssize_t most_steps
    ) noexcept nogil:
        self.profile.begin(counts, prior_centre, self.first_x, self.first_state)
        memcpy(self.steps.x, self.first_x, self.count * sizeof(double))
        cdef Status status = self.steps.minimise(self.profile.accuracy, most_steps)
        return self.profile.state_status if status == CONVERGED else status

    def descend(self, counts, bint moves=True):
        """Fit counts with a prior about 0. Unless it `moves`, only the state is fitted.

        Return the status, the parameters, the state, the cost, the stationarity, the information
        on the parameters and the number of steps.
        """
        cdef Workspace held = Workspace()
        rescale(self.size, 1, held.require(counts, float, self.size), self.counts)
        self.watch.interruptible = True
        self.watch.enter(self.uses_blas)
        cdef Status status = self.solve(self.counts, self.zeros, MAX_STEPS if moves else 0)
        self.watch.leave()
        self.watch.raise_error()
        return (
            int(status), copy_out(self.steps.x, float, (self.count,)),
            copy_out(self.profile.state, complex, (self.dim, self.dim)), self.steps.value,
            self.steps.stationarity, copy_out(self.steps.matrix, float, (self.count, self.count)),
            self.steps.steps,
        )

    def without_positivity(self):
        """Return what error bars need of the point that descend() has just reached.

        That is the gradient and the information of the counts if positivity is ignored, and the
        derivative of the state by each parameter.
        """
        self.watch.enter(self.uses_blas)
        self.profile.ignore_positivity(self.steps.gradient, self.steps.matrix)
        self.watch.leave()
        self.watch.raise_error()
        return (
            copy_out(self.steps.gradient, float, (self.count,)),
            copy_out(self.steps.matrix, float, (self.count, self.count)),
            -copy_out(self.profile.response.changes, complex, (self.count, self.dim, self.dim)),
        )

    def fit_rows(
        self, const double[:, ::1] rows, double complex[:, :, ::1] rho, double[::1] gap,
        signed char[::1] status,
    ):
        """Fit replicates, and return the counts that each fit expects.

        Each row holds the counts, and then the centre of that replicate's prior.
        """
        cdef Py_ssize_t i, total = rows.shape[0], d = self.dim
        if (rows.shape[1], rho.shape[1], rho.shape[2]) != (self.size + self.count, d, d) or not (
            total == rho.shape[0] == gap.shape[0] == status.shape[0]
        ):
            raise ValueError("the arrays of a batch must agree in shape")
        expected = np.full((total, self.size), NAN)
        cdef double[:, ::1] tables = expected
        cdef double complex* state = self.profile.state
        self.watch.interruptible = True
        self.watch.enter(True)
        for i in range(total):
            status[i], gap[i] = self.solve(&rows[i, 0], &rows[i, 0] + self.size, MAX_STEPS), NAN
            if status[i] == INTERRUPTED:
                break
            if status[i] <= OUT_OF_BUDGET:
                rescale(2 * d * d, 1 / trace(<int> d, state), state, &rho[i, 0, 0])
                make_hermitian(<int> d, &rho[i, 0, 0])
                memcpy(&tables[i, 0], self.profile.expected, self.size * sizeof(double))
                gap[i] = self.profile.gap
        self.watch.leave()
        self.watch.raise_error()
        return expected
