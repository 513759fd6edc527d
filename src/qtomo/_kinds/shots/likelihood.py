"""The likelihood of all the qubits' outcomes, with a tenth of the shots held out of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.registers import Outcomes, census, shot_cells
from ..._util import Complexes, Indices, Reals
from .planes import Planes

_HELD_OUT = 10  # one shot in so many
_CACHED = 2**15  # outcomes
# Of the likelihood in single precision: the rounding of one outcome's logarithm.
_ROUNDING = 3e-7


def scaled(kets: Complexes, trace: float = 1) -> Complexes:
    factor: float = trace**0.5 / max(float(np.linalg.norm(kets)), 1e-150)
    return kets * factor


class Sample(NamedTuple):
    """Some of the shots: the outcomes that they fell in, and how many in each."""

    places: Indices
    counts: Reals

    def mean(self, values: Reals) -> tuple[float, float]:
        """Of a value for each place, with its standard error."""
        total = self.counts.sum()
        mean = self.counts @ values / total
        return float(mean), float(np.sqrt(self.counts @ (values - mean) ** 2) / total)

    def loss(self, p: Reals, q: Reals) -> float:
        """By how many standard errors the probabilities q suit these shots worse than p."""
        mean, error = self.mean(np.log(p / q))
        return mean / max(error, 1e-7)

    def best_share(self, p: Reals, q: Reals) -> float:
        """The w for which (1 − w) p + w q is likeliest. It is never 0, so nothing is impossible."""
        low, high, share, change = 0.0, 1.0, 0.1, q - p
        if self.counts @ (change / (p + 1e-6 * change + 1e-300)) <= 0:
            return 1e-6
        for _ in range(30):
            ratio = change / (p + share * change + 1e-300)
            slope, curvature = self.counts @ ratio, self.counts @ ratio**2 + 1e-12
            low, high = (share, high) if slope > 0 else (low, share)
            if slope**2 < 0.01 * curvature or high - low < 1e-6:
                break
            newton = float(share + slope / curvature)
            share = newton if low < newton < high else (low + high) / 2
        return float(share)


class Likelihood:
    """``outcomes`` start with the counts that are not held out.

    ``held`` are the others. Probabilities are in units of 2⁻ⁿ.
    """

    def __init__(
        self,
        planes: Planes,
        readout: Reals | None,
        rank: int,
        tol: float,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        n = self.qubits = planes.n
        self.shots, self.dim = planes.count, 2**n
        cells = shot_cells(planes.words, 0, planes.count, np.arange(n, dtype=np.int32), threads)
        cells.sort()
        self.settings, squares = census(cells, n)
        single = _ROUNDING * squares**0.5 < tol / 30
        # Each piece has a gradient to clear and to add, which many settings must repay.
        pieces = int(np.clip(self.settings // 24, 2, 32))
        out = (rng.integers(_HELD_OUT, size=self.shots, dtype=np.uint8) == 0).view(np.uint8)
        out[rng.choice(self.shots, 2, replace=False)] = 1, 0  # so that no part is empty
        self.outcomes = Outcomes(cells, n, rank, readout, single, pieces, threads, out)
        self.counts, held = self.outcomes.repeats, self.outcomes.marked
        self.held = Sample(places := np.flatnonzero(held > 0), held[places].astype(np.float64))
        self.held_settings = cells[self.outcomes.order[places]] >> n
        self.fitted = np.subtract(self.counts, held, out=held)
        self.outcomes.load(self.fitted)
        self.white, self.readout = np.broadcast_to(1.0, len(self.counts)), readout
        if readout is not None:
            self.white = self.outcomes.probabilities(np.zeros((1, self.dim), complex), 1)
        self.held_white = self.white[places]

    def probabilities(self, kets: Complexes) -> Reals:
        """Of the kets alone, scaled to trace 1."""
        return self.outcomes.probabilities(scaled(kets), 0)

    def depolarised(self, kets: Complexes, flips: float) -> Reals:
        """The probabilities if so many of a shot's qubits, on average, gave the other outcome."""
        n = self.qubits
        each = np.full((n, 2, 2), flips / n) + (1 - 2 * flips / n) * np.eye(2)
        self.outcomes.misread(each if self.readout is None else self.readout @ each)
        p = self.probabilities(kets)
        self.outcomes.misread(self.readout)
        return p

    def apply(self, ket: Complexes) -> Complexes:
        product: Complexes = self.outcomes.apply(ket[None])[0]
        return product

    def log_likelihood(self, p: Reals, noise: float) -> float:
        """Of all the shots, in nats."""
        total = -self.shots * np.log(self.dim)
        for part in (slice(i, i + _CACHED) for i in range(0, len(p), _CACHED)):
            mixed = p[part] + noise * (self.white[part] - p[part])
            total += self.counts[part] @ np.log(mixed + 1e-300)
        return float(total)

    def held_out(self, p: Reals) -> tuple[float, Reals]:
        """The noise that suits the held-out shots best, and their probabilities with it."""
        own, white = p[self.held.places], self.held_white
        noise = self.held.best_share(own, white)
        return noise, own + noise * (white - own)

    def held_out_weights(
        self, kets: Complexes, weights: Reals, noise: float
    ) -> tuple[Reals, float]:
        """The weights and the noise that suit them best, by expectation maximisation from these."""
        places, counts = self.held.places, self.held.counts / self.held.counts.sum()
        table = np.array([*(self.probabilities(x[None])[places] for x in kets), self.held_white])
        shares = np.append((1 - noise) * weights, noise) + 1e-3
        for _ in range(100):
            shares *= table @ (counts / (shares @ table))
        return shares[:-1] / shares[:-1].sum(), float(shares[-1])
