"""Fitting the rows of a batch, on several threads."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._core.lanes import Lanes
from .._core.runtime import Status
from .._core.solving import Solver
from .._util import (
    ArrayLike,
    Complexes,
    ConvergenceWarning,
    DataWarning,
    IncompleteWarning,
    InputError,
    Reals,
    frozen,
    warn,
)
from .._util.checks import MAX_ARRAY_BYTES, numeric_array, require_size, zero_rounding
from .._util.progress import Progress
from .assembly import build_solver, constrained
from .batch_result import Fits, Source, made_from
from .crew import Crew
from .options import FitOptions
from .problem import HEDGED_PROBABILITIES, Problem, are_probabilities


class Worker:
    """What one thread needs to fit rows."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.solver, frame = build_solver(problem, options)
        self._problem, self._options = problem, options
        self._lanes = None
        if isinstance(self.solver, Solver) and (newton := self.solver.newton) is not None:
            self._lanes = Lanes(self.solver.cost, newton.tables, options.tol or 0, frame.whitening)

    def fit(
        self,
        counts: Reals,
        rho: Complexes,
        gap: Reals,
        status: NDArray[np.int8],
        centre: Reals | None = None,
    ) -> None:
        """Fit C-ordered counts (B, outcomes), without the GIL. A bad row gets NaN.

        If the rows scatter about known counts (outcomes,), give those as the ``centre``.
        """
        status[:] = Status.PENDING
        if self._lanes is not None:  # what these leave pending goes on to the general solver
            self._lanes.fit_rows(counts, rho, gap, status, centre)
            if not status.any():
                return
        self.solver.fit_rows(counts, rho, gap, status)
        rho[status > Status.OUT_OF_BUDGET] = np.nan
        if self._problem.inputs and not self._options.optimises:
            for i in np.flatnonzero(status <= Status.OUT_OF_BUDGET):
                rho[i] = constrained(self._problem, self._options, rho[i])


def chunk_for(problem: Problem) -> int:
    """Rows that take a few milliseconds together: fine enough to share out and to interrupt."""
    return max(1, 2**17 // (math.prod(problem.shape) + problem.dim**3))


def checked_stack(counts: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Real numbers (B, *shape). Their values are left to the solver, which judges each row."""
    array = numeric_array("counts", counts)
    if array.shape[1:] != shape or array.dtype.kind == "c":
        wanted = ", ".join(map(str, ("B", *shape)))
        raise InputError(
            f"counts must be real and of shape ({wanted}), got {array.dtype} {array.shape}"
        )
    return array


def fit_rows(
    crew: Crew[Worker], problem: Problem, options: FitOptions, array: NDArray[Any], threads: int
) -> Fits:
    total, d = len(array), problem.dim
    require_size("the fitted states", (total, d, d))
    rho, gap = np.empty((total, d, d), complex), np.empty(total)
    status, noted = np.empty(total, np.int8), []
    # The caller may reuse the array, so single fits need a copy.
    kept = np.empty(array.shape) if 8 * array.size <= MAX_ARRAY_BYTES else None

    def task(worker: Worker, first: int, last: int) -> None:
        part, cost = slice(first, last), cast(Solver, worker.solver).cost
        rows = np.empty(array[part].shape) if kept is None else kept[part]
        rows[:], cost.noted = array[part], False
        rows = rows.reshape(last - first, -1)
        worker.fit(rows, rho[part], gap[part], status[part])
        if status[part].max() == Status.CONVERGED and not cost.noted:
            return
        noted.append(first)
        if problem.errors is None and zero_rounding(rows, 1):
            worker.fit(rows, rho[part], gap[part], status[part])

    with Progress("fits", total) as progress:
        crew.run(task, total, threads, progress)
    source = None if kept is None else Source(problem, options, frozen(kept), frozen(rho))
    fits: Fits = made_from(Fits(problem.finish(rho), gap, status), source, None)
    if noted:
        _warn_of_rows(fits, problem, options, array)
    return fits


def _warn_of_rows(fits: Fits, problem: Problem, options: FitOptions, counts: NDArray[Any]) -> None:
    """What a single fit would say, once for all the rows."""
    total = len(fits)
    bad = "have counts that are negative, not finite or without signal"
    for rows, category, fault in (
        (~fits.valid, DataWarning, bad),
        (fits.valid & ~fits.converged, ConvergenceWarning, "did not converge"),
    ):
        if rows.any():
            warn(f"{rows.sum()} of {total} rows {fault}; the first is {rows.argmax()}", category)
    if options.beta and problem.errors is None and any(map(are_probabilities, counts[fits.valid])):
        warn(HEDGED_PROBABILITIES, DataWarning)
    if problem.statistics != "multinomial":
        return
    with np.errstate(invalid="ignore", over="ignore"):
        floor = 0 if problem.background is None else problem.background.sum(1)
        empty = counts.sum(2, float) <= floor
    sparse = np.flatnonzero(fits.valid & empty.any(1))
    firsts = np.unique(empty[sparse], axis=0, return_index=True)[1]
    for row in np.sort(sparse[firsts]):
        if missing := problem.undetermined(problem.measured(counts[row])):
            news = f"{len(sparse)} of {total} rows have a setting without counts; in row {row}, "
            warn(news + missing, IncompleteWarning)
            break
