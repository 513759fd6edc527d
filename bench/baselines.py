"""Plain NumPy: Born maps, a solver to compare with, and the judge of every tool's gap."""

from collections.abc import Callable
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

    def adjoint(weights: np.ndarray) -> np.ndarray:
        r = _each_site(_QUBIT.conj().T, weights.reshape([3] * n + [2] * n).transpose(paired), n)
        return r.reshape([2] * 2 * n).transpose(apart).reshape(2**n, 2**n)

    return Maps(2**n, forward, adjoint)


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


def accelerated_gradient(maps: Maps, counts: np.ndarray) -> np.ndarray:
    """Projected gradient ascent with momentum, backtracking and restarts, to a gap of TOL."""
    total, seen = counts.sum(), counts > 0
    f = counts[seen] / total
    rho = ahead = np.eye(maps.dim, dtype=complex) / maps.dim
    p = p_ahead = maps.forward(rho)
    step, pace = 1 / maps.dim, 1.0
    for iteration in range(100_000):
        slope = maps.adjoint(counts / (total * p_ahead.clip(1e-300)))
        while True:
            new = nearest_state(ahead + step * slope)
            p_new, move = maps.forward(new), new - ahead
            promised = np.vdot(move, slope - move / (2 * step)).real
            if (
                p_new[seen].min() > 0
                and f @ np.log(p_new[seen] / p_ahead[seen]) >= promised - 1e-15
            ):
                break
            step /= 2
        if iteration % 4 == 3 and gap(maps, counts, new) <= TOL:
            return new
        previous, pace = pace, (1 + (1 + 4 * pace**2) ** 0.5) / 2
        share = (previous - 1) / pace
        if np.vdot(move, new - rho).real < 0 or (p_new + share * (p_new - p))[seen].min() <= 0:
            share, pace = 0, 1.0
        ahead, p_ahead = new + share * (new - rho), p_new + share * (p_new - p)
        rho, p, step = new, p_new, 1.2 * step
    raise RuntimeError("the NumPy solver did not converge")
