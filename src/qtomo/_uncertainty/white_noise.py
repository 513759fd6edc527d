"""How much white noise the counts cannot rule out.

A fit on the boundary gives some outcomes no probability, so no replicate ever sees them, and the
bootstrap misses that direction. The likelihood along the line to the maximally mixed state sees it.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._core.inference import WhiteNoiseLine, with_white_noise
from .._engine.result import optimum_of
from .._util import Complexes
from .goodness import TestedResult, best_of
from .intervals import quantile


class WhiteNoiseLimit(NamedTuple):
    """The mixtures of a fit with white noise."""

    fit: TestedResult
    reported: Callable[[Complexes], Complexes] | None = None  # only in the pickles of 0.1.0
    excess: float = 1.0  # the variance, over that of counting

    def noisiest(self, levels: Iterable[float]) -> list[Complexes]:
        """Return the noisiest mixture that a likelihood-ratio test accepts, at each level."""
        own = fit = optimum_of(self.fit)
        if self.fit.options.method == "linear":  # it is no state, so it moves as the best fit does
            fit = best_of(self.fit).at
        white = with_white_noise(fit.rho, 1)
        line = WhiteNoiseLine(fit.counts, fit.expected, fit.expected_for(white))
        reported, mixtures = self.reported or fit.problem.model.reported, []
        for level in levels:
            # For an outcome that was never seen, the threshold −log(1 − level) is exact. It is the
            # "rule of three". Otherwise the threshold is Wilks's.
            loss = -math.log(1 - level) if line.reveals_unseen else quantile(level) ** 2 / 2
            mixed = with_white_noise(fit.rho, line.largest_weight(loss * self.excess))
            if own is not fit:
                mixed += own.rho - fit.rho
            mixtures.append(reported(mixed[None])[0])
        return mixtures
