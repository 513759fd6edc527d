"""The purity of k qubits: the sum of the squared means of their 4ᵏ Pauli strings, over 2ᵏ.

The square of a string's mean is estimated from the pairs of different shots that match it, which
has no bias. All strings come from the marginal counts, one qubit at a time, so the shots are read
once. Under uniformly random settings, the strings on the same qubits are equally likely to lack a
pair of shots, and so the mean over the others stands in for them, again without bias.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from ..._core.registers import shot_cells
from ..._uncertainty.estimate import Estimate
from ..._util import Flags, InputError, Reals
from ..._util.display import listed
from .errors import Error, estimate_of, excess
from .inputs import AXES, outcome_values
from .marginals import Subsets, counts_of
from .planes import PART_BYTES, Planes

# From X, Y, Z, I to whether a string acts on the qubit.
_ACTS = np.array([[1.0, 1, 1, 0], [0, 0, 0, 1]])


def _by_site(tensor: Reals, matrices: list[Reals]) -> Reals:
    """The Kronecker product of the matrices, times a flat array."""
    for matrix in matrices:
        tensor = tensor.reshape(matrix.shape[1], -1).T @ matrix.T
    return tensor.ravel()


def _site(values: Reals) -> Reals:
    """(4, 6): what a qubit's axis and outcome give to X, Y, Z and I."""
    return np.vstack([np.kron(np.eye(3), values), np.ones(6)])


def _interleaved(k: int) -> list[int]:
    return [axis for q in range(k) for axis in (q, k + q)]


def purity(planes: Planes, readout: Reals | None, subset: Subsets, level: float) -> Estimate:
    qubits, k = subset[0], subset.shape[1]
    table = counts_of(planes, subset, 1)[0]
    counts = table.reshape((3,) * k + (2,) * k).transpose(_interleaved(k)).ravel()
    values = outcome_values(readout, planes.n)[qubits]
    sites = [[_site(pair**power) for pair in values] for power in range(3)]
    shots, sums, squares = (_by_site(counts, matrices) for matrices in sites)
    paired, caveat = shots > 1, None
    present, possible = (_by_site(x, [_ACTS] * k) for x in (paired.astype(float), np.ones(4**k)))
    if not paired.all():
        caveat = _about_missing(qubits, paired, table.any(1), bool(present.all()))
    weight = paired * _by_site(possible / present, [_ACTS.T] * k) / 2**k
    shots = np.maximum(shots, 2)
    pairs, mean, square = shots * (shots - 1), sums / shots, squares / shots
    squared = (sums**2 - squares) / pairs

    # To first order, each shot moves the purity by the pull of its cell.
    slope = 2 * weight * mean / shots
    pull = _by_site(slope, [x.T for x in sites[1]]) - _by_site(
        slope * mean, [x.T for x in sites[0]]
    )
    noise = square - mean**2 * (shots / (shots + 2)) ** 2
    second = 2 * (weight**2 * noise**2 / pairs)[:-1].sum()
    # With measured means, the first order holds the second twice.
    variance = max(counts @ pull**2 - second, second)
    variance += ((weight**2 - weight / 2**k) * (squared**2 - 2 * noise**2 / pairs).clip(0)).sum()
    grain = (abs(slope) * np.sqrt(square))[:-1].max()
    lean, unseen = 1, (weight.max() - 2**-k) / 2  # a string that is missing may be one of few large
    if unseen > grain:
        variance, grain, lean = variance + unseen**2, unseen, 0
    widening = excess(*_by_stretch(planes, qubits, pull)) if planes.repeats else ()
    return estimate_of(
        weight @ squared, Error(variance, grain, lean, *widening), level, caveat=caveat
    )


def _by_stretch(planes: Planes, qubits: NDArray[np.int32], pull: Reals) -> tuple[Reals, Reals]:
    k, sums = len(qubits), np.zeros((2, len(planes.cuts) - 1))
    by_cell = pull.reshape((3, 2) * k).transpose(np.argsort(_interleaved(k))).ravel()
    for i, (start, stop) in enumerate(itertools.pairwise(planes.cuts)):
        for first in range(start, stop, step := PART_BYTES // 16):
            pulls = by_cell[shot_cells(planes.words, first, min(first + step, stop), qubits)]
            sums[:, i] += pulls.sum(), (pulls**2).sum()
    return sums[0], sums[1]


def _about_missing(qubits: NDArray[np.int32], paired: Flags, seen: Flags, spread: bool) -> str:
    """The caveat, unless the settings that were ``seen`` are too few or too uneven to be random."""
    k, missing = len(qubits), np.flatnonzero(~paired)
    axes = np.array(np.unravel_index(np.flatnonzero(seen), (3,) * k))
    shares = (axes[..., None] == np.arange(3)).mean(1)
    even = shares.all() and (abs(shares - 1 / 3) < 5 * (2 / 9 / axes.shape[1]) ** 0.5).all()
    if spread and even and axes.shape[1] >= min(3**k / 2 + 1, 10):
        return (
            f"{len(missing)} of the {4**k} Pauli strings have fewer than two shots, so the value "
            "needs uniformly random settings, and its error is rough"
        )
    names = [
        " ".join(f"{AXES[a]}{q}" for a, q in zip(string, qubits, strict=True) if a < 3) or "I"
        for string in zip(*np.unravel_index(missing[:5], (4,) * k), strict=True)
    ]
    raise InputError(
        f"fewer than two shots measured {listed(names, count=len(missing))}, and the settings are "
        "too few or too uneven for the other strings to stand in"
    )
