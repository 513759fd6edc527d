"""Whether the prior, and not the counts, decides a posterior."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.inference import NOTABLE_BIAS
from .._util import Caveat, Complexes

# Both are rules of thumb, in standard deviations of the posterior. bench/coverage.py measures the
# coverage that they leave.
_LARGE_SHIFT = 1.0  # of the overlap with the best fit, beyond which every measure is suspect
_NEAR_PURE = 2.0  # A posterior whose impurity is nearer than this to 0 is shaped by the prior.
_MOST_DRAWS = 100_000  # which fix a shift to 0.003 standard deviations


def _caveat(reason: str) -> Caveat:
    return Caveat(
        "prior_dominates",
        f"the prior decides the answer, since {reason}. Use bootstrap, take more shots or, if the "
        "rank of the state or the channel is known, give bayes that rank",
    )


def prior_shift(values: NDArray[Any], best: Any, most: float = NOTABLE_BIAS) -> Caveat | None:
    """Return a caveat if a measure's draws lie far from its value at the best fit."""
    shift = float(np.max(abs(values.mean(0) - best) / (values.std(0) + 1e-9), initial=0))
    reason = f"it pulls the mean {shift:.1f} standard deviations from the best fit"
    return None if shift <= most else _caveat(reason)


def prior_decides(rho: Complexes, best: Complexes, pure: bool) -> Caveat | None:
    """Return a caveat if no measure of these draws can be trusted."""
    if pure:  # the prior allows nothing else
        return None
    rho = rho[:: 1 + len(rho) // _MOST_DRAWS]
    rho, best = (x / x.trace(0, -2, -1).real[..., None, None] for x in (rho, best))  # if lossy
    # An overlap is linear in the state, so a posterior that the counts shape is centred on it.
    overlaps = (rho.reshape(len(rho), -1) @ best.conj().ravel()).real
    ket = np.linalg.eigh(best)[1][:, -1]
    outside = 1 - (rho @ ket @ ket.conj()).real
    if outside.mean() < _NEAR_PURE * outside.std():
        return _caveat("the counts cannot tell the state from a pure one")
    return prior_shift(overlaps, np.vdot(best, best).real, _LARGE_SHIFT)
