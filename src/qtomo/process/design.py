"""A process experiment as a state experiment on the Choi state, S = Choi / input dimension.

Input ρ and operator E make the operator d ρᵀ ⊗ E. That is a product, so product inputs and
measurements keep the product Born map.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array, require_all, require_size
from .._completeness import undetermined
from .._grid import Grid, real_coordinates
from .._immutable import Immutable
from .._model import Model, per_outcome
from .._state_input import density_matrix, plain_array
from .._types import Complexes, Flags, Reals
from ..errors import InputError
from ..measurement import Measurement, require_measurement

_ALIASES = str.maketrans("01+-", "HVDA")


def preparations(inputs: Any, r_sign: int) -> Measurement:
    """The input states, held as the operators of a flat measurement."""
    if isinstance(inputs, Measurement):
        if len(inputs.shape) != 1:
            raise InputError("inputs must be a flat Measurement, with one state for each input")
        for site in inputs._grid.site_operators():
            traces = site.trace(0, 1, 2).real
            require_all("the traces of inputs", traces, abs(traces - 1) < 1e-6, "1")
        return inputs
    if isinstance(inputs, str) or not isinstance(inputs, Iterable) or not (given := list(inputs)):
        raise InputError(f"inputs must be a list of labels, kets or matrices, got {inputs!r}")
    if isinstance(given[0], str):
        names = [x.translate(_ALIASES) if isinstance(x, str) else x for x in given]
        if names[0].strip()[:1].upper() in "XYZ":
            raise InputError(f"inputs must use the letters H, V, D, A, R, L, got {given[0]!r}")
        return Measurement.from_labels(names, r_sign=r_sign)
    dim = len(np.atleast_1d(plain_array("inputs[0]", given[0])))
    states = np.array([density_matrix(f"inputs[{i}]", x, dim) for i, x in enumerate(given)])
    return Measurement._make(_factored(states), flat=True)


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


class Design(Immutable):
    """Everything about a process experiment but its counts."""

    inputs: Measurement
    measurement: Measurement
    shape: tuple[int, ...]
    exposure: Reals | None
    background: Reals | None
    sent: Reals | None
    _cache: dict[Any, Any]

    def __init__(
        self,
        inputs: object,
        measurement: Measurement,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        r_sign: int | None = None,
    ) -> None:
        require_measurement(measurement)
        states = preparations(inputs, measurement.r_sign if r_sign is None else r_sign)
        shape = (*states.shape, *measurement.shape)
        self._set(inputs=states, measurement=measurement, shape=shape, _cache={})
        if sent is not None and (exposure is not None or background is not None):
            raise InputError("sent cannot be combined with exposure or background")
        size = states.dim * (measurement.dim + (sent is not None))
        if size > 1024:
            raise InputError(f"a Choi matrix of dimension {size} is beyond the limit of 1024")
        require_size("the counts", shape, 32)
        self._set(
            exposure=None if exposure is None else _spread("exposure", exposure, shape),
            background=None if background is None else _spread("background", background, shape),
            sent=None if sent is None else _spread("sent", sent, shape[:2]),
        )

    @cached_property
    def _joint(self) -> Measurement:
        source, sink = self.inputs._grid, self.measurement
        if self.sent is not None:
            sink = _with_losses(sink)
        sites = [site.swapaxes(1, 2) * site.shape[1] for site in source.site_operators()]
        grid = Grid.product([Grid(tuple(sites), source.rows, source.columns), sink._grid])
        return Measurement._make(grid, flat=len(sink.shape) == 1, complete_rows=sink.complete_rows)

    def model(self, lossy: bool) -> Model:
        """That of the Choi state. With ``sent``, lost events go to one more output level."""
        if lossy not in self._cache:
            joint, free = self._joint, lossy and self.sent is None
            exposure, background = (
                None if array is None else array.reshape(joint.shape)
                for array in (self.exposure, self.background)
            )
            base = Model.checked(joint, 1 if free and exposure is None else exposure, background)
            inputs = 0 if free else self.inputs.dim
            self._cache[lossy] = Model(joint, base.exposure, base.background, inputs=inputs)
        model: Model = self._cache[lossy]
        return model

    def joint_counts(self, counts: Reals) -> Reals:
        """Counts (..., *shape) in the shape of the model."""
        lead = counts.shape[: counts.ndim - len(self.shape)]
        if self.sent is not None:
            seen = counts if len(self.shape) == 3 else counts[..., None]
            lost = self.sent - seen.sum(-1)
            lost[abs(lost) < 1e-12 * self.sent] = 0
            counts = np.concatenate([seen, lost[..., None]], -1)
        return counts.reshape(*lead, *self._joint.shape)

    def checked_counts(self, counts: ArrayLike) -> Reals:
        array = real_array("counts", counts, nonnegative=True)
        if array.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape}, got {array.shape}")
        if not array.any():
            raise InputError("counts are all zero")
        if self.sent is not None:
            seen = array.reshape(*self.shape[:2], -1).sum(-1)
            require_all("sent", self.sent, self.sent * (1 + 1e-12) >= seen, "at least the counts")
        self.model(False).checked_counts(self.joint_counts(array))
        return array

    def finish(self, lossy: bool, fitted: Complexes) -> Complexes:
        """From a stack of the model's states to Choi matrices over the input dimension."""
        n, m = self.inputs.dim, self.measurement.dim
        if self.sent is not None:
            blocks = fitted.reshape(-1, n, m + 1, n, m + 1)[:, :, :m, :, :m]
            return blocks.reshape(-1, n * m, n * m)
        if not lossy:
            return fitted
        # The overall rate cannot be told from the source's, so the best input gets through fully.
        partial = np.nan_to_num(fitted).reshape(-1, n, m, n, m).trace(0, 2, 4)
        scaled: Complexes = fitted / (n * np.linalg.eigvalsh(partial)[:, -1:, None].clip(1e-300))
        return scaled

    def undetermined(self, model: Model, measured: Flags | None) -> str | None:
        """A product is complete if its factors are. Coherence with the lost level means nothing."""
        missing = self.unspanned or undetermined(Model(self.measurement), None)
        if missing or measured is None:
            return missing
        if self.sent is not None:
            joint = Design(self.inputs, self.measurement).model(False)
            rows = measured.reshape(model.measurement.shape)[:, :-1]
            return undetermined(joint, rows.ravel())
        return undetermined(model, measured)

    @cached_property
    def unspanned(self) -> str | None:
        """A sentence on the inputs, if they do not span the matrices."""
        grid, d = self.inputs._grid, self.inputs.dim
        rank = np.linalg.matrix_rank(grid.dense_rows().reshape(-1, d * d), 1e-7)
        if rank == d * d:
            return None
        return f"the inputs span only {rank} of {d * d} dimensions, so the process is not unique"


def _spread(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Reals:
    """One number, one for each input, one for each input and setting, or one for each count."""
    array = real_array(name, value)
    if array.shape == shape[: array.ndim]:
        array = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    return per_outcome(name, array, shape)


def _with_losses(measurement: Measurement) -> Measurement:
    """Each setting on one more level, with one more outcome: that nothing was counted."""
    d = measurement.dim
    operators = measurement.operators().reshape(measurement.shape[0], -1, d, d)
    wider = np.pad(operators, [(0, 0), (0, 1), (0, 1), (0, 1)])
    wider[:, -1] = np.eye(d + 1) - wider.sum(1)
    values, vectors = np.linalg.eigh(wider[:, -1])
    if values.min() < -1e-3:
        raise InputError("with sent, the operators of a setting must sum to at most the identity")
    wider[:, -1] = vectors * values.clip(0)[:, None] @ vectors.conj().swapaxes(1, 2)
    return Measurement._make(
        Grid.single(wider.reshape(-1, d + 1, d + 1), wider.shape[:2]),
        flat=False,
        complete_rows=True,
    )
