"""The readout's contrast and offset, found from the parities themselves.

A Wigner function integrates to 1 and vanishes far away, so both are linear in the values, and are
taken from the linear estimate. Fitting them together with a positive state would not do: with the
trace free, half of all the noise becomes population, and the contrast is far too high. The estimate
gets noisier with every level, so it takes the fewest levels that further ones do not contradict.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.born import TracelessBorn
from ..._util import Complexes, InputError, Reals
from .points import Points

_STEPS = 400  # of conjugate gradients. What takes more is all but undetermined.
_CONTRADICTS = 2.5  # standard deviations


class Readout(NamedTuple):
    """The values are contrast · parity + offset. None stands for one that is to be found."""

    contrast: float | None = 1.0
    offset: float | None = 0.0


class Rule(NamedTuple):
    """The contrast and the offset are ``base + weights @ values``."""

    levels: int  # of the linear estimate that it comes from
    base: Reals
    weights: Reals

    def found(self, values: Reals) -> Reals:
        """(..., 2), from values (..., points). Each row's digits are the same in any stack."""
        return np.asarray((values[..., None, :] * self.weights).sum(-1) + self.base)

    def errors(self, errors: Reals | float) -> Reals:
        return np.asarray(np.linalg.norm(self.weights * errors, axis=1))


class Undetermined(Exception):
    """The points do not fix so many levels."""


class Linear:
    """The linear estimate in so many levels, and its ``rule``."""

    def __init__(self, points: Points, levels: int, readout: Readout) -> None:
        (contrast, offset), born = readout, points.maker(levels)()
        self._centred, identity = offset is None, np.eye(levels, dtype=complex)
        self._shares = np.ones(born.size) if points.errors is None else points.errors**-2
        self._shares /= self._shares.sum()
        self._known = born.apply(identity) * ((contrast or 0) / levels) + (offset or 0)
        self._born = born if contrast is None else TracelessBorn(born)
        weights = np.zeros((2, born.size))
        if contrast is None:
            weights[0] = self._shares * self._fitted(identity)
        if offset is None:
            mean = self._born.apply_adjoint(self._shares)
            weights[1] = self._shares * (1 - self._fitted(mean))
        base = np.array([contrast or 0, offset or 0]) - weights @ self._known
        self.rule = Rule(levels, base, weights)

    def _predicted(self, matrix: Complexes) -> Reals:
        values = self._born.apply(matrix)
        return values - self._shares @ values if self._centred else values

    def _fitted(self, goal: Complexes) -> Reals:
        """The values of the matrix that solves the normal equations with this right side."""
        residual, direction, values = goal, goal, np.zeros(len(self._shares))
        first = size = np.vdot(goal, goal).real
        for _ in range(_STEPS):
            if size <= 1e-14 * first:
                return values
            image = self._predicted(direction)
            if not (curvature := self._shares @ image**2) > 1e-30 * size:
                break
            values += size / curvature * image
            residual = residual - size / curvature * self._born.apply_adjoint(self._shares * image)
            size, previous = np.vdot(residual, residual).real, size
            direction = residual + size / previous * direction
        raise Undetermined

    def scatter(self, values: Reals) -> float:
        """The standard deviation of equally good values about this estimate."""
        rest = values - self._known
        rest = rest - self._shares @ rest if self._centred else rest
        rest -= self._fitted(self._born.apply_adjoint(self._shares * rest))
        return math.sqrt(rest @ rest / max(len(rest) - self.rule.levels**2 - 1, 1))


def find_readout(points: Points, most: int, readout: Readout) -> Rule:
    """From at most so many levels."""
    ladder: list[Rule] = []
    names = " and the ".join(name for name, x in readout._asdict().items() if x is None)
    levels, error = 2, 0.0
    try:
        while levels**2 - 1 + readout.count(None) <= len(points.values):
            rung = Linear(points, levels, readout)
            error = rung.scatter(points.values) if points.errors is None else 0
            ladder.append(rung.rule)
            if levels == most:
                break
            levels = min(levels + 1 + levels // 6, most)
    except Undetermined:
        pass
    if not ladder:
        raise InputError(f"the points are too few or too close to fix the {names}; give numbers")
    sigmas = error if points.errors is None else points.errors
    found = np.array([rung.found(points.values) for rung in ladder])
    noise = np.array([rung.errors(sigmas) for rung in ladder]) + 1e-7 * abs(points.values).max()
    steady = next(
        i for i, x in enumerate(found) if (abs(found - x) <= _CONTRADICTS * noise)[i:].all()
    )
    # One more rung takes in most of the tail that the noise hides, unless it is far noisier.
    chosen = min(steady + 1, len(ladder) - 1)
    chosen = chosen if (noise[chosen] <= 2 * noise[steady]).all() else steady
    if readout.contrast is None and not found[chosen, 0] > 3 * noise[chosen, 0]:
        raise InputError(
            f"the contrast comes out as {found[chosen, 0]:.3g} ± {noise[chosen, 0]:.2g}: the "
            "points do not cover the whole state, or the parities have the wrong sign"
        )
    return ladder[chosen]
