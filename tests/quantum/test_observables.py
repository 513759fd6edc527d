"""Pauli sums on kets, and mutual information."""

import tracemalloc

import numpy as np
import pytest
from independent import assert_close, kron, random_ket, random_rho, words
from independent_shots import matrix

import qtomo as qt


def test_a_pauli_sum_on_kets_and_on_matrices(rng):
    terms = dict(zip(words("IXYZ", 3), rng.normal(size=64), strict=True))
    whole = sum(weight * matrix(text) for text, weight in terms.items())
    kets, rho = np.array([random_ket(rng, 8) for _ in range(3)]), random_rho(rng, 8)
    assert_close(qt.expectation(kets[..., None], terms), [np.vdot(x, whole @ x) for x in kets])
    assert_close(qt.expectation(rho, terms), np.trace(whole @ rho))


def test_a_pauli_string_on_a_ket_needs_no_matrix():
    ket = qt.states.w(16)
    tracemalloc.start()
    try:
        assert_close(qt.expectation(ket, {"Y0 Y15": 8, "Z" * 16: 2}), 8 * 2 / 16 - 2)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    with pytest.raises(qt.InputError, match="limit"):
        qt.measure(ket, "Z0")


def entropy(rho):
    values = np.linalg.eigvalsh(rho)
    return -(values * np.log2(values)).sum()


def test_mutual_information(rng):
    pair, other = random_rho(rng, 6), random_rho(rng, 2)
    blocks = pair.reshape(2, 3, 2, 3)
    expected = entropy(blocks.trace(0, 1, 3)) + entropy(blocks.trace(0, 0, 2)) - entropy(pair)
    state = kron([other, pair])
    for a, b, value in [(1, 2, expected), ([2], [0, 1], expected), (0, [1, 2], 0)]:
        assert_close(qt.mutual_information([state] * 2, a, b, dims=(2, 2, 3)), [value] * 2)
    assert_close(qt.mutual_information(qt.states.ghz(12), [0], [11]), 1)
    with pytest.raises(qt.InputError, match="both have 1"):
        qt.mutual_information(qt.states.ghz(3), [0, 1], [1])


def test_mutual_information_has_an_error_bar_within_its_range():
    fit = qt.fit(qt.simulate(qt.states.bell(), qt.Measurement.pauli(2), 200, seed=1))
    estimate = qt.bootstrap(fit, 100, seed=1).estimate(qt.mutual_information, [0], [1])
    assert 1.5 < estimate.low < estimate.value <= estimate.high <= 2
