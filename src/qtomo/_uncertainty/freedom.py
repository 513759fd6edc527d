"""How many parameters a fit on the boundary of the states really spent on its data.

Let i be an eigenvector with the eigenvalue λ_i > 0, and j one with the eigenvalue 0. Rotating i
toward j raises the cost with a curvature F, the Fisher information of that direction. The boundary
is curved, which adds 2 z_j / λ_i, where z_j is the cost's derivative by the eigenvalue of j. So the
fit follows the noise in that direction only by the fraction F / (F + 2 z_j / λ_i). Counting it as a
whole parameter would make good fits look bad.
"""

from .._core.born import Born
from .._core.inference import DiagonalBlock
from .._engine.options import FitOptions
from .._engine.problem import Optimum
from .._util import Complexes, Reals

_MOST_OUTCOMES = 2**22  # Beyond this, computing F would take longer than the fit.


def degrees_of_freedom(at: Optimum, options: FitOptions) -> int:
    """Return the outcomes that could have differed, less the parameters that the fit spent."""
    free = at.problem.noise.free_outcomes(at.expected)
    return int(max(0, free - round(parameters_spent(at, options))))


def parameters_spent(at: Optimum, options: FitOptions) -> float:
    """Return the fit's effective number of parameters."""
    dim, constraint = at.problem.model.dim, at.problem.constraint
    resolution, derivatives = at.problem.noise.resolution(at.counts, dim), None
    spent = constraint.extra_parameters(at.rho, resolution) + at.problem.model.extra_parameters
    for indices in constraint.blocks(dim):
        d, block = len(indices), DiagonalBlock(at.rho, indices)
        if options.method in ("linear", "hedged"):
            rank = d
        else:
            rank = options.rank or max(1, block.rank(resolution))
        spent += 2 * d * rank - rank * rank
        on_boundary = options.method == "mle" and options.rank is None and rank < d
        if on_boundary and at.counts.size <= _MOST_OUTCOMES:
            derivatives = derivatives or _derivatives(at)
            spent -= block.unspent_parameters(rank, *derivatives)
    return float(spent)


def _derivatives(at: Optimum) -> tuple[Born, Complexes, Reals]:
    """Return the model's derivative, the cost's gradient, and the information on each probability.

    The gradient is taken less the Lagrange multiplier of the constraint.
    """
    noise, born = at.problem.noise, at.problem.model.derivative(at.rho)
    gradient = born.apply_adjoint(at.gains * noise.cost_gradient(at.counts, at.expected))
    gradient -= at.problem.constraint.multiplier(gradient, at.rho)
    return born, gradient, at.gains * at.gains / noise.variance(at.expected)
