"""How well expected counts describe observed ones."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._checks import real_array
from ._types import Reals
from .errors import InputError


def _pair(expected: ArrayLike, observed: ArrayLike) -> tuple[Reals, Reals]:
    mu = real_array("expected", expected, nonnegative=True)
    n = real_array("observed", observed, nonnegative=True)
    if mu.shape != n.shape:
        raise InputError(f"expected and observed must agree in shape, got {mu.shape} and {n.shape}")
    return mu, n


def pearson_chi2(expected: ArrayLike, observed: ArrayLike) -> float:
    """Σ (n − μ)² / μ. It is infinite if an outcome that cannot occur was seen.

    >>> round(pearson_chi2([90, 10], [100, 0]), 4)
    11.1111
    """
    mu, n = _pair(expected, observed)
    possible = mu > 0
    if n[~possible].any():
        return math.inf
    return float(((n - mu)[possible] ** 2 / mu[possible]).sum())


def deviance(expected: ArrayLike, observed: ArrayLike) -> float:
    """2 Σ (n log(n / μ) − n + μ): twice the log-likelihood that a perfect model would gain.

    >>> round(deviance([90, 10], [100, 0]), 4)
    21.0721
    """
    mu, n = _pair(expected, observed)
    seen = n > 0
    if not mu[seen].all():
        return math.inf
    n, excess = n[seen], (mu - n)[seen]
    # log1p keeps the terms accurate when the counts are large and well fitted.
    logs = np.where(abs(excess) < n / 2, np.log1p((excess / n).clip(-0.5)), np.log(mu[seen] / n))
    return float(2 * ((excess - n * logs).sum() + mu[~seen].sum()))


def chi2_tail(statistic: float, dof: int) -> float:
    """The probability of a χ² at least this large, or NaN with no degrees of freedom."""
    from scipy.special import chdtrc  # deferred: it adds a tenth of a second to the import

    return float(chdtrc(dof, statistic)) if dof > 0 else math.nan
