"""The counts of a process experiment, measured or simulated."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from ..._engine.measured import CountProblem
from ..._engine.simulation import draw_counts
from ..._experiment.expectations import pauli_strings
from ..._experiment.labels import clean_labels
from ..._experiment.measurement import Measurement
from ..._quantum.channels.channel import as_channel
from ..._util import ArrayLike, Complexes, InputError, Reals, Record, Seed
from ..._util.checks import generator, real_array, require_all
from ..._util.immutable import forwarded
from .problem import Design


class ProcessData(Record):
    """The counts of one measurement on the output of each input.

    Args:
        inputs: Labels such as "HD" or "0+", kets (inputs, d) or density matrices (inputs, d, d).
        counts: Of shape (inputs, *measurement.shape).
        exposure, background: As for ``Data``: one number, or one for each input, for each input
            and setting, or for each count.
        sent: For a lossy process, how many were sent in each input and setting, if that is known.
        r_sign: That of input labels; by default the measurement's.

    >>> qt.ProcessData(list("01+R"), qt.Measurement.pauli(1), np.ones((4, 3, 2)))
    <ProcessData: 24 counts of shape (4, 3, 2), dimension 2 to 2>
    """

    counts: Reals
    input_labels: tuple[str, ...] | None = forwarded("_design.inputs.labels")
    measurement: Measurement = forwarded("_design.measurement")
    exposure: Reals | None = forwarded("_design.exposure")
    background: Reals | None = forwarded("_design.background")
    sent: Reals | None = forwarded("_design.sent")
    errors: Reals | None = forwarded("_design.errors")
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
    def _of(cls, design: Design, counts: ArrayLike) -> Self:
        self = cls.__new__(cls)
        self._set(_design=design, counts=design.checked_counts(counts))
        return self

    @classmethod
    def from_expectations(
        cls,
        inputs: object,
        observables: Iterable[str],
        values: ArrayLike,
        errors: ArrayLike,
        *,
        r_sign: int = 1,
    ) -> Self:
        """From the means (inputs, K) of K Pauli strings in each output, with standard errors.

        ``errors`` is one number or one for each value. Both are taken as by
        ``Data.from_expectations``, and ``counts`` holds the values.

        >>> flip = [[0, 0, -1], [0, 0, 1], [1, 0, 0], [0, -1, 0]]
        >>> qt.ProcessData.from_expectations(list("HVDR"), list("XYZ"), flip, 0.01)
        <ProcessData: 12 expectation values, dimension 2 to 2>
        """
        strings = pauli_strings(clean_labels(observables, "observables"))
        means = real_array("values", values)
        require_all("values", means, abs(means) <= 1e6, "at most 1e6 in size")
        sigmas = real_array("errors", errors)
        return cls._of(Design(inputs, strings, r_sign=r_sign, errors=sigmas), means)

    @property
    def inputs(self) -> Complexes:
        """The input states, (inputs, d, d)."""
        return self._design.inputs.operators()

    def _headline(self) -> str:
        held = f"{self.counts.sum():.10g} counts of shape {self.counts.shape}"
        if self.errors is not None:
            held = f"{self.counts.size} expectation values"
        return f"{held}, dimension {self._design.inputs.dim} to {self.measurement.dim}"


# For the rest of the package. As members, these would be public.
process_data_of = ProcessData._of
design_of: Callable[[ProcessData], Design] = operator.attrgetter("_design")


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
    """Random counts (inputs, *measurement.shape), as ``simulate`` gives for each output.

    For a lossy channel and complete settings, ``shots`` are sent and fewer are counted.

    >>> flip = qt.channels.bit_flip(1)
    >>> qt.simulate_process(flip, list("HVDR"), qt.Measurement.pauli(1), 100).counts[0, 2]
    array([  0., 100.])
    """
    actual = as_channel("channel", channel)
    design = Design(inputs, measurement, exposure, background)
    n, m = design.inputs.dim, measurement.dim
    if (actual.input_dim, actual.output_dim) != (n, m):
        raise InputError(f"channel must be from dimension {n} to {m}, got {actual!r}")
    if not actual.is_cp() or np.linalg.eigvalsh(actual.transmission)[-1] > 1 + 1e-9:
        raise InputError("channel must be completely positive, and must not increase the trace")
    joint = design.problem(False)
    p = joint.born().apply(actual.choi / n).reshape(design.shape)
    multinomial = joint.statistics == "multinomial"
    rng, counts = generator(seed), np.zeros(design.shape)
    if multinomial and not actual.is_tp():
        p = np.concatenate([p, 1 - p.sum(-1, keepdims=True)], -1)
        sent = np.broadcast_to(shots, design.shape[:2])
        design = Design(design.inputs, measurement, exposure, background, sent)
    for i, row in enumerate(p):
        times, extra = (None if x is None else x[i] for x in (design.exposure, design.background))
        drawn = draw_counts(CountProblem(measurement, times, extra), row, shots, rng)
        counts[i] = drawn[..., : design.shape[-1]]
    return process_data_of(design, counts)
