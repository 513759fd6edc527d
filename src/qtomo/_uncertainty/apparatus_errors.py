"""What a fitted apparatus adds to an error bar without replicates.

The error at a fixed apparatus, and that which the apparatus's own error causes, are independent
(the partitioned inverse of the Fisher information), so they add in quadrature. The second is
summed over the principal axes of the parameters' covariance. A fidelity is often at its maximum
over the turns of a frame, where its slope shows nothing. So along the longest axes the state is
also fitted again, at both ends of the interval. The mean of those terms of second order widens the
interval on both sides: the truth is on one if it was aligned to the target, and else on the other.
"""

from typing import Any

import numpy as np

from .._core.runtime import Status, Team, Watch
from .._engine.apparatus.model import ApparatusModel
from .._engine.options import FitOptions
from .._engine.problem import Optimum
from .._util import Complexes, Reals
from .._util.threads import single_threaded_blas
from .gradients import as_reals, values_at
from .measuring import Quantity

# The state is fitted again along so many axes: enough for three photons' plates and detectors.
_MOST_AXES = 24
APPARATUS = (
    " The error of the fitted apparatus is added in quadrature, to first order and, for its least "
    "certain combinations, from fits of the state at both ends of their intervals."
)


def _states_at_ends(at: Optimum, model: ApparatusModel, axes: Reals, z: float) -> Complexes:
    """Return the states at the fit's parameters, and at z standard deviations up and down axes."""
    cache, joint = vars(at).setdefault("states_at_ends", {}), model.joint
    if z not in cache:
        solver, states = model.solver(at.problem, FitOptions(), Watch(), Team(1))[0], []
        with single_threaded_blas():
            for x in (joint.x, *(joint.x + z * axes), *(joint.x - z * axes)):
                solver.start_at(x, joint.state, joint.precision)
                status, _, state, *_ = solver.descend(at.counts, False)
                state = state if status <= Status.OUT_OF_BUDGET else joint.state
                states.append((state + state.conj().T) / (2 * np.trace(state).real))
        cache[z] = np.array(states)
    return np.asarray(cache[z])


def with_apparatus_error(
    at: Optimum, model: Any, quantity: Quantity, slopes: Complexes, table: Reals, z: float
) -> Reals:
    """Return rows of (one-step estimate, std, low, high) with the apparatus's error added.

    ``slopes`` are the gradients of the measure's real numbers, and ``table`` has a column for each.
    """
    posterior, (centre, std, low, high) = model.joint.posterior, table
    if not len(posterior.step):
        return table
    variances, vectors = np.linalg.eigh(posterior.covariance)
    axes = (np.sqrt(variances.clip(0)) * vectors).T[::-1]
    by_parameter = np.einsum("pij,nij->pn", posterior.derivatives, slopes.conj()).real
    linear, curved = abs(axes @ by_parameter), min(model.joint.own, _MOST_AXES)
    up, down, variance = z * linear, z * linear, linear**2
    bias = np.zeros(len(centre))
    if curved:
        states = _states_at_ends(at, model, axes[:curved], z)
        values = as_reals(values_at(quantity, model, states)).reshape(len(states), -1)
        changes = (values[1:] - values[0]).reshape(2, curved, -1)
        up[:curved] = np.maximum(up[:curved], changes.max(0))
        down[:curved] = np.maximum(down[:curved], -changes.min(0))
        curvatures = changes.mean(0) / z**2  # A term c x² has the mean c and the variance 2 c².
        variance[:curved] += 2 * curvatures**2
        bias = abs(curvatures.sum(0))
    moved = centre + posterior.step @ by_parameter
    return np.array([
        moved, np.sqrt(std**2 + variance.sum(0)),
        moved - bias - np.sqrt((centre - low) ** 2 + (down**2).sum(0)),
        moved + bias + np.sqrt((high - centre) ** 2 + (up**2).sum(0)),
    ])  # fmt: skip
