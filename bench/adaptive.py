"""What suggested settings gain, and the coverage of a stream's intervals, as Markdown tables.

python bench/adaptive.py [--trials 400] [--seed 0]
"""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import qtomo as qt

ROUNDS = 3125, 3125, 6250, 12_500, 25_000, 50_000
PAULI = qt.Measurement.pauli
QUTRIT = qt.Measurement.mutually_unbiased(3)


def draw(settings: qt.Measurement, rho: np.ndarray, shots: Any, rng: np.random.Generator) -> Any:
    p = settings.probabilities(rho)
    return rng.multinomial(shots, p / p.sum(1, keepdims=True))


def turned_ghz(n: int, rng: np.random.Generator) -> np.ndarray:
    turns = np.linalg.qr(rng.normal(size=(n, 2, 4)).view(complex))[0]
    return functools.reduce(np.kron, turns) @ qt.states.ghz(n)


def random_ket(dim: int) -> Callable[[np.random.Generator], np.ndarray]:
    return lambda rng: qt.states.random_ket(dim, seed=rng)


def covers(estimate: qt.Estimate, truth: float) -> bool:
    return bool(estimate.low - 1e-12 <= truth <= estimate.high + 1e-12)


def gains(trials: int, rng: np.random.Generator) -> None:
    print("| State | Fixed | Suggested | Gain | F² covered | Purity | F², bootstrap |")
    print("|---|" + "--:|" * 6)
    pair, triple = (functools.partial(turned_ghz, n) for n in (2, 3))
    for name, fixed, make, noise, divisor in (
        ("Pure qubit", PAULI(1), random_ket(2), 0, 1),
        ("Pure qutrit", QUTRIT, random_ket(3), 0, 1),
        ("Bell pair after fibres", PAULI(2), pair, 0, 1),
        ("With 0.03 % of white noise", PAULI(2), pair, 3e-4, 1),
        ("With 1 %", PAULI(2), pair, 0.01, 1),
        ("With 20 %", PAULI(2), pair, 0.2, 1),
        ("Random pure pair", PAULI(2), random_ket(4), 0, 1),
        ("Two qutrits, pure", qt.Measurement.product([QUTRIT] * 2), random_ket(9), 0, 4),
        ("Turned GHZ state of three qubits", PAULI(3), triple, 0, 4),
        ("Four qubits, pure", PAULI(4), random_ket(16), 0, 10),
    ):
        rows = []
        for _ in range(trials // divisor):
            rho = qt.states.with_white_noise(ket := make(rng), noise)
            stream = qt.StreamingFitter(fixed, false_alarm_rate=0)
            for total in ROUNDS:
                settings, shots = stream.suggest(total)
                stream.add(draw(settings, rho, shots, rng), settings)
            plain = qt.fit(qt.simulate(rho, fixed, sum(ROUNDS) // fixed.shape[0], seed=rng))
            overlap = qt.fidelity(rho, ket, squared=True)
            replicates = qt.bootstrap(stream.fit(), 100, seed=rng)
            rows.append([
                *(1 - qt.fidelity(x, rho, squared=True) for x in (plain, stream)),
                covers(stream.estimate(qt.fidelity, ket, squared=True), overlap),
                covers(stream.estimate(qt.purity), qt.purity(rho)),
                covers(replicates.estimate(qt.fidelity, ket, squared=True), overlap),
            ])  # fmt: skip
        before, after, *covered = np.mean(rows, 0)
        shares = " | ".join(f"{100 * x:.0f} %" for x in covered)
        print(
            f"| {name} | {before:.1e} | {after:.1e} | {before / after:.1f} | {shares} |", flush=True
        )


def under_decay(trials: int, rng: np.random.Generator) -> None:
    print("\n| With decay | Measure | std / scatter | Covered |\n|---|---|--:|--:|")
    rho, bell, settings = qt.states.werner(0.85), qt.states.bell("psi-"), PAULI(2)
    projections = qt.Measurement.from_kets(
        np.linalg.eigh(settings.operators())[1][..., -1].reshape(-1, 4)
    )

    def tables(stream: qt.StreamingFitter) -> None:
        stream.add(draw(settings, rho, 100, rng))

    def rows(stream: qt.StreamingFitter) -> None:
        for row, counts in enumerate(draw(settings, rho, 200, rng)):
            stream.add(counts, row)

    def timed(stream: qt.StreamingFitter) -> None:
        time = rng.uniform(0.2, 2)
        stream.add(rng.poisson(time * (100 * projections.probabilities(rho) + 5)), time=time)

    def suggested(stream: qt.StreamingFitter) -> None:
        new, shots = stream.suggest(900)
        stream.add(draw(new, rho, shots, rng), new)

    for name, measurement, options, add in (
        ("Tables, 0.9", settings, {"decay": 0.9}, tables),
        ("Single settings, 0.9", settings, {"decay": 0.9}, rows),
        ("Projections with a background, 0.8", projections, {"decay": 0.8, "background": 5}, timed),
        ("Suggested settings, 0.7", settings, {"decay": 0.7}, suggested),
    ):
        measures = {"F²": functools.partial(qt.fidelity, b=bell, squared=True)}
        measures["Concurrence"] = functools.partial(qt.concurrence)
        found: list[list[qt.Estimate]] = []
        for _ in range(trials):
            stream = qt.StreamingFitter(measurement, false_alarm_rate=0, **options)
            for _ in range(20):
                add(stream)
            found.append([stream.estimate(x) for x in measures.values()])
        for (label, measure), each in zip(measures.items(), zip(*found, strict=True), strict=True):
            ratio = np.mean([x.std for x in each]) / np.std([x.value for x in each])
            share = np.mean([covers(x, measure(rho)) for x in each])
            print(f"| {name} | {label} | {ratio:.2f} | {100 * share:.0f} % |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qt.TomographyWarning)
    rng = np.random.default_rng(options.seed)
    gains(options.trials, rng)
    under_decay(options.trials, rng)


if __name__ == "__main__":
    main()
