"""From a measure's values on an ensemble to its interval. See docs/coverage.md for coverage."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._quantum.descriptions import Range
from .._util import Caveat, Reals
from .estimate import NOTABLE_BIAS

# The bias, in standard deviations, beyond which replicates of the fit alone cannot measure it.
_MOST_BIAS = 3.0
# With so many replicates the standard deviation is itself uncertain by 10 %.
FEWEST_REPLICATES = 50
_AT_ONCE = 2**24  # values, whose quantiles take about half a second


def by_parts(figures: Callable[..., Reals], *arrays: NDArray[Any]) -> NDArray[Any]:
    """Return figures(*arrays), taken of the real and the imaginary parts separately.

    The first array holds the members' values, and all end in the axes of one value.
    """
    if arrays[0].size > _AT_ONCE and arrays[0].ndim > 1:  # so that Ctrl-C is answered in between
        entries = zip(*(np.moveaxis(array, -1, 0) for array in arrays), strict=True)
        return np.stack([by_parts(figures, *each) for each in entries], -1)
    real = figures(*(array.real for array in arrays))
    if not any(map(np.iscomplexobj, arrays)):
        return real
    return real + 1j * figures(*(array.imag for array in arrays))


def spread(values: Reals) -> Reals:
    """Return the sample standard deviation along the first axis."""
    return np.asarray(values.std(0, ddof=1))


def quantile(level: float, dof: float | None = None) -> float:
    """Return the z of a two-sided interval, or Student's t if σ has so many degrees of freedom."""
    if dof is None:
        return NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit  # deferred: it adds a tenth of a second to the import

    return float(stdtrit(dof, (1 + level) / 2))


def equal_tailed(level: float, limits: Range, values: Reals, value: Reals) -> Reals:
    """Return (std, low, high, corrected), with the ends at the quantiles of the values."""
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0).clip(*limits)
    return np.array([spread(values), low, high, value])


def bias_widened(
    z: float, limits: Range, values: Reals, value: Reals, noisiest: Reals, *others: Reals
) -> Reals:
    """Return (std, low, high, corrected) of a bootstrap, with an interval that allows for bias.

    Near the boundary of the states the bias depends on the truth, which is not known well enough.
    So the interval holds value ± zσ, and also value − bias ± zσ with the bias and σ that are found
    for the fit and for each simulated spectrum. ``others`` are the ``Biases`` of those, if there
    are any. It also holds ``noisiest``, the value for the most white noise that the counts allow.
    """
    std, bias = spread(values), values.mean(0) - value
    if others:
        biases, stds, likeliest = others
    else:
        # Replicates of a strongly biased fit meet the boundary, and show only part of the bias.
        # So it is scaled up, by a factor that reaches 2 at _MOST_BIAS.
        growth = 1 + (abs(bias) / (std + 1e-300) / _MOST_BIAS).clip(0, 1) ** 2
        biases, stds, likeliest = (bias * growth)[None], std[None], bias
    floor, ceiling = np.minimum(limits[0], value), np.maximum(limits[1], value)
    corrected = np.clip(value - likeliest, floor, ceiling)
    centres = value - np.concatenate([[0 * bias, bias, likeliest], biases])
    reaches = z * np.concatenate([[std] * 3, stds])
    low = np.minimum((centres - reaches).min(0), noisiest)
    if math.isfinite(limits[0]):
        # Noise adds to a small distance in quadrature, so that only its square has a steady bias.
        above, most = (value - limits[0]).clip(0), np.maximum(bias, biases.max(0))
        square = 2 * above**2 - (above + most) ** 2 - 2 * z * above * std
        root = limits[0] + np.sqrt(square.clip(0))
        low = np.where(bias > NOTABLE_BIAS * std, np.minimum(low, root), low)
    high = np.maximum((centres + reaches).max(0), noisiest)
    return np.array([std, low.clip(*limits), high.clip(*limits), corrected])


def interval_caveat(
    values: NDArray[Any], value: NDArray[Any], at_limit: bool, bias_is_simulated: bool
) -> Caveat | None:
    """Return the reason, if there is one, why the default interval of these values may not hold.

    A measure that is ``at_limit`` of its range, like a concurrence of 0, may rightly not scatter.
    """
    if len(values) < FEWEST_REPLICATES:
        text = f"{len(values)} replicates are too few; take {FEWEST_REPLICATES} at least"
        return Caveat("few_replicates", f"{text}, better 1000")
    std, bias = values.std(0, ddof=1), abs(values.mean(0) - value)
    if np.ndim(value) == 0 and std < 1e-12 and not at_limit:
        text = "every replicate gave the same value, so the bootstrap says nothing of its error"
        return Caveat("no_scatter", text)
    worst = float(np.max(bias / (std + 1e-9), initial=0))
    if worst > _MOST_BIAS and not bias_is_simulated:
        return Caveat(
            "large_bias",
            f"the fit is biased by about {worst:.1f} standard deviations, more than the bootstrap "
            "can correct; take more shots, or use fidelity_interval",
        )
    return None
