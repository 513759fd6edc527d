"""How well expected counts describe observed ones."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._engine.problem import are_probabilities
from .._engine.result import Result, optimum_of
from .._util import ArrayLike, InputError, Reals, frozen
from .._util.checks import real_array
from .._util.display import Rows
from .freedom import degrees_of_freedom


def _pair(expected: ArrayLike, observed: ArrayLike) -> tuple[Reals, Reals]:
    mu = real_array("expected", expected, nonnegative=True)
    n = real_array("observed", observed, nonnegative=True)
    if mu.shape != n.shape:
        raise InputError(f"expected and observed must agree in shape, got {mu.shape} and {n.shape}")
    return mu, n


def pearson_chi2(expected: ArrayLike, observed: ArrayLike) -> float:
    """Σ (n − μ)² / μ over two arrays of one shape; infinite if an impossible outcome was seen.

    >>> round(qt.pearson_chi2([90, 10], [100, 0]), 4)
    11.1111
    """
    mu, n = _pair(expected, observed)
    possible = mu > 0
    if n[~possible].any():
        return math.inf
    return float(((n - mu)[possible] ** 2 / mu[possible]).sum())


def deviance(expected: ArrayLike, observed: ArrayLike) -> float:
    """2 Σ (n log(n / μ) − n + μ) over two arrays of one shape: twice what a perfect model gains.

    >>> round(qt.deviance([90, 10], [100, 0]), 4)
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


class Tested(Result):
    """A result whose counts test its model."""

    @property
    def expected(self) -> Reals:
        """The counts that the fit predicts, in the shape of the data's."""
        return optimum_of(self).problem.recorded(optimum_of(self).expected)

    @property
    def residuals(self) -> Reals:
        """(observed − expected) in standard deviations; 0 where nothing is expected or seen."""
        return optimum_of(self).problem.recorded(self._residuals)

    @cached_property
    def _residuals(self) -> Reals:
        at = optimum_of(self)
        sigma = np.sqrt(at.expected.clip(0)) if at.problem.errors is None else at.problem.errors
        excess = at.counts - at.expected
        with np.errstate(divide="ignore"):
            ratio = np.divide(excess, sigma, np.zeros(sigma.shape), where=abs(excess) > 1e-9)
        return frozen(ratio)

    @cached_property
    def chi2(self) -> float:
        """Pearson's χ², the sum of the squared residuals."""
        return float(np.vdot(self._residuals, self._residuals))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect model would gain."""
        at = optimum_of(self)
        return deviance(at.expected.clip(0), at.counts) if at.problem.errors is None else self.chi2

    @cached_property
    def dof(self) -> int:
        """Outcomes that could have differed, less the parameters that the fit spent."""
        return degrees_of_freedom(optimum_of(self), self.options)

    @cached_property
    def p_value(self) -> float:
        """The chance of a χ² this large if the model holds; NaN if the data cannot test it.

        It is the large-count approximation, and rough where expected counts are below about 5.
        """
        if optimum_of(self).problem.errors is None and are_probabilities(optimum_of(self).counts):
            return math.nan
        return chi2_tail(self.chi2, self.dof)

    def _evidence(self) -> Rows:
        p = "not testable" if math.isnan(self.p_value) else f"p = {self.p_value:.2g}"
        return [("goodness of fit", f"chi2 = {self.chi2:.1f}, dof = {self.dof}, {p}")]
