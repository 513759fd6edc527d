"""How many parameters a fit on the boundary of the states really spent on its data.

Turning a live eigenvector i toward a dead one j costs the Fisher information F of that direction,
and 2 z_j / λ_i more because the boundary curves, z being the cost's slope off it. So the fit
follows the noise there only by the share F / (F + 2 z_j / λ_i). Counting such a direction as a
whole parameter would make good fits look bad.
"""

import numpy as np

from .._core.born import Born
from .._engine.options import FitOptions
from .._engine.result import Optimum

_PROBES = 6
_MOST_OUTCOMES = 2**22  # beyond this the probes would take longer than the fit


def degrees_of_freedom(at: Optimum, options: FitOptions) -> int:
    problem, free = at.problem, at.counts.size
    if problem.errors is None:
        # An outcome that is all but impossible adds nothing to χ².
        live = at.expected > 0.01
        scales = live.any(1).sum() if problem.statistics == "multinomial" else 1
        free = live.sum() - scales
    return int(max(0, free - round(parameters_spent(at, options))))


def parameters_spent(at: Optimum, options: FitOptions, born: Born | None = None) -> float:
    problem, d = at.problem, at.problem.dim
    resolution = 1 / at.counts.sum() if problem.errors is None else problem.errors.min() ** 2
    rank = options.rank or max(1, (np.linalg.eigvalsh(at.rho) > resolution).sum())
    rank = d if options.method in ("linear", "hedged") else rank
    spent = 2 * d * rank - rank * rank - max(1, problem.inputs**2)
    if options.method == "mle" and options.rank is None:
        return float(spent - _unspent_parameters(at, rank, born))
    return float(spent)


def _unspent_parameters(at: Optimum, rank: int, born: Born | None) -> float:
    """What to take from the parameter count of states of this rank."""
    problem, counts, rho, mu, d = at.problem, at.counts, at.rho, at.expected, at.problem.dim
    if rank == d or mu.size > _MOST_OUTCOMES:
        return 0
    born, gains = born or problem.born(), problem.gains(counts, at.intensity)
    variance = mu.clip(1e-9) if problem.errors is None else problem.errors**2
    slope = born.apply_adjoint(gains * (mu - counts) / variance)
    if problem.errors is None:  # an outcome that is neither seen nor expected still has its slope
        slope += born.apply_adjoint(gains * (mu < 1e-9) * (counts == 0))
    n = problem.inputs or 1
    multiplier = (slope @ rho).reshape(n, d // n, n, d // n).trace(0, 1, 3)
    slope -= np.kron(n * (multiplier + multiplier.conj().T) / 2, np.eye(d // n))
    values, vectors = np.linalg.eigh(rho)
    dead, live, weights = vectors[:, :-rank], vectors[:, ::-1], values[::-1][:rank]
    z = np.linalg.eigvalsh(dead.conj().T @ slope @ dead).clip(0)
    # F depends mostly on the live eigenvector, so a few of those and one dead mixture serve.
    mixture = dead @ np.exp(1j * np.arange(d - rank) ** 2) / (d - rank) ** 0.5
    probed, information = np.unique(np.geomspace(1, rank, _PROBES).round().astype(int)) - 1, []
    for i in probed:
        turn = np.outer(live[:, i], mixture.conj())
        changes = (born.apply(x + x.conj().T).reshape(mu.shape) for x in (turn, 1j * turn))
        information.append(sum(((gains * x) ** 2 / variance).sum() for x in changes) / 2)
    stiffness = np.interp(range(rank), probed, information) * weights
    return float(2 * (2 * z / (stiffness[:, None] + 2 * z + 1e-300)).sum())
