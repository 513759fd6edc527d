"""The latency of ``fit_into`` on a drifting source, cold and warm, as a Markdown table.

python bench/latency.py [--fits 20000]
"""

import argparse
import time

import numpy as np
from harness import duration

import qtomo as qt


def drifting_counts(n: int, fits: int) -> np.ndarray:
    """A ket that takes a slow random walk, with 10 % white noise and 1,000 shots a setting."""
    rng, settings = np.random.default_rng(1), qt.Measurement.pauli(n)
    ket, counts = qt.states.random_ket(2**n, seed=rng), []
    for _ in range(fits):
        ket = ket / np.linalg.norm(ket) + 0.01 * qt.states.random_ket(2**n, seed=rng)
        counts.append(rng.multinomial(1000, 0.9 * settings.probabilities(ket) + 0.1 / 2**n))
    return np.array(counts, float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=20_000)
    fits = parser.parse_args().fits
    print("| Qubits | Start | p50 | p99 | p99.9 | p99 / p50 |\n|--:|---|--:|--:|--:|--:|")
    for n in (1, 2, 3):
        blocks, out = list(drifting_counts(n, fits)), np.empty((2**n, 2**n), complex)
        fit_into = qt.Fitter(qt.Measurement.pauli(n), tol=0.1, threads=1).fit_into
        for warm in (False, True):
            times = np.empty(fits)
            for i, counts in enumerate(blocks):
                begun = time.perf_counter()
                fit_into(counts, out, warm)
                times[i] = time.perf_counter() - begun
            marks = np.quantile(times, [0.5, 0.99, 0.999])
            cells = [str(n), "warm" if warm else "cold", *map(duration, marks)]
            print(f"| {' | '.join(cells)} | {marks[1] / marks[0]:.1f} |")


if __name__ == "__main__":
    main()
