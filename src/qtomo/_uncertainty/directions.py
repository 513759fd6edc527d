"""The directions in the space of states that a measurement sees weakly, or not at all."""

import functools
import math

import numpy as np

from .._core.inference import Propagator, with_white_noise
from .._engine.problem import Optimum
from .._experiment.grid import from_real_coordinates
from .._util import Caveat, Complexes, Flags
from .gradients import as_reals
from .measuring import Quantity, Wrap

# An observable with eigenvalues from −1 to 1 is measured too weakly if its standard deviation is
# larger, as it is with under 16 shots. The interval then spans half of that range, and positivity
# shapes the fit as much as the counts do. With 10 shots the bootstrap covered 86 %.
_MOST_STD = 15.5**-0.5
# The squared accuracies of conjugate gradients: for a direction, and for a projection.
ROUGH, _EXACT = 1e-4, 1e-22
# A measure is fixed if it changes by less than this share of what a seen direction does to it.
_UNCHANGED = 1e-6
_PRECONDITIONED = 2**13  # outcomes. With fewer, making the dual map takes longer than it saves.
_PROBE_NOISE = 0.2, 0.01  # the white noise that makes room for a step from the fit


def propagator_for(at: Optimum, white_noise: float = -1) -> Propagator:
    """Return a propagator that is loaded with this fit. Give it back with ``keep_propagator``."""
    problem = (at := at.problem.model.with_all_outcomes(at)).problem
    model, noise = problem.model, problem.noise
    key = problem.constraint.inputs, noise.has_free_intensity
    # It is taken out while in use, so that another thread makes its own.
    propagator: Propagator | None = model.cache().pop(key, None)
    if propagator is None:
        pays = at.counts.size > _PRECONDITIONED
        propagator = Propagator(model.derivative(), *key, model.dual() if pays else None)
    gains = noise.gains(at.counts, at.intensity)
    propagator.load(
        at.rho, at.counts, gains, noise.background, noise.errors, white_noise, at.variance_ratios
    )
    return propagator


def keep_propagator(at: Optimum, propagator: Propagator) -> None:
    """Keep a propagator for the next fit of the same measurement."""
    problem = at.problem
    problem.model.cache()[problem.constraint.inputs, problem.noise.has_free_intensity] = propagator


@functools.lru_cache(4)
def _random_direction(dim: int) -> Complexes:
    return from_real_coordinates(np.random.default_rng(0).normal(size=(dim, dim)))


def weak_direction(at: Optimum) -> Caveat | None:
    """Return a caveat if a complete measurement says almost nothing of some observable.

    That observable is found by inverse iteration on the Fisher information at white noise.
    """
    if not at.problem.model.measures_evenly:
        return None
    problem, d = at.problem, len(at.rho)
    if problem.noise.has_free_intensity:  # noise in a weak direction can inflate the intensity
        white = with_white_noise(at.rho, 1)
        share = min(problem.signal(at.rho) / problem.signal(white), 1)
        at = Optimum(problem, at.counts, at.rho, at.intensity * share)
    propagator = propagator_for(at, 1)
    observable = propagator.covariance_times(_random_direction(d), ROUGH)
    variance = np.vdot(observable, propagator.covariance_times(observable, ROUGH)).real
    keep_propagator(at, propagator)
    # Half of the spread of its eigenvalues is at least this, so that most fits need none of them.
    if variance <= _MOST_STD**2 * (np.vdot(observable, observable).real / d):
        return None
    values = np.linalg.eigvalsh(observable)
    if problem.noise.has_free_intensity:  # the trace is measured too
        values = np.append(values, 0)
    if (std := 2 * math.sqrt(variance) / np.ptp(values)) <= _MOST_STD:
        return None
    level = int(abs(observable).sum(1).argmax())
    return Caveat(
        "weak_direction",
        f"the measurement barely sees part of the state, mostly in row {level} of its matrix: an "
        f"observable between −1 and 1 has a standard deviation of {std:.2g}",
    )


def probe_states(at: Optimum) -> Complexes:
    """Return states that show whether incomplete settings fix a measure, as users get them.

    They come in threes: one near the fit, one that gives the same counts, and one that does not.
    """
    propagator, d = propagator_for(at, 1), len(at.rho)
    seen = propagator.allowed(_random_direction(d))
    unseen, states = propagator.unseen_part(seen, _EXACT), []
    keep_propagator(at, propagator)
    values, vectors = np.linalg.eigh(at.rho)  # of which a linear estimate has negative ones
    rho = at.problem.constraint.restored(vectors * values.clip(0) @ vectors.conj().T)
    for noise in _PROBE_NOISE:
        near = with_white_noise(rho / np.trace(rho).real, noise)
        step = noise / d / max(np.linalg.norm(x, 2) for x in (seen, unseen))
        states += [near, near + step * unseen, near + step * seen]
    stack = np.array(states)
    return at.problem.model.reported(stack / stack.trace(0, 1, 2).real[:, None, None])


def fixed_parts(quantity: Quantity, probes: Complexes, wrap: Wrap) -> Flags:
    """Return whether each real number in a measure is blind to what the settings leave open.

    A measure that no probe changes, such as a concurrence of 0, shows nothing and counts as open.
    """
    values = as_reals(quantity.of_each(probes, wrap)).reshape(len(_PROBE_NOISE), 3, -1)
    near, same, other = values.swapaxes(0, 1)
    return np.asarray(abs(same - near).max(0) < _UNCHANGED * abs(other - near).max())
