import functools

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


def scaled_paulis(rng):
    """Return the six operators a I ± b σ, with a different b for each axis."""
    operators = pauli_operators(1).reshape(3, 2, 2, 2)
    return (0.3 * np.eye(2) + rng.normal(size=(3, 1, 1, 1)) * (operators - np.eye(2) / 2)).reshape(
        6, 2, 2
    )


@pytest.mark.parametrize(("others", "paulis"), [(0, 2), (0, 3), (0, 4), (1, 3), (1, 4), (2, 2)])
def test_pauli_sites_with_any_gains_after_other_qubits(rng, others, paulis):
    sites = [projectors(ginibre(rng, 2 + i, 2)) for i in range(others)]
    sites += [scaled_paulis(rng) for _ in range(paulis)]
    operators = functools.reduce(np.kron, sites)
    chosen = rng.integers(0, len(operators), 300)  # some twice, and most not at all
    check_map(rng, ProductBorn(sites, chosen, np.zeros(1, int)), operators[chosen])


@pytest.mark.parametrize("overlapping", [False, True])
def test_a_large_grid_adds_up_outcomes_that_share_an_entry(rng, overlapping):
    """Its rows are shared among threads only if they cannot meet."""
    sites = [scaled_paulis(rng) for _ in range(7)]
    rows = np.tile(np.arange(3) * 6**6, 2)
    columns = rng.integers(0, (2 if overlapping else 1) * 6**6, 12_000)
    weights, rho = rng.normal(size=rows.size * columns.size), random_rho(rng, 2**7)
    whole = ProductBorn(sites, np.arange(6**7), np.zeros(1, int))
    entries, part = np.add.outer(rows, columns).ravel(), ProductBorn(sites, rows, columns)
    assert_close(part.apply(rho), whole.apply(rho)[entries], 1e-14)
    expected = whole.apply_adjoint(np.bincount(entries, weights, 6**7))
    assert_close(part.apply_adjoint(weights), expected, 1e-12 * abs(expected).max())
