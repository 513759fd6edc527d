"""What links a state to its counts: operators, exposure, background and the kind of noise."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ._checks import frozen, real_array, require_all
from ._immutable import Immutable
from ._types import Complexes, Flags, Reals
from .errors import InputError
from .measurement import Measurement, require_measurement


def per_outcome(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Reals:
    """Non-negative numbers spread over the counts. One for each setting covers that whole row."""
    array = real_array(name, value, nonnegative=True)
    require_all(name, array, array < 1e30, "below 1e30")
    if array.shape == shape[:1]:
        array = array.reshape(shape[:1] + (1,) * (len(shape) - 1))
    try:
        return frozen(np.array(np.broadcast_to(array, shape), order="C"))
    except ValueError:
        raise InputError(
            f"{name} must be a number, one for each setting or of shape {shape}; "
            f"got shape {array.shape}"
        ) from None


class Model(Immutable):
    """Expected counts are intensity · exposure · Tr(E ρ) + background."""

    measurement: Measurement
    exposure: Reals | None
    background: Reals | None
    errors: Reals | None  # standard errors, which make the counts normal values
    inputs: int  # if not 0, ρ is the Choi state of a trace-preserving map from this dimension

    def __init__(
        self,
        measurement: Measurement,
        exposure: Reals | None = None,
        background: Reals | None = None,
        errors: Reals | None = None,
        inputs: int = 0,
    ) -> None:
        self._set(measurement=measurement, exposure=exposure, background=background)
        self._set(errors=errors, inputs=inputs)

    @classmethod
    def checked(
        cls, measurement: Measurement, exposure: ArrayLike | None, background: ArrayLike | None
    ) -> Self:
        shape = require_measurement(measurement).shape
        times = None if exposure is None else per_outcome("exposure", exposure, shape)
        extra = None if background is None else per_outcome("background", background, shape)
        if times is not None and not times.max() > 1e-30:
            raise InputError(
                f"exposure must be above 1e-30 somewhere, but is at most {times.max()}"
            )
        return cls(measurement, times, extra if extra is not None and extra.any() else None)

    @property
    def statistics(self) -> str:
        if self.errors is not None:
            return "normal"
        multinomial = self.exposure is None and self.measurement.complete_rows
        return "multinomial" if multinomial else "poisson"

    @cached_property
    def fingerprint(self) -> tuple[object, ...]:
        """Equal for two models of one measurement if and only if they are the same."""
        arrays = (self.exposure, self.background, self.errors)
        return self.inputs, *(None if array is None else array.tobytes() for array in arrays)

    def checked_counts(self, counts: ArrayLike) -> Reals:
        """The counts as a new read-only array, or an InputError that says what is wrong."""
        array = real_array("counts", counts, nonnegative=self.errors is None)
        if array.shape != self.measurement.shape:
            raise InputError(f"counts must have shape {self.measurement.shape}, got {array.shape}")
        if self.errors is not None:
            return frozen(array)
        if not array.any():
            raise InputError("counts are all zero")
        with np.errstate(over="ignore"):
            total = array.sum()
        if not 1e-30 < total < 1e30:
            raise InputError(f"counts must total between 1e-30 and 1e30, got {total:g}")
        if self.exposure is not None:
            possible = (self.exposure > 0) | (array == 0)
            if self.background is not None:
                possible |= self.background > 0
            require_all("counts", array, possible, "zero where the exposure is zero")
        return frozen(array)

    def gains(self, counts: Reals, intensity: float) -> Reals:
        """The factor of each Tr(E ρ) in the expected counts, broadcastable to their shape."""
        if self.statistics == "multinomial":
            signal = counts if self.background is None else counts - self.background
            totals: Reals = signal.sum(1, keepdims=True).clip(0)
            return totals
        return np.asarray(intensity if self.exposure is None else intensity * self.exposure)

    def expected(self, counts: Reals, intensity: float, rho: Complexes) -> Reals:
        mu = self.gains(counts, intensity) * self.measurement.probabilities(rho)
        return mu if self.background is None else mu + self.background

    def measured(self, counts: Reals | None = None) -> Flags | None:
        """Which outcomes were measured at all, flat, or None if all were."""
        if counts is not None and self.statistics == "multinomial":
            mask = np.repeat(self.gains(counts, 1)[:, 0] > 0, self.measurement.shape[1])
        elif self.exposure is not None:
            mask = self.exposure.ravel() > 0
        else:
            return None
        return None if mask.all() else mask


def are_probabilities(counts: Reals) -> bool:
    """Whether these are frequencies without a shot count: all at most 1, and not all whole."""
    return bool(counts.max() <= 1 + 1e-6 and (counts % 1).any())
