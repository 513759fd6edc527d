"""pytest-benchmark cases, for comparing two commits. Each checks the accuracy of what it times."""

import baselines
import cases
import numpy as np
import pytest
import scipy.linalg

import qtomo as qt


@pytest.mark.parametrize("n", range(1, 7))
def test_fit_into(benchmark, n):
    data, out = cases.pauli_data(n), np.empty((2**n, 2**n), complex)
    benchmark(qt.Fitter(data.measurement, tol=0.1, threads=1).fit_into, data.counts, out)
    assert baselines.gap(baselines.pauli_maps(n), data.counts, out) <= 0.1


def test_fit(benchmark):
    assert benchmark(qt.fit, cases.pauli_data(2)).converged


def test_fit_many(benchmark):
    counts = np.array([cases.pauli_data(2, seed).counts for seed in range(5000)])
    assert benchmark(qt.Fitter(qt.Measurement.pauli(2)).fit_many, counts).converged.all()


def test_bootstrap(benchmark):
    assert benchmark(qt.bootstrap, qt.fit(cases.pauli_data(2)), 10_000, seed=1).failed == 0


def test_fidelity(benchmark):
    rho = qt.states.random_state(4, seed=1)
    assert benchmark(qt.fidelity, rho, rho) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_fit_process(benchmark, n):
    assert benchmark(qt.fit_process, cases.process_data(n), tol=0.1).converged


@pytest.mark.parametrize("n", [1, 2, 3])
def test_diamond_distance(benchmark, n):
    fit = qt.fit_process(cases.process_data(n))
    gate = qt.Channel.from_unitary(scipy.linalg.polar(fit.channel.kraus[0])[0])
    distance = benchmark(qt.diamond_distance, fit, gate)
    assert 0 < distance.gap <= 1e-6 * distance


def test_fit_homodyne(benchmark):
    assert benchmark(qt.fit_homodyne, cases.cat_data(10**5), max_photons=20).converged
