"""Timing and memory for the comparisons. A suite is a module of ``suites`` with ``rows()``."""

import ctypes
import gc
import math
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Row(NamedTuple):
    """One tool on one case. A case's rows come together, with qtomo's first."""

    case: str
    tool: str
    seconds: float
    gap: float = math.nan  # in nats, judged independently of the tool
    memory: float = math.nan  # MiB
    note: str = ""


def resident(field: str) -> float:
    """A figure of this process's memory, in MiB."""
    for line in Path("/proc/self/status").read_text().splitlines():
        if line.startswith(field):
            return int(line.split()[1]) / 1024
    return math.nan


def measure(work: Callable[[], Result], budget: float = 0.5) -> tuple[Result, float, float]:
    """The result of ``work``, its median time, and the peak memory that its first call added.

    It is repeated for about ``budget`` seconds, and after a short first call, which may include
    imports, at least twice more. The memory, in MiB, is NaN except on Linux.
    """
    gc.collect()
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # reusing freed memory would hide the need for it
        Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
        before = resident("VmRSS")
    except OSError:
        before = math.nan
    begun = time.perf_counter()
    result = work()
    times = [time.perf_counter() - begun]
    memory = before if math.isnan(before) else resident("VmHWM") - before
    while time.perf_counter() - begun < budget or (len(times) < 3 and times[0] < 4 * budget):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times[1:] or times), memory


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    unit, size = ("s", 1) if rounded >= 1 else ("ms", 1e-3) if rounded >= 1e-3 else ("µs", 1e-6)
    return f"{rounded / size:g} {unit}"
