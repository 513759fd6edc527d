"""Fitting the rows of a batch, on several threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._assembly import build_lanes, build_solver
from ._checks import numeric_array, require_size, warn
from ._core.status import Status
from ._model import Model
from ._progress import Progress
from ._threads import single_threaded_blas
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


class Crew:
    """Workers for one model, kept between batches. Threads are not kept, so a fork is safe."""

    def __init__(self, model: Model, options: FitOptions) -> None:
        self._model, self._options = model, options
        self._idle: list[Worker] = []
        outcomes, d = model.measurement._grid.size, model.measurement.dim
        # Rows that take a few milliseconds together: fine enough to share out and to interrupt.
        self.chunk = max(1, 2**17 // (outcomes + d**3))

    @contextmanager
    def _hire(self, count: int) -> Iterator[list[Worker]]:
        workers = []
        for _ in range(count):
            try:
                workers.append(self._idle.pop())
            except IndexError:
                workers.append(Worker(self._model, self._options))
        with single_threaded_blas() if workers[0].solver.uses_blas else nullcontext():
            yield workers
        self._idle += workers

    def run(
        self,
        task: Callable[[Worker, int, int], object],
        total: int,
        threads: int,
        progress: Callable[[int], object],
    ) -> None:
        """Call task(worker, first, last) on chunks that cover range(total), in any order.

        The calling thread works too. An exception in any thread, or Ctrl-C, stops them all.
        """
        starts = iter(range(0, total, self.chunk))
        errors: list[BaseException] = []

        def work(worker: Worker, leads: bool) -> None:
            try:
                while not errors and (first := next(starts, None)) is not None:
                    task(worker, first, min(first + self.chunk, total))
                    if leads:
                        progress(first)
            except BaseException as error:
                stop(error)

        def stop(error: BaseException) -> None:
            errors.append(error)
            for worker in workers:
                worker.solver.optimiser.watch.cancelled = True

        with self._hire(max(1, min(threads, -(-total // self.chunk)))) as workers:
            others = [threading.Thread(target=work, args=(w, False)) for w in workers[1:]]
            try:
                for thread in others:
                    thread.start()
                work(workers[0], True)
                for thread in others:
                    thread.join()
            except BaseException as error:
                stop(error)
            if errors:
                raise errors[0]

    def fit_many(self, counts: ArrayLike, threads: int) -> Fits:
        array, shape = numeric_array("counts", counts), self._model.measurement.shape
        if array.shape[1:] != shape or array.dtype.kind == "c":
            wanted = ", ".join(map(str, ("B", *shape)))
            raise InputError(
                f"counts must be real and of shape ({wanted}), got {array.dtype} {array.shape}"
            )
        total, d = len(array), self._model.measurement.dim
        require_size("the fitted states", (total, d, d))
        rho, gap = np.empty((total, d, d), complex), np.empty(total)
        status = np.empty(total, np.int8)

        def task(worker: Worker, first: int, last: int) -> None:
            rows = np.require(array[first:last], np.float64, ["C", "A"]).reshape(last - first, -1)
            worker.fit(rows, rho[first:last], gap[first:last], status[first:last])

        with Progress("fits", total) as progress:
            self.run(task, total, threads, progress)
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
                warn(
                    f"{rows.sum()} of {total} rows {fault}; the first is {rows.argmax()}", category
                )
        return fits
