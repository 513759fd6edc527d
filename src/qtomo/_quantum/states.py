"""Named and random states."""

import numpy as np

from .._util import Complexes, InputError, Seed
from .._util.checks import MAX_DIMENSION, MAX_QUBITS, choice, generator, integer, number
from .inputs import density_matrix, plain_array, require_hermitian

_BELL = {"phi+": (1, 0, 0, 1), "phi-": (1, 0, 0, -1), "psi+": (0, 1, 1, 0), "psi-": (0, 1, -1, 0)}


def bell(name: str = "phi+") -> Complexes:
    """The ket "phi+", "phi-" = (|00> ± |11>)/√2, or "psi+", "psi-" = (|01> ± |10>)/√2."""
    return np.array([sign / 2**0.5 for sign in _BELL[choice("name", name, _BELL)]], complex)


def ghz(n: int) -> Complexes:
    """The ket (|0..0> + |1..1>)/√2 of n qubits."""
    amplitudes = np.zeros(2 ** integer("n", n, 1, MAX_QUBITS), complex)
    amplitudes[[0, -1]] = 0.5**0.5
    return amplitudes


def w(n: int) -> Complexes:
    """The ket of n qubits that share one excitation equally."""
    n = integer("n", n, 1, MAX_QUBITS)
    amplitudes = np.zeros(2**n, complex)
    amplitudes[2 ** np.arange(n)] = n**-0.5
    return amplitudes


def with_white_noise(state: object, noise: float) -> Complexes:
    """(1 − noise) ρ + noise · I/d."""
    rho, noise = density_matrix("state", state), number("noise", noise, 0, 1)
    return (1 - noise) * rho + noise * np.eye(len(rho)) / len(rho)


def werner(p: float) -> Complexes:
    """The singlet with probability p, and otherwise white noise."""
    return with_white_noise(bell("psi-"), 1 - number("p", p, 0, 1))


def _ginibre(dim: int, rank: int | None, seed: Seed) -> Complexes:
    dim = integer("dim", dim, 2, MAX_DIMENSION)
    rank = dim if rank is None else integer("rank", rank, 1, dim)
    factor = generator(seed).normal(size=(dim, 2 * rank)).view(complex)
    factor /= np.linalg.norm(factor)
    return factor


def random_ket(dim: int, *, seed: Seed = None) -> Complexes:
    """A Haar-random ket."""
    return _ginibre(dim, 1, seed)[:, 0]


def random_state(dim: int, *, rank: int | None = None, seed: Seed = None) -> Complexes:
    """A random density matrix of this rank; at full rank, from the Hilbert-Schmidt measure."""
    factor = _ginibre(dim, rank, seed)
    return factor @ factor.conj().T


def nearest_state(matrix: object) -> Complexes:
    """The density matrix nearest, in the Frobenius norm, to a Hermitian matrix."""
    array = plain_array("matrix", matrix)
    if array.ndim != 2 or not 0 < array.shape[0] == array.shape[1]:
        raise InputError(f"matrix must be square, got shape {array.shape}")
    require_hermitian("matrix", array)
    values, vectors = np.linalg.eigh(array)
    values -= values[-1]
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    nearest: Complexes = vectors * (values - shift).clip(0) @ vectors.conj().T
    return nearest
