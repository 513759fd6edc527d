"""Many two-qubit fits on all cores. Times are for each fit."""

from collections.abc import Iterator

import baselines
import cases
import numpy as np
from harness import Row, measure

import qtomo as qt


def rows() -> Iterator[Row]:
    maps, data = baselines.pauli_maps(2), cases.pauli_data(2)
    counts = np.array([cases.pauli_data(2, seed).counts for seed in range(500)] * 40)
    fitter, case = qt.Fitter(data.measurement, tol=0.1), "2-qubit batch, each fit"
    for tool, size, work in (
        ("`fit_many`", len(counts), lambda: fitter.fit_many(counts).rho),
        ("NumPy", 50, lambda: [baselines.quasi_newton(maps, row) for row in counts[:50]]),
    ):
        states, seconds, memory = measure(work, 1)
        worst = max(map(baselines.gap, [maps] * 500, counts, states))
        yield Row(case, tool, seconds / size, worst, memory)
    fit, keep = qt.fit(data, tol=0.1), {"purity": qt.purity}
    process = qt.fit_process(cases.process_data(1), tol=0.1)
    yield _bootstrap("2-qubit", fit, 10**6, "purity", keep=keep)
    for measure_of in (qt.purity, qt.concurrence, qt.max_chsh):
        yield _bootstrap("2-qubit", fit, 10**5, measure_of)
    for measure_of in (qt.process_fidelity, qt.diamond_distance, qt.min_fidelity):
        yield _bootstrap("1-qubit process", process, 2000, measure_of)


def _bootstrap(title: str, fit: object, n: int, quantity: object, **options: object) -> Row:
    """What a user waits for: the replicates, and then an interval from them."""
    _, seconds, memory = measure(
        lambda: qt.bootstrap(fit, n, seed=1, **options).estimate(quantity), 2
    )
    name = f"`{quantity.__name__}`" if callable(quantity) else f"`{quantity}`, kept"
    case = f"{title} `bootstrap` and `estimate`, each replicate"
    return Row(case, name, seconds / n, memory=memory, note=f"{n:,} replicates")
