"""Whether the counts scatter about their best fit more than counting explains.

With many counts in each outcome the test is Pearson's. Otherwise the fit spends an unknown share of
its parameters and rare outcomes rule χ², so a steadier statistic is compared with that of a few
simulated repeats.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engine.crew import Crew
from .._engine.engine import rough_fit
from .._engine.options import FitOptions
from .._engine.problem import Problem, are_probabilities
from .._engine.result import Optimum
from .._engine.simulation import MAX_SHOTS
from .._util import Complexes, DataWarning, Reals, warn
from .._util.checks import wrong
from .._util.threads import thread_count
from .freedom import degrees_of_freedom, parameters_spent
from .intervals import quantile
from .replicates import Aside, Repeats, Replicator

REJECTED = 0.01  # the p-value below which a model is
_MANY = 5  # counts
# So many repeats are simulated first, and so many more if the p-value is unclear. A large table has
# far more outcomes than parameters, so its variance is known and a few repeats give its mean.
_FIRST, _MORE, _UNCLEAR, _FEW, _LARGE = 12, 40, (1e-12, 0.15), 4, 2**13


class Verdict(NamedTuple):
    p_value: float = math.nan
    excess: float = 1.0  # the variance seen, over that of counting
    dof: float = 0.0  # with which it was seen
    mean: float = 0.0  # of the statistic, where it was simulated

    @property
    def rejected(self) -> bool:
        return self.p_value < REJECTED

    @property
    def words(self) -> str:
        """For a rejected model."""
        return (
            f"the data reject the model (p = {self.p_value:.2g}): they scatter "
            f"{math.sqrt(self.excess):.3g} times as much as counting explains, as drift or a "
            "wrong calibration would make them"
        )

    def heeded(self, widen: bool) -> "Widening":
        """What error bars make of it. It warns if the model is rejected."""
        if not isinstance(widen, bool | np.bool_):
            raise wrong("widen", "True or False", widen)
        if not self.rejected:
            return Widening()
        done = "widened to match" if widen else "not widened, and so are too narrow"
        warn(caveat := f"{self.words}; error bars are {done}", DataWarning)
        return Widening(caveat, self.excess, float(self.dof)) if widen else Widening(caveat)


class Widening(NamedTuple):
    caveat: str | None = None
    excess: float = 1.0
    dof: float | None = None  # None if nothing is widened

    @property
    def diagnostics(self) -> dict[str, float]:
        return {} if self.dof is None else {"scatter": self.excess**0.5, "dof": self.dof}

    def factor(self, level: float) -> float:
        """On the variance of a normal interval, allowing for the error of the excess itself."""
        return self.excess * (quantile(level, self.dof) / quantile(level)) ** 2


def chi2_tail(statistic: float, dof: float) -> float:
    """The probability of a χ² at least this large, or NaN with no degrees of freedom."""
    from scipy.special import chdtrc  # deferred: it adds a tenth of a second to the import

    return float(chdtrc(dof, max(statistic, 0))) if dof > 0 else math.nan


def best_fit(at: Optimum, options: FitOptions, gap: float) -> Repeats:
    """The maximum of the likelihood, of the same rank. Other estimates fit worse by design."""
    best = FitOptions(rank=options.rank)
    kind = (options.method, options.likelihood, options.form)
    if kind != (best.method, best.likelihood, best.form) or not gap < 0.1:
        found = rough_fit(at.problem, at.counts, best, thread_count(None))
        at = Optimum(at.problem, at.counts, *found)
    return Repeats(at, best)


def can_repeat(at: Optimum) -> bool:
    """Whether these data can be simulated."""
    counted = at.problem.errors is None
    return not counted or not (are_probabilities(at.counts) or at.counts.max() > MAX_SHOTS)


def aside_for(
    best: Repeats, threads: int | None = None, crew: Crew[Replicator] | None = None
) -> Aside:
    """A key of the data's own makes the verdict repeatable, and its error not systematic."""
    key = zlib.crc32(best.at.tabled[0].tobytes())
    return Aside(crew or best.crew(), key, thread_count(threads))


def judge(best: Repeats, complete: bool, aside: Aside) -> Verdict:
    """A measurement that is not ``complete`` leaves some parameters of the fit open."""
    at, problem = best.at, best.at.problem
    if problem.errors_dof is not None or (problem.errors is None and are_probabilities(at.counts)):
        return Verdict()
    observed, expected = at.tabled
    many = problem.errors is not None or expected.min() >= _MANY
    if (many and complete and problem.sees_all) or not can_repeat(at):
        variance = expected.clip(1e-9) if problem.errors is None else problem.errors**2
        chi2 = float(((observed - expected) ** 2 / variance).sum())
        dof = degrees_of_freedom(at, best.options)
        return Verdict(chi2_tail(chi2, dof), chi2 / dof, dof) if dof else Verdict()
    large = observed.size > _LARGE
    null = _Null(best, aside, _FEW if large else _FIRST)
    if complete and problem.sees_all and problem.dim > 4:
        null.match_freedom(_FEW)
    if not large and _UNCLEAR[0] < null.verdict(False).p_value < _UNCLEAR[1]:
        null.extend(_MORE)
        return null.verdict(True)
    return null.verdict(False)


def beyond_apparatus(verdict: Verdict, best: Repeats, aside: Aside) -> Verdict:
    """What is left of a rejection, given that the apparatus may differ from the nominal one."""
    left = _Null(best, aside, _FIRST + _MORE).verdict(True)
    explained = verdict.excess / max(left.excess, 1e-9)
    return Verdict(left.p_value, max(verdict.excess - explained + 1, 1), verdict.dof)


def simulated_dof(best: Repeats) -> int:
    """The mean of χ² under the model, for a fit whose parameters cannot be counted."""
    count = min(max(8 * best.crew().chunk, 4), 1024)
    return max(round(_Null(best, aside_for(best), count).mean), 0)


class _Null:
    """The statistic of some data, and its distribution under their fit."""

    def __init__(self, best: Repeats, aside: Aside, count: int) -> None:
        at = best.at
        self._best, self._aside, self._freedom = best, aside, 1.0
        self._draw = best._replace(excess=at.problem.surplus).about()
        self._statistic, self._unfitted, self._scale = map(float, _terms(at.problem, *at.tabled))
        self._simulated = np.empty(0)
        self.extend(count)

    def extend(self, count: int) -> None:
        more = self._aside.run(self._draw, count, _centred, len(self._simulated))
        self._simulated = np.append(self._simulated, more)

    def match_freedom(self, count: int) -> None:
        """Noise lifts a fit off the boundary, so that its repeats spend more parameters than it."""
        at, options, born = self._best.at, self._best.options, self._best.at.problem.born()

        def spent(problem: Problem, counts: Reals, rho: Complexes) -> Reals:
            optima = _optima(problem, counts, rho)
            return np.array([parameters_spent(each, options, born) for each in optima])

        theirs = self._aside._replace(threads=1).run(self._draw, count, spent)
        if theirs.sum() > 0:
            self._freedom = parameters_spent(at, options, born) / theirs.mean()

    @property
    def mean(self) -> float:
        if not len(self._simulated):
            return 0
        return self._unfitted + self._freedom * float(self._simulated.mean())

    def verdict(self, own_variance: bool) -> Verdict:
        """By the multiple of a χ² that has this mean, and the simulated or the usual variance."""
        count, mean = len(self._simulated), self.mean
        if count < 2 or mean < 0.1 or (mean < 1 and self._statistic < 1e-2):
            return Verdict()
        scale = self._simulated.var(ddof=1) / (2 * mean)
        # Single shots, for one, vary far less than usual.
        if not (own_variance or (count >= _FIRST and scale < self._scale / 4)):
            scale = self._scale
        scale = max(scale, 1e-9) * (1 + 1 / count)
        p_value = chi2_tail(self._statistic / scale, mean / scale)
        return Verdict(p_value, max(self._statistic / mean, 0), max(mean / scale, 1), mean)


def _terms(problem: Problem, observed: Reals, expected: Reals) -> tuple[Reals, Reals, Reals]:
    """The statistic, its mean if nothing were fitted, and its variance over twice that.

    With many counts it is χ². The 1 in the divisor tames rare outcomes, and the term in n − μ makes
    it uncorrelated with the counts, and so with the fit.
    """
    axes, excess = tuple(range(-len(problem.shape), 0)), observed - expected
    if problem.errors is not None:
        size = np.array(float(problem.errors.size))
        return ((excess / problem.errors) ** 2).sum(axes), size, size / size
    divisor = expected.clip(0) + 1
    weights = 1 - 1 / divisor
    free = weights
    if problem.statistics == "multinomial":
        free = weights * (1 - expected / expected.sum(-1, keepdims=True).clip(1e-300))
    scale = (weights**2).sum(axes) / weights.sum(axes)
    return (excess * (excess - 1) / divisor).sum(axes), free.sum(axes), scale


def _optima(problem: Problem, counts: Reals, rho: Complexes) -> Iterator[Optimum]:
    for table, state in zip(counts.reshape(-1, *problem.shape), rho, strict=True):
        intensity = 1.0
        if problem.statistics == "poisson":
            signal = table if problem.background is None else table - problem.background
            intensity = max(signal.sum(), 0) / np.vdot(problem.exposed, state).real
        yield Optimum(problem, table, state, intensity)


def _centred(problem: Problem, counts: Reals, rho: Complexes) -> Reals:
    """For each replicate, the statistic less its mean if nothing were fitted."""
    if not len(rho):
        return np.empty(0)
    tables = np.array([each.tabled for each in _optima(problem, counts, rho)])
    statistic, unfitted, _ = _terms(problem, tables[:, 0], tables[:, 1])
    return statistic - unfitted
