"""Eight to ten qubits on all cores, each in a process of its own, whose whole peak is given."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import baselines
import cases
from harness import Row, duration, measure, resident

import qtomo as qt


def _run(n: int) -> list[Row]:
    data, maps, case = cases.w_data(n), baselines.pauli_maps(n), f"{n}-qubit W state"
    fit, seconds, _ = measure(lambda: qt.fit(data, tol=0.1), 0)
    peak = resident("VmHWM")
    note = f"{fit.iterations} iterations of {duration(seconds / fit.iterations)}"
    found = [Row(case, "`qt.fit`", seconds, baselines.gap(maps, data.counts, fit.rho), peak, note)]
    if n == 8:
        rho, seconds, _ = measure(lambda: baselines.quasi_newton(maps, data.counts), 0)
        found.append(
            Row(case, "NumPy", seconds, baselines.gap(maps, data.counts, rho), resident("VmHWM"))
        )
    return found


def rows() -> Iterator[Row]:
    for n in (8, 9, 10):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield from pool.submit(_run, n).result()
