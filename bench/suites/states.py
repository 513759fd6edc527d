"""Pauli tomography on one thread, beside NumPy and both peers."""

import functools
import os
from collections.abc import Iterator

import baselines
import cases
import numpy as np
import peers
from harness import Row, measure
from threadpoolctl import threadpool_limits

import qtomo as qt
from qtomo.compat import kwiat, qiskit


def rows() -> Iterator[Row]:
    from qiskit_experiments.library.tomography import fitters

    with threadpool_limits(1):
        for n in range(1, 7):
            yield from _native(n, fitters)
        for n in (2, 3):
            yield from _kwiat(n)


def _native(n: int, fitters) -> Iterator[Row]:
    data, maps, case = cases.pauli_data(n), baselines.pauli_maps(n), f"{n}-qubit state"
    counts, out = data.counts, np.empty((2**n, 2**n), complex)
    fitter, options = qt.Fitter(data.measurement, tol=0.1, threads=1), {"tol": 0.1, "threads": 1}
    arguments, named = peers.qiskit_call(n, counts)

    def row(tool: str, work, finish=np.asarray, title: str = case) -> Row:
        result, seconds, memory = measure(work)
        return Row(title, tool, seconds, baselines.gap(maps, counts, finish(result)), memory)

    def theirs(name: str, title: str = case) -> Row:
        work = functools.partial(getattr(fitters, name), *arguments, **named)
        return row(f"Qiskit {name}", work, lambda result: baselines.nearest_state(result[0]), title)

    yield row("`qt.fit`", lambda: qt.fit(data, **options), lambda fit: fit.rho)
    yield row("`fit_into`", lambda: fitter.fit_into(counts, out), lambda _: out)
    yield row("NumPy", lambda: baselines.quasi_newton(maps, counts))
    if n <= 3:
        yield theirs("cvxpy_gaussian_lstsq")
    if n == 4:
        yield theirs("linear_inversion")
        title = "4 qubits, as Qiskit's fitter"
        yield row(
            "`compat.qiskit.mle`", lambda: qiskit.mle(*arguments, **named), lambda x: x[0], title
        )
        yield theirs("cvxpy_gaussian_lstsq", title)


def _kwiat(n: int) -> Iterator[Row]:
    counts = cases.pauli_data(n).counts
    arrays = peers.kwiat_arrays(n, counts)
    runs = {"`compat.kwiat`": measure(lambda: kwiat.Tomography().StateTomography(*arrays))}
    if os.path.exists(peers.KWIAT):
        runs["Quantum-Tomography"] = peers.kwiat_fit(*arrays)
    for tool, ((rho, _, fval), seconds, memory) in runs.items():
        gap = baselines.gap(baselines.pauli_maps(n), counts, rho)
        yield Row(f"{n} qubits, `StateTomography`", tool, seconds, gap, memory, f"χ² {fval:.5f}")
