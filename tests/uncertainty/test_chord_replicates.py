"""The chord method fits replicates with the Hessian at their centre, the expected counts."""

import numpy as np
import pytest
from independent import born, likelihood_gap, pauli_operators, random_rho, sample_rows, words
from random_paths import refitted

import qtomo as qt

OPERATORS = pauli_operators(2)


def experiment(rng, noise, shots=1000, rows=300):
    """Return a fit, repeated counts from the same state, and their expected values."""
    rho = random_rho(rng, 4, 1, noise)
    p = born(OPERATORS, rho).clip(0)
    counts = np.array([sample_rows(rng, OPERATORS, rho, shots) for _ in range(rows)], float)
    fit = qt.fit(qt.Data(qt.Measurement.pauli(2), counts[0]), tol=0.1)
    return fit, counts.reshape(rows, -1), shots * p.ravel()


def true_gaps(rho, counts):
    operators = OPERATORS.reshape(-1, 4, 4)
    p = np.einsum("kij,bji->bk", operators, rho).real
    ratios = np.divide(counts, p, out=np.zeros(p.shape), where=counts > 0)
    return np.linalg.eigvalsh(np.tensordot(ratios, operators, 1))[:, -1] - counts.sum(1)


def assert_converged(counts, rho, gap, status):
    assert not status.any()
    assert np.linalg.eigvalsh(rho).min() > -1e-15
    assert (true_gaps(rho, counts) <= gap + 1e-13 * counts.sum(1)).all()
    assert gap.max() <= 0.1


@pytest.mark.parametrize("shots", [1000, 10**5, 10**8])
def test_the_centre_leads_to_the_same_optima_inside_and_on_the_boundary(rng, shots):
    fit, counts, centre = experiment(rng, 0.1 * (1000 / shots) ** 0.25, shots)
    chord, newton = refitted(fit, counts, centre), refitted(fit, counts, None)
    assert_converged(counts, *chord)
    assert abs(chord[0] - newton[0]).max() < 0.02 * newton[0].std(0).max()
    # A row on which the chord method failed would equal that of Newton's method to the last bit.
    assert (chord[0] != newton[0]).any((1, 2)).mean() > 0.9
    if shots == 1000:
        assert 0.1 < (np.linalg.eigvalsh(chord[0])[:, 0] < 1e-5).mean() < 0.9


def test_a_row_of_the_chord_method_does_not_depend_on_its_neighbours(rng):
    fit, counts, centre = experiment(rng, 0.15)
    order = rng.permutation(len(counts))
    shuffled = refitted(fit, counts[order], centre)[0]
    assert np.array_equal(shuffled, refitted(fit, counts, centre)[0][order])


def test_the_chord_method_is_dropped_if_it_does_not_help(rng):
    fit, counts, centre = experiment(rng, 0, 10**5)
    chord = refitted(fit, counts, centre)
    assert_converged(counts, *chord)
    assert np.array_equal(chord[0][32:], refitted(fit, counts, None)[0][32:])


@pytest.mark.parametrize("fault", ["another state", "one outcome", "zeros", "nan", "negative"])
def test_a_wrong_centre_costs_only_time(rng, fault):
    fit, counts, centre = experiment(rng, 0.1, rows=70)
    centre = {
        "another state": experiment(rng, 0, rows=1)[2],
        "one outcome": np.eye(36)[3],
        "zeros": 0 * centre,
        "nan": np.nan * centre,
        "negative": centre - 300,
    }[fault]
    assert_converged(counts, *refitted(fit, counts, centre))


def test_bad_rows_spoil_no_others(rng):
    fit, counts, centre = experiment(rng, 0.1, rows=70)
    bad = np.isin(np.arange(70), [0, 31, 32, 69])
    counts[bad, 5] = -1
    rho, gap, status = refitted(fit, counts, centre)
    assert np.isnan(rho[bad]).all()
    assert_converged(counts[~bad], rho[~bad], gap[~bad], status[~bad])


@pytest.mark.parametrize("shots", [1000, 10**7])
@pytest.mark.parametrize("kind", ["readout", "polarisers", "background"])
def test_pauli_bases_may_have_any_order_readout_error_or_background(rng, kind, shots):
    if kind == "readout":
        readout = [[[0.98, 0.05], [0.02, 0.95]], [[0.93, 0.01], [0.07, 0.99]]]
        labels = rng.permutation(words("XYZ", 2)).tolist()
        measurement = qt.Measurement.from_labels(labels, readout=readout)
    else:
        measurement = qt.Measurement.from_labels(rng.permutation(words("HVDARL", 2)).tolist())
    operators = measurement.operators()
    background = 0.02 * shots * rng.random(measurement.shape) * (kind == "background")
    centre = shots * born(operators, random_rho(rng, 4, 1, 0.15)) + background
    counts = rng.poisson(centre, (50, *centre.shape)).astype(float)
    records = [qt.Data(measurement, row, background=background) for row in counts]
    fit = qt.fit(records[0], tol=0.1)
    rho, gap, status = refitted(fit, counts.reshape(50, -1), centre.ravel())
    assert not status.any()
    best = np.array([qt.fit(record, tol=1e-5).rho for record in records])
    assert abs(rho - best).max() < 0.02 * best.std(0).max()
    for i in range(0 if background.any() else 50):
        assert likelihood_gap(operators, counts[i], rho[i]) <= gap[i] + 1e-13 * shots
