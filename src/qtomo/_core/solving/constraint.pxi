"""Linear constraints on S = T^H T, beyond positivity.

A constraint that sets `fixes_trace` must imply Tr S = 1. The optimiser's gap is then -N times the
lowest eigenvalue of the gradient less its Lagrange multipliers, by weak duality.
"""

from libc.math cimport isfinite, sqrt

from qtomo._core.algebra cimport shift_diagonal, team_dot, team_rescale
from qtomo._core.runtime cimport Team, Workspace


cdef class Constraint(Workspace):
    """No constraint: the trace of S is the fitted intensity."""

    def __init__(self, int dim):
        self.dim, self.inputs = dim, 1

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil:
        """Move the factor t (rows x dim) onto the constraint. Return False if that fails."""
        return True

    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil:
        """Subtract the Lagrange multipliers from the gradient z, leaving Tr(z s) = hedge * dim.

        `hedge` is beta / N. The full gradient is z - hedge / s, and the objective adds that term.
        """


cdef class UnitTrace(Constraint):
    """Tr S = 1."""

    def __init__(self, int dim):
        self.dim, self.inputs, self.fixes_trace = dim, 1, True

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil:
        cdef double trace = team_dot(2 * rows * self.dim, t, t, team)
        team_rescale(2 * rows * self.dim, 1 / sqrt(trace), t, t, team)
        return trace > 0 and isfinite(trace)

    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil:
        cdef int d = self.dim
        shift_diagonal(d, z, hedge * d - team_dot(2 * d * d, s, z, team))
