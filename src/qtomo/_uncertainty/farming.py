"""Running many tasks on an executor, each worker of which gets their common data once.

An executor cannot address a worker. So a task carries only the job's name, and a worker that does
not know it says so at once. The next round then has one task with the job for each such worker.
Idle workers take the first tasks of a round, and those that cannot do them come straight back, so
the job is put a little way down the queue.
"""

import collections
import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .._util.checks import wrong

_ROUND = 512  # tasks that are submitted together
_REMEMBERED = 4  # jobs, by one worker
_INTERPRETER = os.urandom(16).hex()  # process ids repeat among machines

_jobs: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()


class _Parcel:
    """Dask would take a tuple or a function among a task's arguments apart."""

    def __init__(self, job: Callable[[Any], Any]) -> None:
        self.job = job

    def itself(self) -> "_Parcel":
        return self


class _Answer(NamedTuple):
    worker: tuple[str, int]
    done: bool
    value: Any = None


def _attempt(name: str, parcel: _Parcel | None, task: Any) -> _Answer:
    with _lock:
        job = _jobs.pop(name, None if parcel is None else parcel.job)
        if job is not None:
            _jobs[name] = job
            for old in list(_jobs)[:-_REMEMBERED]:
                del _jobs[old]
    worker = _INTERPRETER, os.getpid()
    return _Answer(worker, False) if job is None else _Answer(worker, True, job(task))


def farm_out(
    executor: Any, job: Callable[[Any], Any], tasks: Iterable[Any], deliver: Callable[[Any], object]
) -> None:
    """deliver(job(task)) for each task, in any order. A task may be run more than once."""
    if not callable(getattr(executor, "submit", None)):
        raise wrong("executor", "an Executor or a Dask client", executor)
    name, parcel, waiting = os.urandom(16).hex(), _Parcel(job), collections.deque(tasks)
    workers: set[tuple[str, int]] = set()
    pending: collections.deque[tuple[Any, Any]] = collections.deque()
    options, needed = {}, 1
    if dask := hasattr(executor, "scheduler_info"):
        # It would share tasks of equal arguments among calls, and one call's cancelling hit
        # another. It moves a task's result once to each worker that needs it.
        options = {"pure": False}
        parcel = executor.submit(parcel.itself, **options)
    with _lock:
        _jobs[name] = job  # for workers that are threads, or are forked from here
    try:
        while waiting:
            count = min(len(waiting), _ROUND)
            first = max(min(2 * len(workers), count - needed), 0)
            for i in range(count):
                given = parcel if dask or first <= i < first + needed else None
                task = waiting.popleft()
                pending.append((task, executor.submit(_attempt, name, given, task, **options)))
            lacking, missed = set(), []
            while pending:
                answer = pending[0][1].result()
                task = pending.popleft()[0]
                workers.add(answer.worker)
                if answer.done:
                    deliver(answer.value)
                    lacking.discard(answer.worker)
                else:
                    lacking.add(answer.worker)
                    missed.append(task)
            waiting.extendleft(reversed(missed))
            needed = len(lacking)
    finally:
        for _, future in pending:
            future.cancel()
        with _lock:
            _jobs.pop(name, None)
