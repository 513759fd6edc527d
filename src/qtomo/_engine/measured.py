"""The problem of counts, or of mean values, that were taken with a Measurement."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, cast

import numpy as np

from .._core.born import Born
from .._core.newton import LARGEST
from .._core.records import extremes
from .._core.solving import ArraySolver, Cost, Inversion
from .._experiment.completeness import describe_undetermined
from .._experiment.indexed import axes_of, in_order
from .._experiment.measurement import Measurement, cache_of, grid_of, unchecked_probabilities
from .._experiment.repeats import signatures
from .._experiment.uncertain import Setup, setup_of
from .._quantum.traits import qudit_traits
from .._util import ArrayLike, Complexes, DataWarning, Flags, InputError, Reals, frozen, warn
from .._util.checks import instance, real_array, require_all
from .._util.immutable import cached_property, forwarded
from .arrays import per_outcome
from .constraints import UNIT_TRACE
from .engine import Engine, unchecked_fit
from .linear_model import LinearModel
from .noise.base import Noise
from .noise.counting import Multinomial, Poisson
from .noise.normal import Normal
from .options import FitOptions
from .problem import Problem
from .result import Solution

# A measurement keeps so many engines, of up to so many outcomes and this dimension. That bounds
# their memory, and a larger engine is quick to make beside its fit.
_KEPT_ENGINES, _KEPT_OUTCOMES, _KEPT_DIMENSION = 16, 2**13, 32
_KEPT_ENTRIES, _KEPT_SIDE = 2**16, 64  # Up to six qubits, it keeps what error bars need too.
_WHITENED_ENTRIES = 2**15  # Up to here a dense Born map has its own copy of the operators.
# The engines that serve the first fit of any measurement, by the sizes and the options.
_SPARE_ENGINES: dict[Any, Engine] = {}
_REMEDY = " (to fit those too, see fit(apparatus=) and drift='fit', or --apparatus)"


def in_place_of(nominal: Measurement, true: Measurement) -> Measurement:
    """Return the measurement that an ``apparatus`` gave, if it can stand for the nominal one."""
    if (true.shape, true.dim) != (nominal.shape, nominal.dim):
        raise InputError(
            f"apparatus must return a measurement like the data's, of shape {nominal.shape} in "
            f"dimension {nominal.dim}; got {true.shape} in dimension {true.dim}. Make "
            "the data with its own measurement, such as that of detector.after(), or give wave "
            "plates the data's detectors="
        )
    return true


def _per_count(name: str, value: ArrayLike, measurement: Measurement) -> Reals:
    if type(value) is not np.ndarray:
        value = in_order(name, value, axes_of(measurement))
    return per_outcome(name, value, measurement.shape)


def counting_noise(
    measurement: Measurement, exposure: Reals | None = None, background: Reals | None = None
) -> Multinomial | Poisson:
    """Return the noise of counts: multinomial for complete settings without an exposure."""
    if exposure is None and measurement.complete_rows:
        return Multinomial(measurement.shape[0], background)
    return Poisson(exposure, background)


class MeasurementModel(LinearModel):
    """The operators of a measurement. ``signed`` says that they are observables, of any sign."""

    measurement: Measurement
    signed: bool
    allows_newton = measures_evenly = True

    def __init__(self, measurement: Measurement, signed: bool = False) -> None:
        fields = vars(self)  # set one by one, since every new Data waits for this
        fields["measurement"], fields["signed"] = measurement, signed
        fields["dim"], fields["shape"] = measurement.dim, measurement.shape

    def born(self, whitening: Complexes | None = None) -> Born:
        return grid_of(self.measurement).born(whitening)

    def inversion(
        self, cost: Cost, whitening: Complexes | None, measured: Flags | None
    ) -> Inversion:
        grid = grid_of(self.measurement)
        # Observables are fitted too few times for their pseudo-inverse to pay.
        if self.signed and len(grid.sites) == 1 and not self.measurement.labels:
            return Inversion(cost)
        return Inversion(cost, grid.dual(whitening, measured))

    def dual(self) -> Born | None:
        return grid_of(self.measurement).dual(None, None)

    @property
    def is_small_table(self) -> bool:
        """Whether the operators are a small product, or few enough to be whitened one by one."""
        size, is_product = math.prod(self.shape), len(grid_of(self.measurement).sites) > 1
        if is_product:
            return size <= _KEPT_OUTCOMES and self.dim <= _KEPT_DIMENSION
        return size * self.dim * self.dim <= _WHITENED_ENTRIES

    def cache(self) -> dict[Any, Any]:
        is_small = self.dim <= _KEPT_SIDE and math.prod(self.shape) <= _KEPT_ENTRIES
        return cache_of(self.measurement) if is_small else {}

    def work(self) -> int:
        return math.prod(self.shape) if len(grid_of(self.measurement).sites) > 1 else super().work()

    def probabilities(self, rho: Complexes) -> Reals:
        return unchecked_probabilities(self.measurement, rho)

    def probabilities_of_each(self, stack: Complexes) -> Reals:
        return unchecked_probabilities(self.measurement, stack)

    def operators_with(self, setup: Setup) -> Measurement:
        """Return the operators that stand in place of this model's for another apparatus."""
        if setup.inputs is not None:
            raise InputError(
                "apparatus must return a Measurement alone, since a state has no inputs"
            )
        return in_place_of(self.measurement, setup.measurement)

    def probabilities_with(self, apparatus: object, rho: Complexes) -> Reals:
        return self.operators_with(setup_of(apparatus)).probabilities(rho)

    @property
    def remedy(self) -> str:  # type: ignore[override]
        return "" if self.signed else _REMEDY

    def row_names(self) -> tuple[str, tuple[str, ...] | None]:
        return "setting", self.measurement.labels

    @cached_property
    def wrap(self) -> Callable[[Complexes], Any] | None:  # type: ignore[override]
        return qudit_traits(self.measurement.dims)

    def undetermined(self, measured: Flags | None) -> str | None:
        def invert(probabilities: Reals, mask: Reals, steps: int) -> Complexes:
            noise = Normal(mask) if self.signed else Poisson(mask)
            values = probabilities if self.signed else probabilities.clip(0) * mask
            problem = Problem(MeasurementModel(self.measurement, self.signed), noise)
            at = unchecked_fit(problem, values, FitOptions("linear", max_iterations=steps))
            return at.rho * at.intensity

        # The answer for all outcomes is kept, and so is the latest for a few of them.
        cache = cache_of(self.measurement)
        mask = None if measured is None else measured.tobytes()
        name = "undetermined" if measured is None else "undetermined in part"
        if (known := cache.get(name)) is None or known[0] != mask:
            known = mask, describe_undetermined(self.measurement, measured, self.signed, invert)
            if measured is None or measured.size <= _KEPT_OUTCOMES:
                cache[name] = known
        return str(known[1]) if known[1] else None


class CountProblem(Problem):
    """A problem whose operators are a measurement's. Arrays from users go through ``checked``."""

    model: MeasurementModel
    measurement: Measurement
    exposure: Reals | None = forwarded("noise.exposure")
    background: Reals | None = forwarded("noise.background")
    errors: Reals | None = forwarded("noise.errors")
    constraint = UNIT_TRACE
    # A pickle holds these arguments of the constructor, in every release.
    _ARGUMENTS: ClassVar[tuple[str, ...]] = ("measurement", "exposure", "background", "errors")

    def __init__(
        self,
        measurement: Measurement,
        exposure: Reals | None = None,
        background: Reals | None = None,
        errors: Reals | None = None,
    ) -> None:
        if exposure is not None:
            exposure = frozen(np.ascontiguousarray(exposure, float))
        if background is not None:
            background = frozen(np.ascontiguousarray(background, float))
        noise: Noise
        if errors is None:
            noise = counting_noise(measurement, exposure, background)
        else:
            noise = Normal(errors, exposure, background)
        model = MeasurementModel(measurement, not noise.nonnegative)
        fields = vars(self)
        fields["model"], fields["noise"], fields["measurement"] = model, noise, measurement

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._ARGUMENTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, *(state[name] for name in self._ARGUMENTS))

    @staticmethod
    def checked(
        measurement: Measurement, exposure: ArrayLike | None, background: ArrayLike | None
    ) -> "CountProblem":
        instance("measurement", measurement, Measurement)
        if exposure is None and background is None:
            cache = cache_of(measurement)
            plain: CountProblem = cache.get("problem") or CountProblem(measurement)
            if cache:  # before that it may be used only once, and should be freed at once
                cache["problem"] = plain
            return plain
        times = None if exposure is None else _per_count("exposure", exposure, measurement)
        extra = None if background is None else _per_count("background", background, measurement)
        if times is not None and not extremes(times)[1] > 1e-30:
            raise InputError(
                f"exposure must be above 1e-30 somewhere, but is at most {times.max()}"
            )
        extra = extra if extra is not None and extremes(extra)[1] else None
        return CountProblem(measurement, times, extra)

    def checked_counts(self, counts: ArrayLike) -> Reals:
        """Return the counts as a new read-only array, or raise an InputError on what is wrong."""
        noise, shape = self.noise, self.model.shape
        if type(counts) is not np.ndarray:
            counts = in_order("counts", counts, axes_of(self.measurement))
        array = real_array("counts", counts, nonnegative=noise.nonnegative)
        if array.shape != shape:
            if shape != (1, *array.shape):  # the only setting
                raise InputError(f"counts must have shape {shape}, got {array.shape}")
            array = array.reshape(shape)
        if not noise.nonnegative:
            return frozen(array)
        least, largest, total = extremes(array)
        if not total:
            raise InputError("counts are all zero")
        if not 1e-30 < total < 1e30:
            raise InputError(f"counts must total between 1e-30 and 1e30, got {total:g}")
        if array.ndim == 1 and least == largest == 1 and self._are_shots():
            warn(
                "every count is 1, as if each projection were the result of a single shot; but "
                "projections are taken as counted for equal times, which hides how often each "
                "came. Tally the shots by setting and outcome, as for Data.from_dict",
                DataWarning,
            )
        if noise.exposure is not None and not extremes(noise.exposure)[0]:
            possible = (noise.exposure > 0) | (array == 0)
            if noise.background is not None:
                possible |= noise.background > 0
            require_all("counts", array, possible, "zero where the exposure is zero")
        return frozen(array)

    def _are_shots(self) -> bool:
        """Return whether the operators repeat, or outnumber those of all Pauli settings."""
        size = self.model.shape[0]
        many = size > 6 ** math.log2(self.model.dim) + 0.5
        return many or len(np.unique(signatures(self.model.born()), axis=0)) < size

    @cached_property
    def fingerprint(self) -> tuple[object, ...]:
        """Equal for two problems of one measurement if and only if they are the same."""
        arrays = self.noise.exposure, self.noise.background, self.noise.errors
        is_state = self.constraint is UNIT_TRACE
        return is_state, *[None if array is None else array.tobytes() for array in arrays]

    @property
    def adjusts_freely(self) -> bool:  # type: ignore[override]
        noise = self.noise
        return (
            (noise.has_free_intensity or noise.background is not None)
            and noise.nonnegative
            and self.constraint is UNIT_TRACE
            and self.model.is_small_table
        )

    def cache(self) -> dict[Any, Any]:
        cache = cache_of(self.measurement)
        if math.prod(self.model.shape) > _KEPT_OUTCOMES or self.model.dim > _KEPT_DIMENSION:
            return {}
        if len(cache) >= _KEPT_ENGINES:
            cache.clear()
        solvers: dict[Any, Any] = cache.setdefault(("solvers", self.fingerprint), {})
        if len(solvers) >= _KEPT_ENGINES:
            solvers.clear()
        return solvers

    def solve(self, counts: Reals, options: tuple[Any, ...], threads: int | None) -> Solution:
        """Make one fit, with the unchecked options of ``FitOptions`` in their order.

        Making an engine takes several fits, so a small problem's is kept with its measurement. For
        states it also serves other exposures and backgrounds. A measurement's first fit borrows a
        spare engine if it can, since settings that change with every block are never seen again.
        """
        _, _, _, rank, start, tol, beta, steps, seconds = options
        noise, model, adjustable = self.noise, self.model, self.adjusts_freely
        keep = start is None and counts.size <= _KEPT_OUTCOMES and model.dim <= _KEPT_DIMENSION
        present = noise.exposure is not None, noise.background is not None
        # The types keep True, which is refused, from finding the engine for 1.
        types = type(rank), type(tol), type(beta), type(steps), type(seconds), type(threads)
        key: object = options, threads, types, present if adjustable else self.fingerprint
        cache = cache_of(self.measurement)
        if is_first := "fitted" not in cache and self._suits_spare_engines(counts):
            cache["fitted"] = True
            cache, key = _SPARE_ENGINES, (key, model.shape, model.dim, type(noise))
        try:
            # It is taken out while in use, so that another thread makes its own.
            engine: Engine | None = cache.pop(key, None) if keep else None
        except TypeError:
            engine = None
        if engine is None:
            engine = Engine(self, FitOptions.checked(model.dim, *options), threads)
        elif is_first:
            rows = grid_of(self.measurement).dense_rows()
            cast(ArraySolver, engine.solver).replace_operators(rows)
        solution = engine.solve(counts, False, False, self if adjustable or is_first else None)
        if keep and not engine.may_be_long and (engine.can_replace_operators or not is_first):
            if len(cache) >= _KEPT_ENGINES:
                cache.clear()
            cache[key] = engine
        return solution

    def _suits_spare_engines(self, counts: Reals) -> bool:
        is_small = self.model.dim <= LARGEST[0] and counts.size <= LARGEST[1]
        return is_small and self.noise.nonnegative and self.constraint is UNIT_TRACE
