"""Process tomography from the output states of d² standard inputs, by way of λ, β and χ.

The method and its symbols are those of Nielsen and Chuang, Quantum Computation and Quantum
Information, section 8.4.2.

In the basis |n><m|, the d⁴ x d⁴ matrix β that links χ to λ only reorders entries and changes the
operator basis, so ``channel_from_outputs`` does without it.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._util import ArrayLike, Complexes, InputError
from ..._util.checks import complex_array, integer
from ..inputs import plain_array, require_hermitian
from .bases import operator_basis
from .channel import Channel, channel_of_choi


def standard_inputs(dim: int) -> Complexes:
    """Return kets (d², d): each |n>, then for each n < m, (|n> + |m>)/√2 and (|n> + i|m>)/√2.

    >>> qt.bloch(qt.process.standard_inputs(2)[3]).round(12) + 0
    array([0., 1., 0.])
    """
    basis = np.eye(integer("dim", dim, 2, 32), dtype=complex)
    pairs = itertools.combinations(basis, 2)
    return np.array([*basis, *((n + z * m) / math.sqrt(2) for n, m in pairs for z in (1, 1j))])


def _images(outputs: ArrayLike) -> Complexes:
    """Return E(|n><m|), (d, d, d', d'), from the output states of the standard inputs."""
    states = complex_array("outputs", plain_array("outputs", outputs))
    d = math.isqrt(len(states)) if states.ndim == 3 else 0
    if d < 2 or states.shape != (d * d, states.shape[2], states.shape[2]):
        raise InputError(
            f"outputs must be d² matrices, one for each standard input; got shape {states.shape}"
        )
    require_hermitian("outputs", states)
    images = np.empty((d, d, *states.shape[1:]), complex)
    images[range(d), range(d)] = states[:d]
    n, m = np.triu_indices(d, 1)
    images[n, m] = states[d::2] + 1j * states[d + 1 :: 2] - (1 + 1j) / 2 * (states[n] + states[m])
    images[m, n] = images[n, m].conj().swapaxes(1, 2)
    return images


def lambda_matrix(outputs: ArrayLike) -> Complexes:
    """Return λ (d², d²), with E(ρ_j) = Σ λ_jk ρ_k for ρ_(n d + m) = |n><m|.

    ``outputs`` (d², d, d) are the output states of the ``standard_inputs``.

    >>> outputs = qt.channels.dephasing(0.25)(qt.process.standard_inputs(2)[..., None])
    >>> qt.process.lambda_matrix(outputs).diagonal().real
    array([1. , 0.5, 0.5, 1. ])
    """
    images = _images(outputs)
    return images.reshape(len(images) ** 2, -1)


def beta_matrix(dim: int, basis: str | ArrayLike = "pauli") -> Complexes:
    """Return β (d⁴, d⁴), with B_m ρ_j B_n† = Σ β[jk, mn] ρ_k. So β χ = λ, with χ and λ flattened.

    ρ_j is as for ``lambda_matrix``, ``basis`` as for ``Channel.chi``, and d is at most 10.

    >>> outputs = qt.channels.bit_flip(0.25)(qt.process.standard_inputs(2)[..., None])
    >>> beta, lam = qt.process.beta_matrix(2), qt.process.lambda_matrix(outputs)
    >>> np.linalg.solve(beta, lam.ravel()).real[[0, 5]]
    array([0.75, 0.25])
    """
    d = integer("dim", dim, 2, 10)
    operators = operator_basis(basis, d, d)
    beta = np.einsum("mca,neb->abcemn", operators, operators.conj(), order="C")
    return np.asarray(beta).reshape(d**4, d**4)


def channel_from_outputs(outputs: ArrayLike) -> Channel:
    """Return the map that takes ``standard_inputs`` to these states (d², d', d').

    >>> outputs = qt.channels.dephasing(0.25)(qt.process.standard_inputs(2)[..., None])
    >>> qt.process.channel_from_outputs(outputs).ptm.diagonal()
    array([1. , 0.5, 0.5, 1. ])
    """
    images = _images(outputs)
    size = len(images) * images.shape[2]
    return channel_of_choi(images.swapaxes(1, 2).reshape(size, size), len(images))


def qubit_chi(outputs: ArrayLike) -> Complexes:
    """Return χ (4, 4) = Λ [[ρ1, ρ2], [ρ3, ρ4]] Λ in the basis I, X, −iY, Z, from outputs (4, 2, 2).

    >>> outputs = qt.channels.dephasing(0.25)(qt.process.standard_inputs(2)[..., None])
    >>> qt.process.qubit_chi(outputs).diagonal().real[[0, 3]]
    array([0.75, 0.25])
    """
    images = _images(outputs)
    if images.shape != (2, 2, 2, 2):
        raise InputError(f"outputs must be four 2 x 2 matrices, got dimension {images.shape[2]}")
    identity, x = np.eye(2), np.eye(2)[::-1]
    capital_lambda = np.block([[identity, x], [x, -identity]]) / 2
    chi: Complexes = capital_lambda @ images.swapaxes(1, 2).reshape(4, 4) @ capital_lambda
    return chi
