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
from .._util import Complexes, Indices, Reals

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
    problem = at.problem
    if problem.errors is None:
        resolution = 1 / at.counts.sum()
    else:
        # A small part of an eigenvalue's error, and above what a fit leaves of a dead one.
        weights = (problem.gains(at.counts, at.intensity) / problem.errors) ** 2
        resolution = 0.03 / (np.median(weights) * weights.size / problem.dim + 1e-3) ** 0.5
    if problem.estimate_shape:  # rows of probabilities
        return float((at.rho.real > resolution).sum() - len(at.rho))
    spent = -float(max(1, problem.inputs**2))
    slope = None
    for block in problem.blocks():
        d, part = len(block), at.rho[block[:, None], block]
        rank = options.rank or max(1, (np.linalg.eigvalsh(part) > resolution).sum())
        rank = d if options.method in ("linear", "hedged") else rank
        spent += 2 * d * rank - rank * rank
        bounded = options.method == "mle" and options.rank is None and rank < d
        if bounded and at.counts.size <= _MOST_OUTCOMES:
            born = born or problem.born()
            slope = _slope(at, born) if slope is None else slope
            spent -= _unspent_parameters(at, born, slope, block, rank)
    return float(spent)


def _variance(at: Optimum) -> Reals:
    return at.expected.clip(1e-9) if at.problem.errors is None else at.problem.errors**2


def _slope(at: Optimum, born: Born) -> Complexes:
    """Of the cost, less what the constraint takes up."""
    problem, counts, mu, d = at.problem, at.counts, at.expected, at.problem.dim
    gains = problem.gains(counts, at.intensity)
    slope = born.apply_adjoint(gains * (mu - counts) / _variance(at))
    if problem.errors is None:  # an outcome that is neither seen nor expected still has its slope
        slope += born.apply_adjoint(gains * (mu < 1e-9) * (counts == 0))
    n = problem.inputs or 1
    multiplier = (slope @ at.rho).reshape(n, d // n, n, d // n).trace(0, 1, 3)
    slope -= np.kron(n * (multiplier + multiplier.conj().T) / 2, np.eye(d // n))
    return slope


def _unspent_parameters(
    at: Optimum, born: Born, slope: Complexes, block: Indices, rank: int
) -> float:
    """What to take from the parameter count of a block of this rank."""
    d, gains, variance = len(block), at.problem.gains(at.counts, at.intensity), _variance(at)
    vectors = np.zeros((len(at.rho), d), complex)
    values, vectors[block] = np.linalg.eigh(at.rho[block[:, None], block])
    dead, live, weights = vectors[:, :-rank], vectors[:, ::-1], values[::-1][:rank]
    z = np.linalg.eigvalsh(dead.conj().T @ slope @ dead).clip(0)
    # F depends mostly on the live eigenvector, so a few of those and one dead mixture serve.
    mixture = dead @ np.exp(1j * np.arange(d - rank) ** 2) / (d - rank) ** 0.5
    probed, information = np.unique(np.geomspace(1, rank, _PROBES).round().astype(int)) - 1, []
    for i in probed:
        turn = np.outer(live[:, i], mixture.conj())
        changes = (born.apply(x + x.conj().T).reshape(variance.shape) for x in (turn, 1j * turn))
        information.append(sum(((gains * x) ** 2 / variance).sum() for x in changes) / 2)
    stiffness = np.interp(range(rank), probed, information) * weights
    return float(2 * (2 * z / (stiffness[:, None] + 2 * z + 1e-300)).sum())
