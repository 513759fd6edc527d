"""Assembling the compiled solver of a joint fit."""

import numpy as np

from ..._core.apparatus import ApparatusSolver, ExpandedBorn
from ..._core.runtime import Team, Watch
from ..._core.solving import ArraySolver, Method, Objective, Optimiser
from ..problem import Problem

# A source's strength has no prior, and this width of its logarithm stands for that. It moves the
# expected total of a setting by a tenth of a count or so, and keeps an empty one's strength finite.
STRENGTH_WIDTH = 3.0
# The steps compare the costs of states that are themselves inexact, so those are fitted to this
# share of the tolerance. They are not fitted beyond the second figure per count, near rounding.
_TOLERANCE_SHARE, _LEAST_TOLERANCE = 0.1, 1e-13


def joint_solver(
    problem: Problem, born: ExpandedBorn, tol: float, watch: Watch, team: Team
) -> ApparatusSolver:
    """Return a solver for the noise and the constraint of a problem, with this Born map."""
    noise, model, exposure = problem.noise, problem.model, None
    if noise.has_free_intensity:  # in a unit that gives the state a trace near 1
        exposure = np.ones(model.shape) if noise.exposure is None else noise.exposure
        white = np.diag(np.full(model.dim, 1 / model.dim, complex))
        exposure = exposure / np.vdot(exposure, model.probabilities(white))
    # The cost of a free trace also holds where the expansion's operators do not quite sum to I.
    cost = noise.cost(born, "poisson", exposure, True)
    constraint = problem.constraint.compiled(model.dim, not noise.has_free_intensity)
    optimiser = Optimiser(Objective(cost, constraint, team), watch)
    return ApparatusSolver(ArraySolver(model.shape, optimiser, None, Method.OPTIMUM, tol))


def joint_tolerance(tol: float, total: float) -> float:
    """Return the gap and the stationarity to which the core works, for a fit's tol and count."""
    return max(_TOLERANCE_SHARE * tol, _LEAST_TOLERANCE * total)
