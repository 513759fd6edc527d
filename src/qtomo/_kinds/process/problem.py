"""A process experiment as a state experiment on the Choi state, S = Choi / input dimension.

Input ρ and operator E make the operator d ρᵀ ⊗ E. That is a product, so product inputs and
measurements keep the product Born map.
"""

import copy
import functools
from typing import Any

import numpy as np

from ..._engine.arrays import per_outcome
from ..._engine.constraints import TracePreserving
from ..._engine.measured import CountProblem, MeasurementModel, in_place_of
from ..._experiment.expectations import Observables
from ..._experiment.grid import Grid
from ..._experiment.indexed import axes_of, in_order
from ..._experiment.measurement import Measurement, measurement_on
from ..._experiment.preparations import joint_measurement, preparations, unspanned
from ..._experiment.uncertain import Setup
from ..._quantum.channels.channel import channel_of_state
from ..._util import ArrayLike, Complexes, Flags, Immutable, InputError, Reals
from ..._util.checks import MAX_DIMENSION, instance, real_array, require_all, require_size
from ..._util.immutable import cached_property, frozen

_TYPED_ROUNDING = 1e-3  # by which typed operators may sum to more than I: a rule of thumb


class Design(Immutable):
    """Everything about a process experiment but its counts."""

    inputs: Measurement
    measurement: Measurement
    shape: tuple[int, ...]
    exposure: Reals | None
    background: Reals | None
    sent: Reals | None
    errors: Reals | None = None  # of expectation values, which then stand in for the counts
    _cache: dict[bool, "ChoiProblem"]

    def __init__(
        self,
        inputs: object,
        measurement: Measurement,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        r_sign: int | None = None,
    ) -> None:
        instance("measurement", measurement, Measurement)
        states = preparations(inputs, measurement.r_sign if r_sign is None else r_sign)
        shape = (*states.shape, *measurement.shape)
        self._set(inputs=states, measurement=measurement, shape=shape, _cache={})
        if sent is not None and (exposure is not None or background is not None):
            raise InputError("sent cannot be combined with exposure or background")
        size = states.dim * (measurement.dim + (sent is not None))
        if size > MAX_DIMENSION:
            raise InputError(
                f"a Choi matrix of dimension {size} is beyond the limit of {MAX_DIMENSION}"
            )
        require_size("the counts", shape, 32)
        for name, given in (("exposure", exposure), ("background", background), ("sent", sent)):
            full, axes = shape[:2] if name == "sent" else shape, ("input", "setting")
            given = self.in_order(name, given)
            self._set(**{name: None if given is None else per_outcome(name, given, full, axes)})

    def in_order(self, name: str, value: Any, *lead: None) -> Any:
        """Return an indexed array in the order of the inputs and settings, after any other axes."""
        return in_order(name, value, (*lead, self.inputs, *axes_of(self.measurement)))

    @classmethod
    def of_means(
        cls, inputs: object, held: Observables, means: object, errors: object, r_sign: int
    ) -> tuple["Design", Reals]:
        """Return the design of these expectation values, and the checked values."""
        self = cls(inputs, held.measurement, r_sign=r_sign)
        values, sigmas = held.checked("means", means, errors, self.inputs)
        self._set(errors=sigmas)
        for name, each in (("exposure", held.scales), ("background", held.offsets)):
            self._set(**{name: None if each is None else np.tile(each, (self.shape[0], 1))})
        return self, values

    def with_background(self, background: Reals) -> "Design":
        """Return a design with another background, which shares the operators and their solvers."""
        other = copy.copy(self)
        vars(other).update(background=frozen(background), joint=self.joint, _cache={})
        return other

    @cached_property
    def joint(self) -> Measurement:
        """The operators d ρᵀ ⊗ E on the Choi state."""
        sink = self.measurement if self.sent is None else _with_losses(self.measurement)
        return joint_measurement(self.inputs, sink)

    def problem(self, lossy: bool) -> "ChoiProblem":
        lossy = bool(lossy) or self.sent is not None
        if lossy and self.errors is not None:
            raise InputError("expectation values say nothing of loss; lossy=True needs counts")
        if lossy not in self._cache:
            self._cache[lossy] = ChoiProblem(self, lossy)
        return self._cache[lossy]

    def undetermined(self, measured: Flags | None) -> str | None:
        """Return a sentence on what the measured outcomes leave open of the channel, or None.

        A product of inputs and settings is complete if both are.
        """
        signed = self.errors is not None
        missing = self.unspanned or MeasurementModel(self.measurement, signed).undetermined(None)
        if missing or measured is None:
            return missing
        if self.sent is None:
            return MeasurementModel(self.joint, signed).undetermined(measured)
        # Coherence with the level of the lost events means nothing, so that level is left out.
        lossless = MeasurementModel(Design(self.inputs, self.measurement).joint)
        return lossless.undetermined(measured.reshape(self.joint.shape)[:, :-1].ravel())

    def joint_counts(self, counts: Reals) -> Reals:
        """Return counts (..., *shape) in the shape of the problem, with any lost events."""
        lead = counts.shape[: counts.ndim - len(self.shape)]
        if self.sent is not None:
            seen = counts if len(self.shape) == 3 else counts[..., None]
            lost = self.sent - seen.sum(-1)
            lost[abs(lost) < 1e-12 * self.sent] = 0
            counts = np.concatenate([seen, lost[..., None]], -1)
        return counts.reshape(*lead, *self.joint.shape)

    def checked_counts(self, counts: ArrayLike) -> Reals:
        array = real_array(
            "counts", self.in_order("counts", counts), nonnegative=self.errors is None
        )
        if array.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape}, got {array.shape}")
        if not array.any() and self.errors is None:
            raise InputError("counts are all zero")
        if self.sent is not None:
            seen = array.reshape(*self.shape[:2], -1).sum(-1)
            require_all("sent", self.sent, self.sent * (1 + 1e-12) >= seen, "at least the counts")
        self.problem(False).checked_counts(self.joint_counts(array))
        return array

    def finish(self, lossy: bool, fitted: Complexes) -> Complexes:
        """Turn a stack of the problem's states into Choi matrices over the input dimension.

        Pickles of 0.1.0 call it by this name.
        """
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

    @cached_property
    def unspanned(self) -> str | None:
        """A sentence on the inputs, if they do not span the matrices."""
        return unspanned(self.inputs, "inputs", "process")


class ChoiModel(MeasurementModel):
    """The operators on the Choi state. With ``sent``, lost events go to one more output level."""

    design: Design
    lossy: bool
    is_state = False

    def __init__(self, design: Design, lossy: bool) -> None:
        super().__init__(design.joint, design.errors is not None)
        self._set(design=design, lossy=lossy, tests_all_parameters=design.sent is None)
        self._set(measures_evenly=design.sent is None)
        self._set(wrap=functools.partial(channel_of_state, design.inputs.dim))

    def undetermined(self, measured: Flags | None) -> str | None:
        return self.design.undetermined(measured)

    def operators_with(self, setup: Setup) -> Measurement:
        design = self.design
        inputs = design.inputs if setup.inputs is None else setup.inputs
        if (inputs.shape, inputs.dim) != (design.inputs.shape, design.inputs.dim):
            raise InputError(
                f"apparatus must return inputs like the data's, {design.shape[0]} of dimension "
                f"{design.inputs.dim}; got {inputs.shape[0]} of dimension {inputs.dim}"
            )
        measurement = in_place_of(design.measurement, setup.measurement)
        return joint_measurement(
            inputs, measurement if design.sent is None else _with_losses(measurement)
        )

    def in_record_shape(self, values: Reals) -> Reals:
        return (values if self.design.sent is None else values[:, :-1]).reshape(self.design.shape)

    def row_names(self) -> tuple[str, tuple[str, ...] | None]:
        return "input", self.design.inputs.labels

    def reported(self, fitted: Complexes) -> Complexes:
        return self.design.finish(self.lossy, fitted)


class ChoiProblem(CountProblem):
    """The problem of the Choi state, which preserves the trace unless the loss is unknown."""

    design: Design
    lossy: bool
    _ARGUMENTS = ("design", "lossy")

    def __init__(self, design: Design, lossy: bool) -> None:
        joint, free = design.joint, lossy and design.sent is None
        exposure, background, errors = (
            None if array is None else array.reshape(joint.shape)
            for array in (design.exposure, design.background, design.errors)
        )
        if errors is None:
            base = self.checked(joint, 1 if free and exposure is None else exposure, background)
            exposure, background = base.exposure, base.background
        super().__init__(joint, exposure, background, errors)
        self._set(design=design, lossy=lossy, model=ChoiModel(design, lossy))
        if not free:
            self._set(constraint=TracePreserving(design.inputs.dim))


def _with_losses(measurement: Measurement) -> Measurement:
    """Return each setting on one more level, with one more outcome: that nothing was counted."""
    d = measurement.dim
    operators = measurement.operators().reshape(measurement.shape[0], -1, d, d)
    wider = np.pad(operators, [(0, 0), (0, 1), (0, 1), (0, 1)])
    wider[:, -1] = np.eye(d + 1) - wider.sum(1)
    values, vectors = np.linalg.eigh(wider[:, -1])
    if values.min() < -_TYPED_ROUNDING:
        raise InputError("with sent, the operators of a setting must sum to at most the identity")
    wider[:, -1] = vectors * values.clip(0)[:, None] @ vectors.conj().swapaxes(1, 2)
    grid = Grid.single(wider.reshape(-1, d + 1, d + 1), wider.shape[:2])
    return measurement_on(grid, flat=False, complete_rows=True)
