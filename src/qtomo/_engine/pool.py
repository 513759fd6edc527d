"""Sharing the rows of a batch, or replicates, among threads that each have their own solver."""

import math
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeAlias

from .._core.batches import Chunks
from .._util.threads import limit_blas_in_new_thread, single_threaded_blas
from .lanes import chunk_rows
from .options import FitOptions
from .problem import Problem
from .worker import Worker

Task: TypeAlias = Callable[[Worker, Chunks], None]
# Starting a thread takes about 0.1 ms, and a chunk of several rows so many times as long.
_STARTS_PER_CHUNK = 15
_NO_LIMIT = nullcontext()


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
        task: Task,
        total: int,
        threads: int,
        progress: Callable[[int], object],
        chunk: int | None = None,
    ) -> None:
        """Call task(worker, chunks) in each thread. It must take chunks until none is left.

        The calling thread works too. An exception in any thread, or Ctrl-C, stops them all.
        """
        chunks, own = Chunks(total, chunk or self.chunk), self._acquire()
        threads, size = min(threads, chunks.count), self.chunk
        if size > 1:  # threads are started in turn, so the best number is the root of the work
            threads = min(threads, math.isqrt(_STARTS_PER_CHUNK * total // size))
        others = []
        own.report_to(lambda _: progress(max(chunks.taken - chunks.size, 0)))
        with single_threaded_blas() if own.solver.uses_blas else _NO_LIMIT:
            if threads > 1:
                others = self._share(task, chunks, own, threads)
            else:
                task(own, chunks)
        own.report_to(None)
        self._idle += [own, *others]  # after an error they may be cancelled, and are dropped

    def _share(self, task: Task, chunks: Chunks, own: Worker, threads: int) -> list[Worker]:
        """Run the task here and in new threads, and return the workers of those."""
        workers: list[Worker] = []
        errors: list[BaseException] = []

        def work() -> None:
            try:
                if own.solver.uses_blas:
                    limit_blas_in_new_thread()
                workers.append(worker := self._acquire())
                task(worker, chunks)
            except BaseException as error:
                stop(error)

        def stop(error: BaseException) -> None:
            errors.append(error)
            chunks.cancel()
            for worker in (own, *workers):
                worker.solver.watch.cancelled = True

        started = []
        try:
            for _ in range(threads - 1):
                (thread := threading.Thread(target=work)).start()
                started.append(thread)
            task(own, chunks)
            for thread in started:
                thread.join()
        except BaseException as error:
            stop(error)
            for thread in started:
                thread.join()
        if errors:
            raise errors[0]
        return workers
