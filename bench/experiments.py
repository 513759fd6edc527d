"""Simulated experiments whose true values are known, for coverage.py."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import qtomo as qt
from qtomo import channels, homodyne, states
from qtomo.apparatus import CalibratedReadout, WavePlates

Rng = np.random.Generator
Measures = dict[str, Callable[[Any], float]]
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Experiment(NamedTuple):
    trial: Callable[[Rng, int], dict[str, qt.Estimate]]  # given a number of replicates
    truths: dict[str, float]


def measured(truth: Any, measures: Measures, ensemble: Callable[[Rng, int], Any]) -> Experiment:
    def trial(rng: Rng, n: int) -> dict[str, qt.Estimate]:
        members = ensemble(rng, n)
        return {name: members.estimate(measure) for name, measure in measures.items()}

    return Experiment(trial, {name: float(measure(truth)) for name, measure in measures.items()})


def of_state(ket: np.ndarray) -> Measures:
    found = {"F²": functools.partial(qt.fidelity, b=ket, squared=True)}
    found |= {"purity": qt.purity, "entropy": qt.entropy}
    return found | {"concurrence": qt.concurrence} if len(ket) == 4 else found


def noisy(ket: np.ndarray, noise: float | qt.Channel | np.ndarray) -> np.ndarray:
    """With this share of white noise, or after this channel on each qubit, or this state."""
    if isinstance(noise, np.ndarray):
        return noise
    if not isinstance(noise, qt.Channel):
        return states.with_white_noise(ket, noise)
    factors = itertools.product(noise.kraus, repeat=len(ket).bit_length() - 1)
    kets = np.array([functools.reduce(np.kron, each) @ ket for each in factors])
    return kets.T @ kets.conj()


def refitted(data: qt.Data, rng: Rng, n: int, **options: Any) -> qt.Ensemble:
    return qt.bootstrap(qt.fit(data), n, seed=rng, **options)


def pauli(ket: np.ndarray, noise: Any, shots: int, method: str = "mle", jitter: float = 0):
    """With ``jitter``, each qubit turns by about so many radians about each axis, by setting."""
    rho, qubits = noisy(ket, noise), len(ket).bit_length() - 1
    settings, measures = qt.Measurement.pauli(qubits), of_state(ket)

    def turned(row: int, rng: Rng) -> np.ndarray:
        angles = np.tensordot(rng.normal(0, jitter, (qubits, 3)), PAULIS, 1)
        turn = functools.reduce(np.kron, expm(-0.5j * angles))
        return qt.simulate(turn @ rho @ turn.conj().T, settings, shots, seed=rng).counts[row]

    def ensemble(rng: Rng, n: int) -> qt.Ensemble:
        data = qt.simulate(rho, settings, shots, seed=rng)
        if jitter:
            data = qt.Data(settings, [turned(row, rng) for row in range(3**qubits)])
        if method == "bayes":
            return qt.bayes(data, seed=rng)
        return qt.bootstrap(qt.fit(data, method=method), n, seed=rng)

    if method == "linear":
        measures = {"F²": lambda state: np.vdot(ket, state @ ket).real}
    return measured(rho, measures, ensemble)


def photons(ket: np.ndarray, noise: float, letters: str, pairs: float, drift: float = 0, **options):
    rho = noisy(ket, noise)
    projections = qt.Measurement.from_labels(map("".join, itertools.product(letters, repeat=2)))

    def ensemble(rng: Rng, n: int) -> qt.Ensemble:
        source = rng.normal(pairs, drift * pairs, projections.shape)
        counts = rng.poisson(source * projections.probabilities(rho) + 10)
        return refitted(qt.Data(projections, counts, background=10), rng, n, **options)

    return measured(rho, of_state(ket), ensemble)


def single_shots(ket: np.ndarray, noise: float, shots: int) -> Experiment:
    rho, settings = noisy(ket, noise), qt.Measurement.pauli(len(ket).bit_length() - 1)

    def trial(rng: Rng, n: int) -> dict[str, qt.Estimate]:
        rows = settings.select(rng.integers(settings.shape[0], size=shots))
        data = qt.simulate(rho, rows, 1, seed=rng)
        return {"`fidelity_interval`": qt.fidelity_interval(data, ket, squared=True)}

    return Experiment(trial, {"`fidelity_interval`": qt.fidelity(rho, ket, squared=True)})


def calibrated(draw: Callable[[Rng], tuple[Any, qt.Measurement]], allowed: bool) -> Experiment:
    """``draw`` gives what is known of the apparatus, and the true measurement."""
    ket = states.random_ket(4, seed=7)
    rho = noisy(ket, 0.1)

    def ensemble(rng: Rng, n: int) -> qt.Ensemble:
        known, true = draw(rng)
        data = qt.Data(known.measurement, qt.simulate(rho, true, 20_000, seed=rng).counts)
        return refitted(data, rng, n, apparatus=known if allowed else None)

    target = ket + states.random_ket(4, seed=8) / 2
    return measured(rho, {"F²": of_state(target / np.linalg.norm(target))["F²"]}, ensemble)


def readout(rng: Rng) -> tuple[CalibratedReadout, qt.Measurement]:
    true = np.array([[[0.98, 0.06], [0.02, 0.94]], [[0.97, 0.04], [0.03, 0.96]]])
    counts = rng.multinomial(1000, true.swapaxes(1, 2)).swapaxes(1, 2)
    return CalibratedReadout(qt.Measurement.pauli(2), counts), qt.Measurement.pauli(2, readout=true)


def plates(rng: Rng) -> tuple[WavePlates, qt.Measurement]:
    qwp, hwp = (np.array([*itertools.product(x, repeat=2)]) for x in ([0, 45, 45], [0, 22.5, 0]))
    kets = qt.analyser(qwp + rng.normal(0, 1, 2), hwp + rng.normal(0, 1, 2), degrees=True)
    true = qt.apparatus.analyser_measurement(kets, detectors=2)
    return WavePlates(qwp, hwp, 1, degrees=True, detectors=2), true


def gate(unitary: np.ndarray, noise: qt.Channel, shots: int, diamond: bool = False) -> Experiment:
    qubits, target = len(unitary).bit_length() - 1, qt.Channel.from_unitary(unitary)
    truth = qt.Channel.from_kraus(noise.kraus @ unitary)
    inputs = list(map("".join, itertools.product("HVDR", repeat=qubits)))

    def ensemble(rng: Rng, n: int) -> qt.Ensemble:
        data = qt.simulate_process(truth, inputs, qt.Measurement.pauli(qubits), shots, seed=rng)
        return qt.bootstrap(qt.fit_process(data), n, seed=rng)

    measures = {"process fidelity": functools.partial(qt.process_fidelity, b=target)}
    measures |= {"unitarity": qt.unitarity}
    if diamond:
        measures["diamond distance"] = functools.partial(qt.diamond_distance, b=target)
    return measured(truth, measures, ensemble)


def light(ket: np.ndarray, kept: float, samples: int) -> Experiment:
    """A state that has lost some light, seen by a detector of efficiency 0.8."""
    rho = homodyne.attenuate(ket, kept)

    def ensemble(rng: Rng, n: int) -> qt.Ensemble:
        data = qt.simulate_homodyne(rho, samples, efficiency=0.8, seed=rng)
        return qt.bootstrap(qt.fit_homodyne(data, max_photons=len(ket) + 1), n, seed=rng)

    measures = {"F²": functools.partial(qt.fidelity, b=np.pad(ket, (0, 2)), squared=True)}
    measures |= {"purity": qt.purity, "W(0, 0)": lambda state: qt.wigner(state, 0, 0).item()}
    return measured(np.pad(rho, (0, 2)), measures, ensemble)


def haar(qubits: int) -> np.ndarray:
    return states.random_ket(2**qubits, seed=qubits)


BELL, HADAMARD = states.ghz(2), np.array([[1, 1], [1, -1]]) / 2**0.5
DAMPED, DEPHASED = channels.amplitude_damping(0.05), channels.dephasing(0.03)
GATE_NOISE = channels.depolarizing(0.001, 4)
RANK_TWO = np.linalg.qr(np.stack([haar(4), states.w(4)], 1))[0]
EXPERIMENTS = {
    "1 qubit, pure, 1,000 shots": pauli(haar(1), 0, 1000),
    "1 qubit, 30 % noise, 100 shots": pauli(haar(1), 0.3, 100),
    "2 qubits, pure, 1,000 shots": pauli(haar(2), 0, 1000),
    "2 qubits, 30 % noise, 100 shots": pauli(haar(2), 0.3, 100),
    "Bell, 1 % noise, 300 shots": pauli(BELL, 0.01, 300),
    "Bell, dephased until separable, 1,000 shots": pauli(BELL, channels.dephasing(0.5), 1000),
    "GHZ of 3, 10 % noise, 100 shots": pauli(states.ghz(3), 0.1, 100),
    "GHZ of 3, 1 % noise, 100 shots, linear": pauli(states.ghz(3), 0.01, 100, "linear"),
    "W of 3, damped, 200 shots": pauli(states.w(3), DAMPED, 200),
    "GHZ of 4, 10 % noise, 1,000 shots": pauli(states.ghz(4), 0.1, 1000),
    "GHZ of 4, dephased, 1,000 shots": pauli(states.ghz(4), DEPHASED, 1000),
    "4 qubits, damped, 300 shots": pauli(haar(4), DAMPED, 300),
    "4 qubits, rank 2, 300 shots": pauli(haar(4), RANK_TWO * [0.96, 0.04] @ RANK_TWO.conj().T, 300),
    "4 qubits, 10 % noise, 10 shots": pauli(haar(4), 0.1, 10),
    "5 qubits, 10 % noise, 100 shots": pauli(haar(5), 0.1, 100),
    "6 qubits, 10 % noise, 100 shots": pauli(haar(6), 0.1, 100),
    "Bell, 16 projections, background": photons(BELL, 0.02, "HVDR", 2000),
    "Bell, 1,000 single shots": single_shots(BELL, 0.2, 1000),
    "Gate H, damped, 1,000 shots": gate(HADAMARD, channels.amplitude_damping(0.02), 1000, True),
    "Gate CZ, 0.1 % noise, 1,000 shots": gate(np.diag([1, 1, 1, -1]), GATE_NOISE, 1000),
    "Gate at random, 0.1 % noise, 1,000 shots": gate(unitary_group.rvs(4, 1, 1), GATE_NOISE, 1000),
    "Homodyne, one photon, 2,000 samples": light(np.array([0, 1]), 0.7, 2000),
    "Homodyne, pure, 2,000 samples": light(np.array([0.6, 0.48j, 0.64]), 1, 2000),
    "Drift of 3 %": photons(haar(2), 0.15, "HVDARL", 1e5, 0.03),
    "Jitter of 0.03 rad, 3 qubits": pauli(haar(3), 0.15, 20_000, jitter=0.03),
    "Readout from 1,000 shots": calibrated(readout, True),
    "Plates to 1°": calibrated(plates, True),
    "Bayes, 30 % noise, 1,000 shots": pauli(haar(2), 0.3, 1000, "bayes"),
}
# What the defaults, or ``apparatus``, guard against. These are meant to fail.
CONTROLS = {
    "Drift of 3 %, `widen=False`": photons(haar(2), 0.15, "HVDARL", 1e5, 0.03, widen=False),
    "Drift of 3 %, 16 projections": photons(haar(2), 0.15, "HVDR", 1e5, 0.03),
    "Readout from 1,000 shots, no `apparatus`": calibrated(readout, False),
    "Plates to 1°, no `apparatus`": calibrated(plates, False),
    "Bayes, Bell, 1 % noise, 100 shots": pauli(BELL, 0.01, 100, "bayes"),
}
