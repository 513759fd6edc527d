"""A profile-likelihood interval for the mean of an observable, from counts.

Tr(Oρ) is linear in ρ, so it is a fixed combination of the outcome probabilities. The interval holds
each value that some probabilities give while losing less than log(1/α) of the log-likelihood, α
being the chance allowed on each side. Positivity is not imposed, so the boundary of the states is
no special place. The threshold is Chernoff's: exact where an outcome was never seen, and cautious
elsewhere.
"""

import math

import numpy as np

from ..._core.born import Born
from ..._util import Complexes, Reals
from .linear_estimator import coefficients

# Caps on two iterations that converge faster than linearly, and so take far fewer steps.
_DINKELBACH_STEPS, _NEWTON_STEPS = 30, 100
# The Lagrange multiplier is sought between exp(±this), which spans the range of the counts.
_LOG_MULTIPLIER = 40


def outcome_weights(born: Born, gains: Reals, observable: Complexes) -> Reals:
    """Return the weights w of least variance for which Σ w · signal is Tr(observable S)."""
    per_count = np.divide(1, gains, np.zeros(gains.shape), where=gains > 0)
    return coefficients(born, gains, observable) * per_count


def merged(marks: Reals, counts: Reals, background: Reals, *weights: Reals) -> list[Reals]:
    """Return these arrays with one row for each set of rows whose ``marks`` are equal.

    Such rows are repeats of a setting. Their counts and backgrounds add, and their weights agree.
    """
    keys = marks.reshape(len(marks), -1)
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sums = np.zeros((2, len(first), *counts.shape[1:]))
    for total, array in zip(sums, (counts, background), strict=True):
        np.add.at(total, place.ravel(), array)
    return [*sums, *(array[first] for array in weights)]


def profile_interval(*tables: Reals, loss: float) -> tuple[float, float, float]:
    """Return (low, high, std) of the ratio  Σ numerator · signal / Σ denominator · signal.

    ``tables`` are the counts, the background and those two weights, in rows of fixed totals. The
    ends are the extremes within this ``loss`` of log-likelihood.
    """
    counts, background, numerator, denominator = tables

    def ratio(mu: Reals) -> float:
        total = np.vdot(denominator, mu - background)
        return float(np.vdot(numerator, mu - background) / total) if total > 0 else math.nan

    centre, ends = ratio(counts), []
    if math.isnan(centre):
        return 0, 1, 0.5
    for sign in (1, -1):
        end = centre
        for _ in range(_DINKELBACH_STEPS):  # Dinkelbach's iteration for the extreme of a ratio
            costs = sign * (numerator - end * denominator)
            previous, end = end, ratio(_cheapest(counts, costs, loss))
            if not abs(end - previous) > 1e-9:
                break
        ends.append((1 - sign) / 2 if math.isnan(end) else end)
    gradient = (numerator - centre * denominator) / np.vdot(denominator, counts - background)
    gradient -= (gradient * counts).sum(1, keepdims=True) / counts.sum(1, keepdims=True)
    # Where all shots agree, the error is what one shot with another outcome would have changed.
    return ends[0], ends[1], max(math.sqrt(np.vdot(counts, gradient**2)), abs(gradient).max())


def _cheapest(counts: Reals, costs: Reals, loss: float) -> Reals:
    """Return the expected counts μ that minimise Σ costs · μ within this loss of log-likelihood.

    Each row keeps its total.
    """
    from scipy.optimize import brentq  # deferred: it is slow to import

    shots, seen = counts.sum(1, keepdims=True), counts > 0
    costs = costs - costs.min(1, keepdims=True)
    costs = costs / max(costs.max(), 1e-300)
    lowest = costs == 0

    def expected(log_multiplier: float) -> Reals:
        """Return μ = n / (ν + multiplier · cost), with the ν that gives each row its total.

        If no ν does, the rest of the row goes to its cheapest outcome, which was never seen.
        """
        prices = math.exp(log_multiplier) * costs
        nu = (counts / shots - prices).max(1, keepdims=True).clip(1e-100)
        for _ in range(_NEWTON_STEPS):  # on 1 / Σμ, which rises to the root monotonically
            mu = counts / (nu + prices)
            total = mu.sum(1, keepdims=True)
            excess = (total / shots - 1).clip(0)
            if excess.max() < 1e-14:
                break
            nu = nu + excess * total / (mu / (nu + prices)).sum(1, keepdims=True)
        placed: Reals = mu + lowest * (shots - total) / lowest.sum(1, keepdims=True)
        return placed

    def overshoot(log_multiplier: float) -> float:
        return float(counts[seen] @ np.log(counts[seen] / expected(log_multiplier)[seen]) - loss)

    most = _LOG_MULTIPLIER
    return expected(most if overshoot(most) < 0 else brentq(overshoot, -most, most, xtol=1e-9))
