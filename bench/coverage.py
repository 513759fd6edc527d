"""Measure how often nominal 95 % intervals hold the true value, and print a Markdown table.

python bench/coverage.py [--trials 200] [--replicates 200] [--qubits 1 2 3]

Each trial takes a new Haar-random ket, mixes it with white noise, and measures all Pauli settings.
Fidelity is squared, to that ket. A cell gives the share of default intervals that covered, the
share of results that carried a caveat if any did, and after the slash the mean half-width in units
of 1.96 times the estimate's true RMS error.
"""

import argparse
import itertools
import warnings

import numpy as np

import qtomo as qt

NOISES, SHOTS = (1, 0.3, 0.03, 0.005, 0), (100, 1000, 10000)


def trial(n: int, noise: float, shots: int, replicates: int, rng: np.random.Generator) -> list:
    ket = qt.states.random_ket(2**n, seed=rng)
    truth = qt.states.with_white_noise(ket, noise)
    fit = qt.fit(qt.simulate(truth, qt.Measurement.pauli(n), shots, seed=rng))
    ensemble = qt.bootstrap(fit, replicates, seed=rng)
    overlap = qt.fidelity(truth, ket, squared=True)
    pairs = [
        (ensemble.estimate(qt.fidelity, ket, squared=True), overlap),
        (ensemble.estimate(qt.purity), qt.purity(truth)),
        (ensemble.estimate(qt.concurrence), qt.concurrence(truth)) if n == 2 else None,
        (qt.fidelity_interval(fit, ket, squared=True), overlap),
    ]
    return [
        [e.low - 1e-9 <= x <= e.high + 1e-9, not e.reliable, (e.high - e.low) / 2, e.value - x]
        for e, x in filter(None, pairs)
    ]


def cell(trials: np.ndarray) -> str:
    covered, flagged, width, _ = trials.mean(0)
    error = 1.96 * np.sqrt(np.mean(trials[:, 3] ** 2))
    flag = f" ({100 * flagged:.0f})" if flagged >= 0.005 else ""
    return f"{100 * covered:.0f}{flag}" + (f" / {width / error:.1f}" if error > 1e-9 else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--qubits", type=int, nargs="+", default=[1, 2, 3])
    options, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("error", qt.TomographyWarning)
    print("| Qubits | Noise | Shots | Fidelity | Purity | Concurrence | `fidelity_interval` |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for case in itertools.product(options.qubits, NOISES, SHOTS):
        runs = np.array([trial(*case, options.replicates, rng) for _ in range(options.trials)])
        cells = [cell(runs[:, i]) for i in range(runs.shape[1])]
        if case[0] != 2:
            cells.insert(2, "")
        print(f"| {' | '.join([*map(str, case), *cells])} |", flush=True)


if __name__ == "__main__":
    main()
