"""Measure how good fits of low rank are and when they warn, and print a Markdown table.

python bench/low_rank.py [WORD ...] [--trials 20] [--seed 0]

Each trial has new kets, 200 new random settings unless its name says otherwise, and 5 % white
noise. The table gives the median and the lowest squared fidelity of the leading ket with the true
one, the median fitted noise, and the trials that warned of each thing.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

import qtomo as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import independent_shots as plain


def ghz(n: int, rng: np.random.Generator) -> np.ndarray:
    ket = qt.states.ghz(n)
    ket[-1] *= np.exp(2j * np.pi * rng.random())
    return ket


def twins(n: int, rng: np.random.Generator) -> np.ndarray:
    return qt.states.ghz(n) * np.sign(0.5 - np.outer([0, 1], np.arange(2**n) > 0))


def w(n: int, rng: np.random.Generator) -> np.ndarray:
    return qt.states.w(n)


CIRCUIT, RANDOM = plain.circuit_ket, plain.random_ket
# The kets, qubits, true weights, fitted rank, settings, shots in each, and any chance of a flip.
CASES = {
    "Circuit, 6 qubits, 1,000 shots each": (CIRCUIT, 6, [1], 1, 200, 1000),
    "Circuit, 12 qubits, 2,000": (CIRCUIT, 12, [1], 1, 200, 2000),
    "Circuit, 16 qubits, 20,000": (CIRCUIT, 16, [1], 1, 200, 20_000),
    "Random ket, 12 qubits, 2,000": (RANDOM, 12, [1], 1, 200, 2000),
    "W, 12 qubits, 2,000": (w, 12, [1], 1, 200, 2000),
    "Circuit, 8 qubits, 20,000 single shots": (CIRCUIT, 8, [1], 1, 20_000, 1),
    "Two circuits, 70 : 30, 12 qubits, 2,000, rank 2": (CIRCUIT, 12, [0.7, 0.3], 2, 200, 2000),
    "Two circuits, 70 : 30, rank 1": (CIRCUIT, 12, [0.7, 0.3], 1, 200, 2000),
    "Two circuits, 90 : 10, rank 1": (CIRCUIT, 12, [0.9, 0.1], 1, 200, 2000),
    "Two circuits, 70 : 30, 16 qubits, 20,000, rank 1": (CIRCUIT, 16, [0.7, 0.3], 1, 200, 20_000),
    "Three, 60 : 30 : 10, 10 qubits, 1,000, rank 3": (CIRCUIT, 10, [0.6, 0.3, 0.1], 3, 200, 1000),
    "GHZ, 6 qubits, 1,000": (ghz, 6, [1], 1, 200, 1000),
    "GHZ, 12 qubits, 2,000": (ghz, 12, [1], 1, 200, 2000),
    "GHZ, 16 qubits, 20,000": (ghz, 16, [1], 1, 200, 20_000),
    "GHZ, 12 qubits, 2,000, its sign 70 : 30": (twins, 12, [0.7, 0.3], 1, 200, 2000),
    "W, 12 qubits, 2,000, 1 % of bits flipped": (w, 12, [1], 1, 200, 2000, 0.01),
    "Circuit, the same": (CIRCUIT, 12, [1], 1, 200, 2000, 0.01),
    "Random ket, 12 qubits, 50": (RANDOM, 12, [1], 1, 200, 50),
}


def trial(case: tuple, rng: np.random.Generator) -> list[float]:
    make, n, weights, rank, settings, each, *flip = case
    flips = [np.array([[1 - x, x], [x, 1 - x]]) for x in flip * n] or None
    kets = make(n, rng) if make is twins else np.array([make(n, rng) for _ in weights])
    bases = rng.integers(3, size=(settings, n), dtype=np.uint8)
    shots = qt.Shots(bases, plain.sample(kets, weights, 0.05, bases, each, rng, flips))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = qt.fit_low_rank(shots, rank=rank, seed=rng)
    leading = np.linalg.svd(kets * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
    said = " ".join(str(x.message) for x in caught)
    overlap = abs(np.vdot(leading, fit.kets[0])) ** 2
    words = (
        "further ket|far more noise",
        "single qubits",
        "open",
        "too few",
        "reached this|stopped short",
    )
    found = [any(x in said for x in word.split("|")) for word in words]
    return [overlap, fit.noise, *found, overlap < 0.9 and not said]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    for flag, default in (("trials", 20), ("seed", 0)):
        parser.add_argument(f"--{flag}", type=int, default=default)
    options = parser.parse_args()
    print("| Case | F² | Lowest | Noise | Rank | Local | Open | Few | Starts | F² < 0.9, silent |")
    print("|---|" + "--:|" * 9)
    for name, case in CASES.items():
        if any(word in name for word in options.words):
            rng = np.random.default_rng(options.seed)
            overlap, noise, *said = np.array([trial(case, rng) for _ in range(options.trials)]).T
            figures = [f"{x:.3f}" for x in (np.median(overlap), overlap.min(), np.median(noise))]
            cells = [name, *figures, *(f"{x.sum():.0f}" for x in said)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
