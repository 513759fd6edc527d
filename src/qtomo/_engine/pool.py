"""Sharing the rows of a batch, or replicates, among threads that each have their own solver."""

import threading
from collections.abc import Callable
from contextlib import nullcontext

from .._core.batches import Chunks
from .._util.threads import limit_blas_in_new_thread, single_threaded_blas
from .lanes import chunk_rows
from .options import FitOptions
from .problem import Problem
from .worker import Worker


class WorkerPool:
    """Workers that are kept between runs. The threads are not kept, so a fork is safe."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.problem, self.options = problem, options
        self.chunk = chunk_rows(problem)
        self._idle: list[Worker] = []

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.options)

    def _acquire(self) -> Worker:
        try:
            return self._idle.pop()
        except IndexError:
            return Worker(self.problem, self.options)

    def run(
        self,
        task: Callable[[Worker, Chunks], object],
        total: int,
        threads: int,
        progress: Callable[[int], object],
        chunk: int | None = None,
    ) -> None:
        """Call task(worker, chunks) in each thread. It must take chunks until none is left.

        The calling thread works too. An exception in any thread, or Ctrl-C, stops them all.
        """
        chunks, workers = Chunks(total, chunk or self.chunk), [own := self._acquire()]
        uses_blas = own.solver.uses_blas
        errors: list[BaseException] = []

        def work() -> None:
            try:
                if uses_blas:
                    limit_blas_in_new_thread()
                workers.append(worker := self._acquire())
                task(worker, chunks)
            except BaseException as error:
                stop(error)

        def stop(error: BaseException) -> None:
            errors.append(error)
            chunks.cancel()
            for worker in workers:
                worker.solver.watch.cancelled = True

        others = []
        own.report_to(lambda _: progress(max(chunks.taken - chunks.size, 0)))
        with single_threaded_blas() if uses_blas else nullcontext():
            try:
                for _ in range(min(threads, chunks.count) - 1):
                    (thread := threading.Thread(target=work)).start()
                    others.append(thread)
                task(own, chunks)
                for thread in others:
                    thread.join()
            except BaseException as error:
                stop(error)
                for thread in others:
                    thread.join()
        if errors:
            raise errors[0]
        own.report_to(None)
        self._idle += workers  # after an error they may be cancelled, and are dropped
