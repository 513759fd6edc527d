"""Eight to ten qubits on all cores, each in a process of its own, whose whole peak is given.

An iteration's floor is one pass over the counts at the speed of a plain sum, plus its four
products of a (rank, d) factor with a square matrix at the speed of BLAS.
"""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import baselines
import cases
import numpy as np
from harness import Row, duration, measure, resident

import qtomo as qt


def _floor(counts: np.ndarray, rank: int) -> float:
    d, cores = counts.shape[1], len(os.sched_getaffinity(0))
    t, z = np.ones((rank, d), complex), np.ones((d, d), complex)
    parts, metric = np.array_split(counts.ravel(), cores), np.ones((rank, rank), complex)
    with ThreadPoolExecutor(cores) as pool:
        traffic = measure(lambda: list(pool.map(np.sum, parts)))[1]
    return traffic + measure(lambda: (t.T @ t, t @ z, metric @ t, metric @ t))[1]


def _run(n: int) -> list[Row]:
    data, maps, case = cases.w_data(n), baselines.pauli_maps(n), f"{n}-qubit W state"
    fit, seconds, _ = measure(lambda: qt.fit(data, tol=0.1), 0)
    peak = resident("VmHWM")
    rank, each = np.linalg.matrix_rank(fit.rho, 1e-7, hermitian=True), seconds / fit.iterations
    ratio = each / _floor(data.counts, rank)
    note = f"{fit.iterations} iterations of {duration(each)}, {ratio:.1f} × the floor"
    found = [Row(case, "`qt.fit`", seconds, baselines.gap(maps, data.counts, fit.rho), peak, note)]
    if n == 8:
        rho, seconds, _ = measure(lambda: baselines.accelerated_gradient(maps, data.counts), 0)
        found.append(
            Row(case, "NumPy", seconds, baselines.gap(maps, data.counts, rho), resident("VmHWM"))
        )
    return found


def rows() -> Iterator[Row]:
    for n in (8, 9, 10):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield from pool.submit(_run, n).result()
