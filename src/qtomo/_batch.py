"""Fitting the rows of a batch, on several threads."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._assembly import build_lanes, build_solver
from ._checks import numeric_array, require_size, warn
from ._core.runtime import Status
from ._crew import Crew
from ._model import Model
from ._progress import Progress
from ._types import Complexes, Reals
from .errors import ConvergenceWarning, DataWarning, InputError
from .options import FitOptions
from .results import Fits


class Worker:
    """What one thread needs to fit rows."""

    def __init__(self, model: Model, options: FitOptions) -> None:
        self.solver, frame = build_solver(model, options)
        self._lanes = build_lanes(model, options, frame)

    def fit(self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]) -> None:
        """Fit C-ordered counts (B, outcomes), without the GIL. A bad row gets NaN."""
        status[:] = Status.PENDING
        if self._lanes is not None:  # what these leave pending goes on to the general solver
            self._lanes.fit_rows(counts, rho, gap, status)
        self.solver.fit_rows(counts, rho, gap, status)
        rho[status > Status.OUT_OF_BUDGET] = np.nan


def chunk_for(model: Model) -> int:
    """Rows that take a few milliseconds together: fine enough to share out and to interrupt."""
    return max(1, 2**17 // (model.measurement._grid.size + model.measurement.dim**3))


def fit_many(crew: Crew[Worker], model: Model, counts: ArrayLike, threads: int) -> Fits:
    array, shape = numeric_array("counts", counts), model.measurement.shape
    if array.shape[1:] != shape or array.dtype.kind == "c":
        wanted = ", ".join(map(str, ("B", *shape)))
        raise InputError(
            f"counts must be real and of shape ({wanted}), got {array.dtype} {array.shape}"
        )
    total, d = len(array), model.measurement.dim
    require_size("the fitted states", (total, d, d))
    rho, gap = np.empty((total, d, d), complex), np.empty(total)
    status = np.empty(total, np.int8)

    def task(worker: Worker, first: int, last: int) -> None:
        rows = np.require(array[first:last], np.float64, ["C", "A"]).reshape(last - first, -1)
        worker.fit(rows, rho[first:last], gap[first:last], status[first:last])

    with Progress("fits", total) as progress:
        crew.run(task, total, threads, progress)
    fits = Fits(rho, gap, status)
    for rows, category, fault in (
        (
            ~fits.valid,
            DataWarning,
            "have counts that are negative, not finite or without signal",
        ),
        (fits.valid & ~fits.converged, ConvergenceWarning, "did not converge"),
    ):
        if rows.any():
            warn(f"{rows.sum()} of {total} rows {fault}; the first is {rows.argmax()}", category)
    return fits
