"""The two-qubit measurements that labs use, beside plain Pauli counts.

Each has the same 64 states. The four take turns, so that they meet the same machine.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import cases
import numpy as np
from harness import Row

import qtomo as qt

STATES, REPLICATES, TURNS = 64, 20_000, 9


def projections(letters: str, rng: np.random.Generator) -> tuple[qt.Measurement, dict[str, Any]]:
    """Exposures within a factor of two, and a background of 1 % of the pairs."""
    labels = list(map("".join, itertools.product(letters, repeat=2)))
    exposure = rng.uniform(0.7, 1.4, len(labels))
    return qt.Measurement.from_labels(labels), {"exposure": exposure, "background": 10 * exposure}


def experiments() -> dict[str, list[qt.Data]]:
    rng, made = np.random.default_rng(1), {}
    states = [cases.noisy_ket(4, seed) for seed in range(STATES)]
    confusion = [[0.98, 0.05], [0.02, 0.95]]
    for name, readout in ("Pauli", None), ("readout error", confusion):
        settings = qt.Measurement.pauli(2, readout=readout)
        made[name] = [qt.simulate(rho, settings, 1000, seed=rng) for rho in states]
    for letters in "HVDR", "HVDARL":
        settings, extra = projections(letters, rng)
        means = [1000 * extra["exposure"] * settings.probabilities(rho) for rho in states]
        made[f"{len(letters) ** 2} projections"] = [
            qt.Data(settings, rng.poisson(mean + extra["background"]), **extra) for mean in means
        ]
    return made


def single(records: list[qt.Data]) -> Callable[[], int]:
    first, out = records[0], np.empty((4, 4), complex)
    extra = {"exposure": first.exposure, "background": first.background}
    fit_into = qt.Fitter(first.measurement, tol=0.1, **extra).fit_into
    blocks = 20 * [data.counts for data in records]
    return lambda: len([fit_into(counts, out) for counts in blocks])


def bootstrap(records: list[qt.Data]) -> Callable[[], int]:
    fits = [qt.fit(data, tol=0.1) for data in records[:4]]

    def work() -> int:
        for fit in fits:
            qt.bootstrap(fit, REPLICATES, seed=1, widen=False).estimate(qt.purity)
        return REPLICATES * len(fits)

    return work


def rows() -> Iterator[Row]:
    made = experiments()
    for case, prepare in ("`fit_into`", single), ("bootstrap and estimate, each", bootstrap):
        works, times = [prepare(records) for records in made.values()], []
        for work in TURNS * works:
            begun = time.perf_counter()
            count = work()
            times.append((time.perf_counter() - begun) / count)
        for name, seconds in zip(made, np.median(np.reshape(times, (TURNS, -1)), 0), strict=True):
            yield Row(f"2 qubits, {case}", name, seconds)
