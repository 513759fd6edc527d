"""The seeded problems that the benchmarks share."""

import itertools

import numpy as np

import qtomo as qt


def noisy_ket(d: int, seed: int = 1) -> np.ndarray:
    return qt.states.with_white_noise(qt.states.random_ket(d, seed=seed), 0.1)


def pauli_data(n: int, seed: int = 1) -> qt.Data:
    """A random ket with 10 % white noise, and 1,000 shots a setting."""
    return qt.simulate(noisy_ket(2**n, seed), qt.Measurement.pauli(n), 1000, seed=seed)


def w_data(n: int) -> qt.Data:
    """A W state with 10 % white noise, and 100 shots a setting."""
    state = qt.states.with_white_noise(qt.states.w(n), 0.1)
    return qt.simulate(state, qt.Measurement.pauli(n), 100, seed=1)


def unbiased_bases(d: int) -> np.ndarray:
    """All d + 1, for an odd prime."""
    a, b, x = np.indices((d, d, d))
    return np.concatenate([[np.eye(d)], np.exp(2j * np.pi * (a * x * x + b * x) / d) / d**0.5])


def covariant_kets(d: int) -> np.ndarray:
    """The d² shifts and boosts of a random ket: like a SIC, but less well conditioned."""
    shift, boost, x = np.indices((d, d, d))
    ket = qt.states.random_ket(d, seed=d)
    return (ket[(x + shift) % d] * np.exp(2j * np.pi * boost * x / d)).reshape(-1, d)


def tetrahedral_data(n: int) -> qt.Data:
    """A W state with 10 % white noise, four outcomes a qubit, and 1,000 counts an outcome."""
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    kets = np.array([[1, 0], *([3**-0.5, (2 / 3) ** 0.5 * turn] for turn in turns)])
    site = qt.Measurement.from_operators([kets[:, :, None] * kets[:, None].conj() / 2])
    measurement = qt.Measurement.product([site] * n)
    state = qt.states.with_white_noise(qt.states.w(n), 0.1)
    return qt.simulate(state, measurement, 1000 * 4**n, seed=1)


def process_data(n: int) -> qt.ProcessData:
    """A random unitary with 5 % depolarisation, and 1,000 shots."""
    gaussian = np.random.default_rng(1).normal(size=(2**n, 2 ** (n + 1))).view(complex)
    gate = qt.channels.depolarizing(0.05, 2**n) @ qt.Channel.from_unitary(np.linalg.qr(gaussian)[0])
    labels = list(map("".join, itertools.product("HVDR", repeat=n)))
    return qt.simulate_process(gate, labels, qt.Measurement.pauli(n), 1000, seed=1)


def cat_data(samples: int) -> qt.HomodyneData:
    return qt.simulate_homodyne(qt.homodyne.cat(2), samples, efficiency=0.8, seed=1)
