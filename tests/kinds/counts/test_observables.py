"""Means of any observables, of states and of processes."""

import independent_kinds as plain
import numpy as np
import pytest

import qtomo as qt

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def observables(rng, count, dim):
    """Of any sign, with offsets, and each in a unit of its own."""
    operators = rng.normal(size=(count, dim, 2 * dim)).view(complex) / dim**0.5
    operators += operators.conj().swapaxes(1, 2) + rng.normal(0, 30, (count, 1, 1)) * np.eye(dim)
    units = 10 ** rng.uniform(-2, 2, count)
    return operators * units[:, None, None], units


@pytest.mark.parametrize(("dim", "rank"), [(2, 1), (3, 3), (4, 2), (9, 1)])
def test_the_gap_is_that_of_weighted_least_squares(rng, dim, rank):
    operators, units = observables(rng, 2 * dim * dim, dim)
    errors, rho = (
        units * rng.uniform(0.01, 0.1, len(units)),
        qt.states.random_state(dim, rank=rank, seed=1),
    )
    means = rng.normal(plain.means(operators, rho), errors)
    fit = qt.fit(qt.Data.from_observables(operators, means, errors), tol=1e-4)
    cost, gap = plain.squares_gap(operators, means, errors, fit.rho)
    assert fit.converged
    assert gap == pytest.approx(fit.gap, abs=1e-6)
    assert fit.chi2 == pytest.approx(2 * cost)
    assert fit.expected == pytest.approx(plain.means(operators, fit.rho))
    assert fit.p_value > 1e-3


@pytest.mark.parametrize("method", ["mle", "linear", "projected"])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e12])
def test_no_unit_or_offset_matters(rng, method, unit):
    operators, units = observables(rng, 8, 3)
    operators = np.concatenate([operators + 1e5 * np.eye(3), [np.eye(3)]]) * unit
    rho, errors = qt.states.random_state(3, seed=4), np.append(units, 1) * 1e-4 * unit
    data = qt.Data.from_observables(operators, plain.means(operators, rho), errors)
    assert qt.fit(data, method=method).rho == pytest.approx(rho, abs=1e-5)


def test_a_thermal_polarisation():
    fit = qt.fit(qt.Data.from_observables([X, Y + Z, Z], [3e-6, 13e-6, 8e-6], 1e-8))
    assert fit.converged
    assert qt.bloch(fit) == pytest.approx([3e-6, 5e-6, 8e-6], abs=1e-11)


def test_pauli_strings_are_one_case_of_it():
    values = {"X": 0.9, "Y": -0.1, "Z": 0.6}
    forms = [[*values], [X, Y, Z], [{"X": 1}, "Y", Z]]
    named = qt.fit(qt.Data.from_expectations(values, 0.05), tol=1e-9)
    for given in forms:
        fit = qt.fit(qt.Data.from_observables(given, [*values.values()], 0.05), tol=1e-9)
        assert fit.rho == pytest.approx(named.rho, abs=1e-8)
    assert qt.bloch(named) == pytest.approx(np.array([0.9, -0.1, 0.6]) / 1.18**0.5)


def test_all_error_bars_agree_with_propagation():
    data = qt.Data.from_observables(
        [5 * X + 7 * np.eye(2), Y, Y + 2 * Z], [8, 0.1, 0.5], [0.1, 0.03, 0.04]
    )
    fit, expected = qt.fit(data), [0.02, 0.03, 0.025]
    assert qt.bootstrap(fit, 4000, seed=1).estimate(qt.bloch).std == pytest.approx(
        expected, rel=0.05
    )
    assert qt.bayes(data, seed=1).estimate(qt.bloch).std == pytest.approx(expected, rel=0.1)
    interval = qt.fidelity_interval(fit, [1, 1], squared=True)
    assert (interval.low, interval.high) == pytest.approx((0.6 - 0.0196, 0.6 + 0.0196), abs=1e-4)


def test_means_that_fit_pass_under_every_estimate():
    data = qt.Data.from_observables(list("XYZZ"), [0.2, 0.1, 0.5, 0.52], 0.02)
    for method in ("mle", "linear", "projected", "hedged"):
        assert qt.fit(data, method=method).p_value == pytest.approx(0.4795, abs=1e-3)
    assert qt.bayes(data, seed=1).caveat is None


@pytest.mark.parametrize("dim", [3, 17])
def test_too_few_observables_are_named(rng, dim):
    operators, units = observables(rng, dim * dim - 1, dim)
    means = plain.means(operators, np.eye(dim) / dim)
    assert qt.fit(qt.Data.from_observables(operators, means, units)).undetermined is None
    with pytest.warns(qt.IncompleteWarning):
        qt.fit(qt.Data.from_observables(operators[1:], means[1:], units[1:]))


@pytest.mark.parametrize("method", ["mle", "linear"])
def test_a_process(rng, tmp_path, method):
    channel, inputs = qt.channels.amplitude_damping(0.3), ["0", "1", "+", "-i"]
    operators, units = observables(rng, 4, 2)
    means = [plain.means(operators, channel(plain.KETS[x])) for x in inputs]
    qt.save(
        tmp_path / "p",
        qt.ProcessData.from_observables(inputs, operators, means, 1e-4 * units[None]),
    )
    fit = qt.fit_process(qt.load(tmp_path / "p"), method=method)
    assert fit.channel.choi == pytest.approx(channel.choi, abs=2e-4)
    assert fit.expected / units == pytest.approx(means / units, abs=1e-3)
    assert 1e-6 < qt.bootstrap(fit, 50, seed=1).estimate(qt.process_fidelity).std < 1e-3


def test_they_are_saved_whole(rng, tmp_path):
    operators, units = observables(rng, 5, 2)
    means = plain.means(operators, np.diag([0.7, 0.3]))
    fit = qt.fit(qt.Data.from_observables(1e-20 * operators, 1e-20 * means, 1e-22 * units))
    qt.save(tmp_path / "fit", fit)
    again = qt.load(tmp_path / "fit").data
    assert np.array_equal(again.errors, fit.data.errors)
    assert np.array_equal(qt.fit(again).rho, fit.rho)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("not Hermitian", (np.array([X, [[0, 1], [0, 0]]]), [0, 0], 1)),
        ("finite", (np.array([X, Z * np.nan]), [0, 0], 1)),
        (r"observables\[1\] must have shape \(2, 2\)", ([X, np.eye(3)], [0, 0], 1)),
        (r"shape \(K, d, d\)", (Z, [0], 1)),
        ("list of matrices", ("XYZ", [0, 0, 0], 1)),
        ("empty", ([], [], 1)),
        ("multiple of the identity", ([np.eye(2)], [1], 1)),
        (r"means must have shape \(2,\)", ([X, Z], [0], 1)),
        ("means must be real", ([X, Z], [0, 1j], 1)),
        ("errors must be non-negative", ([X, Z], [0, 0], -1)),
        ("errors must be one number", ([X, Z], [0, 0], [1, 1, 1])),
        ("1e6 times the size", ([X, Z], [0, 1e9], 1)),
        ("limit", ([{"X" * 10: 1}] * 200, [0] * 200, 1)),
    ],
)
def test_bad_input(message, arguments):
    with pytest.raises(qt.InputError, match=message):
        qt.Data.from_observables(*arguments)
