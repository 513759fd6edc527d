"""Whether the prior, and not the counts, decides a posterior."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util import Complexes

# In standard deviations of the posterior. A pull of 0.5 lowers a coverage of 95 % to 92 %.
_ONE_MEASURE, _EVERY_MEASURE, _NEAR_PURE = 0.5, 1.0, 2.0
_WORDS = (
    "the prior decides the answer, since {}. Use bootstrap or fidelity_interval, take more shots "
    "or, if the state's rank is known, give bayes that rank"
)


def prior_pull(values: NDArray[Any], best: Any, most: float = _ONE_MEASURE) -> str | None:
    """A sentence if a measure's draws lie far from its value at the best fit."""
    pull = float(np.max(abs(values.mean(0) - best) / (values.std(0) + 1e-9), initial=0))
    if pull <= most:
        return None
    return _WORDS.format(f"it pulls the mean {pull:.1f} standard deviations from the best fit")


def prior_decides(rho: Complexes, best: Complexes, pure: bool) -> str | None:
    """A sentence if no measure of these draws can be trusted. ``pure`` says that they all are."""
    if pure:
        return None
    # An overlap is linear in the state, so a posterior that the counts shape is centred on it.
    overlaps = (rho.reshape(len(rho), -1) @ best.conj().ravel()).real
    ket = np.linalg.eigh(best)[1][:, -1]
    outside = 1 - (rho @ ket @ ket.conj()).real
    if outside.mean() < _NEAR_PURE * outside.std():
        return _WORDS.format("the counts cannot tell the state from a pure one")
    return prior_pull(overlaps, np.vdot(best, best).real, _EVERY_MEASURE)
