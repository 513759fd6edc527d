"""Counts, together with the measurement and apparatus that gave them."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..._engine.measured import CountProblem
from ..._engine.simulation import draw_counts
from ..._experiment import labels as letters
from ..._experiment.grid import Grid
from ..._experiment.measurement import Measurement, measurement_on
from ..._quantum.inputs import density_matrix
from ..._quantum.paulis import LETTERS, PAULIS
from ..._util import ArrayLike, Immutable, InputError, Reals, Seed, frozen
from ..._util.checks import choice, instance, number, require_size, wrong
from ..._util.immutable import forwarded

_ORDERS = {"big": 1, "little": -1}


class Data(Immutable):
    """Counts with expectation  intensity · exposure · Tr(E ρ) + background.

    Rows that are complete measurements are multinomial, each with its own total. Flat counts, or
    any with ``exposure``, are Poisson with one fitted intensity.

    Args:
        measurement: The operators E.
        counts: Non-negative numbers in the measurement's shape. They need not be whole.
        exposure: Relative time, source strength and efficiency. Zero means not measured.
        background: Expected counts that do not come from the state.

    ``exposure`` and ``background`` may be one number, one for each setting, or one for each count.
    As attributes they have the shape of the counts, or are None. ``errors`` are the standard errors
    of expectation values, or None. ``statistics`` is "multinomial", "poisson" or "normal".

    >>> qt.Data(qt.Measurement.from_labels(list("HVDR")), [9, 1, 10, 5], exposure=[1, 1, 2, 1])
    <Data: 25 Poisson counts of shape (4,), dimension 2>
    """

    counts: Reals
    measurement: Measurement = forwarded("_model.measurement")
    exposure: Reals | None = forwarded("_model.exposure")
    background: Reals | None = forwarded("_model.background")
    errors: Reals | None = forwarded("_model.errors")
    statistics: str = forwarded("_model.statistics")
    _model: CountProblem

    def __init__(
        self,
        measurement: Measurement,
        counts: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
    ) -> None:
        model = CountProblem.checked(measurement, exposure, background)
        self._set(_model=model, counts=model.checked_counts(counts))

    @classmethod
    def _of(cls, model: CountProblem, counts: Reals) -> Self:
        """From counts that are checked already, and that nobody else holds."""
        self = cls.__new__(cls)
        self._set(_model=model, counts=counts)
        return self

    @classmethod
    def from_dict(
        cls,
        mapping: Mapping[str, Any],
        *,
        bit_order: str = "big",
        label_order: str = "big",
        r_sign: int = 1,
        readout: ArrayLike | None = None,
    ) -> Self:
        """From {"HV": 324, ...} or {"XZ": {"01": 12, ...}, ...}. Outcomes left out count zero.

        ``bit_order="little"`` reads bit strings with the first qubit last, as Qiskit writes them,
        and ``label_order="little"`` does the same for labels. ``readout`` is first qubit first.

        >>> qt.Data.from_dict({"XZ": {"01": 12}}, bit_order="little").counts
        array([[ 0.,  0., 12.,  0.]])
        """
        names = _labels_of(mapping, label_order)
        step = _ORDERS[choice("bit_order", bit_order, _ORDERS)]
        measurement = Measurement.from_labels(names, r_sign=r_sign, readout=readout)
        counts = np.zeros(measurement.shape)
        for i, (label, entry) in enumerate(mapping.items()):
            if counts.ndim == 1:
                counts[i] = number(f"mapping[{label!r}]", entry, 0)
                continue
            if not isinstance(entry, Mapping):
                raise InputError(
                    f"mapping[{label!r}] must map bit strings to counts, got {reprlib.repr(entry)}"
                )
            for bits, count in entry.items():
                outcome = _outcome(label, bits, len(names[0]), step)
                counts[i, outcome] += number(f"mapping[{label!r}][{bits!r}]", count, 0)
        return cls(measurement, counts)

    @classmethod
    def from_expectations(
        cls,
        mapping: Mapping[str, float],
        errors: Mapping[str, float] | float,
        *,
        label_order: str = "big",
    ) -> Self:
        """From Pauli expectation values such as {"XI": 0.02, "XX": 1.01}, with standard errors.

        The values may exceed 1, as they do after readout correction. They are taken as independent
        and normal, so the likelihood is weighted least squares. ``counts`` (K,) holds them.

        >>> qt.Data.from_expectations({"X": 1.01, "Y": 0.02, "Z": -0.05}, errors=0.02)
        <Data: 3 expectation values, dimension 2>
        """
        names = _labels_of(mapping, label_order)
        if isinstance(errors, Mapping) and errors.keys() != mapping.keys():
            odd = sorted(map(repr, errors.keys() ^ mapping.keys()))
            raise InputError(f"errors must have the keys of mapping, but they differ in {odd[0]}")
        values = [number(f"mapping[{key!r}]", value, -1e6, 1e6) for key, value in mapping.items()]
        each = errors if isinstance(errors, Mapping) else dict.fromkeys(mapping, errors)
        sigmas = [number(f"errors[{key!r}]", each[key], 1e-12, 1e6) for key in mapping]
        n = len(names[0])
        digits = letters.letter_indices(names, {letter: i for i, letter in enumerate(LETTERS)})
        require_size("the Pauli strings", (4**n,))
        grid = Grid((PAULIS,) * n, np.array(digits) @ 4 ** np.arange(n)[::-1], np.zeros(1, np.intp))
        observables = measurement_on(grid, flat=True, labels=names)
        return cls._of(CountProblem(observables, errors=frozen(np.array(sigmas))), np.array(values))

    def __repr__(self) -> str:
        if self.errors is not None:
            return (
                f"<Data: {self.counts.size} expectation values, dimension {self.measurement.dim}>"
            )
        return (
            f"<Data: {self.counts.sum():.10g} {self.statistics.replace('p', 'P')} counts of shape "
            f"{self.counts.shape}, dimension {self.measurement.dim}>"
        )


data_of = Data._of


def problem_of(data: object) -> CountProblem:
    """That of an argument which must be a Data."""
    return (data if type(data) is Data else instance("data", data, Data))._model


def simulate(
    state: object,
    measurement: Measurement,
    shots: ArrayLike,
    *,
    seed: Seed = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
) -> Data:
    """Random counts from a state (d,) or (d, d), in the measurement's shape.

    For complete rows, ``shots`` is the number in each setting: one number, or one for each.
    Otherwise counts are Poisson with mean  shots · exposure · Tr(E ρ). Poisson background counts
    come on top.

    >>> qt.simulate([1, 0], qt.Measurement.pauli(1), 100, seed=1).counts[2]  # along Z
    array([100.,   0.])
    """
    model = CountProblem.checked(measurement, exposure, background)
    p = measurement.probabilities(density_matrix("state", state, measurement.dim))
    counts = draw_counts(model, p, shots, seed)
    if not counts.any():
        raise InputError(f"shots={shots!r} gave no counts at all")
    return data_of(model, counts)


def _labels_of(mapping: object, label_order: str) -> tuple[str, ...]:
    if not isinstance(mapping, Mapping):
        raise wrong("mapping", "a dictionary", mapping)
    step = _ORDERS[choice("label_order", label_order, _ORDERS)]
    return tuple(label[::step] for label in letters.clean_labels(mapping, "the keys of mapping"))


def _outcome(label: str, bits: object, n: int, step: int) -> int:
    digits = bits.replace(" ", "") if isinstance(bits, str) else ""
    if len(digits) != n or set(digits) - {"0", "1"}:
        raise InputError(
            f"the outcomes of mapping[{label!r}] must be strings of {n} bits, got {bits!r}"
        )
    return int(digits[::step], 2)
