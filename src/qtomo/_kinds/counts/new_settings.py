"""A test for a change between measurements whose settings differ, and so cannot be compared.

The latest 1, 2, 4, ... measurements are fitted apart from those before them. Twice the gain in
log-likelihood, over one fit of all, follows χ² with a degree of freedom for each parameter of the
state (Wilks, Ann. Math. Stat. 9, 60, 1938).
"""

import math
from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np

from ..._core.inference import row_totals
from ..._core.records import located
from ..._core.runtime import Status
from ..._engine.options import FitOptions
from ..._uncertainty.misfit import chi2_tail
from ..._util import Complexes, Indices, Reals
from .joining import Counted, engine_for_one_fit, joined_problem

# The numbers of three additions: the likeliest first one after a change, the latest that may be
# so, and the one that raised the alarm.
Alarm: TypeAlias = tuple[int, int, int]

_OPTIONS = FitOptions(tol=0.25)  # nats, which is little beside the statistic of an alarm
# Poisson counts get their own brightness in each measurement, or in each group of small ones. It is
# found in so many passes, which alternate with a fit. For whole bases the first is exact already.
_BRIGHTNESS_PASSES = 2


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
    pooled = _Pooled([x for _, x in parts])
    if chi2_tail(max(map(pooled.statistic, due)), pooled.dof) >= rate / len(due):
        return None
    found = {span: pooled.statistic(span) - pooled.dof for span in spans}
    while True:  # halve the gaps on both sides of the best split, until there are none
        best = max(found, key=found.__getitem__)
        shorter = max((x for x in found if x < best), default=best)
        longer = min((x for x in found if x > best), default=len(parts))
        if not (new := {(shorter + best) // 2, (best + longer) // 2} - found.keys()):
            break
        found |= {span: pooled.statistic(span) - pooled.dof for span in new}
    spans = sorted(found, reverse=True)
    return located([parts[-x][0] for x in spans], [found[x] for x in spans], additions - 1)


class _Pooled:
    """The counts of some measurements, with one solver that can fit any of them."""

    def __init__(self, parts: Sequence[Counted]) -> None:
        problem, counts = joined_problem(parts)
        self._counts, self._exposure = counts, problem.exposure
        self._background = problem.background
        if problem.background is not None:  # its variance counts twice, since it may be measured
            self._counts, self._background = counts + problem.background, 2 * problem.background
        is_poisson, d = problem.noise.has_free_intensity, problem.model.dim
        self.dof = d * d - (not is_poisson)
        rows = [x.counts.size if counts.ndim == 1 else len(x.counts) for x in parts]
        self._starts, self._born = np.cumsum([0, *rows[:-1]]), problem.model.born()
        is_adjustable = is_poisson or problem.background is not None
        self._engine = engine_for_one_fit(problem, _OPTIONS, None, is_adjustable)
        self._whole, rho = self._fit(slice(None))
        self._saturated, self._spare = 0.0, 0
        if is_poisson:
            groups = self._starts[_first_of_groups([x.counts.size for x in parts], d * d)]
            for _ in range(_BRIGHTNESS_PASSES):
                if rho is not None:
                    self._include_brightness(rho, groups)
                    self._whole, rho = self._fit(slice(None))
            seen = self._counts[self._counts > 0]
            self._saturated = float(np.vdot(seen, np.log(seen) - 1))
            self._spare = len(seen) - len(groups) - 2 * self.dof

    def _include_brightness(self, rho: Complexes, firsts: Indices) -> None:
        """Scale the exposures of each group of rows, so that this state predicts its total."""
        exposure = cast(Reals, self._exposure)
        signal = self._counts if self._background is None else self._counts - self._background
        seen, predicted = (
            np.add.reduceat(x.reshape(len(x), -1).sum(1), firsts)
            for x in (signal, exposure * self._born.apply(rho).reshape(signal.shape))
        )
        factors = np.divide(seen.clip(0.5), predicted, np.ones(len(seen)), where=predicted > 0)
        rows = np.diff(firsts, append=len(signal))
        self._exposure = np.ascontiguousarray((exposure.T * factors.repeat(rows)).T)

    def _fit(self, rows: slice) -> tuple[float, Complexes | None]:
        """Return the log-likelihood and the state of these rows, or NaN if they hold no signal."""
        counts, exposure, background = (
            None if x is None else _only(x, rows)
            for x in (self._counts, self._exposure, self._background)
        )
        status, rho, _, _, total, *_ = self._engine.run(
            cast(Reals, counts), False, exposure, background
        )
        if status > Status.OUT_OF_BUDGET:
            return math.nan, None
        n, extra = self._counts[rows], 0 if background is None else background[rows]
        gains = row_totals(n - extra) if exposure is None else total * exposure[rows]
        p = self._born.apply(rho).reshape(self._counts.shape)[rows]
        expected = np.maximum(gains * p + extra, 1e-300)
        return float(np.vdot(n, np.log(expected)) - expected.sum()), rho

    def statistic(self, span: int) -> float:
        """Return twice the gain of fitting the last ``span`` measurements apart, or 0 for none.

        If Poisson counts scatter about both fits more than counting explains, as they do when the
        source flickers, it is divided by that excess.
        """
        split = int(self._starts[-span])
        apart = self._fit(slice(split))[0] + self._fit(slice(split, None))[0]
        excess = 2 * (self._saturated - apart) / self._spare if self._spare >= self.dof else 1
        return (
            2 * (apart - self._whole) / max(excess, 1) if math.isfinite(apart - self._whole) else 0
        )


def _first_of_groups(sizes: Sequence[int], least: int) -> list[int]:
    """Return where groups begin, each of which takes parts until it has so many outcomes."""
    firsts, outcomes = [], least
    for i, size in enumerate(sizes):
        if outcomes >= least or size >= least:
            firsts.append(i)
            outcomes = 0
        outcomes += size
    return firsts


def _only(table: Reals, rows: slice) -> Reals:
    """Return a table with zeros outside these rows."""
    result = np.zeros(table.shape)
    result[rows] = table[rows]
    return result
