"""How many parameters a fit on the boundary of the states really spent on its data.

Turning a live eigenvector i toward a dead one j costs the Fisher information F of that direction,
and 2 z_j / λ_i more because the boundary curves, z being the cost's slope off it. So the fit
follows the noise there only by the share F / (F + 2 z_j / λ_i). Counting such a direction as a
whole parameter would make good fits look bad.
"""

import numpy as np

from ._types import Complexes, Reals
from .data import Data

_PROBES = 6
_MOST_OUTCOMES = 2**22  # beyond this the probes would take longer than the fit


def unspent_parameters(data: Data, rho: Complexes, intensity: float, mu: Reals, rank: int) -> float:
    """What to take from the parameter count of states of this rank."""
    model, d = data._model, len(rho)
    if rank == d or mu.size > _MOST_OUTCOMES:
        return 0
    born, gains = data.measurement._grid.born(), model.gains(data.counts, intensity)
    variance = mu.clip(1e-9) if data.errors is None else data.errors**2
    slope = born.apply_adjoint(gains * (mu - data.counts) / variance)
    if data.errors is None:  # an outcome that is neither seen nor expected still has its slope
        slope += born.apply_adjoint(gains * (mu < 1e-9) * (data.counts == 0))
    n = model.inputs or 1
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
