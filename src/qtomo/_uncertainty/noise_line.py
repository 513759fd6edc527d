"""How much white noise the counts cannot rule out.

A fit on the boundary gives some outcomes no probability, so no replicate ever sees them, and the
bootstrap misses that direction. The likelihood on the line to the maximally mixed state does not.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._engine.result import Result, optimum_of
from .._util import Complexes
from .goodness import best_of


class NoiseLine(NamedTuple):
    fit: Result
    finish: Callable[[Complexes], Complexes] | None = None  # 0.1.0 pickled this apart from the fit
    excess: float = 1.0  # the variance, over that of counting

    def furthest(self, level: float) -> Complexes:
        """The noisiest mixture that a test at this level accepts."""
        own = fit = optimum_of(self.fit)
        if self.fit.options.method == "linear":  # no state, so it moves as the best fit may
            fit = best_of(self.fit).at
        counts, finish = fit.counts, self.finish or fit.problem.finish
        white = np.eye(len(fit.rho), dtype=np.complex128)
        white /= len(white)
        mu, seen = fit.expected.clip(0), counts > 0
        far = fit.problem.expected(counts, fit.intensity, white)
        change = far * (mu.sum() / far.sum()) - mu
        n, ratios = counts[seen], change[seen] / mu[seen].clip(1e-100)
        # For an outcome that was never seen the first is exact: the "rule of three".
        unseen = ((counts == 0) & (mu < 1) & (change > 0)).any()
        drop = -math.log(1 - level) if unseen else NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        low, span, points = -60.0, 60.0, 16 if len(n) <= 256 else 2
        while span > 4e-6:  # a search for the logarithm of the weight, with many points if cheap
            span /= points
            steps = low + span * np.arange(1, points)
            losses = -(np.log1p(np.multiply.outer(2**steps, ratios)) @ n)
            low += span * np.count_nonzero(losses <= drop * self.excess)
        weight = 2**low * mu.sum() / far.sum()
        mixed: Complexes = ((1 - 2**low) * fit.rho + weight * white) / (1 - 2**low + weight)
        return np.asarray(finish((mixed + (own.rho - fit.rho))[None])[0])
