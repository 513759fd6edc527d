"""Fitting the rows of a batch, on several threads."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime import Status
from .._util import ArrayLike, Complexes, ConvergenceWarning, DataWarning, InputError, Reals, warn
from .._util.checks import numeric_array, require_size
from .._util.progress import Progress
from .assembly import build_lanes, build_solver, constrained
from .crew import Crew
from .options import FitOptions
from .problem import Problem
from .result import Fits


class Worker:
    """What one thread needs to fit rows."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.solver, frame = build_solver(problem, options)
        self._problem, self._options = problem, options
        self._lanes = build_lanes(problem, options, frame)

    def fit(self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]) -> None:
        """Fit C-ordered counts (B, outcomes), without the GIL. A bad row gets NaN."""
        status[:] = Status.PENDING
        if self._lanes is not None:  # what these leave pending goes on to the general solver
            self._lanes.fit_rows(counts, rho, gap, status)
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


def fit_rows(crew: Crew[Worker], problem: Problem, array: NDArray[Any], threads: int) -> Fits:
    total, d = len(array), problem.dim
    require_size("the fitted states", (total, d, d))
    rho, gap = np.empty((total, d, d), complex), np.empty(total)
    status = np.empty(total, np.int8)

    def task(worker: Worker, first: int, last: int) -> None:
        rows = np.require(array[first:last], np.float64, ["C", "A"]).reshape(last - first, -1)
        worker.fit(rows, rho[first:last], gap[first:last], status[first:last])

    with Progress("fits", total) as progress:
        crew.run(task, total, threads, progress)
    fits = Fits(problem.finish(rho), gap, status)
    bad = "have counts that are negative, not finite or without signal"
    for rows, category, fault in (
        (~fits.valid, DataWarning, bad),
        (fits.valid & ~fits.converged, ConvergenceWarning, "did not converge"),
    ):
        if rows.any():
            warn(f"{rows.sum()} of {total} rows {fault}; the first is {rows.argmax()}", category)
    return fits
