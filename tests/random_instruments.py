"""Seeded trials of observables, parity, heterodyne samples and detectors, for ``random_paths``."""

import independent_kinds as plain
import numpy as np
import random_problems as problems

import qtomo as qt


def _outcome(fit, rho, judged):
    return rho, fit.gap if fit.converged else None, judged, fit.tol


def observables(rng):
    d = int(rng.integers(2, 9))
    operators = rng.normal(size=(rng.integers(1, 3 * d * d), d, 2 * d)).view(complex)
    operators += operators.conj().swapaxes(1, 2)
    errors = 10 ** rng.uniform(-3, 0) * 10 ** rng.uniform(-1, 1, len(operators))
    means = rng.normal(plain.means(operators, problems.random_state(rng, d)), errors)
    fit = qt.fit(qt.Data.from_observables(operators, means, errors), threads=1)
    yield _outcome(fit, fit.rho, plain.squares_gap(operators, means, errors, fit.rho)[1])


def parity(rng):
    d, reach, error = int(rng.integers(2, 11)), rng.uniform(1, 4), 10 ** rng.uniform(-3, -0.7)
    axis = np.linspace(-reach, reach, rng.integers(2, 25))
    alphas = (axis + 1j * axis[:, None]).ravel()
    if rng.random() < 0.5:
        alphas = reach / 2 * rng.normal(size=2 * len(alphas)).view(complex)
    exact = plain.means(plain.laguerre_operators(alphas, d), problems.random_state(rng, d))
    data = qt.ParityData(alphas, rng.normal(exact, error), rng.choice([error, None]))
    fit = qt.fit_wigner(data, max_photons=rng.choice([None, d - 1, d + 3]), threads=1)
    operators = plain.laguerre_operators(alphas, len(fit.rho))
    judged = plain.squares_gap(operators, data.parities, fit.error or error, fit.rho)[1]
    yield _outcome(fit, fit.rho, judged)


def heterodyne(rng):
    d, noise = int(rng.integers(2, 9)), rng.choice([0, 10 ** rng.uniform(-2, 1.3)])
    size, state = int(10 ** rng.uniform(0, 4.2)), problems.random_state(rng, d)
    data = qt.simulate_heterodyne(state, size, noise_photons=noise, seed=rng)
    fit = qt.fit_heterodyne(data, max_photons=int(rng.integers(1, 13)), threads=1)
    operators = plain.laguerre_operators(data.alphas, len(fit.rho), noise)
    yield _outcome(fit, fit.rho, plain.likelihood_gap(operators, np.ones(size), fit.rho)[1])


def detector(rng):
    d, outcomes = int(rng.integers(2, 5)), int(rng.integers(2, 7))
    effects = plain.random_effects(d, outcomes, rng, 10 ** rng.uniform(-5, 1))
    probes = np.array([problems.random_state(rng, d) for _ in range(rng.integers(1, 3 * d * d))])
    counts = plain.detector_counts(probes, effects, int(10 ** rng.uniform(0, 6)), rng)
    fit = qt.fit_detector(probes, counts, threads=1)
    whole = abs(fit.effects.sum(0) - np.eye(d)).max() < 1e-10
    state = np.einsum("kij,kl->kilj", fit.effects, np.eye(outcomes)).reshape(d * outcomes, -1) / d
    yield _outcome(
        fit, state, plain.detector_gap(probes, counts, fit.effects)[1] if whole else np.inf
    )


PATHS = {path.__name__: path for path in (observables, parity, heterodyne, detector)}
