"""The readout's contrast and offset, found from the parities themselves.

A Wigner function integrates to 1 and vanishes far away, so both are linear in the values, and are
taken from the linear estimate. Fitting them together with a positive state would not do: with the
trace free, half of all the noise becomes population, and the contrast is far too high. The estimate
gets noisier with every level, so it takes no more than the state is seen to need.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..._core.born import TracelessBorn
from ..._engine.options import TimeLimit
from ..._util import Complexes, DataWarning, InputError, Reals, warn
from .points import Points

_STEPS = 400  # of conjugate gradients. What takes more is all but undetermined.
_CONTRADICTS = 3.0  # standard deviations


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
            if size <= 1e-14 * first + 1e-28:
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
        rest = (values - self._known) / (unit := abs(values).max())
        rest = rest - self._shares @ rest if self._centred else rest
        rest -= self._fitted(self._born.apply_adjoint(self._shares * rest))
        return float(unit) * math.sqrt(rest @ rest / max(len(rest) - self.rule.levels**2 - 1, 1))


class Ladder:
    """The rules of more and more levels, up to ``most`` or as far as the points fix them."""

    def __init__(self, points: Points, most: int, readout: Readout, limit: TimeLimit) -> None:
        self.rules: list[Rule] = []
        self._readout, levels, error = readout, 2, 0.0
        with contextlib.suppress(Undetermined):
            while levels**2 - 1 + readout.count(None) <= len(points.values):
                rung = Linear(points, levels, readout)
                error = rung.scatter(points.values) if points.errors is None else 0
                self.rules.append(rung.rule)
                if levels == most or limit.passed(0.4):
                    break
                levels = min(levels + 1 + levels // 6, most)
        if not self.rules:
            raise InputError(f"the points are too few or too close to fix the {self._names}")
        sigmas = error if points.errors is None else points.errors
        self._found = np.array([rule.found(points.values) for rule in self.rules])
        self._noise = np.array([rule.errors(sigmas) for rule in self.rules])
        self._noise += 1e-7 * abs(points.values).max()

    @property
    def _names(self) -> str:
        return " and the ".join(name for name, x in self._readout._asdict().items() if x is None)

    def steady(self) -> int:
        """The first that no later one contradicts, and a few more for what the noise hides."""
        found, noise = self._found, self._noise
        agreed = ((abs(found - x) <= _CONTRADICTS * noise)[i:].all() for i, x in enumerate(found))
        first = last = next(i for i, agrees in enumerate(agreed) if agrees)
        for i in range(first, len(found)):
            near = self.rules[i].levels <= 1.5 * self.rules[first].levels + 1
            last = i if near and (noise[i] <= 2 * noise[first]).all() else last
        return self._usable(last)

    def holding(self, rho: Complexes, least: int) -> int:
        """The first from ``least`` on that holds a state's main part, to well within its noise.

        A long tail shows in its coherences long before it shows in the contrast.
        """
        weights, kets = np.linalg.eigh(rho)
        main = abs(kets) ** 2 @ (weights * (weights > 0.3 * weights[-1]))
        for i in [least, *(x for x in range(least + 1, len(self.rules)) if self._doubt(x) < 0.25)]:
            levels = self.rules[i].levels  # far beyond them, a rough fit holds mostly noise
            if main[levels : levels + 2 + levels // 3].sum() <= max(self._doubt(i) / 5, 1e-3):
                break
        else:
            warn(
                f"the points fix the {self._names} only for states of up to "
                f"{levels - 1} photons, and this has more; measure further out",
                DataWarning,
            )
        if self._doubt(i) > 0.1:
            warn(
                f"the points fix the {self._names} only to {100 * self._doubt(i):.0f} % of the "
                "signal; measure further out, or calibrate on the vacuum",
                DataWarning,
            )
        return i

    def _doubt(self, i: int) -> float:
        return float(self._noise[i].max() / abs(self._found[i, 0]).clip(1e-300))

    def _usable(self, i: int) -> int:
        if self._readout.contrast is None and not self._found[i, 0] > 3 * self._noise[i, 0]:
            raise InputError(
                f"the contrast comes out as {self._found[i, 0]:.3g} ± {self._noise[i, 0]:.2g}: the "
                "points do not cover the whole state, or the parities have the wrong sign"
            )
        return i

    def readout(self, i: int) -> tuple[float, float]:
        return float(self._found[i, 0]), float(self._found[i, 1])
