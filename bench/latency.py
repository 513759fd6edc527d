"""The latency of ``fit_into`` on a drifting source, cold and warm, as a Markdown table.

python bench/latency.py [--fits 20000]

Each qubit beyond three has a fifth as many fits.
"""

import argparse
import time

import numpy as np
from harness import duration

import qtomo as qt

TURN = 200  # fits


def drifting_counts(n: int, fits: int) -> np.ndarray:
    """A ket that takes a slow random walk, with 10 % white noise and 1,000 shots a setting."""
    rng, settings = np.random.default_rng(1), qt.Measurement.pauli(n)
    ket, counts = qt.states.random_ket(2**n, seed=rng), []
    for _ in range(fits):
        ket = ket / np.linalg.norm(ket) + 0.01 * qt.states.random_ket(2**n, seed=rng)
        counts.append(rng.multinomial(1000, 0.9 * settings.probabilities(ket) + 0.1 / 2**n))
    return np.array(counts, float)


def latencies(n: int, blocks: list[np.ndarray]) -> np.ndarray:
    """Seconds (cold or warm, block). The two take turns, so that they meet the same machine."""
    out, times = np.empty((2**n, 2**n), complex), np.empty((2, len(blocks)))
    calls = [qt.Fitter(qt.Measurement.pauli(n), tol=0.1, threads=1).fit_into for _ in times]
    for first in range(0, len(blocks), TURN):
        for warm, fit_into in zip((False, True), calls, strict=True):
            for i, counts in enumerate(blocks[first : first + TURN], first):
                begun = time.perf_counter()
                fit_into(counts, out, warm)
                times[int(warm), i] = time.perf_counter() - begun
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=20_000)
    fits = parser.parse_args().fits
    print("| Qubits | Start | p50 | p99 | p99.9 | p99 / p50 | Cold / warm |")
    print("|--:|---|--:|--:|--:|--:|--:|")
    for n in range(1, 7):
        times = latencies(n, list(drifting_counts(n, max(fits // 5 ** max(n - 3, 0), 100))))
        marks = np.quantile(times, [0.5, 0.99, 0.999], axis=1).T
        gains = "", f"{marks[0, 0] / marks[1, 0]:.2f}"
        for start, row, gain in zip(("cold", "warm"), marks, gains, strict=True):
            cells = [str(n), start, *map(duration, row), f"{row[1] / row[0]:.1f}", gain]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
