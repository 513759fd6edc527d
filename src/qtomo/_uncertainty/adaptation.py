"""The bias of a fit whose later settings were chosen from its earlier counts.

Adaptive settings have outcomes that are orthogonal to an earlier estimate ψ + δ of the leading
eigenvector. Their counts grow as |δ|². The fit uses the earlier counts again, underrates δ, and
takes some of those counts for mixedness. To second order, each other eigenvector j gains the weight
2 Var(ρ_jψ). That falls as 1 / N, so it matters only where the errors do too: near a pure state.
"""

import numpy as np

from .._engine.problem import Optimum
from .._util import Complexes
from .directions import ROUGH, keep_propagator, propagator_for

_MOST_WEIGHT = 0.25  # With a larger bias the counts say too little for the expansion to hold.
ADAPTATION = (
    " Since later settings may have been chosen from earlier counts, it allows for the mixedness "
    "that this adds to the fit, which is twice the variance of its leading eigenvector."
)


def adaptation_bias(at: Optimum) -> Complexes:
    """Return the traceless matrix that adaptive settings add to the fit, at most."""
    if at.adaptation_bias is None:
        *others, leading = np.linalg.eigh(at.rho)[1].T
        propagator, weights = propagator_for(at), np.zeros(len(others))
        for j, ket in enumerate(others):
            for phase in (0.5, 0.5j):  # the real and the imaginary part of the element
                element = phase * np.outer(ket, leading.conj())
                element += element.conj().T
                weights[j] += 2 * np.vdot(element, propagator.covariance_times(element, ROUGH)).real
        keep_propagator(at, propagator)
        weights = weights.clip(0) * _MOST_WEIGHT / max(weights.sum(), _MOST_WEIGHT)
        kets, total = np.array(others), weights.sum()
        at.adaptation_bias = kets.T * weights @ kets.conj() - total * at.rho
    return at.adaptation_bias
