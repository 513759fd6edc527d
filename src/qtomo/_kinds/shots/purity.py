"""The purity of k qubits: Tr ρ² = 2⁻ᵏ Σ <P>², summed over their 4ᵏ Pauli strings P.

Each <P>² is estimated by the mean product over all pairs of different shots that match P. This is a
U-statistic, and so it has no bias. The sums for all strings follow from the marginal counts, one
qubit at a time, so the shots are read only once.

A string may have fewer than two shots. Under uniformly random settings that is equally likely for
all strings that act on the same qubits, so the mean of the others replaces it, again without bias.
"""

import numpy as np
from numpy.typing import NDArray

from ..._core.registers import shot_cells
from ..._uncertainty.estimate import Estimate
from ..._uncertainty.mean_errors import Error, block_scatter, estimate_of, grouped, overdispersion
from ..._uncertainty.string_means import numbered_name, outcome_values
from ..._util import Flags, InputError, Reals
from ..._util.display import listed
from .marginals import Subsets, counts_of
from .planes import Planes

# Row 0 adds up the letters X, Y and Z, which act on a qubit, and row 1 selects I.
_SUPPORT = np.array([[1.0, 1, 1, 0], [0, 0, 0, 1]])
# Settings pass as uniformly random if each axis of each qubit has a third of them, within this many
# standard errors, and if more than half of all settings occur, or this many. Both are rules of
# thumb, which are meant to refuse only settings that were plainly chosen.
_UNEVEN, _ENOUGH_SETTINGS = 5, 10
_SHOTS_AT_ONCE = 2**15  # so that their influences stay in the cache


def _kron_apply(tensor: Reals | Flags, matrices: list[Reals]) -> Reals:
    """Return the Kronecker product of the matrices times a flat array, without forming it."""
    for matrix in matrices:
        tensor = tensor.reshape(matrix.shape[1], -1).T @ matrix.T
    return np.asarray(tensor, float).ravel()


def _qubit_matrix(values: Reals) -> Reals:
    """Return the (4, 6) contributions of a qubit's axis and outcome to X, Y, Z and I."""
    return np.vstack([np.kron(np.eye(3), values), np.ones(6)])


def _interleaved(k: int) -> list[int]:
    """Return the transposition from k settings and k outcomes to (setting, outcome) pairs."""
    return [axis for q in range(k) for axis in (q, k + q)]


def purity(planes: Planes, readout: Reals | None, subset: Subsets, level: float) -> Estimate:
    """Return the purity of one subset (1, k) of the qubits, with its interval."""
    qubits, k = subset[0], subset.shape[1]
    table = counts_of(planes, subset, 1)[0]
    counts = table.reshape((3,) * k + (2,) * k).transpose(_interleaved(k)).ravel()
    values = outcome_values(readout, planes.n)[qubits]
    sites = [[_qubit_matrix(pair**power) for pair in values] for power in range(3)]
    shots, sums, squares = (_kron_apply(counts, matrices) for matrices in sites)
    paired, caveat = shots > 1, None
    # For each set of qubits: how many strings on it have a pair of shots, and how many there are.
    present, possible = (_kron_apply(x, [_SUPPORT] * k) for x in (paired, np.ones(4**k)))
    if not paired.all():
        caveat = _missing_strings(qubits, paired, table.any(1), bool(present.all()))
    weight = paired * _kron_apply(possible / present, [_SUPPORT.T] * k) / 2**k
    shots = np.maximum(shots, 2)
    pairs, mean, square = shots * (shots - 1), sums / shots, squares / shots
    squared = (sums**2 - squares) / pairs

    # To first order, a shot moves the purity by the influence function of its setting and outcome.
    derivative = 2 * weight * mean / shots
    influence = _kron_apply(derivative, [x.T for x in sites[1]])
    influence -= _kron_apply(derivative * mean, [x.T for x in sites[0]])
    # The variance of one shot. Laplace's rule of succession, n / (n + 2), shrinks the mean, which
    # keeps it positive where all shots agree.
    scatter = square - mean**2 * (shots / (shots + 2)) ** 2
    second_order = 2 * (weight**2 * scatter**2 / pairs)[:-1].sum()
    # Evaluated at the measured means, the first-order variance includes the second-order one twice.
    variance = max(counts @ influence**2 - second_order, second_order)
    # Replacing missing strings by the mean of the others adds a sampling variance.
    variance += ((weight**2 - weight / 2**k) * (squared**2 - 2 * scatter**2 / pairs).clip(0)).sum()
    # These two fields of an Error say how far one shot can move the value, and on which side.
    resolution, agreement = (abs(derivative) * np.sqrt(square))[:-1].max(), 1
    # A state may have only a few strings with large means. If one of those is missing, the measured
    # ones give no hint of it. So half of the weight that stands in for missing strings is an error.
    if (unseen := (weight.max() - 2**-k) / 2) > resolution:
        variance, resolution, agreement = variance + unseen**2, unseen, 0
    sums = _block_sums(planes, qubits, influence) if planes.repeats else np.zeros((0, 2))
    scatters = (block_scatter(*grouped(sums, groups).T) for groups in planes.groupings)
    error = Error(variance, resolution, agreement, *overdispersion(scatters))
    return estimate_of(weight @ squared, error, level, few_shots=caveat)


def _block_sums(planes: Planes, qubits: NDArray[np.int32], influence: Reals) -> Reals:
    """Return the sums (blocks, 2) of the shots' influences and of their squares."""
    k, edges = len(qubits), planes.block_edges
    by_cell = influence.reshape((3, 2) * k).transpose(np.argsort(_interleaved(k))).ravel()
    sums = np.zeros((len(edges) - 1, 2))
    for start in range(0, planes.count, _SHOTS_AT_ONCE):
        stop = min(start + _SHOTS_AT_ONCE, planes.count)
        of_shots = by_cell[shot_cells(planes.words, start, stop, qubits)]
        blocks = slice(edges.searchsorted(start, "right") - 1, edges.searchsorted(stop))
        firsts = (edges[blocks] - start).clip(0)
        sums[blocks] += np.transpose([np.add.reduceat(x, firsts) for x in (of_shots, of_shots**2)])
    return sums


def _missing_strings(qubits: NDArray[np.int32], paired: Flags, seen: Flags, covered: bool) -> str:
    """Return the caveat about strings without a pair of shots, or raise an InputError.

    It is raised if the settings that were ``seen`` are too few or too uneven to be random, or if
    some set of qubits has no measured string at all, so that ``covered`` is false.
    """
    k, missing = len(qubits), np.flatnonzero(~paired)
    axes = np.array(np.unravel_index(np.flatnonzero(seen), (3,) * k))
    fractions = (axes[..., None] == np.arange(3)).mean(1)
    even = (abs(fractions - 1 / 3) < _UNEVEN * (2 / 9 / seen.sum()) ** 0.5).all()
    if covered and even and fractions.all() and seen.sum() >= min(3**k / 2 + 1, _ENOUGH_SETTINGS):
        return (
            f"{len(missing)} of the {4**k} Pauli strings have fewer than two shots, so the value "
            "needs uniformly random settings, and its error is only approximate"
        )
    names = [numbered_name(qubits, np.unravel_index(i, (4,) * k)) for i in missing[:5]]
    raise InputError(
        f"fewer than two shots measured {listed(names, count=len(missing))}, and the settings are "
        "too few or too uneven for the other strings to replace them"
    )
