"""How many threads to use, and keeping BLAS from adding its own on top."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from .checks import integer

MAX_THREADS = 1024

_Limits: TypeAlias = list[tuple[Any, int]]  # each library with its number of threads


def thread_count(threads: int | None) -> int:
    """``threads`` checked or, for None, the cores that this process may run on and has time for."""
    if threads is not None:
        return integer("threads", threads, 1, MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cpu_quota())


@functools.cache
def cpu_quota(root: str = "/") -> int:
    """The cores' worth of time, rounded up, that Linux's control groups allow this process.

    A limit may be on its own group or on any above it. A container sees its own as the top one.
    """

    def words(*path: str) -> list[str]:
        try:
            with open(os.path.join(root, *path), encoding="utf-8", errors="replace") as file:
                return file.read().split()
        except OSError:
            return []

    least = MAX_THREADS
    for line in words("proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        folders = [name for name in group.split("/") if name]
        for depth in range(len(folders) + 1):
            place = "sys/fs/cgroup", controllers, *folders[:depth]
            limit = [word for name in names for word in words(*place, name)]
            if len(limit) == 2 and all(word.isdecimal() and int(word) for word in limit):
                least = min(least, -(-int(limit[0]) // int(limit[1])))
    return least


@functools.cache
def _blas_libraries() -> tuple[list[Any], list[Any]]:
    """Those whose limit is the process's, and those whose limit is the calling thread's."""
    from threadpoolctl import ThreadpoolController  # deferred: it scans the loaded libraries

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    own = [x for x in libraries if _limits_one_thread(x)]
    return [x for x in libraries if x not in own], own


def _limits_one_thread(library: Any) -> bool:
    if library.internal_api == "mkl":  # threadpoolctl once bound MKL's process-wide call instead
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return openmp and os.name != "nt"


def _exchange(limits: _Limits) -> _Limits:
    """Set these limits, and return those that they replace."""
    before = [(library, library.get_num_threads()) for library, _ in limits]
    for library, count in limits:
        library.set_num_threads(count)
        # From threadpoolctl 3.8, OpenBLAS obeys only the first thread to ask, until that gives way.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
    return before


class _BlasLimit:
    """The first thread in sets a process-wide limit, and the last one out lifts it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: _Limits = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            shared, own = _blas_libraries()
            mine = _exchange([(library, 1) for library in own])
            if self._holders == 0:
                self._before = _exchange([(library, 1) for library in shared])
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                _exchange(mine + (self._before if self._holders == 0 else []))


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset)

single_threaded_blas = _limit.__call__
