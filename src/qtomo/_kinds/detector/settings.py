"""The rotations that come before a detector."""

import functools
import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from ..._experiment.grid import Grid, require_limits
from ..._experiment.labels import SETTINGS, clean_labels, letter_indices, qubit_kets
from ..._experiment.measurement import Measurement, measurement_on
from ..._quantum.inputs import plain_array
from ..._util import Complexes, InputError
from ..._util.checks import complex_array, qubit_count, require_size


class Settings(NamedTuple):
    unitaries: Complexes | None  # None for the detector alone
    labels: tuple[str, ...] | None

    @classmethod
    def checked(cls, given: Any, dim: int) -> Self:
        if given is None:
            n = qubit_count("without settings, the detector", dim)
            given = [*map("".join, itertools.product(SETTINGS, repeat=n))]
        if isinstance(given, list | tuple) and given and isinstance(given[0], str):
            labels = clean_labels(given, "settings")
            if 2 ** len(labels[0]) != dim:
                raise InputError(f"settings must be for dimension {dim}, got {labels[0]!r}")
            require_size("the settings", (len(labels), dim, dim))
            turns = qubit_kets().conj().reshape(3, 2, 2)
            places = letter_indices(labels, {x: i for i, x in enumerate(SETTINGS)})
            return cls(np.array([functools.reduce(np.kron, turns[x]) for x in places]), labels)
        unitaries = complex_array("settings", plain_array("settings", given))
        if unitaries.shape[1:] != (dim, dim) or not len(unitaries):
            raise InputError(
                f"settings must be labels, or of shape (S, {dim}, {dim}); got {unitaries.shape}"
            )
        misses = abs(unitaries @ unitaries.conj().swapaxes(1, 2) - np.eye(dim)).max((1, 2))
        if misses.max() > 5e-4:
            raise InputError(f"settings must be unitary, but settings[{misses.argmax()}] is not")
        return cls(unitaries, None)

    def before(self, effects: Complexes) -> Measurement:
        shape = (1 if self.unitaries is None else len(self.unitaries), *effects.shape)
        require_limits(shape[-1], shape[0] * shape[1])
        require_size("the operators", shape)
        if self.unitaries is not None:
            turns = self.unitaries[:, None]
            effects = turns.conj().swapaxes(2, 3) @ effects @ turns
        grid = Grid.single(np.array(effects, complex).reshape(-1, *shape[2:]), shape[:2])
        return measurement_on(grid, flat=False, complete_rows=True, labels=self.labels)
