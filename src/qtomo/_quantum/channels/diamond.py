"""The diamond distance, between a lower and an upper bound that are each checked.

For the difference J of two Choi matrices, the norm is the value of a semidefinite program,

    max Tr JW  with −ρ ⊗ I ⪯ W ⪯ ρ ⊗ I and Tr ρ = 1   =   min λmax(Tr_out Y)  with Y ⪰ ±J.

Give the two constraints on W a logarithmic barrier of weight μ, and write ρ = T T†. The best W is
then a function of the matrix (T ⊗ I)† J (T ⊗ I), which leaves a smooth concave problem in ρ alone.
Newton's method follows its maximum as μ falls. The barrier keeps the dual point Y bounded even
where the best ρ is singular.
"""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from ..._util import Complexes, ConvergenceWarning, InputError, Reals, frozen, warn
from ..._util.threads import single_threaded_blas
from .measures import channel_pair
from .projection import trace_out

_TOLERANCE, _AIM = 1e-6, 1e-7  # the relative gap that is promised, and the one that is sought
_MAX_INPUT, _MAX_SIZE = 16, 256  # a step costs input_dim⁴ · size², for Choi matrices of that size
_MAX_STEPS = 100
_SHRINK = 0.03  # of μ, in one step along the path
_BLOCK = 2**16  # entries in one piece of the curvature's factor, which has 2²⁴ at four qubits
_ROUNDING = 4 * math.ulp(1.0)  # for each row of a matrix, relative to its norm


class DiamondDistance(float):
    """A diamond distance, as a float, with the bounds that prove it.

    Attributes:
        low, high: The distance is between these, which allow for rounding.
        gap: ``high − low``.
        state: The ket (d²,), on the input and then a reference of its size, that attains the value.

    >>> distance = qt.diamond_distance(qt.channels.amplitude_damping(0.1))
    >>> distance.low <= 0.2 <= distance.high, distance.gap < 1e-6 * distance, distance.state.shape
    (True, True, (4,))
    """

    low: float
    high: float
    state: Complexes

    def __new__(cls, value: float, low: float, high: float, state: Complexes) -> Self:
        self = super().__new__(cls, value)
        self.low, self.high, self.state = low, high, frozen(state)
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (float(self), self.low, self.high, self.state)

    @property
    def gap(self) -> float:
        return self.high - self.low


def _sandwich(factor: Complexes, matrix: Complexes) -> Complexes:
    """(factor ⊗ I)† matrix (factor ⊗ I), for a Hermitian matrix."""
    left, n = factor.conj().T, len(factor)
    half = (left @ matrix.reshape(n, -1)).reshape(matrix.shape)
    return (left @ half.conj().T.reshape(n, -1)).reshape(matrix.shape)


def _packed(matrix: Complexes) -> Reals:
    """Orthonormal coordinates of a Hermitian matrix: its two parts are orthogonal."""
    return (matrix.real + matrix.imag).ravel()


def _unpacked(coordinates: Reals) -> Complexes:
    square = coordinates.reshape(math.isqrt(len(coordinates)), -1)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.T


class _Point:
    """One input ρ = T T†, with the spectrum of the difference between its two outputs."""

    def __init__(self, choi: Complexes, factor: Complexes) -> None:
        self.choi, self.factor = choi, factor / math.sqrt(np.vdot(factor, factor).real)
        self.values, self.vectors = np.linalg.eigh(_sandwich(self.factor, choi))
        self.attained = float(abs(self.values).sum())

    def barrier(self, mu: float) -> float:
        """Tr JW plus the barrier, at the best W, up to a constant."""
        smooth = np.hypot(self.values, mu)
        volume = 4 * len(smooth) / len(self.factor) * np.linalg.slogdet(self.factor)[1]
        return float(smooth.sum() + mu * (volume - np.log(mu + smooth).sum()))

    def reduced(self, diagonal: Reals) -> Reals:
        """The coordinates of Tr_out of a matrix that is diagonal in the eigenvectors."""
        n = len(self.factor)
        rows = (self.vectors * diagonal).reshape(n, -1)
        return _packed(rows @ self.vectors.reshape(n, -1).conj().T)

    def quadratic(self, weights: Reals) -> Reals:
        """The matrix of the form Σ weights |V† (X ⊗ I) V|², in the coordinates of X."""
        n, size = len(self.factor), len(weights)
        blocks, roots = self.vectors.reshape(n, -1, size), np.sqrt(weights)
        form, rows = np.zeros((n * n, n * n)), max(1, _BLOCK // (n * n * size))
        for top in range(0, size, rows):
            products = blocks[:, None, :, top : top + rows].conj().swapaxes(2, 3) @ blocks
            images = products.real + products.imag.swapaxes(0, 1)
            flat = (images * roots[top : top + rows]).reshape(n * n, -1)
            form += flat @ flat.T
        return form

    def bound(self, dual: Complexes) -> float:
        """The upper bound from any Hermitian matrix, given in the eigenvectors.

        It is taken back to the basis of J and shifted until Y ⪰ ±J, so the bound holds whatever
        error the steps have made.
        """
        n, size = len(self.factor), len(dual)
        inverse = np.asarray(np.linalg.inv(self.factor), complex)
        y = _sandwich(inverse, self.vectors @ dual @ self.vectors.conj().T)
        y = (y + y.conj().T) / 2
        margins = np.linalg.eigvalsh([y - self.choi, y + self.choi])
        shift = _ROUNDING * size * abs(margins).max() - margins.min()
        return float(np.linalg.eigvalsh(trace_out(y, n))[-1] + size // n * shift)


class _Newton:
    """The steps X from a point, where ρ becomes T (I + X) T† and keeps its trace.

    In these coordinates the curvature is at least μ · output_dim, however singular ρ is.

    Attributes:
        centring: The step toward the maximum at this μ, with the slope ``rise`` along it.
        tangent: The derivative of that maximum by log μ.
    """

    def __init__(self, point: _Point, mu: float) -> None:
        self.point, self.mu = point, mu
        smooth = np.hypot(point.values, mu)
        self.diagonal = mu + smooth  # the spectrum of Y, as the point sees it
        w = point.values / self.diagonal  # and of W
        self.weights = 2 * mu / (1 + w[:, None] * w)
        trace, count = _packed(point.factor.conj().T @ point.factor), point.factor.size
        system, sides = np.zeros((count + 1, count + 1)), np.zeros((count + 1, 2))
        system[:-1, :-1] = point.quadratic(self.weights)
        system[-1, :-1] = system[:-1, -1] = trace
        # The trace's multiplier is nearly Σ diagonal, which would swamp the rest of the gradient.
        sides[:-1, 0] = point.reduced(self.diagonal) - self.diagonal.sum() * trace
        sides[:-1, 1] = mu * point.reduced(self.diagonal / smooth)
        self.centring, self.tangent = np.linalg.solve(system, sides)[:-1].T
        self.rise = float(self.centring @ sides[:-1, 0])

    @property
    def near(self) -> bool:
        """Whether the whole centring step keeps ρ positive and its dual point feasible."""
        return self.rise <= self.mu

    def bound(self) -> float:
        """From Y after the centring step, to first order, where Tr_out Y is a multiple of I."""
        v, step = self.point.vectors, _unpacked(self.centring)
        change = v.conj().T @ (step @ v.reshape(len(step), -1)).reshape(v.shape)
        return self.point.bound(np.diag(self.diagonal) - self.weights * change)

    def centre(self) -> _Point | None:
        """A better point at this μ, or None if rounding hides it."""
        point, mu = self.point, self.mu
        values, vectors = np.linalg.eigh(_unpacked(self.centring))
        start, length = point.barrier(mu), 0.9 / max(0.9, -values[0])
        for _ in range(20):
            trial = _Point(point.choi, point.factor @ (vectors * np.sqrt(1 + length * values)))
            if trial.barrier(mu) > start + 0.1 * length * self.rise:
                return trial
            length /= 2
        return None

    def advance(self, shrink: float) -> tuple[_Point, float]:
        """A point for a μ that is smaller by up to this factor, and that μ.

        The steps multiply. Their sum would lose the eigenvalues of ρ that shrink with μ.
        """
        centring = _unpacked(self.centring)
        centred = self.point.factor @ np.linalg.cholesky(np.eye(len(centring)) + centring)
        values, vectors = np.linalg.eigh(_unpacked(self.tangent))
        fall = (1 - shrink) / max(1, values[-1])
        factor = centred @ (vectors * np.sqrt(1 - fall * values))
        trial, mu = _Point(self.point.choi, factor), self.mu * (1 - fall)
        # Where many inputs are equally good the steps are long, and their product can go astray.
        return (trial if trial.barrier(mu) > self.point.barrier(mu) else self.point), mu


def _solve(choi: Complexes, inputs: int) -> tuple[_Point, float]:
    """The best input found, and the least upper bound."""
    # The maximally entangled input with Y = |J| is already exact for Pauli channels.
    best = point = _Point(choi, np.eye(inputs, dtype=complex))
    high = point.bound(np.diag(abs(point.values) + 0j))

    def closed() -> bool:
        return high - best.attained <= _AIM * best.attained

    if closed():
        return best, high
    mu = 0.1 * (high - best.attained) / len(choi)
    for _ in range(_MAX_STEPS):
        newton = _Newton(point, mu)
        # On the path the gap is at most 2 μ · size. A smaller μ would only magnify rounding.
        least = _AIM * best.attained / (4 * len(choi))
        if newton.near and mu > 1.5 * least:
            point, mu = newton.advance(max(_SHRINK, least / mu))
        else:
            if newton.near:
                high = min(high, newton.bound())
            if closed():
                return best, high
            if (moved := newton.centre()) is None:
                break
            point = moved
        if point.attained > best.attained:
            best = point
    return best, min(high, newton.bound())


def diamond_distance(a: object, b: object = None) -> DiamondDistance:
    """‖a − b‖⋄: the largest trace norm between the outputs, over inputs entangled with a reference.

    Each is a Channel, a process fit or a unitary (d, d), of up to four qubits. By default b is the
    identity. Between channels it is from 0 to 2; some authors halve it. Maps are taken as given, so
    loss counts, and a linear estimate may give more than 2.

    The result is a float, whose proved bounds ``low`` and ``high`` agree to a relative 1e-6, or
    else there is a ``ConvergenceWarning``. They are for the Choi matrices as stored, whose entries
    are rounded at about 1e-16.

    >>> distance = qt.diamond_distance(qt.channels.amplitude_damping(0.1))
    >>> round(distance, 6), distance.gap < 1e-6 * distance
    (0.2, True)
    >>> round(qt.diamond_distance(np.diag([1, 1j]), np.eye(2)) ** 2, 6)
    2.0
    """
    first, second = channel_pair(a, b)
    n, size = first.input_dim, len(first.choi)
    if n > _MAX_INPUT or size > _MAX_SIZE:
        raise InputError(
            f"the diamond distance is limited to four qubits: an input dimension up to "
            f"{_MAX_INPUT}, and a product of the two up to {_MAX_SIZE}; got {n} and {size // n}"
        )
    difference = first.choi - second.choi
    parts = np.ascontiguousarray(difference + difference.conj().T).view(float) / 2
    if not (scale := float(abs(parts).max())):
        return DiamondDistance(0, 0.0, 0.0, np.eye(1, n * n, dtype=complex)[0])
    with single_threaded_blas():
        best, high = _solve((parts / scale).view(complex), n)
    value, allowance = scale * best.attained, _ROUNDING * size * n
    low, high = value * (1 - allowance), scale * high * (1 + allowance)
    if 2 < value < 2 + 1e-9:  # channels preserve traces only to rounding
        value, low = 2, min(low, 2.0)
    if not high - low <= _TOLERANCE * low:
        warn(
            f"the diamond distance did not converge: it is between {low:.9g} and {high:.9g}",
            ConvergenceWarning,
        )
    return DiamondDistance(value, low, high, best.factor.conj().ravel())
