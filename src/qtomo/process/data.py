"""The counts of a process experiment, measured or simulated."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import generator
from .._immutable import Immutable
from .._model import Model
from .._types import Complexes, Reals, Seed
from ..errors import InputError
from ..measurement import Measurement
from ..simulation import draw_counts
from .channel import as_channel
from .design import Design


class ProcessData(Immutable):
    """The counts of one measurement on the output of each input.

    Args:
        inputs: Labels such as "HD" or "0+", kets, or density matrices.
        counts: Of shape (inputs, *measurement.shape).
        exposure, background: As for ``Data``: one number, or one for each input, for each input
            and setting, or for each count.
        sent: For a lossy process, how many were sent in each input and setting, if that is known.
        r_sign: That of input labels; by default the measurement's.
    """

    counts: Reals
    _design: Design

    def __init__(
        self,
        inputs: object,
        measurement: Measurement,
        counts: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        r_sign: int | None = None,
    ) -> None:
        design = Design(inputs, measurement, exposure, background, sent, r_sign)
        self._set(_design=design, counts=design.checked_counts(counts))

    @classmethod
    def _of(cls, design: Design, counts: Reals) -> Self:
        self = cls.__new__(cls)
        self._set(_design=design, counts=counts)
        return self

    @property
    def inputs(self) -> Complexes:
        """The input states, (inputs, d, d)."""
        return self._design.inputs.operators()

    @property
    def input_labels(self) -> tuple[str, ...] | None:
        return self._design.inputs.labels

    @property
    def measurement(self) -> Measurement:
        return self._design.measurement

    @property
    def exposure(self) -> Reals | None:
        return self._design.exposure

    @property
    def background(self) -> Reals | None:
        return self._design.background

    @property
    def sent(self) -> Reals | None:
        return self._design.sent

    def __repr__(self) -> str:
        return (
            f"<ProcessData: {self.counts.sum():.10g} counts of shape {self.counts.shape}, "
            f"dimension {self._design.inputs.dim} to {self.measurement.dim}>"
        )


def simulate_process(
    channel: object,
    inputs: object,
    measurement: Measurement,
    shots: ArrayLike,
    *,
    seed: Seed = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
) -> ProcessData:
    """Random counts, as ``simulate`` gives for the output of each input.

    For a lossy channel and complete settings, ``shots`` are sent and fewer are counted.
    """
    actual, design = (
        as_channel("channel", channel),
        Design(inputs, measurement, exposure, background),
    )
    n, m = design.inputs.dim, measurement.dim
    if (actual.input_dim, actual.output_dim) != (n, m):
        raise InputError(f"channel must be from dimension {n} to {m}, got {actual!r}")
    if not actual.is_cp() or np.linalg.eigvalsh(actual.transmission)[-1] > 1 + 1e-9:
        raise InputError("channel must be completely positive, and must not increase the trace")
    joint = design.model(False)
    p = joint.measurement._grid.born().apply(actual.choi / n).reshape(design.shape)
    multinomial = joint.statistics == "multinomial"
    rng, counts = generator(seed), np.zeros(design.shape)
    if multinomial and not actual.is_tp():
        p = np.concatenate([p, 1 - p.sum(-1, keepdims=True)], -1)
        sent = np.broadcast_to(shots, design.shape[:2])
        design = Design(design.inputs, measurement, exposure, background, sent)
    for i, row in enumerate(p):
        times, extra = (None if x is None else x[i] for x in (design.exposure, design.background))
        drawn = draw_counts(Model(measurement, times, extra), row, shots, rng)
        counts[i] = drawn[..., : design.shape[-1]]
    return ProcessData._of(design, design.checked_counts(counts))
