import numpy as np
import pytest
from independent import assert_close, born, ginibre, pauli_operators, random_rho
from random_problems import KINDS, projectors

import qtomo as qt
from qtomo._core.born import DenseBorn, KetBorn, ProductBorn


def check_map(rng, mapping, operators):
    d = operators.shape[-1]
    operators, rho = operators.reshape(-1, d, d), random_rho(rng, d)
    weights, scale = rng.normal(size=len(operators)), abs(operators).max()
    assert_close(mapping.apply(rho), born(operators, rho), 1e-13 * scale)
    assert_close(mapping.apply_adjoint(weights), np.tensordot(weights, operators, 1), 1e-11 * scale)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_measurement_matches_its_dense_operators(rng, kind):
    for _ in range(8):
        measurement, operators = kind(rng)
        assert_close(measurement.operators(), operators, 1e-12 * abs(operators).max())
        check_map(rng, measurement._grid.born(), operators)
        k = ginibre(rng, measurement.dim, measurement.dim) / measurement.dim
        check_map(rng, measurement._grid.born(k), k.conj().T @ operators @ k)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_product_map_at_every_size(rng, n):
    grid = qt.Measurement.pauli(n)._grid
    check_map(rng, ProductBorn(grid.site_operators(), grid.rows, grid.columns), pauli_operators(n))


@pytest.mark.parametrize("n", [6, 7])
def test_the_blocked_product_map_on_a_product_state(rng, n):
    parts = [random_rho(rng, 2) for _ in range(n)]
    rho, expected = np.ones((1, 1)), np.ones((1, 1))
    for part in parts:
        rho, expected = np.kron(rho, part), np.kron(expected, born(pauli_operators(1), part))
    mapping, weights = qt.Measurement.pauli(n)._grid.born(), rng.normal(size=6**n)
    assert_close(mapping.apply(rho), expected.ravel(), 1e-14)
    assert_close(np.vdot(mapping.apply_adjoint(weights), rho), weights @ expected.ravel(), 1e-10)


@pytest.mark.parametrize("d", [2, 5, 17, 40])
def test_the_ket_and_dense_maps_at_every_size(rng, d):
    kets = ginibre(rng, 3 * d + 1, d)
    operators = projectors(kets)
    check_map(rng, KetBorn(kets.conj() / np.linalg.norm(kets, axis=1, keepdims=True)), operators)
    check_map(rng, DenseBorn(operators.real + operators.imag), operators)


def test_missing_settings_keep_the_product_map():
    labels = qt.Measurement.pauli(5).labels[::2]
    assert isinstance(qt.Measurement.from_labels(labels)._grid.born(), ProductBorn)
