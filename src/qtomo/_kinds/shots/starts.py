"""Climbing from independent starts, and comparing where they end.

Each start is random, and first fits as if half the shots were noise, which smooths the likelihood.
Every second one first keeps away from the best state so far: if the settings leave something open,
it then finds another state that explains the shots as well.

If it finds one that comes close, or if starts end apart, something is seen by few settings. Then
the search turns wary: all starts climb much further, there are more of them, and they assume less
noise, which would merge a phase with its mirror image.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..._core.registers import Descent
from ..._core.runtime import Status
from ..._util import Complexes, Reals
from .likelihood import Likelihood, scaled

_WARY_STARTS, _MOST_STARTS = 6, 8
_SMOOTH = 0.5
_ODDS = (3, 1)  # of the noise that later stages assume, over those of the noise that is seen
_SETTINGS, _ENOUGH = 48, 12  # settings, and shots for each amplitude, to begin a climb with
_PLENTY = 300  # shots for each amplitude
_SMALL = 2**6  # a dimension whose noise is always fitted, since few shots may be held out
_STEPS, _LAST_STEPS = 300, 3000  # of a stage
_WARY_TOL = 3e-8  # nats a shot, which fixes a phase that one setting in 200 sees to 0.1 rad
_TWIN = 0.1  # the share of the gain over white noise that an orthogonal twin may lack
_CHEAP = 2**20  # settings times dimension, below which there are four starts at least


@dataclasses.dataclass
class End:
    """Of a start, fitted without the held-out shots."""

    smooth: Complexes  # the kets after the first stage
    kets: Complexes
    floor: float  # the noise that they were fitted with, on their scale
    noise: float  # as the held-out shots see it
    held: Reals  # their probabilities with that
    score: float  # the log-likelihood of one
    merit: float  # by which starts are ranked, in nats


def overlap(a: Complexes, b: Complexes) -> float:
    """The squared fidelity of two sums of |ket><ket|, each scaled to trace 1."""
    root = np.linalg.svd(a.conj() @ b.T, compute_uv=False).sum()
    return float(min(root / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300), 1) ** 2)


def noise_share(kets: Complexes, floor: float) -> float:
    return floor / (floor + float(np.linalg.norm(kets)) ** 2)


def principal(kets: Complexes) -> tuple[Complexes, Reals]:
    """Orthonormal kets and their falling weights. The largest amplitude of each is positive."""
    sizes, rows = np.linalg.svd(kets, full_matrices=False)[1:]
    largest = np.take_along_axis(rows, abs(rows).argmax(1)[:, None], 1)
    weights = sizes**2 + 1e-300
    return np.ascontiguousarray(rows * (abs(largest) / largest)), weights / weights.sum()


def _assumed(seen: float, odds: float) -> float:
    seen = min(max(seen, 1e-4), 0.99)
    return odds * seen / (odds * seen + 1 - seen)


class Search:
    def __init__(
        self, data: Likelihood, descent: Descent, rank: int, tol: float, rng: np.random.Generator
    ) -> None:
        self.data, self.descent, self.rank, self.tol, self.rng = data, descent, rank, tol, rng
        self.ends: list[End] = []  # a start that joins an earlier one repeats its end
        self.spent, self._first_steps = False, _STEPS
        self._smooth, self._wary, self._has_twin = _SMOOTH, False, False
        self.fits_noise = data.dim <= _SMALL or data.shots >= _PLENTY * rank * data.dim
        # Fits of the same shots that differ by less than this are one state, within their errors.
        self.near = float(np.clip(3 * rank * data.dim / data.shots, 0.01, 0.2))

    def _descend(
        self,
        kets: Complexes,
        floor: float,
        slack: float,
        avoided: Complexes | None = None,
        *,
        rough: bool = False,
    ) -> tuple[Complexes, float]:
        """To ``slack`` times the tolerance. Without any, the noise is fitted too."""
        steps = _STEPS if avoided is None else self._first_steps
        tol = (slack or 1) * self.tol
        if self._wary and not rough:
            tol = min(self.tol, _WARY_TOL * self.data.shots)
        return self._minimise(kets, floor, slack > 0, tol, steps, avoided)

    def _minimise(
        self,
        kets: Complexes,
        floor: float,
        fixed: bool,
        tol: float,
        steps: int,
        avoided: Complexes | None = None,
    ) -> tuple[Complexes, float]:
        kets, floor, status = self.descent.minimise(kets, floor, fixed, tol, steps, avoided)
        self.spent |= status == Status.OUT_OF_BUDGET
        return kets, floor

    def _rough(self) -> Complexes:
        """A random start, after a climb on as few of the settings as usually show the way."""
        data, index = self.data, len(self.ends)
        kets = self._random(0.5)
        least = _ENOUGH * self.rank * data.dim
        stride = max(1, min(data.settings // _SETTINGS, data.shots // least, 4))
        if data.outcomes.thin(index % stride, stride) < least / 2 or index > 3:
            data.outcomes.thin(0, 1)
        if index % 2:
            avoided = principal(self.best.kets)[0][index // 2 % self.rank]
            away = self._descend(kets, _SMOOTH, 30, avoided, rough=True)[0]
            kets = away + 0.1 * kets  # that may be a saddle, which the random part leads off
        before = self.descent.cost
        kets = self._descend(kets, self._smooth if index % 2 else _SMOOTH, 30, rough=True)[0]
        if index == 1:  # white noise costs 1
            self._has_twin = before - self.descent.cost < _TWIN * (1 - self.descent.cost)
        if not index:
            self._first_steps = max(self.descent.iterations * 2 // 3, 5)
        data.outcomes.thin(0, 1)
        return kets

    def climb(self, kets: Complexes) -> None:
        kets = self._descend(kets, self._smooth, 30)[0]
        joined = (x for x in self.ends if overlap(kets, x.smooth) > 1 - self.near / 10)
        end = next(joined, None)
        if self._wary or not self.ends or (end and not self._has_twin):
            self.ends.append(end or self._sharpen(kets))
            return
        self._wary, self._smooth = True, max(_assumed(self.best.noise, _ODDS[0]), 0.1)
        earlier, self.ends = self.ends, []
        for again in (*(end.smooth for end in earlier), kets):
            self.climb(again)

    def _end(self, smooth: Complexes, kets: Complexes, floor: float) -> End:
        noise, held = self.data.held_out(p := self.data.probabilities(kets))
        score = self.data.held.mean(np.log(held))[0]
        merit = score * self.data.shots
        if self.fits_noise:
            merit = self.data.log_likelihood(p, noise_share(kets, floor))
        return End(smooth, kets, floor, noise, held, score, merit)

    def _sharpen(self, smooth: Complexes) -> End:
        """Assume less and less noise, and with plenty of shots fit it.

        With fewer, the kets would take it up as random amplitudes, so the held-out shots choose.
        """
        best = last = self._end(smooth, smooth, self._smooth)
        for odds in _ODDS:
            floor = _assumed(last.noise, odds)
            last = self._end(smooth, *self._descend(self._stirred(last.kets), floor, 10))
            # Fitting the noise can lead along a phase that nothing sees, and so hide a rival.
            if last.score > best.score and not (self._wary and self._are_rivals(last, best)):
                best = last
            elif not self.fits_noise and floor < best.floor:
                break
        if self.fits_noise:
            return self._end(smooth, *self._descend(self._stirred(last.kets), floor, 0))
        return best

    def _random(self, trace: float) -> Complexes:
        return scaled(self.rng.standard_normal((self.rank, 2 * self.data.dim)).view(complex), trace)

    def _stirred(self, kets: Complexes) -> Complexes:
        """Amplitudes and weak kets that more noise has pressed to zero have no gradient."""
        return kets + self._random(0.003) if self.fits_noise or self.rank > 1 else kets

    @property
    def best(self) -> End:
        return max(self.ends, key=lambda end: end.merit)

    def agrees(self, end: End) -> bool:
        return overlap(end.kets, self.best.kets) > 1 - self.near

    def _are_rivals(self, better: End, other: End) -> bool:
        """They are different states, which the held-out shots cannot tell apart."""
        apart = overlap(other.kets, better.kets) <= 1 - self.near
        return apart and self.data.held.loss(better.held, other.held) < 4

    @property
    def rival(self) -> End | None:
        """Of the best. Few shots may be held out, so where little is overfitted all have a say."""
        best = self.best
        least = best.merit - 10 - 2 * best.kets.size if self.fits_noise else -np.inf
        for end in sorted(self.ends, key=lambda x: overlap(x.kets, best.kets)):
            if end.merit > least and self._are_rivals(best, end):
                return end
        return None

    def run(self, starts: int | None, cost: int) -> None:
        """So many starts or, by default, until the best has a rival or is found twice."""
        least = starts or (4 if cost < _CHEAP else 2)
        while len(self.ends) < (starts or _MOST_STARTS) and not (self.ends and self.spent):
            self.climb(self._rough())
            enough = not self._wary or len(self.ends) >= _WARY_STARTS
            confirmed = enough and sum(map(self.agrees, self.ends)) > 1
            if len(self.ends) >= least and (confirmed or self.rival):
                return

    def finish(self) -> tuple[Complexes, float, bool]:
        """The best start fitted to all the shots: its kets and noise, and whether it converged."""
        self.data.outcomes.load(self.data.counts)
        fixed = not self.fits_noise
        kets, floor = self._descend(self.best.kets, self.best.floor, fixed)
        if self.descent.stationarity > self.tol:
            kets, floor = self._minimise(kets, floor, fixed, self.tol, _LAST_STEPS)
        return kets, floor, self.descent.stationarity <= self.tol and not self.spent
