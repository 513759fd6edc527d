"""A test for a change between measurements whose settings differ, and so cannot be compared.

The latest 1, 2, 4, ... measurements are fitted apart from those before them. Twice the gain in
log-likelihood, over one fit of all, follows χ² with a degree of freedom for each parameter of the
state (Wilks, Ann. Math. Stat. 9, 60, 1938).
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..._core.records import located
from ..._core.runtime import Status
from ..._engine.options import FitOptions
from ..._engine.problem import Optimum
from ..._experiment.measurement import unchecked_probabilities
from ..._uncertainty.misfit import chi2_tail
from .joining import Counted, engine_for_one_fit, joined_problem

# The numbers of three additions: the likeliest first one after a change, the latest that may be
# so, and the one that raised the alarm.
Alarm: TypeAlias = tuple[int, int, int]

_OPTIONS = FitOptions(tol=0.25)  # nats, which is little beside the statistic of an alarm
# Each measurement of Poisson counts gets its own brightness, by so many passes that alternate with
# a fit of the state. For whole bases the first is exact already.
_BRIGHTNESS_PASSES = 3


def compare_measurements(
    parts: Sequence[tuple[int, Counted]], progress: tuple[int, int], additions: int, rate: float
) -> Alarm | None:
    """Return an alarm if later measurements show another state, with this chance of a false one.

    Each part comes with the number of its first addition. ``progress`` is how many there had been
    at the last test, and how many there are now. A span is tested once half of it is new.
    """
    before, now = progress
    spans = [2**k for k in range((len(parts) - 1).bit_length() if parts else 0)]
    due = [span for span in spans if 2 * now // span != 2 * before // span]
    if not due:
        return None
    counted = _at_one_brightness([_with_noisy_background(x) for _, x in parts])
    pooled, d = _log_likelihood(counted), counted[0].measurement.dim

    def statistic(span: int) -> float:
        gain = _log_likelihood(counted[:-span]) + _log_likelihood(counted[-span:]) - pooled
        return 2 * gain if math.isfinite(gain) else 0

    dof = d * d - (counted[0].exposure is None)
    if chi2_tail(max(map(statistic, due)), dof) >= rate / len(due):
        return None
    spans.reverse()
    return located([parts[-span][0] for span in spans], [*map(statistic, spans)], additions - 1)


def _with_noisy_background(part: Counted) -> Counted:
    """Return counts with twice the variance of their background, which may itself be measured."""
    if part.background is None:
        return part
    return part._replace(counts=part.counts + part.background, background=2 * part.background)


def _at_one_brightness(parts: list[Counted]) -> list[Counted]:
    """Return Poisson counts with exposures that include the brightness of each measurement."""
    d = parts[0].measurement.dim
    rho = np.eye(d, dtype=complex) / d
    for remaining in range(_BRIGHTNESS_PASSES - 1, -1, -1):
        for i, (measurement, counts, exposure, background, _) in enumerate(parts):
            if exposure is None:
                return parts
            signal = counts.sum() - (0 if background is None else background.sum())
            predicted = np.vdot(exposure, unchecked_probabilities(measurement, rho))
            if predicted > 0:
                parts[i] = parts[i]._replace(exposure=exposure * (max(signal, 0.5) / predicted))
        if remaining and (at := _fit(parts)) is not None:
            rho = at.rho
    return parts


def _fit(parts: Sequence[Counted]) -> Optimum | None:
    """Return the fit of these measurements together, or None if they hold no signal."""
    problem, counts = joined_problem(parts)
    engine = engine_for_one_fit(problem, _OPTIONS, None)
    status, rho, _, _, total, *_ = engine.run(counts, False)
    if status > Status.OUT_OF_BUDGET:
        return None
    return Optimum(problem, counts, rho, problem.noise.intensity(total, engine.unit, len(counts)))


def _log_likelihood(parts: Sequence[Counted]) -> float:
    """Return the largest log-likelihood of these measurements, or NaN if they hold no signal."""
    if (at := _fit(parts)) is None:
        return math.nan
    expected = np.maximum(at.expected, 1e-300)
    return float(np.vdot(at.counts, np.log(expected)) - expected.sum())
