"""The counts of several measurements of one state, as one problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.solving import Cost, Inversion
from ..._engine.engine import Engine
from ..._engine.measured import CountProblem, MeasurementModel
from ..._engine.options import FitOptions
from ..._engine.problem import Problem
from ..._experiment.joining import joined_tables
from ..._experiment.measurement import Measurement
from ..._util import Complexes, Flags, Reals, frozen


class Counted(NamedTuple):
    """A measurement with its counts. Arrays that are given have the shape of the counts."""

    measurement: Measurement
    counts: Reals
    exposure: Reals | None = None
    background: Reals | None = None
    errors: Reals | None = None


def joined_arrays(
    arrays: Sequence[Reals | None], counts: Sequence[Reals], shape: tuple[int, ...], default: float
) -> Reals | None:
    """Return an array of each part in the joined ``shape``, or None if no part has it."""
    if all(x is None for x in arrays):
        return None
    each = zip(arrays, counts, strict=True)
    return frozen(
        joined_tables([np.full(n.shape, default) if x is None else x for x, n in each], shape)
    )


def joined_problem(parts: Sequence[Counted]) -> tuple[CountProblem, Reals]:
    """Return the problem and a copy of the counts of all parts, which must have one statistics."""
    measurements, counts, exposures, backgrounds, errors = zip(*parts, strict=True)
    shape = (measurement := Measurement.join(measurements)).shape
    problem = CountProblem(
        measurement,
        joined_arrays(exposures, counts, shape, 1.0),
        joined_arrays(backgrounds, counts, shape, 0.0),
        joined_arrays(errors, counts, shape, 0.0),
    )
    return problem, frozen(joined_tables(counts, shape))


class _UsedOnce(MeasurementModel):
    """Operators that change with the next addition, so that their dual frame would not pay."""

    def inversion(
        self, cost: Cost, whitening: Complexes | None, measured: Flags | None
    ) -> Inversion:
        return Inversion(cost)

    def dual(self) -> None:
        return None


def engine_for_one_fit(
    problem: CountProblem, options: FitOptions, threads: int | None, adjustable: bool = False
) -> Engine:
    """Return an ``Engine`` that is quick to make."""
    model = _UsedOnce(problem.measurement)
    return Engine(Problem(model, problem.noise), options, threads, adjustable)
