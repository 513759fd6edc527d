"""Sets of bases with special properties, and the bases that a measurement has on its subsystems.

A basis is a matrix whose rows are its kets.
"""

import itertools
import math

import numpy as np

from .._quantum.inputs import density_matrix
from .._quantum.paulis import pauli_components
from .._util import Complexes, Indices, InputError
from .._util.checks import MAX_DIMENSION, integer, qubit_count, require_size
from .grid import stacked_kron

_ROUNDING = 1e-6  # of a mean or an overlap that should be 1


def mutually_unbiased_bases(dim: int) -> Complexes:
    """Return d + 1 bases (d + 1, d, d) for d = pᵐ, with the computational one last.

    With the levels x and the outcomes b as vectors of m digits modulo p, the amplitudes have the
    phases xᵀ A x + b · x. The symmetric matrices A of any two bases differ by an invertible one
    (Wootters and Fields, Ann. Phys. 191, 363, 1989).
    """
    d = integer("dim", dim, 2, MAX_DIMENSION)
    p = next(k for k in range(2, d + 1) if d % k == 0)
    if p ** (m := round(math.log(d, p))) != d:
        raise InputError(
            f"dim must be a power of a prime, got {d}: no complete set of mutually unbiased bases "
            "is known otherwise. Use Measurement.product of those for its factors"
        )
    require_size("the bases", (d + 1, d, d))
    digits = np.array([*itertools.product(range(p), repeat=m)])
    # Each A is the Hankel matrix of a sequence that follows an irreducible polynomial's recurrence.
    sequences, recurrence = digits, _irreducible(p, m)
    for _ in range(m - 1):
        sequences = np.column_stack([sequences, -sequences[:, -m:] @ recurrence % p])
    forms = sequences[:, np.add.outer(np.arange(m), np.arange(m))]
    squares = np.einsum("xi,aij,xj->ax", digits, forms, digits)
    turns = squares % 4 / 4 if p == 2 else squares % p / p  # qubits need the fourth roots of 1
    kets = np.exp(2j * np.pi * (turns[:, None] + digits @ digits.T % p / p)) / math.sqrt(d)
    return np.concatenate([kets, np.eye(d)[None]])


def _irreducible(p: int, m: int) -> Indices:
    """Return c for an irreducible polynomial xᵐ + Σ c_k xᵏ, with coefficients modulo p."""

    def monic(degree: int) -> list[tuple[int, ...]]:
        return [(*lower, 1) for lower in itertools.product(range(p), repeat=degree)]

    products = {
        tuple(np.convolve(a, b) % p)
        for degree in range(1, m // 2 + 1)
        for a, b in itertools.product(monic(degree), monic(m - degree))
    }
    return np.array(next(x for x in monic(m) if x not in products)[:-1])


def pairwise_bases(dim: int) -> Complexes:
    """Return bases that measure X and Y of each pair of levels, and then the computational one.

    The levels are paired as in a round-robin tournament. For a qubit these are X, Y and Z.
    """
    turning, bases = dim - 1 + dim % 2, []  # an even number of levels has one that stays
    for shift, phase in itertools.product(range(turning), (1, 1j)):
        pairs = [((shift + k) % turning, (shift - k) % turning) for k in range(1, (dim + 1) // 2)]
        basis = np.eye(dim, dtype=complex)
        for pair in pairs + [(shift, dim - 1)] * (dim % 2 == 0):
            basis[np.ix_(pair, pair)] = np.array([[1, phase], [1, -phase]]) / math.sqrt(2)
        bases.append(basis)
    return np.array([*bases, np.eye(dim)])


def stabiliser_labels(state: object) -> list[str]:
    """Return Pauli settings that together measure every stabiliser of a state.

    The longest strings come first, and each joins the first setting that agrees with it.
    """
    rho = density_matrix("state", state)
    n = qubit_count("state", len(rho))
    strings = np.argwhere(abs(pauli_components(rho)) > 1 - _ROUNDING)
    if len(strings) != len(rho):
        raise InputError(
            f"state must be a stabiliser state, but only {len(strings)} Pauli strings have a mean "
            f"of ±1, and not {len(rho)}; qt.plan shows which settings another state needs"
        )
    settings = np.empty((0, n), int)  # 0 where the axis is still free
    for string in strings[np.argsort((strings == 0).sum(1), kind="stable")]:
        agree = ((settings == string) | (settings == 0) | (string == 0)).all(1)
        if agree.any():
            settings[agree.argmax()] |= string
        else:
            settings = np.vstack([settings, string])
    return sorted("".join("ZXYZ"[axis] for axis in setting) for setting in settings)


def local_dims(dims: tuple[int, ...]) -> tuple[int, ...]:
    """Return the subsystems of a measurement. One system of dimension 2ⁿ is taken for n qubits."""
    d = dims[0]
    return dims if len(dims) > 1 or d & (d - 1) else (2,) * (d.bit_length() - 1)


def local_kets(operators: Complexes, dims: tuple[int, ...]) -> list[Complexes]:
    """Return what ``Measurement.local_kets`` does, from operators (K, d, d) or (S, O, d, d)."""
    d, has_rows = operators.shape[-1], operators.ndim == 4
    if has_rows and operators.shape[1] != d:
        raise InputError(f"settings of {operators.shape[1]} outcomes are no bases in dimension {d}")
    found = []
    for q, size in enumerate(dims):
        before, after = math.prod(dims[:q]), math.prod(dims[q + 1 :])
        own = operators[:, : size * after : after] if has_rows else operators[:, None]
        split = own.reshape(*own.shape[:2], *(before, size, after) * 2)
        kets = np.linalg.eigh(np.einsum("soaibajb->soij", split))[1][..., -1]
        leading = np.take_along_axis(kets, (abs(kets) > _ROUNDING).argmax(-1)[..., None], -1)
        found.append(kets * abs(leading) / leading)
    products = stacked_kron(found)
    stack = operators.reshape(*products.shape, d)
    means = np.einsum("soi,soij,soj->so", products.conj(), stack, products).real
    if (missed := means < (1 - _ROUNDING) * np.linalg.eigvalsh(stack)[..., -1]).any():
        raise InputError(
            f"setting {missed.any(1).argmax()} is no product of measurements on subsystems of "
            f"dimensions {dims}"
        )
    return found if has_rows else [kets[:, 0] for kets in found]
