"""One qubit measured along X, Y and Z: a beta posterior on each axis."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._core.posteriors import ball_moments
from .._quantum.paulis import from_bloch
from .._util import ArrayLike, Complexes, Immutable, InputError, Reals
from .._util.checks import choice, number, real_array, require_all
from .._util.display import Summarised, Summary

_CONSTRAINTS = ("none", "condition", "project")
_MOST = 1e10  # shots, beyond which the log density loses the precision promised


class QubitPosterior(Immutable, Summarised):
    """The mean and covariance of the Bloch vector.

    Attributes:
        rho: The mean state, (2, 2).
        bloch: The mean (x, y, z). Without a constraint it may lie outside the ball.
        covariance: (3, 3). "project" keeps that of "none", which errs on the wide side.
        constraint: Which was applied.

    >>> qt.bayes_qubit([[0, 0], [0, 0], [0, 0]]).covariance.diagonal().round(6)  # the uniform ball
    array([0.2, 0.2, 0.2])
    """

    bloch: Reals
    covariance: Reals
    constraint: str

    def __init__(self, bloch: Reals, covariance: Reals, constraint: str) -> None:
        self._set(bloch=bloch, covariance=covariance, constraint=constraint)

    @property
    def rho(self) -> Complexes:
        return from_bloch(self.bloch)

    def _summary(self) -> Summary:
        pairs = zip("xyz", self.bloch, np.diagonal(self.covariance), strict=True)
        rows = [(axis, f"{mean: .4f} ± {math.sqrt(var):.2g}") for axis, mean, var in pairs]
        return f"Posterior mean of a qubit, constraint {self.constraint!r}", self.rho, rows


@functools.cache
def gauss_rule(points: int, clustered: bool = False) -> Reals:
    """Nodes and weights on [0, 1]. Clustered ones also suit a fractional power at an end."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    if clustered:
        nodes, weights = np.sin(nodes * math.pi / 2), weights * np.cos(nodes * math.pi / 2)
        weights *= math.pi / 2
    return np.array([(nodes + 1) / 2, weights / 2])


def conditioned(exponents: Reals, outer: int = 32, inner: int = 20) -> tuple[Reals, Reals]:
    """The moments of Π (1 + s)^a (1 − s)^b on the ball, for exponents (3, 2)."""
    mean, variance = _beta_moments(exponents)
    spread = np.sqrt(variance)
    order = np.argsort(spread * (abs(mean) + spread))  # by the spread of s²
    rules = gauss_rule(outer), gauss_rule(inner)
    if (exponents % 1)[exponents < 8].any():  # from such a prior, the density is rough at a pole
        rules = gauss_rule(2 * outer), gauss_rule(3 * inner, clustered=True)
    mean, covariance = ball_moments(exponents[order], *rules)
    back = np.argsort(order)
    return mean[back], covariance[back][:, back]


def _beta_moments(exponents: Reals) -> tuple[Reals, Reals]:
    a, b = exponents.T + 1
    return (a - b) / (a + b), 4 * a * b / ((a + b) ** 2 * (a + b + 1))


def qubit_prior(kappa: ArrayLike, lam: ArrayLike) -> Reals:
    total, ups = real_array("kappa", kappa), real_array("lam", lam)
    if {total.shape, ups.shape} - {(), (3,)}:
        raise InputError(f"kappa and lam must each be 1 or 3 numbers, got {total} and {ups}")
    prior = np.empty((3, 2))
    prior[:, 0], prior[:, 1] = ups, total - ups
    if not -1 < prior.min() <= prior.max() <= _MOST:
        raise InputError(f"lam and kappa − lam must exceed −1, got kappa={total} and lam={ups}")
    return prior


def qubit_posterior(exponents: Reals, constraint: str) -> QubitPosterior:
    if choice("constraint", constraint, _CONSTRAINTS) == "condition":
        require_all("counts + prior", exponents, exponents >= 0, "non-negative to condition")
        require_all("counts + prior", exponents, exponents <= _MOST, f"at most {_MOST:g}")
        return QubitPosterior(*conditioned(exponents), constraint)
    mean, variance = _beta_moments(exponents)
    if constraint == "project":
        mean /= max(1, math.hypot(*mean))
    return QubitPosterior(mean, np.diag(variance), constraint)


class QubitTracker:
    """``bayes_qubit`` one outcome at a time. The posterior is the next outcome's prior.

    >>> tracker = qt.QubitTracker(constraint="none")
    >>> tracker.update("Z", +1)
    >>> tracker.posterior.bloch.round(3)
    array([0.   , 0.   , 0.333])
    """

    def __init__(
        self, *, kappa: ArrayLike = 0, lam: ArrayLike = 0, constraint: str = "condition"
    ) -> None:
        self._prior = qubit_prior(kappa, lam)
        self._constraint = choice("constraint", constraint, _CONSTRAINTS)
        self._counts = [[0, 0], [0, 0], [0, 0]]

    def update(self, axis: str, eigenvalue: float) -> None:
        """Take one result, +1 or −1, along "X", "Y" or "Z"."""
        row = "XYZxyz".index(choice("axis", axis, tuple("XYZxyz"))) % 3
        if abs(abs(number("eigenvalue", eigenvalue)) - 1) > 1e-9:
            raise InputError(f"eigenvalue must be +1 or −1, got {eigenvalue!r}")
        self._counts[row][int(eigenvalue < 0)] += 1

    @property
    def posterior(self) -> QubitPosterior:
        return qubit_posterior(self._prior + self._counts, self._constraint)
