"""The letters that name projections and settings, and the operators that they stand for."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._quantum.rounding import last_digit
from .._util import Complexes, InputError, Reals, require_shape
from .._util.checks import MAX_QUBITS, choice, real_array, require_all, wrong
from .._util.sdks import is_a
from .outcomes import outcome_indices

SETTINGS = "XYZ"
# In the order of a qubit's Pauli outcomes: X+, X−, Y+, Y−, Z+, Z−.
PROJECTIONS = "DARLHV"
# Other names of the projections, for str.translate.
ALIASES = str.maketrans("01+-", "HVDA")
# The other names that are allowed in measured labels. Digits are not, as they could be outcomes.
DIAGONALS = str.maketrans("PM+-", "DADA")
_KETS = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [1, 0], [0, 1]])
_NORMS = np.array([2, 2, 2, 2, 1, 1])
_MOST_ROUNDING = 0.02  # by which a column of a typed readout matrix may miss 1; a rule of thumb


def order_step(name: str, order: str) -> int:
    """Return the slice step that puts the first qubit first: 1 for "big" and −1 for "little"."""
    return 1 if choice(name, order, ("big", "little")) == "big" else -1


def projection_indices(r_sign: int) -> dict[str, int]:
    """Return each projection letter's index among the six Pauli outcomes."""
    letters = PROJECTIONS if choice("r_sign", r_sign, (1, -1)) == 1 else "DALRHV"
    return {letter: index for index, letter in enumerate(letters)}


def qubit_kets() -> Complexes:
    """Return the six kets (6, 2), in the order of PROJECTIONS."""
    kets: Complexes = _KETS / np.sqrt(_NORMS)[:, None]
    return kets


def qubit_operators(readout: Reals | None = None) -> Complexes:
    """Return the six projectors (6, 2, 2), mixed within each setting by a readout matrix."""
    ideal: Complexes = _KETS[:, :, None] * _KETS[:, None, :].conj() / _NORMS[:, None, None]
    if readout is None:
        return ideal
    return (readout @ ideal.reshape(3, 2, 4)).reshape(6, 2, 2)


def confusion_matrices(name: str, value: Any, n: int) -> Reals:
    """Return non-negative matrices [measured, true] of the outcomes of n qubits.

    They are one (2, 2) that all qubits share, one for each qubit, or a joint one (2ⁿ, 2ⁿ). A
    DataFrame whose axes name the outcomes is put in their order.
    """
    array = real_array(name, value, nonnegative=True)
    require_shape(name, array, (2, 2), (n, 2, 2), (2**n, 2**n))
    for axis, keys in enumerate(value.axes if is_a(value, "pandas", "DataFrame") else ()):
        known = outcome_indices([*keys], len(array).bit_length() - 1)
        if len({*known.values()}) == len(array):
            array = array.take(np.argsort([known[key] for key in keys]), axis)
    return array


def misreading_matrices(chances: Reals) -> Reals:
    """Return matrices [measured, true], (n, 2, 2), of each qubit's P(1|0) and P(0|1), (n, 2)."""
    up, down = chances.T
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def readout_matrices(readout: object, n: int) -> Reals:
    """Return checked matrices [measured, true]: (n, 2, 2), or (2ⁿ, 2ⁿ) for correlated errors."""
    array = confusion_matrices("readout", readout, n)
    sums = array.sum(-2)
    demand = "1, as a column holds the probabilities of the measured outcomes for one true outcome"
    # Each typed entry errs by up to half a digit. Exact sums of the rows show a transposed matrix.
    slack: Any = 1e-6
    if abs(sums - 1).max() >= slack and abs(array.sum(-1) - 1).max() > 1e-9:
        digits = np.apply_along_axis(last_digit, -2, array).clip(last_digit(array))
        slack += np.minimum(array.shape[-1] * digits / 2, _MOST_ROUNDING)
    require_all("readout.sum(-2)", sums, abs(sums - 1) < slack, demand)
    array /= sums[..., None, :]
    if array.shape[-1] == 2:
        return np.broadcast_to(array, (n, 2, 2))
    # A joint matrix may be a product of one matrix for each qubit. Factoring it keeps the fast Born
    # map, and allows marginals.
    sides = [(2**q, 2, 2 ** (n - q - 1)) for q in range(n)]
    each = np.array([array.reshape(side * 2)[:, :, :, 0, :, 0].sum((0, 2)) for side in sides])
    return each if abs(functools.reduce(np.kron, each) - array).max() < 1e-14 else array


def clean_labels(labels: Iterable[str], name: str = "labels") -> tuple[str, ...]:
    """Return the labels in upper case, checked to be strings of one length."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise wrong(name, "a list of strings", labels)
    if not (given := list(labels)):
        raise InputError(f"{name} is empty")
    for label in given:
        if not isinstance(label, str) or not 1 <= len(label.strip()) <= MAX_QUBITS:
            raise wrong(name, f"strings of 1 to {MAX_QUBITS} letters", label)
    cleaned = tuple(str(label).strip().upper() for label in given)
    for label in cleaned:
        if len(label) != len(cleaned[0]):
            raise InputError(f"{name} must be of one length, got {cleaned[0]!r} and {label!r}")
    return cleaned


def letter_indices(labels: tuple[str, ...], alphabet: dict[str, int]) -> list[list[int]]:
    """Return, for each label, the index of each of its letters."""
    for label in labels:
        if not alphabet.keys() >= set(label):
            raise wrong("labels", f"in the letters {''.join(sorted(alphabet))}", label)
    return [[alphabet[letter] for letter in label] for label in labels]


def ket(label: str, *, r_sign: int = 1) -> Complexes:
    """Return the product ket (2ⁿ,) of n letters: H, V, D, A, R, L, or 0, 1, +, - for H, V, D, A.

    >>> qt.states.ket("HV").real
    array([0., 1., 0., 0.])
    """
    alphabet = projection_indices(r_sign)
    alphabet |= {chr(alias): alphabet[chr(letter)] for alias, letter in ALIASES.items()}
    indices = letter_indices(clean_labels([label], "label"), alphabet)[0]
    return np.asarray(functools.reduce(np.kron, qubit_kets()[indices]))
