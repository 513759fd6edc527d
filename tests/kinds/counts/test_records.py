"""Counts as other programs give them, their marginals, and readings that are in doubt."""

import itertools

import numpy as np
import pytest
from independent import PAULI, assert_close, born, kron, pauli_operators, projection, random_rho

import qtomo as qt

ONE = qt.Measurement.pauli(1)
KEYS = {
    "integers": int,
    "NumPy integers": np.int64,
    "hexadecimal": hex,
    "tuples": lambda o: tuple(map(int, f"{o:04b}")),
    "eigenvalues": lambda o: tuple(1 - 2 * int(bit) for bit in f"{o:04b}"),
    "dropped zeros": "{:b}".format,
    "dropped zeros, as integers": lambda o: int(f"{o:b}"),
    "numbers as text": str,
    "registers": lambda o: f"{o >> 2:02b} {o & 3:02b}",
}


@pytest.mark.parametrize("name", KEYS)
def test_from_dict_takes_any_spelling_of_an_outcome(name):
    mapping = {("X", "Y", "Z", "Z"): {KEYS[name](o): o + 1 for o in range(1, 16)}}
    expected = np.array([0, *range(2, 17)])
    assert_close(qt.Data.from_dict(mapping).counts[0], expected)
    flipped = qt.Data.from_dict(mapping, bit_order="little").counts[0]
    assert_close(flipped, expected.reshape([2] * 4).T.ravel())


def test_an_integer_is_an_index_and_a_string_is_bits():
    assert qt.Data.from_dict({"ZZZZ": {10: 1}}).counts.argmax() == 10
    assert qt.Data.from_dict({"ZZZZ": {"10": 1}}).counts.argmax() == 2
    assert qt.Data.from_dict({"Z": [3, 4]}).counts.tolist() == [[3, 4]]
    assert qt.Data.from_dict({"P-": 1}).measurement.labels == ("DA",)
    for key in (4, "0x4", (1, 1, 1), 0.5, None, -2, "1e9"):
        with pytest.raises(qt.InputError, match="strings of 2 bits"):
            qt.Data.from_dict({"ZZ": {key: 1}})


def test_rounding_below_zero_is_zero_everywhere():
    counts, fitter = np.array([[0.5, 0.5], [0.5, 0.5], [1, -3e-17]]), qt.Fitter(ONE)
    fitter.fit_into(counts, out := np.empty((2, 2), complex))
    rows = {s: dict(enumerate(row)) for s, row in zip("XYZ", counts, strict=True)}
    states = [out, fitter.fit_many([counts] * 3).rho[2], qt.fit(qt.Data.from_dict(rows)).rho]
    assert_close(states, [np.diag([1, 0])] * 3, 1e-6)
    assert counts[2, 1] < 0
    assert qt.ProcessData(list("HVDR"), ONE, [counts] * 4).counts.min() == 0


def test_mitigated_counts_are_pointed_to_readout():
    with pytest.raises(qt.InputError, match="readout="):
        qt.Data.from_dict({"Z": {"0": 1003.2, "1": -3.2}})


@pytest.mark.parametrize(("errors", "tol"), [(0, None), ({"X": 0.03, "Y": 0, "Z": 0}, 1e-6)])
def test_standard_errors_of_zero(errors, tol):
    fit = qt.fit(qt.Data.from_expectations({"X": 0.6, "Y": 0, "Z": 0.8}, errors), tol=tol)
    assert fit.converged
    assert_close(qt.bloch(fit), [0.6, 0, 0.8], 2e-3)


def stochastic(rng, d):
    return 0.8 * np.eye(d) + 0.2 * rng.dirichlet(np.ones(d), d).T


def test_a_correlated_readout(rng):
    rho, readout = random_rho(rng, 8), stochastic(rng, 8)
    counts = 1e4 * born(pauli_operators(3), rho) @ readout.T
    data = qt.Data(qt.Measurement.pauli(3, readout=readout), counts)
    assert_close(qt.fit(data, tol=1e-9).rho, rho, 1e-5)
    flat = qt.Measurement.from_labels(["DLH", "VVV"], readout=readout).probabilities(rho)
    assert_close(1e4 * flat, [counts[5, 2], counts[26, 7]], 1e-9)
    each = [stochastic(rng, 2) for _ in range(3)]
    product = qt.Measurement.pauli(3, readout=kron(each))
    assert product.dims == (2, 2, 2)
    assert_close(product.operators(), qt.Measurement.pauli(3, readout=each).operators())
    with pytest.raises(qt.InputError, match="partial_trace"):
        data.marginal([0])


def reduced(rho):
    """Qubits 2 and 0 of three."""
    return np.einsum("abcdbe->caed", rho.reshape([2] * 6)).reshape(4, 4)


@pytest.mark.parametrize("timed", [False, True])
def test_the_marginal_of_settings_keeps_readout_times_and_background(rng, timed):
    rho, each = random_rho(rng, 8), [stochastic(rng, 2) for _ in range(3)]
    times = rng.uniform(1, 3, (27, 1))
    counts = 1e4 * times * born(pauli_operators(3), rho) @ kron(each).T + 20
    measurement = qt.Measurement.pauli(3, readout=each)
    data = qt.Data(measurement, counts, exposure=times if timed else None, background=20)
    part = data.marginal([2, 0])
    assert (part.measurement.labels, part.statistics) == (
        qt.Measurement.pauli(2).labels,
        data.statistics,
    )
    assert_close(
        part.counts,
        counts.reshape(3, 3, 3, 2, 2, 2).sum((1, 4)).transpose(1, 0, 3, 2).reshape(9, 4),
        1e-9,
    )
    assert_close(qt.fit(part, method="linear").rho, reduced(rho), 1e-9)


@pytest.mark.parametrize("letters", ["HVDARL", "HVDR"])
def test_the_marginal_of_projections_takes_whole_bases_only(rng, letters):
    rho, labels = random_rho(rng, 8), [*map("".join, itertools.product(letters, repeat=3))]
    times = np.array([1 + (x[0] == "D") for x in labels])
    counts = 1e4 * times * [born(projection(x), rho) for x in labels]
    data = qt.Data(qt.Measurement.from_labels(labels), counts, exposure=times)
    assert_close(qt.fit(data.marginal([2, 0]), method="linear").rho, reduced(rho), 1e-9)
    uneven = qt.Data(data.measurement, counts, exposure=[1 + (x[1] == "H") for x in labels])
    with pytest.raises(qt.InputError, match="different exposures"):
        uneven.marginal([0])


def test_the_marginal_of_expectation_values(rng):
    rho, strings = random_rho(rng, 8), [*map("".join, itertools.product("IXYZ", repeat=3))][1:]
    means = {x: born(kron([PAULI[p] for p in x]), rho) for x in strings}
    part = qt.Data.from_expectations(means, 0.01).marginal([2, 0])
    assert_close(qt.fit(part, method="linear").rho, reduced(rho), 1e-9)


@pytest.mark.parametrize("name", ["exposure", "background"])
def test_an_array_that_suits_rows_and_columns_says_which_it_took(name):
    square, values = qt.Measurement.from_labels(["X", "Z"]), np.array([1, 2])
    with pytest.warns(qt.DataWarning, match=f"{name} .* one for each setting"):
        data = qt.Data(square, np.full((2, 2), 9), **{name: values})
    assert getattr(data, name).tolist() == [[1, 1], [2, 2]]
    assert getattr(qt.Data(square, data.counts, **{name: values[None]}), name)[0, 1] == 2
    flat = qt.Measurement.from_labels(list("HVDR"))
    with pytest.warns(qt.DataWarning, match="one for each input"):
        qt.ProcessData(list("HVDR"), flat, np.full((4, 4), 9), **{name: [1, 2, 3, 4]})


def test_single_shots_given_as_projections_warn(rng):
    for shots in (
        qt.Measurement.from_labels(list("HHV")),
        qt.Measurement.from_kets(rng.normal(size=(50, 2))),
    ):
        with pytest.warns(qt.DataWarning, match="single shot"):
            qt.Data(shots, np.ones(shots.shape))


def test_hedging_probabilities_warns():
    probabilities, fitter = [[0.9, 0.1], [0.5, 0.5], [0.5, 0.5]], qt.Fitter(ONE, method="hedged")
    for fit, counts in ((fitter.fit, probabilities), (fitter.fit_many, [probabilities])):
        with pytest.warns(qt.DataWarning, match="number of shots"):
            fit(counts)


@pytest.mark.filterwarnings("ignore:the data reject")
def test_repeated_settings_give_the_interval_of_their_sum():
    def interval(measurement, counts, **options):
        data = qt.Data(measurement, counts, **options)
        found = qt.fidelity_interval(data, [0.6, 0.8j])
        return [found.std, found.low, found.high]

    labels, rows = qt.Measurement.from_labels, [[70, 30], [50, 50], [50, 0], [40, 10]]
    once = interval(ONE, [*rows[:2], [90, 10]])
    assert_close(interval(labels(list("XYZZ")), rows), once, 1e-5)
    swapped = qt.Measurement.from_operators([*ONE.operators(), ONE.operators()[2, ::-1]])
    assert_close(interval(swapped, [*rows[:3], [10, 40]]), once, 1e-5)
    split = interval(labels(list("HVVDR")), [90, 0, 10, 70, 50], exposure=[2, 1, 1, 2, 2])
    assert_close(split, interval(labels(list("HVDR")), [90, 10, 70, 50]), 1e-4)
