"""One projective measurement."""

from __future__ import annotations

import numpy as np

from .._util import Complexes, Seed
from .._util.checks import generator
from .inputs import density_matrix, kets_or_matrices
from .observables import observable_matrix


def measure(state: object, observable: object, *, seed: Seed = None) -> tuple[float, Complexes]:
    """An eigenvalue of a Hermitian observable, drawn by the Born rule, and the state after it.

    The observable is (d, d). A ket (d,) gives a ket and a matrix (d, d) a matrix. Eigenvalues that
    agree to 1e-10 of the largest in size are one outcome, so coherence among them survives.

    >>> qt.measure([0, 1], [[1, 0], [0, -1]])
    (-1.0, array([0.+0.j, 1.+0.j]))
    """
    given, pure = kets_or_matrices("state", state)
    if not pure or given.ndim != 1:
        given = density_matrix("state", state)
    matrix = observable_matrix(observable, len(given))
    values, vectors = np.linalg.eigh(matrix)
    spaces = np.cumsum(np.diff(values, prepend=values[0]) > 1e-10 * abs(values).max())
    moved = vectors.conj().T @ given
    weights = abs(moved) ** 2 if pure else (moved * vectors.T).sum(1).real
    chances = np.bincount(spaces, weights)
    chances[chances < 1e-15] = 0
    chosen = spaces == generator(seed).choice(len(chances), p=chances / chances.sum())
    projector = vectors[:, chosen] @ vectors[:, chosen].conj().T
    after = projector @ given if pure else projector @ given @ projector
    after /= np.linalg.norm(after) if pure else np.trace(after).real
    value = float(values[chosen].mean())
    # The eigensolver's rounding would keep a caller's `== 1` from holding.
    whole = abs(value - round(value)) < 1e-13 * abs(values).max()
    return float(round(value)) if whole else value, after
