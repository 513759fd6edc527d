"""Plain NumPy: Born maps, a solver to compare with, and the judge of every tool's gap."""

import collections
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

TOL = 0.1
_KETS = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
_QUBIT = np.einsum("ki,kj->kij", _KETS.conj(), _KETS).reshape(6, 4)


class Maps(NamedTuple):
    """A measurement whose operators sum to a multiple of the identity."""

    dim: int
    forward: Callable[[np.ndarray], np.ndarray]
    adjoint: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray] | None = None


def _each_site(matrix: np.ndarray, array: np.ndarray, n: int) -> np.ndarray:
    for _ in range(n):
        array = array.reshape(matrix.shape[1], -1).T @ matrix.T
    return array


def pauli_maps(n: int) -> Maps:
    paired = np.arange(2 * n).reshape(2, n).T.ravel()
    apart = np.argsort(paired)

    def forward(rho: np.ndarray) -> np.ndarray:
        p = _each_site(_QUBIT, rho.reshape([2] * 2 * n).transpose(paired), n).real
        return p.reshape([3, 2] * n).transpose(apart).reshape(3**n, 2**n)

    def back(site: np.ndarray, weights: np.ndarray) -> np.ndarray:
        r = _each_site(site, weights.reshape([3] * n + [2] * n).transpose(paired), n)
        return r.reshape([2] * 2 * n).transpose(apart).reshape(2**n, 2**n)

    return Maps(
        2**n, forward, partial(back, _QUBIT.conj().T), partial(back, np.linalg.pinv(_QUBIT))
    )


def ket_maps(kets: np.ndarray) -> Maps:
    flat = kets.reshape(-1, kets.shape[-1])
    bras = flat.conj()
    return Maps(
        flat.shape[1],
        lambda rho: np.einsum("ki,ki->k", bras @ rho, flat).real.reshape(kets.shape[:-1]),
        lambda weights: (flat.T * weights.ravel()) @ bras,
    )


def dense_maps(operators: np.ndarray) -> Maps:
    d = operators.shape[-1]
    rows = operators.reshape(-1, d * d).view(float)
    return Maps(
        d,
        lambda rho: (rows @ np.ascontiguousarray(rho).ravel().view(float)).reshape(
            operators.shape[:-2]
        ),
        lambda weights: (weights.ravel() @ rows).view(complex).reshape(d, d),
    )


def gap(maps: Maps, counts: np.ndarray, rho: np.ndarray) -> float:
    """λmax(R) − N: no state's log-likelihood is higher than rho's by more."""
    p = maps.forward(rho)
    if (p[counts > 0] <= 0).any():
        return np.inf
    return np.linalg.eigvalsh(maps.adjoint(counts / p.clip(1e-300)))[-1] - counts.sum()


def nearest_state(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    shift = ((values[::-1].cumsum() - 1) / np.arange(1, len(values) + 1)).max()
    return vectors * (values - shift).clip(0) @ vectors.conj().T


def _least_squares(maps: Maps, rates: np.ndarray) -> np.ndarray:
    """Linear inversion, exact if the maps have an inverse and else by a few conjugate gradients."""
    if maps.inverse:
        return maps.inverse(rates)
    estimate, direction, previous = 0, 0, np.inf
    for _ in range(4):
        slope = maps.adjoint(rates)
        size = np.vdot(slope, slope).real
        if size < 1e-25 * previous < np.inf:
            break
        direction, previous = slope + size / previous * direction, size
        image = maps.forward(direction)
        length = size / np.vdot(image, image)
        estimate, rates = estimate + length * direction, rates - length * image
    return estimate


def quasi_newton(maps: Maps, counts: np.ndarray) -> np.ndarray:
    """qtomo's own general method, to a gap of TOL, so a ratio shows what compiling it adds.

    That is L-BFGS on the factor of ρ = T†T, in the metric (T T† + damping)⁻¹, from the clipped
    linear estimate, with steps judged by their slopes.
    """
    d, total, identity = maps.dim, counts.sum(), np.eye(maps.dim)
    f = counts / total

    def at(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        t = t / np.linalg.norm(t)
        z = identity - maps.adjoint(f / maps.forward(t.conj().T @ t).clip(1e-150))
        return t, z, t @ z

    linear = _least_squares(maps, f)
    values, vectors = np.linalg.eigh(linear / np.trace(linear).real)
    kept = (values - ((values[::-1].cumsum() - 1) / np.arange(1, d + 1)).max()).clip(0)
    t, z, g = at(np.sqrt(kept + np.clip(-values[0], 1e-12, 0.1) / d)[:, None] * vectors.conj().T)
    history, scale, room = collections.deque(maxlen=5), 1.2 / d, TOL / total
    for iteration in range(100_000):
        if np.linalg.norm(g) < 20 * room and np.linalg.eigvalsh(z)[0] >= -room:
            return t.conj().T @ t
        if iteration % 4 == 0:
            damping = 4 * np.linalg.norm(z) / d**1.5 + 1e-14
            metric = np.linalg.inv(t @ t.conj().T + damping * identity) + 0.15 * d * identity
        step, shares = g, []
        for moved, changed, curvature in reversed(history):
            shares.append(np.vdot(moved, step).real / curvature)
            step = step - shares[-1] * changed
        step = scale * metric @ step
        for moved, changed, curvature in history:
            step += (shares.pop() - np.vdot(changed, step).real / curvature) * moved
        fall, length = np.vdot(g, step).real, min(1, 0.5 / np.linalg.norm(step))
        for _ in range(40):
            trial = at(t - length * step)
            if (slope := -np.vdot(trial[2], step).real) < 0.95 * fall:
                break
            length *= min(max(fall / (fall + slope), 0.1), 0.6)
        scale *= min(max(length * fall / max(fall + slope, 0.01 * fall), 0.3), 2) ** 0.5
        moved, changed = trial[0] - t, trial[2] - g
        if (curvature := np.vdot(moved, changed).real) > 0:
            history.append((moved, changed, curvature))
        t, z, g = trial
    raise RuntimeError("the NumPy solver did not converge")
