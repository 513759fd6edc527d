"""How many threads to use, and keeping BLAS from adding its own on top."""

import ctypes
import functools
import itertools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from .._core.runtime import set_blas_limiters
from .checks import integer

MAX_THREADS = 1024  # a larger request is taken for a mistake

_Limits: TypeAlias = list[tuple[Any, int]]  # pairs of a BLAS library and its number of threads


def thread_count(threads: int | None) -> int:
    """Return ``threads``, checked. For None, return the number of cores this process may use."""
    if threads is not None:
        return integer("threads", threads, 1, MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cpu_quota())


@functools.cache
def cpu_quota(root: str = "/") -> int:
    """Return the CPU quota that Linux's control groups give this process, in cores, rounded up.

    The quota is the least of those on the process's group and on the groups above it. Inside a
    container, the container's group appears as the root.
    """

    def words(*path: str) -> list[str]:
        try:
            with open(os.path.join(root, *path), encoding="utf-8", errors="replace") as file:
                return file.read().split()
        except OSError:
            return []

    quota = MAX_THREADS
    for line in words("proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        folders = [name for name in group.split("/") if name]
        # The kernel may list "cpuacct,cpu" for what is mounted as "cpu,cpuacct", or as "cpu".
        mounts = {controllers, ",".join(sorted(controllers.split(","))), controllers and "cpu"}
        for mount, depth in itertools.product(mounts, range(len(folders) + 1)):
            place = "sys/fs/cgroup", mount, *folders[:depth]
            limit = [word for name in names for word in words(*place, name)]
            if len(limit) == 2 and all(word.isdecimal() and int(word) for word in limit):
                quota = min(quota, -(-int(limit[0]) // int(limit[1])))
    return quota


@functools.cache
def _blas_libraries() -> tuple[list[Any], list[Any]]:
    """Return the BLAS libraries whose thread limit is process-wide, and then the others."""
    from threadpoolctl import ThreadpoolController  # deferred, since it is slow to load

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    per_thread = [x for x in libraries if _has_per_thread_limit(x)]
    set_blas_limiters([_limiter_of(x) for x in per_thread])
    return [x for x in libraries if x not in per_thread], per_thread


def _limiter_of(library: Any) -> int:
    """Return the address of the C function that sets a library's limit for the calling thread."""
    name = "MKL_Set_Num_Threads_Local" if library.internal_api == "mkl" else "omp_set_num_threads"
    return ctypes.cast(getattr(library.dynlib, name, 0), ctypes.c_void_p).value or 0


def _has_per_thread_limit(library: Any) -> bool:
    """Return whether setting this library's limit affects only the calling thread."""
    if library.internal_api == "mkl":  # older threadpoolctl uses MKL's process-wide call
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return openmp and os.name != "nt"


def _set_limits(limits: _Limits) -> _Limits:
    """Set these limits, and return those that they replace."""
    before = [(library, library.get_num_threads()) for library, _ in limits]
    for library, count in limits:
        library.set_num_threads(count)
        # With threadpoolctl 3.8 or later, only the first thread that set OpenBLAS's limit may
        # change it, until that thread gives up its control.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
    return before


def limit_blas_in_new_thread() -> None:
    """Keep BLAS on one thread in a worker that was started inside ``single_threaded_blas``.

    With MKL, and with OpenBLAS on OpenMP, each thread has its own limit. It ends with the thread.
    """
    for library in _blas_libraries()[1]:
        library.set_num_threads(1)


class _BlasLimit:
    """Gives a context in which BLAS uses one thread. Several threads may be inside it at once.

    The first thread to enter sets the process-wide limits, and the last to leave restores them.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: _Limits = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            process_wide, per_thread = _blas_libraries()
            thread_limits = _set_limits([(library, 1) for library in per_thread])
            if self._holders == 0:
                self._before = _set_limits([(library, 1) for library in process_wide])
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                _set_limits(thread_limits + (self._before if self._holders == 0 else []))


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset)

single_threaded_blas = _limit.__call__
