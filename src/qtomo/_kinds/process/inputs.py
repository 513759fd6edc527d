"""The states that are sent into a process."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._experiment.grid import Grid, real_coordinates
from ..._experiment.labels import ALIASES
from ..._experiment.measurement import Measurement, grid_of, measurement_on
from ..._quantum.inputs import density_matrix, plain_array
from ..._util import Complexes, InputError
from ..._util.checks import require_all


def preparations(inputs: Any, r_sign: int) -> Measurement:
    """The input states, held as the operators of a flat measurement."""
    if isinstance(inputs, Measurement):
        if len(inputs.shape) != 1:
            raise InputError("inputs must be a flat Measurement, with one state for each input")
        for site in grid_of(inputs).site_operators():
            traces = site.trace(0, 1, 2).real
            require_all("the traces of inputs", traces, abs(traces - 1) < 1e-6, "1")
        return inputs
    if isinstance(inputs, str) or not isinstance(inputs, Iterable) or not (given := list(inputs)):
        raise InputError(f"inputs must be a list of labels, kets or matrices, got {inputs!r}")
    if isinstance(given[0], str):
        names = [x.translate(ALIASES) if isinstance(x, str) else x for x in given]
        if names[0].strip()[:1].upper() in "XYZ":
            raise InputError(f"inputs must use the letters H, V, D, A, R, L, got {given[0]!r}")
        return Measurement.from_labels(names, r_sign=r_sign)
    dim = len(np.atleast_1d(plain_array("inputs[0]", given[0])))
    states = np.array([density_matrix(f"inputs[{i}]", x, dim) for i, x in enumerate(given)])
    return measurement_on(_factored(states), flat=True)


def _factored(states: Complexes) -> Grid:
    """A grid with one site for each qubit, if the states are products of few one-qubit states."""
    count, d = states.shape[:2]
    single = Grid.single(states, (count,))
    if d < 4 or d & (d - 1):
        return single
    sites, rows = [], np.zeros(count, np.intp)
    for before in 2 ** np.arange(d.bit_length() - 1):
        after = d // (2 * before)
        reduced = np.einsum("sanbamb->snm", states.reshape(count, *(before, 2, after) * 2))
        keys = real_coordinates(reduced).reshape(count, 4).round(11) + 0
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if len(first) > 6:
            return single
        sites.append(reduced[first])
        rows = rows * len(first) + place.ravel()
    grid = Grid(tuple(sites), rows, np.zeros(1, np.intp))
    return grid if abs(grid.operators() - states).max() < 1e-13 else single
