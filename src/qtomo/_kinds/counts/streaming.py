"""A state that follows counts as they arrive."""

from __future__ import annotations

import collections
import copy
import math
from typing import Any, Self, TypeAlias, cast

import numpy as np

from ..._engine.measured import CountProblem
from ..._engine.problem import Optimum
from ..._experiment.indexed import Axis, axes_of, in_order
from ..._experiment.measurement import Measurement
from ..._util import ArrayLike, Caveat, Complexes, InputError, Reals, warn_of
from ..._util.checks import integer, number, real_array
from ..._util.immutable import cached_property
from .fitting import Fitter, engine_of, fitter_of
from .record import Data, data_of, problem_of
from .result import Fit, fit_of

_Place: TypeAlias = tuple[int, ...]


def _largest(array: Reals) -> float:
    return float(array.item(array.argmax()))  # on few numbers, far quicker than max()


class StreamingFitter:
    """Add counts or single outcomes as they come, and read the state at any time.

    Each call of ``add`` or ``add_outcome`` is one addition. A read fits what is held, and equals
    ``fit`` on ``data``. One thread at a time may use it.

    Args:
        window: Keep only this many of the latest additions.
        decay: Or multiply all earlier counts by this at each addition. They then scatter less than
            counts do, so error bars are too wide and a misfit can hide.
        options: Those of ``Fitter``. ``exposure`` and ``background`` are per unit of ``time``.

    >>> stream = qt.StreamingFitter(qt.Measurement.pauli(1), window=1000)
    >>> stream.add([90, 10], "Z")
    >>> qt.bloch(stream.rho).round(2)
    array([0. , 0. , 0.8])
    >>> stream.reset()
    >>> stream.add_outcome("Z", "1")
    >>> stream.fit().rho.diagonal().real.round(3)
    array([0., 1.])
    """

    def __init__(
        self,
        measurement: Measurement,
        *,
        window: int | None = None,
        decay: float | None = None,
        **options: Any,
    ) -> None:
        if window is not None and decay is not None:
            raise InputError("give window or decay, not both")
        self._window = None if window is None else integer("window", window)
        self._decay = 1.0 if decay is None else number("decay", decay, 1e-12, 1)
        self._fitter = Fitter(measurement, **options)
        self._base = cast(CountProblem, engine_of(self._fitter).problem)
        self._timed = self._base.noise.has_free_intensity or self._base.noise.background is not None
        self._places = {label: i for i, label in enumerate(measurement.labels or ())}
        self.reset()

    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        return axes_of(self._base.measurement)

    def __copy__(self) -> Self:
        """Return a stream that holds the same counts, and goes on by itself."""
        other = object.__new__(type(self))
        own = ("_counts", "_times", "_held", "_fitter")
        vars(other).update(vars(self), **{name: copy.copy(vars(self)[name]) for name in own})
        return other

    def reset(self) -> None:
        """Forget all counts."""
        shape = self._base.model.shape
        self._counts, self._times = np.zeros(shape), np.zeros(shape)
        self._held: collections.deque[tuple[_Place, Reals | float, _Place, float]]
        self._held = collections.deque()
        self._dropped = 0
        self._result: Fit | None = None

    def add(self, counts: ArrayLike, setting: str | int | None = None, *, time: float = 1) -> None:
        """Add counts in the measurement's shape, or a row for the setting of this label or index.

        ``time`` is how long they took. It matters for Poisson counts, and with a background.
        """
        place = () if setting is None else (self._row(setting),)
        if type(counts) is not np.ndarray:
            counts = in_order("counts", counts, self._axes[len(place) :])
        array = real_array("counts", counts, nonnegative=True)
        if array.shape != (shape := self._counts.shape[len(place) :]):
            raise InputError(f"counts must have shape {shape}, got {array.shape}")
        time = number("time", time, 0, 1e20, strict=True)
        if _largest(array) > 1e20:
            raise InputError(f"counts must be at most 1e20, got {array.max():g}")
        exposure = self._base.exposure
        if exposure is not None and array[exposure[place] == 0].any():
            raise InputError("counts must be zero where the exposure is zero")
        self._add(place, array, place, time)

    def add_outcome(self, setting: str | int, outcome: str | int) -> None:
        """Add one shot of a complete setting. The outcome is its index or its bit string."""
        if self._timed:
            raise InputError("single outcomes need complete settings; use add, with a time")
        row, width = self._row(setting), self._counts.shape[1]
        if isinstance(outcome, str) and 2 ** len(outcome) == width and not outcome.strip("01"):
            outcome = int(outcome, 2)
        self._add((row, integer("outcome", outcome, 0, width - 1)), 1.0, (row,), 1.0)

    def _row(self, setting: str | int) -> int:
        if not isinstance(setting, str):
            return integer("setting", setting, 0, len(self._counts) - 1)
        if (row := self._places.get(setting.strip().upper())) is None:
            raise InputError(f"setting must be a label of the measurement, got {setting!r}")
        return row

    def _add(self, place: _Place, counts: Reals | float, where: _Place, time: float) -> None:
        self._result = None
        if self._decay < 1:
            self._counts *= self._decay
            self._times *= self._decay
        self._apply(place, counts, where, time)
        if self._window is None:
            return
        self._held.append((place, counts, where, time))
        if len(self._held) > self._window:
            place, counts, where, time = self._held.popleft()
            self._apply(place, -counts, where, -time)
            self._dropped += 1
        if self._dropped >= self._window:  # subtraction leaves rounding errors, which would pile up
            self._counts[...] = self._times[...] = self._dropped = 0
            for addition in self._held:
                self._apply(*addition)

    def _apply(self, place: _Place, counts: Reals | float, where: _Place, time: float) -> None:
        self._counts[place] += counts
        if self._timed:
            self._times[where] += time

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimensions of the subsystems, which measures use if they are given the stream."""
        return self._base.measurement.dims

    @property
    def data(self) -> Data | None:
        """What is held now, with its weights, or None if there are no counts."""
        base, noise = self._base, self._base.noise
        # What rounding or decay has left of a count or a time is nothing.
        counts = np.where(self._counts > 1e-14 * max(1, _largest(self._counts)), self._counts, 0.0)
        if self._timed:
            times = np.where(self._times > 1e-14 * _largest(self._times), self._times, 0.0)
            counts[times == 0] = 0
            exposure = times if noise.exposure is None else times * noise.exposure
            base = CountProblem(
                base.measurement,
                exposure if noise.has_free_intensity else None,
                None if noise.background is None else times * noise.background,
            )
        return data_of(base, counts) if np.count_nonzero(counts) else None

    def fit(self) -> Fit:
        """Return the fit of what is held. Until all settings are seen, see its ``undetermined``."""
        if (result := self._latest()) is None:
            raise InputError("there are no counts to fit yet, or none above the background")
        warn_of(self._weak_signal(result))
        return result

    @property
    def rho(self) -> Complexes:
        """The current state (d, d), maximally mixed unless counts stand above the background."""
        result, d = self._with_signal(), self._base.model.dim
        return np.diag(np.full(d, 1 / d, complex)) if result is None else result.rho

    @property
    def gap(self) -> float:
        """The gap of the current state, or NaN while there is no signal to fit."""
        result = self._with_signal()
        return math.nan if result is None else result.gap

    def _with_signal(self) -> Fit | None:
        result = self._latest()
        return None if result is None or self._weak_signal(result) else result

    def _weak_signal(self, result: Fit) -> Caveat | None:
        if self._base.noise.background is None:
            return None
        problem = engine_of(self._fitter).problem  # it has kept its sum of the operators
        return Optimum(problem, result.data.counts, result.rho, result.intensity).caveat()

    def _latest(self) -> Fit | None:
        """Return the fit of what is held, which is made only if counts have come since the last."""
        if self._result is None and (data := self.data) is not None:
            problem, engine = problem_of(data), engine_of(self._fitter)
            if problem.fingerprint != cast(CountProblem, engine.problem).fingerprint:
                self._fitter = fitter_of(problem, engine.options, engine.threads)
            try:
                self._result = fit_of(data, engine_of(self._fitter).solve(data.counts, quiet=True))
            except InputError:  # the counts are valid, so they hold no signal yet
                if problem.background is None:
                    raise
        return self._result
