"""False alarms and delays of ``StreamingFitter.changed``, as Markdown tables.

python bench/changes.py [--rounds 200000] [--trials 200] [--seed 0]
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import qtomo as qt

PAULI = qt.Measurement.pauli(2)
PROJECTIONS = qt.Measurement.from_labels(map("".join, itertools.product("HVDARL", repeat=2)))
SIXTEEN = qt.Measurement.from_labels(map("".join, itertools.product("HVDR", repeat=2)))
FOUR = qt.Measurement.from_labels(list("HVDR"))
RATE, STEADY_ROUNDS, LONGEST_RUN = 1e-3, 300, 1000  # The rate is high so that it can be measured.
# A way of counting adds one round of a state to a stream. The number is that of the round.
Counting = Callable[[qt.StreamingFitter, np.ndarray, int, np.random.Generator], None]


def pair(fidelity: float = 0.97, phase: float = 0) -> np.ndarray:
    return qt.states.with_white_noise([1, 0, 0, np.exp(1j * phase)], (1 - fidelity) * 4 / 3)


def draw(settings: qt.Measurement, rho: np.ndarray, shots: Any, rng: np.random.Generator) -> Any:
    p = settings.probabilities(rho)
    return rng.multinomial(shots, p / p.sum(1, keepdims=True))


def tables(shots: int, settings: qt.Measurement = PAULI) -> Counting:
    return lambda stream, rho, _, rng: stream.add(draw(settings, rho, shots, rng))


def rows_at_random(stream: qt.StreamingFitter, rho: np.ndarray, _: int, rng: Any) -> None:
    for row in rng.integers(9, size=9):
        stream.add(draw(PAULI, rho, 50, rng)[row], row)


def projections(
    brightness: Callable[[np.ndarray, Any], Any],
    settings: qt.Measurement = PROJECTIONS,
    background: float = 0,
) -> Counting:
    """One projection at a time, with 450 pairs in a round of 36 at a brightness of 1."""

    def add(stream: qt.StreamingFitter, rho: np.ndarray, number: int, rng: Any) -> None:
        size = settings.shape[0]
        times = rng.uniform(0.7, 1.3, size)
        strength = brightness(number + np.arange(size) / size, rng)
        means = (50 * strength * settings.probabilities(rho) + background) * times
        measured = rng.poisson(background * times).tolist() if background else [None] * size
        for row, count in enumerate(rng.poisson(means).tolist()):
            stream.add(count, row, time=times[row], background=measured[row])

    return add


def projections_at_random(stream: qt.StreamingFitter, rho: np.ndarray, _: int, rng: Any) -> None:
    means = 1000 * PROJECTIONS.probabilities(rho)
    for row in rng.integers(36, size=36):
        stream.add(rng.poisson(means[row]), row)


def swinging_tables(stream: qt.StreamingFitter, rho: np.ndarray, number: int, rng: Any) -> None:
    brightness = 1e4 * (1 + 0.1 * np.sin((number + np.arange(36) / 36) / 3))
    stream.add(rng.poisson(brightness * PROJECTIONS.probabilities(rho)))


def suggested_projections(stream: qt.StreamingFitter, rho: np.ndarray, _: int, rng: Any) -> None:
    settings, shots = stream.suggest(18_000)
    means = rng.lognormal(0, 0.2) * shots * settings.probabilities(rho)
    stream.add(rng.poisson(means), settings, time=shots[0])


def suggested(stream: qt.StreamingFitter, rho: np.ndarray, _: int, rng: Any) -> None:
    settings, shots = stream.suggest(450)
    stream.add(draw(settings, rho, shots, rng), settings)


def steady_cases() -> Iterator[tuple[str, qt.Measurement, np.ndarray, Counting, int]]:
    """Each has a name, the settings, the state, the counting, and a divisor of the rounds."""
    four, one = qt.Measurement.pauli(4), qt.Measurement.pauli(1)
    yield "Tables of 50 shots a setting", PAULI, pair(), tables(50), 1
    yield "10,000 shots", PAULI, pair(), tables(10_000), 1
    yield "F² = 0.9999", PAULI, pair(0.9999, 0.02), tables(50), 1
    yield "One qubit, 3 shots", one, qt.from_bloch([0.3, 0, 0.9]), tables(3, one), 1
    yield "Four qubits, 20 shots", four, qt.states.random_ket(16, seed=1), tables(20, four), 10
    yield "Settings in random order", PAULI, pair(), rows_at_random, 5
    for name, brightness in {
        "Projections one at a time": lambda t, rng: 1,
        "Brightness jumps threefold within rounds": lambda t, rng: 20 * 3 ** (t // 37.3 % 2),
        "The beam is blocked at times": lambda t, rng: 20 * (t % 41.7 > 2.4),
        "Brightness swings by ±50 % in 60 rounds": lambda t, rng: 40 + 20 * np.sin(t / 9.5),
        "Brightness differs by 20 % between rounds": lambda t, rng: 20 * rng.lognormal(0, 0.2),
        "Brightness flickers by 5 %": lambda t, rng: 100 * rng.normal(1, 0.05, len(t)),
    }.items():
        yield name, PROJECTIONS, pair(), projections(brightness), 5
    for settings, rho in ((SIXTEEN, pair()), (FOUR, qt.from_bloch([0.3, 0, 0.9]))):
        flicker = projections(lambda t, rng: 100 * rng.normal(1, 0.05, len(t)), settings)
        yield f"The same with {settings.shape[0]} projections", settings, rho, flicker, 5
    yield "Projections in random order", PROJECTIONS, pair(), projections_at_random, 5
    yield "Tables of projections as the brightness swings", PROJECTIONS, pair(), swinging_tables, 5
    noisy = projections(lambda t, rng: 1 + (t > 500), background=10)
    yield "Measured accidentals", PROJECTIONS, pair(), noisy, 5
    yield "Suggested settings", PAULI, pair(), suggested, 20
    yield "Suggested settings, pure pair", PAULI, pair(1), suggested, 20
    yield (
        "Suggested projections, varying brightness",
        PROJECTIONS,
        pair(),
        suggested_projections,
        50,
    )


def new_stream(settings: qt.Measurement, **options: Any) -> qt.StreamingFitter:
    return qt.StreamingFitter(settings, window=16, **options)


def false_alarms(rounds: int, rng: np.random.Generator) -> None:
    print(f"| Steady source | Rounds | False alarms | At a rate of {RATE:g} |\n|---|--:|--:|--:|")
    for name, settings, rho, add, divisor in steady_cases():
        stream, alarms, number = new_stream(settings, false_alarm_rate=RATE), 0, 0
        for _ in range(count := rounds // divisor):
            add(stream, rho, number, rng)
            alarms, number = alarms + stream.changed, number + 1
            if stream.changed or number == LONGEST_RUN:
                stream.reset()
                number = 0
        print(f"| {name} | {count:,} | {alarms} | {RATE * count:.0f} |", flush=True)


def delays(trials: int, rng: np.random.Generator) -> None:
    changes: dict[str, Callable[[int], np.ndarray]] = {
        "Jump of 1 rad": lambda k: pair(phase=1),
        "Jump of 0.2 rad": lambda k: pair(phase=0.2),
        "F² falls by 0.001 a round": lambda k: pair(0.97 - k / 1000),
    }
    print(f"\n| Rounds of 450 pairs | {' | '.join(changes)} |\n|---|--:|--:|--:|")
    for name, settings, add, count in (
        ("Tables", PAULI, tables(50), trials),
        ("Projections one at a time", PROJECTIONS, projections(lambda t, rng: 1), trials // 4),
        ("Suggested settings, window of 64", PAULI, suggested, trials // 20),
    ):
        cells = []
        for later in changes.values():
            found = []
            for _ in range(count):
                stream, steady = qt.StreamingFitter(settings, window=64), pair()
                for k in range(-STEADY_ROUNDS, STEADY_ROUNDS):
                    add(stream, steady if k < 0 else later(k), k, rng)
                    if k >= 0 and stream.changed:
                        break
                found.append(k + 1)
            cells.append("{:.0f} ({:.0f})".format(*np.quantile(found, [0.5, 0.9])))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200_000)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    false_alarms(options.rounds, rng)
    delays(options.trials, rng)


if __name__ == "__main__":
    main()
