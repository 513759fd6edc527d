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
        ("NumPy", 50, lambda: [baselines.accelerated_gradient(maps, row) for row in counts[:50]]),
    ):
        states, seconds, memory = measure(work, 1)
        worst = max(map(baselines.gap, [maps] * 500, counts, states))
        yield Row(case, tool, seconds / size, worst, memory)
    fit, keep = qt.fit(data, tol=0.1), {"purity": qt.purity}
    for n in (10**5, 10**6):
        _, seconds, memory = measure(lambda n=n: qt.bootstrap(fit, n, seed=1, keep=keep), 2)
        yield Row(
            "2-qubit bootstrap, each replicate", f"{n:,} replicates", seconds / n, memory=memory
        )
