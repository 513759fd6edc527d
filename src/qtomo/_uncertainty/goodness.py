"""How well expected counts describe observed ones."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.crew import Crew
from .._engine.problem import Apparatus
from .._engine.result import Result, optimum_of
from .._util import ArrayLike, InputError, Reals, frozen
from .._util.checks import real_array
from .._util.display import Rows
from .freedom import degrees_of_freedom
from .misfit import Verdict, aside_for, best_fit, beyond_apparatus, can_repeat, judge, simulated_dof
from .replicates import Repeats, Replicator

_MOST_PRINTED = 2**20  # outcomes. Printing a larger fit does not wait for its test.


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


class Tested(Result):
    """A result whose counts test its model."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in super().__getstate__().items() if k not in ("_best", "_verdict")}

    @property
    def expected(self) -> Reals:
        """The counts that the fit predicts, in the shape of the data's."""
        return optimum_of(self).problem.recorded(optimum_of(self).tabled[1])

    @property
    def residuals(self) -> Reals:
        """(observed − expected) in standard deviations; 0 where nothing is expected or seen."""
        return optimum_of(self).problem.recorded(self._residuals)

    @cached_property
    def _residuals(self) -> Reals:
        errors, (observed, expected) = optimum_of(self).problem.errors, optimum_of(self).tabled
        sigma, excess = np.sqrt(expected.clip(0)) if errors is None else errors, observed - expected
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
        errors, (observed, expected) = optimum_of(self).problem.errors, optimum_of(self).tabled
        return deviance(expected.clip(0), observed) if errors is None else self.chi2

    @cached_property
    def dof(self) -> int:
        """Outcomes that could have differed, less the parameters that the fit spent."""
        at = optimum_of(self)
        if (at.problem.sees_all and not self.undetermined) or not can_repeat(at):
            return degrees_of_freedom(at, self.options)
        return round(self._verdict.mean) if at.problem.slow else simulated_dof(self._best)

    @property
    def p_value(self) -> float:
        """The chance that the best fit is this poor if the model holds; NaN if it is not testable.

        With under 5 counts in some outcome it comes from simulated repeats, and takes a few fits.
        """
        return self._verdict.p_value

    @property
    def misfit(self) -> str | None:
        """A sentence that says so if the data reject the model, at p < 0.01, and else None."""
        return self._verdict.words if self._verdict.rejected else None

    @cached_property
    def _best(self) -> Repeats:
        return best_fit(optimum_of(self), self.options, self.gap if self.converged else math.inf)

    @cached_property
    def _verdict(self) -> Verdict:
        return judge(self._best, not self.undetermined, aside_for(self._best))

    def _evidence(self) -> Rows:
        if optimum_of(self).tabled[0].size > _MOST_PRINTED and "_verdict" not in vars(self):
            return [("goodness of fit", f"chi2 = {self.chi2:.1f}; p_value takes a few more fits")]
        p = "not testable" if math.isnan(self.p_value) else f"p = {self.p_value:.2g}"
        rows = [("goodness of fit", f"chi2 = {self.chi2:.1f}, dof = {self.dof}, {p}")]
        return [*rows, ("MISFIT", self.misfit)] if self.misfit else rows


def best_of(fit: Result) -> Repeats:
    """The maximum of the likelihood behind any estimate."""
    if isinstance(fit, Tested):
        return fit._best
    return best_fit(optimum_of(fit), fit.options, math.inf)


def verdict_of(
    fit: Result,
    apparatus: Apparatus | None = None,
    threads: int | None = None,
    crew: Crew[Replicator] | None = None,
) -> Verdict:
    """Whether the counts reject the model, with any doubt of the apparatus as a part of it.

    A crew that fits with the fit's own options saves making one.
    """
    if not isinstance(fit, Tested):
        return Verdict()
    best, own = fit._best, fit.options
    same = own.start is None and vars(own) == vars(best.options)
    aside = aside_for(best, threads, crew if same else None)
    if "_verdict" not in vars(fit):
        vars(fit)["_verdict"] = judge(best, not fit.undetermined, aside)
    if apparatus is None or not fit._verdict.rejected:
        return fit._verdict
    return beyond_apparatus(fit._verdict, best._replace(apparatus=apparatus), aside)
