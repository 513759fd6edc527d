"""Sharing the rows of a batch, or replicates, among threads that each have their own solver."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from numpy.typing import NDArray

from .._core.batches import BatchLoop, Chunks
from .._core.runtime import Status, Team, Watch
from .._core.solving import Solver
from .._util import Complexes, Reals
from .._util.threads import single_threaded_blas
from .lanes import chunk_rows, lanes_for
from .noise.base import Replicates
from .options import FitOptions
from .problem import AnySolver, Problem, Whitening

# Multiply-adds in an iteration, above which threads gain more than waking them costs.
_THREADED_WORK = 2**21


def build_solver(
    problem: Problem, options: FitOptions, threads: int = 1
) -> tuple[AnySolver, Whitening]:
    """Return the model's compiled solver, with the options' budget and with threads if they pay."""
    model, steps = problem.model, options.max_iterations
    watch = Watch(-1 if steps is None else steps, options.max_time or 0)
    team = Team(threads if model.work() * 8 + model.dim**3 >= _THREADED_WORK else 1)
    return model.solver(problem, options, watch, team)


class Worker:
    """What one thread needs to fit rows."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.solver, whitening = build_solver(problem, options)
        self._problem, self._options = problem, options
        self._loop = None
        if isinstance(self.solver, Solver):
            self._loop = BatchLoop(self.solver, lanes_for(self.solver, problem.model))

    def fit(
        self,
        counts: Reals,
        rho: Complexes,
        gap: Reals,
        status: NDArray[np.int8],
        mean: Reals | None = None,
    ) -> None:
        """Fit C-ordered counts (B, outcomes), without the GIL. A bad row gets NaN.

        If the rows scatter about a known ``mean`` (outcomes,), giving it makes them faster.
        """
        if self._loop is not None:
            self._loop.fit_rows(Chunks(len(counts), len(counts)), counts, rho, gap, status, mean)
        else:
            status[:] = Status.PENDING
            self.solver.fit_rows(counts, rho, gap, status)
            rho[status > Status.OUT_OF_BUDGET] = np.nan
        if not self._options.optimises:
            rho[:] = self._problem.constraint.finish_linear(rho, self._options)

    def refit(self, replicates: Replicates) -> tuple[Problem, Complexes, NDArray[np.int8]]:
        """Fit replicates from cold starts, and return their problem, matrices and Status."""
        problem, (counts, mean, model) = self._problem, replicates
        rho = np.empty((len(counts), *problem.constraint.shape(problem.model.dim)), complex)
        status = np.empty(len(counts), np.int8)
        if model is None:
            self.fit(counts, rho, np.empty(len(counts)), status, mean)
        else:
            problem = Problem(model, problem.noise, problem.constraint)
            self.solver = build_solver(problem, self._options)[0]
            status[0], rho[0], *_ = self.solver.fit(counts)
        return problem, rho, status


class WorkerPool:
    """Workers that are kept between runs. The threads are not kept, so a fork is safe."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.problem, self.options = problem, options
        self.chunk = chunk_rows(problem)
        self._idle: list[Worker] = []

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.options)

    @contextmanager
    def _acquire(self, count: int) -> Iterator[list[Worker]]:
        """Take idle workers or make new ones. They are kept only if the run ends without error."""
        workers = []
        for _ in range(count):
            try:
                workers.append(self._idle.pop())
            except IndexError:
                workers.append(Worker(self.problem, self.options))
        with single_threaded_blas() if workers[0].solver.uses_blas else nullcontext():
            yield workers
        self._idle += workers

    def run(
        self,
        task: Callable[[Worker, int, int], object],
        total: int,
        threads: int,
        progress: Callable[[int], object],
        chunk: int | None = None,
    ) -> None:
        """Call task(worker, first, last) on chunks that cover range(total), in any order.

        The calling thread works too. An exception in any thread, or Ctrl-C, stops them all.
        """
        step = chunk or self.chunk
        starts = iter(range(0, total, step))
        errors: list[BaseException] = []

        def work(worker: Worker, shows_progress: bool) -> None:
            try:
                while not errors and (first := next(starts, None)) is not None:
                    task(worker, first, min(first + step, total))
                    if shows_progress:
                        progress(first)
            except BaseException as error:
                stop(error)

        def stop(error: BaseException) -> None:
            errors.append(error)
            for worker in workers:
                worker.solver.watch.cancelled = True

        with self._acquire(max(1, min(threads, -(-total // step)))) as workers:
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
