"""Whether a measure is straight enough, over the scatter of a fit, for its gradient to serve.

The limits are in standard deviations of the estimate. They are rules of thumb, which weigh the
silent misses in bench/random_cells.py against its needless caveats.
"""

import math
from typing import Any

import numpy as np

from .._core.inference import Propagator
from .._engine.problem import Model, Optimum
from .._util import Complexes, Reals
from .directions import ROUGH, keep_propagator, propagator_for
from .gradients import as_reals, gradients, values_at
from .measuring import Quantity
from .misfit import runs_for
from .replicates import Repeats

_REPEATS = 48  # They show how far a measure bends, to about 15 %.
# The repeats may stray from the tangent by this much, as a root mean square: if the measure is
# known to have no kink inside its range, and if it may have one.
_MOST_BENDING, _MOST_BENDING_AT_KINK = 0.7, 0.5
# Near a kink the gradient swings from one repeat to the next. It is compared on so many of them,
# and the change that it makes in the estimate may be this large.
_GRADIENTS, _MOST_SWING = 3, 0.7
_SAME_GRADIENT = 1e-4  # A smaller relative change may be the rounding of a numerical derivative.
# A kink within this distance could be the truth. Noise moves a qubit's fit further than 3 from one
# in 3 % of experiments. There the measure may stray from its tangent by the second number.
_FAR, _MOST_STRAYING = 3.5, 1
# The value is not corrected if the one-step estimator is so many times noisier than the fit's own
# error. At this ratio, the shrunk correction adds about a tenth to that error.
_MOST_NOISE = 1.5


def judged(
    best: Repeats, quantity: Quantity, numbers: tuple[Any, ...], is_smooth: bool
) -> tuple[bool, bool]:
    """Return whether the interval of a measure can be trusted, and whether its correction can.

    ``numbers`` are its value, std and lower end. A measure that ``is_smooth`` has its only kink at
    the lower end of its range.
    """
    at, model = best.at, best.at.problem.model
    value, std, low = map(as_reals, numbers)
    least, _ = quantity.limits(model.reported(at.rho[None])[0], model.wrap)
    if ((low > least) & (value - least < _FAR * std)).any():
        return False, False
    propagator = propagator_for(at)
    centre, slopes = propagator.state, gradients(quantity, model, propagator)
    repeats = runs_for(best).run(best.about(centre), _REPEATS)
    ends = [] if is_smooth else [x for slope in slopes for x in _far_ends(propagator, slope)]
    states = np.array([centre, *repeats, *ends])
    values, strays = _from_tangent(quantity, model, states, slopes)
    near = slice(1, 1 + len(repeats))
    std = std + 1e-7 * abs(values).max()  # with the rounding of a numerical derivative
    limit = _MOST_BENDING if is_smooth else _MOST_BENDING_AT_KINK
    holds = (_rms(strays[near]) <= limit * std).all()
    holds = holds and (abs(strays[near.stop :]) <= _MOST_STRAYING * std).all()
    if holds and not is_smooth:
        swings = [_swing(at, quantity, propagator, slopes, x) for x in repeats[:_GRADIENTS]]
        holds = (_rms(np.array(swings)) <= _MOST_SWING * std).all()
    keep_propagator(at, propagator)
    return bool(holds), bool(holds and (std <= _MOST_NOISE * _rms(values[near] - values[0])).all())


def bending(best: Repeats, quantity: Quantity) -> Reals:
    """Return the root mean square by which each number in a measure strays from its tangent."""
    model, propagator = best.at.problem.model, propagator_for(best.at)
    centre, slopes = propagator.state, gradients(quantity, model, propagator)
    keep_propagator(best.at, propagator)
    repeats = runs_for(best).run(best.about(centre), _REPEATS)
    return _rms(_from_tangent(quantity, model, np.array([centre, *repeats]), slopes)[1][1:])


def _from_tangent(
    quantity: Quantity, model: Model, states: Complexes, slopes: Complexes
) -> tuple[Reals, Reals]:
    """Return the measure of each state, and its distance from the tangent at the first."""
    values = as_reals(values_at(quantity, model, states)).reshape(len(states), -1)
    changes = (states - states[0]).reshape(len(states), -1)
    return values, values - values[0] - (changes @ slopes.reshape(len(slopes), -1).conj().T).real


def _rms(rows: Reals) -> Reals:
    return np.asarray(np.sqrt((rows**2).sum(0) / max(len(rows), 1)))


def _far_ends(propagator: Propagator, gradient: Complexes) -> list[Complexes]:
    """Return the likeliest states far above and below the centre's value, if well inside."""
    step, centre = propagator.covariance_times(gradient, ROUGH), propagator.state
    step *= _FAR / math.sqrt(max(float(np.vdot(gradient, step).real), 1e-300))
    ends = (centre + x for x in (step, -step) if np.linalg.eigvalsh(centre + 2 * x)[0] > 0)
    return [x / np.trace(x).real for x in ends]


def _swing(
    at: Optimum, quantity: Quantity, propagator: Propagator, slopes: Complexes, repeat: Complexes
) -> list[float]:
    """Return the standard deviation that the gradient's change from the fit to a repeat makes."""
    other = propagator_for(Optimum(at.problem, at.counts, repeat, at.intensity))
    changes = gradients(quantity, at.problem.model, other) - slopes
    least = _SAME_GRADIENT * abs(slopes).max()
    return [propagator.linear(0, x, 1)[1] if abs(x).max() > least else 0 for x in changes]
