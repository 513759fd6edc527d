"""From a measure's values on an ensemble to its interval. See docs/error-bars.md for coverage."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util import Reals

# The bias, in standard deviations, beyond which the bootstrap cannot measure it well enough.
_MOST_BIAS = 3.0
_FEWEST = 50


def by_parts(figures: Callable[..., Reals], *arrays: NDArray[Any]) -> NDArray[Any]:
    """figures(*arrays), taken of the real and the imaginary parts separately."""
    real = figures(*(array.real for array in arrays))
    if not any(map(np.iscomplexobj, arrays)):
        return real
    return real + 1j * figures(*(array.imag for array in arrays))


def equal_tailed(level: float, values: Reals, value: Reals) -> Reals:
    """(value, std, low, high), with the ends at the quantiles."""
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.array([value, values.std(0, ddof=1), low, high])


def bias_widened(
    level: float, limits: tuple[float, float], values: Reals, value: Reals, noisiest: Reals
) -> Reals:
    """(value, std, low, high): value ± zσ, stretched to hold the same about value − bias.

    Near the boundary a fit is biased by several σ, and the bootstrap's own measure of that is
    rough, so the interval takes in the corrected value without giving up the plain one.
    """
    std, bias = values.std(0, ddof=1), values.mean(0) - value
    # Replicates of a fit that is far off meet the boundary, and show only part of its bias.
    bias *= 1 + (abs(bias) / (std + 1e-300) / _MOST_BIAS).clip(0, 1) ** 2
    reach = NormalDist().inv_cdf((1 + level) / 2) * std
    low = np.minimum(value - bias.clip(0) - reach, noisiest)
    high = np.maximum(value - bias.clip(None, 0) + reach, noisiest)
    low = np.minimum(np.maximum(low, limits[0]), value)
    return np.array([value, std, low, np.maximum(np.minimum(high, limits[1]), value)])


def doubt(values: NDArray[Any], value: NDArray[Any]) -> str | None:
    """Why the default interval of these replicates may not hold its level."""
    if len(values) < _FEWEST:
        return f"{len(values)} replicates are too few; take {_FEWEST} at least, better 1000"
    std, bias = values.std(0, ddof=1), abs(values.mean(0) - value)
    if np.ndim(value) == 0 and std < 1e-12:
        return "every replicate gave the same value, so the bootstrap says nothing of its error"
    worst = float(np.max(bias / (std + 1e-9), initial=0))
    if worst > _MOST_BIAS and math.isfinite(worst):
        return (
            f"the fit is biased by about {worst:.1f} standard deviations, more than the bootstrap "
            "can correct; take more shots, or use fidelity_interval"
        )
    return None
