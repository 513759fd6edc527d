"""The problem of counts on a Measurement."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.born import Born
from .._core.newton import Tables
from .._core.solving import Cost, Inversion
from .._experiment.completeness import left_open
from .._experiment.measurement import Measurement, cache_of, grid_of, unchecked_probabilities
from .._experiment.repeats import signatures
from .._quantum.traits import qudit_traits
from .._util import ArrayLike, Complexes, DataWarning, Flags, InputError, Reals, frozen, warn
from .._util.checks import instance, real_array, require_all
from .engine import Engine, rough_fit
from .options import FitOptions
from .problem import Problem
from .result import Solution

_KEPT_ENGINES, _KEPT_OUTCOMES = 16, 2**13


def per_outcome(
    name: str, value: ArrayLike, shape: tuple[int, ...], axes: tuple[str, ...] = ("setting",)
) -> Reals:
    """Non-negative numbers spread over the counts. Fewer axes are the first, if they suit."""
    array = real_array(name, value, nonnegative=True)
    require_all(name, array, array < 1e30, "below 1e30")
    if 0 < array.ndim < len(shape) and array.shape == shape[: array.ndim]:
        if array.shape == shape[-array.ndim :] and array.min() < array.max():
            warn(
                f"{name} of shape {array.shape} suits both the rows and the columns of {shape}, "
                f"and is taken as one for each {' and '.join(axes[: array.ndim])}; to settle it, "
                f"give it {len(shape)} axes, as in {name}[..., None] or {name}[None]",
                DataWarning,
            )
        array = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    try:
        return frozen(np.array(np.broadcast_to(array, shape), order="C"))
    except ValueError:
        raise InputError(
            f"{name} must be a number, one for each setting or of shape {shape}; "
            f"got shape {array.shape}"
        ) from None


def in_place_of(nominal: Measurement, given: object) -> Measurement:
    """What an ``apparatus`` returned, if it can stand for the nominal measurement."""
    true = instance("what apparatus returns", given, Measurement)
    if (true.shape, true.dim) != (nominal.shape, nominal.dim):
        raise InputError(
            f"apparatus must return a measurement like the data's, of shape {nominal.shape} in "
            f"dimension {nominal.dim}; got {true.shape} in dimension {true.dim}. Make "
            "the data with its own measurement, such as that of detector.after()"
        )
    return true


class CountProblem(Problem):
    """Its operators are a measurement's. Arrays from users go through ``checked``."""

    measurement: Measurement

    def __init__(
        self,
        measurement: Measurement,
        exposure: Reals | None = None,
        background: Reals | None = None,
        errors: Reals | None = None,
    ) -> None:
        counted = "multinomial" if exposure is None and measurement.complete_rows else "poisson"
        self._set(exposure=exposure, background=background, errors=errors)
        vars(self).update(measurement=measurement, dim=measurement.dim, shape=measurement.shape)
        vars(self)["statistics"] = counted if errors is None else "normal"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of 0.1.0 lack the fields that follow from these."""
        given = (state[name] for name in ("measurement", "exposure", "background", "errors"))
        CountProblem.__init__(self, *given)
        self._set(**state)

    @staticmethod
    def checked(
        measurement: Measurement, exposure: ArrayLike | None, background: ArrayLike | None
    ) -> "CountProblem":
        shape = instance("measurement", measurement, Measurement).shape
        times = None if exposure is None else per_outcome("exposure", exposure, shape)
        extra = None if background is None else per_outcome("background", background, shape)
        if times is not None and not times.max() > 1e-30:
            raise InputError(
                f"exposure must be above 1e-30 somewhere, but is at most {times.max()}"
            )
        return CountProblem(
            measurement, times, extra if extra is not None and extra.any() else None
        )

    def checked_counts(self, counts: ArrayLike) -> Reals:
        """The counts as a new read-only array, or an InputError that says what is wrong."""
        array = real_array("counts", counts, nonnegative=self.errors is None)
        if self.shape == (1, *array.shape):  # the only setting
            array = array.reshape(self.shape)
        if array.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape}, got {array.shape}")
        if self.errors is not None:
            return frozen(array)
        if not array.any():
            raise InputError("counts are all zero")
        with np.errstate(over="ignore"):
            total = array.sum()
        if not 1e-30 < total < 1e30:
            raise InputError(f"counts must total between 1e-30 and 1e30, got {total:g}")
        if array.ndim == 1 and total == array.size and array.min() == 1 and self._are_shots():
            warn(
                "every count is 1, as if each projection were the result of a single shot; but "
                "projections are taken as counted for equal times, which hides how often each "
                "came. Tally the shots by setting and outcome, as for Data.from_dict",
                DataWarning,
            )
        if self.exposure is not None:
            possible = (self.exposure > 0) | (array == 0)
            if self.background is not None:
                possible |= self.background > 0
            require_all("counts", array, possible, "zero where the exposure is zero")
        return frozen(array)

    def _are_shots(self) -> bool:
        """Whether the operators repeat, or outnumber those of all Pauli settings."""
        size = self.shape[0]
        many = size > 6 ** math.log2(self.dim) + 0.5
        return many or len(np.unique(signatures(self.born()), axis=0)) < size

    def born(self, whitening: Complexes | None = None) -> Born:
        return grid_of(self.measurement).born(whitening)

    def inversion(self, cost: Cost, whitening: Complexes | None) -> Inversion:
        grid = grid_of(self.measurement)
        # Observables are fitted too few times for their pseudo-inverse to pay.
        if self.errors is not None and len(grid.sites) == 1 and not self.measurement.labels:
            return Inversion(cost)
        return Inversion(cost, grid.dual(whitening, self.measured()))

    def newton_tables(self, whitening: Complexes | None) -> Tables:
        return grid_of(self.measurement).newton_tables(whitening, self.measured())

    def work(self) -> int:
        return math.prod(self.shape) if len(self.measurement.dims) > 1 else super().work()

    def probabilities(self, rho: Complexes) -> Reals:
        return unchecked_probabilities(self.measurement, rho)

    def probabilities_with(self, measurement: object, rho: Complexes) -> Reals:
        return in_place_of(self.measurement, measurement).probabilities(rho)

    def row_names(self) -> tuple[str, tuple[str, ...] | None]:
        return "setting", self.measurement.labels

    def wrapper(self) -> Callable[[Complexes], Any] | None:
        return qudit_traits(self.measurement.dims)

    def undetermined(self, measured: Flags | None) -> str | None:
        def invert(probabilities: Reals, mask: Reals, steps: int) -> Complexes:
            options = FitOptions("linear", max_iterations=steps)
            if self.errors is not None:
                exact = CountProblem(self.measurement, errors=mask)
                return rough_fit(exact, probabilities, options)[0]
            masked = CountProblem(self.measurement, mask)
            rho, intensity = rough_fit(masked, probabilities.clip(0) * mask, options)
            return rho * intensity

        cache = cache_of(self.measurement) if measured is None else {}
        if (text := cache.get("undetermined", "")) == "":
            text = left_open(self.measurement, measured, self.errors is not None, invert)
            cache["undetermined"] = text
        return str(text) if text else None

    @cached_property
    def fingerprint(self) -> tuple[object, ...]:
        """Equal for two problems of one measurement if and only if they are the same."""
        arrays = (self.exposure, self.background, self.errors)
        return self.inputs, *(None if array is None else array.tobytes() for array in arrays)

    def solve(self, counts: Reals, options: tuple[Any, ...], threads: int | None) -> Solution:
        """One fit, with the unchecked options of ``FitOptions`` in order.

        A small problem's engine is kept with its measurement, since making it takes many fits.
        """
        _, _, _, rank, start, tol, beta, steps, seconds = options
        cache, keep = cache_of(self.measurement), start is None
        # The types keep True, which is refused, from finding the engine for 1.
        types = type(rank), type(tol), type(beta), type(steps), type(seconds), type(threads)
        key = options, threads, types, self.fingerprint
        try:
            # Taken out while in use, so that another thread makes its own.
            engine: Engine | None = cache.pop(key, None) if keep else None
        except TypeError:
            engine = None
        engine = engine or Engine(self, FitOptions.checked(self.dim, *options), threads)
        solution = engine.solve(counts)
        if keep and counts.size <= _KEPT_OUTCOMES and not engine.attended:
            if len(cache) >= _KEPT_ENGINES:
                cache.clear()
            cache[key] = engine
        return solution
