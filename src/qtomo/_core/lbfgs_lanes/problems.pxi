"""Which of a Solver's problems these lanes can take."""

from libc.math cimport fabs

from qtomo._core.algebra cimport shift_diagonal
from qtomo._core.runtime cimport Workspace
from qtomo._core.solving cimport FREE, OPTIMUM, Cost, Solver


cpdef bint is_ordinary(Solver solver) except -1:
    """Return whether a solver maximises a likelihood that LbfgsLanes knows, from its own start."""
    cdef Cost cost = solver.cost
    cdef Py_ssize_t k
    for k in range(0 if cost.exposure == NULL else solver.size):
        if cost.exposure[k] == 0:
            return False
    return (
        cost.has_newton_form and solver.method == OPTIMUM and solver.start == NULL
        and solver.inversion is not None and solver.objective.linear_term == NULL
        and solver.optimiser.form == FREE and solver.optimiser.rank == 0
        and solver.objective.beta == 0 and input_levels(solver) <= 2
    )


cdef int input_levels(Solver solver) except -1:
    """Return the number of levels on which the constraint fixes the partial trace: 1 for a state.

    Its multiplier M x I changes the diagonal of a gradient equally within each of those levels.
    """
    cdef int d = solver.dim, outputs = 1
    cdef Workspace held = Workspace()
    cdef double complex* mixed = held.complexes(d * d)
    cdef double complex* z = held.complexes(d * d)
    shift_diagonal(d, mixed, 1.0 / d)
    z[0].real = 1
    solver.objective.constraint.reduce(mixed, z, 0, solver.objective.team)
    while outputs < d and fabs(z[outputs * (d + 1)].real - (z[0].real - 1)) < 1e-9:
        outputs += 1
    return d // outputs
