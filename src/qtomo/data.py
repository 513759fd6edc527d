"""Counts, together with the measurement and apparatus that gave them."""

import reprlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import labels as letters
from ._checks import choice, frozen, number, require_size
from ._grid import Grid
from ._immutable import Immutable
from ._model import Model
from ._types import Reals
from .errors import InputError
from .measurement import Measurement
from .paulis import LETTERS, PAULIS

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
    """

    counts: Reals
    _model: Model

    def __init__(
        self,
        measurement: Measurement,
        counts: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
    ) -> None:
        model = Model.checked(measurement, exposure, background)
        self._set(_model=model, counts=model.checked_counts(counts))

    @classmethod
    def _of(cls, model: Model, counts: Reals) -> Self:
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

        >>> Data.from_dict({"XZ": {"01": 12}}, bit_order="little").counts
        array([[ 0.,  0., 12.,  0.]])
        """
        names = _labels_of(mapping, label_order)
        step = _ORDERS[choice("bit_order", bit_order, _ORDERS)]
        measurement = Measurement.from_labels(names, r_sign=r_sign, readout=readout)
        counts = np.zeros(measurement.shape)
        for i, (label, entry) in enumerate(mapping.items()):
            if counts.ndim == 1:
                counts[i] = _count(f"mapping[{label!r}]", entry)
                continue
            if not isinstance(entry, Mapping):
                raise InputError(
                    f"mapping[{label!r}] must map bit strings to counts, got {reprlib.repr(entry)}"
                )
            for bits, count in entry.items():
                outcome = _outcome(label, bits, len(names[0]), step)
                counts[i, outcome] += _count(f"mapping[{label!r}][{bits!r}]", count)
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
        and normal, so the likelihood is weighted least squares. ``counts`` holds them.
        """
        names = _labels_of(mapping, label_order)
        if isinstance(errors, Mapping) and errors.keys() != mapping.keys():
            odd = sorted(map(repr, errors.keys() ^ mapping.keys()))
            raise InputError(f"errors must have the keys of mapping, but they differ in {odd[0]}")
        values = [number(f"mapping[{key!r}]", value, -1e6, 1e6) for key, value in mapping.items()]
        sigmas = [
            number(
                f"errors[{key!r}]",
                errors[key] if isinstance(errors, Mapping) else errors,
                1e-12,
                1e6,
            )
            for key in mapping
        ]
        n = len(names[0])
        digits = letters.letter_indices(names, {letter: i for i, letter in enumerate(LETTERS)})
        require_size("the Pauli strings", (4**n,))
        grid = Grid((PAULIS,) * n, np.array(digits) @ 4 ** np.arange(n)[::-1], np.zeros(1, np.intp))
        observables = Measurement._make(grid, flat=True, labels=names)
        return cls._of(Model(observables, errors=frozen(np.array(sigmas))), np.array(values))

    @property
    def measurement(self) -> Measurement:
        return self._model.measurement

    @property
    def exposure(self) -> Reals | None:
        """In the shape of the counts, or None."""
        return self._model.exposure

    @property
    def background(self) -> Reals | None:
        """In the shape of the counts, or None if there is none."""
        return self._model.background

    @property
    def errors(self) -> Reals | None:
        """The standard errors of expectation values, or None for counts."""
        return self._model.errors

    @property
    def statistics(self) -> str:
        """How the counts scatter: "multinomial", "poisson" or "normal"."""
        return self._model.statistics

    def __repr__(self) -> str:
        if self.errors is not None:
            return (
                f"<Data: {self.counts.size} expectation values, dimension {self.measurement.dim}>"
            )
        return (
            f"<Data: {self.counts.sum():.10g} {self.statistics.replace('p', 'P')} counts of shape "
            f"{self.counts.shape}, dimension {self.measurement.dim}>"
        )


def require_data(value: object) -> Data:
    if not isinstance(value, Data):
        raise InputError(f"data must be a Data, got {reprlib.repr(value)}")
    return value


def _labels_of(mapping: object, label_order: str) -> tuple[str, ...]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"mapping must be a dictionary, got {reprlib.repr(mapping)}")
    step = _ORDERS[choice("label_order", label_order, _ORDERS)]
    return tuple(label[::step] for label in letters.clean_labels(mapping, "the keys of mapping"))


def _count(name: str, value: object) -> float:
    return number(name, value, 0)


def _outcome(label: str, bits: object, n: int, step: int) -> int:
    digits = bits.replace(" ", "") if isinstance(bits, str) else ""
    if len(digits) != n or set(digits) - {"0", "1"}:
        raise InputError(
            f"the outcomes of mapping[{label!r}] must be strings of {n} bits, got {bits!r}"
        )
    return int(digits[::step], 2)
