"""The latency of a whole turn of an acquisition loop, and its memory, as a Markdown table.

python bench/turns.py [--turns 1000000]

A turn with suggested settings takes longer, so there are fewer of them.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from harness import duration, resident

import qtomo as qt

PAULI, BELL = qt.Measurement.pauli(2), qt.states.bell()
SOURCE = qt.states.with_white_noise(BELL, 0.04)
WINDOW, SHOTS = 20, 50
rng = np.random.default_rng(1)


def draw(settings: qt.Measurement, shots: object) -> np.ndarray:
    p = settings.probabilities(SOURCE)
    return rng.multinomial(shots, p / p.sum(1, keepdims=True))


def error_bars(stream: qt.StreamingFitter) -> object:
    fidelity = stream.estimate(qt.fidelity, BELL, squared=True)
    return fidelity.std, stream.estimate(qt.concurrence).std, stream.changed


def fixed(certifies: bool, **options: float) -> Callable[[], float]:
    """Return what makes one turn and gives its seconds, which leave out the drawing of counts."""
    stream, certifier = qt.StreamingFitter(PAULI, **options), qt.Certifier(PAULI, BELL)

    def turn() -> float:
        counts = draw(PAULI, SHOTS)
        begun = time.perf_counter()
        stream.add(counts)
        error_bars(stream)
        if certifies:
            certifier.add(counts)
            _ = certifier.low, qt.local_unitary_fidelity(stream.rho, BELL, return_unitaries=True)
        return time.perf_counter() - begun

    return turn


def adaptive(with_error_bars: bool, window: int) -> Callable[[], float]:
    stream = qt.StreamingFitter(PAULI, window=window)
    plan = [stream.suggest(9 * SHOTS)]

    def turn() -> float:
        counts = draw(*plan[0])
        begun = time.perf_counter()
        stream.add(counts, plan[0][0])
        if with_error_bars:
            error_bars(stream)
        plan[0] = stream.suggest(9 * SHOTS)
        return time.perf_counter() - begun

    return turn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=10**6)
    turns = parser.parse_args().turns
    print("| Turn | Turns | p50 | p99 | p99.9 | Memory gained |\n|---|--:|--:|--:|--:|--:|")
    for name, turn, count in (
        ("Add, both error bars and `changed`", fixed(False, window=WINDOW), turns),
        ("The same with `decay=0.95`", fixed(False, decay=0.95), turns // 10),
        ("With a certifier and the best unitaries too", fixed(True, window=WINDOW), turns),
        ("Add suggested settings, fit, and suggest; window of 4", adaptive(False, 4), turns // 10),
        ("With both error bars and `changed` too", adaptive(True, 4), turns // 50),
        ("The same with a window of 20", adaptive(True, WINDOW), turns // 50),
    ):
        times = np.full(count, np.nan)  # filled, so that its pages are there from the start
        for i in range(count):
            times[i] = turn()
            if i == count // 10:
                before = resident("VmRSS")
        gained = f"{1024 * (resident('VmRSS') - before):.0f} KiB"
        marks = map(duration, np.quantile(times, [0.5, 0.99, 0.999]))
        print(f"| {name} | {count:,} | {' | '.join(marks)} | {gained} |", flush=True)


if __name__ == "__main__":
    main()
