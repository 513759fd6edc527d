"""The error of a mean over shots, and its interval.

Given their settings, shots of one state are independent, however many share a setting. But a state
may differ from one setting to the next, and then the shots of a setting err together. So where
settings repeat, stretches of whole settings are compared, and their scatter is used if it is more
than counting explains.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._uncertainty.estimate import Estimate
from ..._uncertainty.intervals import quantile
from ..._util import Reals

_CHANCE = 0.01  # of widening an error bar that was right
_FEWEST_DOF = 4


class Error(NamedTuple):
    """Numbers, or arrays of one shape."""

    variance: Any
    grain: Any  # half of the most that one shot can change the value
    lean: Any  # from −1 to 1: how far the shots agree, and on which side
    widening: Any = 1.0  # of the variance
    dof: Any = np.inf  # of that


def excess(residuals: Reals, variances: Reals) -> tuple[Reals, Reals]:
    """The widening and its dof, from each stretch's residual and variance: (stretches, ...)."""
    from scipy.special import chdtrc  # deferred: it adds a tenth of a second to the import

    with np.errstate(divide="ignore", invalid="ignore"):
        total = variances.sum(0)
        ratio, dof = (residuals**2).sum(0) / total, total**2 / (variances**2).sum(0) - 1
        dof = np.maximum(dof, 1)
        wider = (total > 0) & (chdtrc(dof, ratio * dof) < _CHANCE)
    return np.where(wider, ratio, 1), np.where(wider, dof, np.inf)


def estimate_of(
    value: Any, error: Error, level: float, reach: Any = np.inf, caveat: str | None = None
) -> Estimate:
    """Wald's interval, stretched as Wilson's is where the shots nearly all agree.

    It ends at ± ``reach``, unless the value lies beyond.
    """
    from scipy.special import stdtrit

    variance, grain = error.variance * error.widening, error.grain * error.widening
    z, widened = np.full(np.shape(value), quantile(level)), np.isfinite(error.dof)
    if widened.any():
        z[widened] = stdtrit(np.asarray(error.dof)[widened], (1 + level) / 2)
    plain, half = z * np.sqrt(variance), z * np.sqrt(variance + (z * grain) ** 2)
    shift = z**2 * grain * error.lean
    low = np.maximum(value - np.maximum(plain, half + shift), np.minimum(value, -reach))
    high = np.minimum(value + np.maximum(plain, half - shift), np.maximum(value, reach))
    method = "score"
    if widened.any():
        share = f" for {widened.sum()} of {widened.size}" if np.ndim(value) else ""
        method += f" (widened{share}: the settings disagree)"
    if np.min(error.dof, initial=np.inf) < _FEWEST_DOF and not np.ndim(value):
        caveat = caveat or "the settings disagree, and are too few to measure by how much"
    # Where all shots agree, the error is what one more could have changed.
    std = np.sqrt(np.maximum(variance, (2 * grain) ** 2 * (variance < grain**2)))
    return Estimate(
        value=value, std=std, low=low, high=high, level=level, method=method, caveat=caveat
    )
