"""Fits whose speed or whose sharing among threads rests on the search's own kernels."""

import numpy as np
import pytest
from independent import assert_close, born, ginibre, pauli_operators, random_rho

import qtomo as qt


@pytest.mark.parametrize("noise", [0, 1e-3, 0.05, 0.5])
@pytest.mark.parametrize("tol", [0.1, 1e-5])
def test_the_barrier_is_left_out_of_the_gap(rng, noise, tol):
    operators = pauli_operators(3).reshape(-1, 8, 8)
    data = qt.simulate(random_rho(rng, 8, 1, noise), qt.Measurement.pauli(3), 1000, seed=rng)
    fit, counts = qt.fit(data, tol=tol), data.counts.ravel()
    ratios = np.tensordot(counts / born(operators, fit.rho), operators, 1)
    assert fit.converged
    assert_close(fit.gap, np.linalg.eigvalsh(ratios)[-1] - counts.sum(), 1e-9 + 1e-6 * tol)


def test_threads_change_no_bit_of_a_fit_whose_every_pass_is_shared(rng):
    data = qt.simulate(random_rho(rng, 256, 90), qt.Measurement.pauli(8), 3000, seed=rng)
    one, three = (qt.fit(data, tol=3e4, threads=threads) for threads in (1, 3))
    assert one.converged
    assert one.iterations > 8
    np.testing.assert_array_equal(one.rho, three.rho)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_fidelity_from_minors_keeps_twelve_digits_at_any_spectrum(rng, d):
    """The states are T†T with known factors, so the singular values of one product give it."""
    for _ in range(300):
        factors = []
        for _ in range(2):
            weights = 10.0 ** -rng.choice([0, 0, 0.5, 1, 2, 3, 4], rng.integers(1, d + 1))
            rows = np.linalg.qr(ginibre(rng, d, d))[0][: len(weights)]
            factors.append(np.sqrt(weights / weights.sum())[:, None] * rows)
        expected = np.linalg.svd(factors[0] @ factors[1].conj().T, compute_uv=False).sum()
        assert_close(qt.fidelity(*(t.conj().T @ t for t in factors)), expected, 1e-12)
