"""Which of a Solver's problems these lanes can take."""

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
        and solver.objective.beta == 0 and solver.objective.constraint.inputs <= 2
    )
