"""An interval for the fidelity to a ket that holds for any state and any number of shots."""

import math
from typing import cast

import numpy as np

from .._engine.measured import CountProblem
from .._engine.result import optimum_of
from .._quantum.inputs import density_matrix
from .._quantum.observables import expectation
from .._util import Complexes, InputError, Reals
from .._util.checks import choice, number
from .betting import BETTING, Wealth, are_whole, assumption_caveat, strategy_for
from .estimate import Estimate, with_origin
from .freedom import parameters_spent
from .goodness import TestedResult, best_of, goodness_of_fit
from .inherited import origin_of
from .intervals import quantile
from .measuring import Quantity
from .misfit import FitTest, Widening, chi2_tail
from .planned_bets import planned_bound
from .propagation import one_step
from .scores import Design

_NORMAL = "The interval is the normal one about the best linear estimate of the squared fidelity."
_ONE_ROUND = f"{BETTING} All counts made one round, whose size was fixed beforehand."


def fidelity_bound(
    fit: TestedResult, target: object, level: float, squared: bool, sides: str, widen: bool
) -> Estimate:
    """Return the result of ``fidelity_interval``, which describes the arguments."""
    at, level = optimum_of(fit), number("level", level, 0, 1, strict=True)
    if at.problem.model.joint:
        raise InputError(
            "a guaranteed interval needs a known apparatus; use fit.estimate or bootstrap"
        )
    both = choice("sides", sides, ("both", "lower")) == "both"
    projector = density_matrix("target", target, len(at.rho))
    if np.vdot(projector, projector).real < 1 - 1e-9:
        raise InputError("target must be a pure state; for a mixed one use bootstrap")
    problem, alpha = cast(CountProblem, at.problem), (1 - level) / 2 if both else 1 - level
    problem.noise.require_shots(at.counts, "an interval needs")
    widening, central = _widening(fit, widen), max(1 - 2 * alpha, 0.5)
    factor, caveats = widening.factor(central), [widening.caveat]
    value = float(np.clip(np.vdot(projector, at.rho).real, 0, 1))
    overlap, z = Quantity(expectation, (projector,), {}), quantile(central) * math.sqrt(factor)
    _, _, std, low, high = map(float, one_step(best_of(fit).at, overlap, z, not fit.undetermined))
    method, text = "normal", _NORMAL
    if problem.noise.is_discrete:
        low, high = _by_betting(problem, at.counts, projector, value, alpha, factor)
        method, text = "betting", _ONE_ROUND
        is_exact = fit.data.background_errors is None
        caveats.append(assumption_caveat(problem, are_whole(at.counts), is_exact))
    std *= math.sqrt(widening.excess)
    low, high = max(0, min(low, value)), min(1, max(high, value)) if both else 1
    if not squared:
        std = math.sqrt(value + std) - math.sqrt(value)
        value, low, high = map(math.sqrt, (value, low, high))
    estimate = Estimate(
        value=value, std=std, low=float(low), high=float(high), level=level, method=method,
        caveats=caveats,
    )  # fmt: skip
    text += " The bound is one-sided." * (not both) + widening.sentence
    return with_origin(estimate, origin_of(fit, text))


def _by_betting(
    problem: CountProblem,
    counts: Reals,
    projector: Complexes,
    fitted: float,
    alpha: float,
    factor: float,
) -> tuple[float, float]:
    """Return both bounds, for counts with this factor on their variance."""
    noise, counts = problem.noise.widened(counts, factor)
    gains = noise.gains(counts, 1)
    gains = np.broadcast_to(gains, counts.shape) if noise.has_free_intensity else gains
    if noise.background is None:  # the total says nothing of the state, so the bets may use it
        design = Design(problem, gains, float(counts.sum()), -math.log(alpha))
        low, high = (planned_bound(design, projector, counts, fitted, x) for x in (True, False))
        return low, high
    wealth = Wealth(strategy_for(problem, gains, projector, alpha, None))
    wealth.add(counts, gains, noise.background)
    return wealth.low(), wealth.high()


def _widening(fit: TestedResult, widen: bool) -> Widening:
    """Return the widening for a misfit.

    The interval uses only the sums over the repeats of each setting. So it is not widened if the
    repeats disagree but their sums fit.
    """
    test, (at, options, *_) = goodness_of_fit(fit), best_of(fit)
    noise, model = at.problem.noise, at.problem.model
    if test.rejected and (sums := noise.without_repeats(model.derivative(), *at.test_table)):
        counts, expected = sums
        chi2 = float(((counts - expected) ** 2 / noise.variance(expected)).sum())
        dof = round(counts.size - len(counts) - parameters_spent(at, options))
        summed = FitTest(chi2_tail(chi2, dof), chi2 / max(dof, 1), dof)
        return summed.widening(widen) if summed.rejected else test.widening(False)
    return test.widening(widen)
