"""Small inputs on which other tools have gone wrong."""

import numpy as np
import pytest
from independent import assert_close
from random_problems import KETS

import qtomo as qt

PAULI = qt.Measurement.pauli(1)


def axes(x, y, z):
    return qt.Data(PAULI, [x, y, z])


@pytest.mark.parametrize("method", ["linear", "projected", "mle"])
def test_circular_light_keeps_its_sign_whatever_the_kets_phases(rng, method):
    kets = np.array([KETS[letter] for letter in "HVDARL"]) * np.exp(7j * rng.random((6, 1)))
    for measurement in (qt.Measurement.from_kets(kets), qt.Measurement.from_labels(list("HVDARL"))):
        fit = qt.fit(qt.Data(measurement, [50, 50, 50, 50, 100, 0]), method=method)
        assert_close(fit.rho[0, 1], -0.5j, 1e-6)


def test_the_other_circular_sign_conjugates_the_state():
    counts = dict(zip("HVDARL", [50, 50, 50, 50, 100, 0], strict=True))
    assert_close(qt.fit(qt.Data.from_dict(counts, r_sign=-1)).rho[0, 1], 0.5j, 1e-6)


def test_a_missing_axis_is_named():
    with pytest.warns(qt.IncompleteWarning, match="Bloch y"):
        fit = qt.fit(qt.Data.from_dict({"H": 80, "V": 20, "D": 50, "A": 50}))
    assert_close(qt.bloch(fit)[[0, 2]], [0, 0.6], 1e-4)


def test_the_six_one_qubit_observables_cannot_fix_two_qubits():
    values = dict.fromkeys(["XI", "YI", "ZI", "IX", "IY", "IZ"], 0.0)
    with pytest.warns(qt.IncompleteWarning, match="XX"):
        qt.fit(qt.Data.from_expectations(values, 0.01))


def test_an_outcome_left_out_counts_zero():
    rest = {"X": {"0": 60, "1": 40}, "Y": {"0": 50, "1": 50}}
    short, full = (qt.Data.from_dict({"Z": z, **rest}) for z in ({"0": 100}, {"0": 100, "1": 0}))
    np.testing.assert_array_equal(qt.fit(short).rho, qt.fit(full).rho)
    assert_close(qt.bloch(qt.fit(short, tol=1e-9)), [0.133534, 0, 0.991044], 1e-6)
    assert_close(qt.bloch(qt.fit(short, method="projected")), [0.196116, 0, 0.980581], 1e-6)


@pytest.mark.parametrize("likelihood", ["poisson", "gaussian", "lstsq"])
@pytest.mark.parametrize("method", ["linear", "projected", "mle"])
def test_each_setting_has_its_own_shots(method, likelihood):
    fit = qt.fit(axes([7000, 3000], [5, 5], [90, 10]), method=method, likelihood=likelihood)
    assert_close(qt.bloch(fit), [0.4, 0, 0.8], 1e-6)


def test_goodness_of_fit():
    assert_close(qt.pearson_chi2([90, 10], [100, 0]), 11.1111, 1e-4)
    assert_close(qt.deviance([90, 10], [100, 0]), 21.0721, 1e-4)


def test_readout_error_is_part_of_the_model():
    counts, readout = [[540, 460], [540, 460], [980, 20]], [[0.98, 0.10], [0.02, 0.90]]
    modelled = qt.Data(qt.Measurement.pauli(1, readout=[readout]), counts)
    assert_close(qt.bloch(qt.fit(modelled)), [0, 0, 1], 1e-6)
    assert_close(qt.bloch(qt.fit(qt.Data(PAULI, counts))), [0.08, 0.08, 0.96], 1e-6)


def test_seven_qubits_of_flat_counts_are_maximally_mixed():
    fit = qt.fit(qt.Data(qt.Measurement.pauli(7), np.full((3**7, 2**7), 10)))
    assert_close(fit.rho, np.eye(128) / 128, 1e-9)


def test_bit_and_label_orders_are_independent():
    def state(**orders):
        flip = {name: -1 if orders.get(f"{name}_order") else 1 for name in ("bit", "label")}
        table = qt.Measurement.pauli(2).probabilities(qt.states.ket("VR")) * 400
        mapping = {
            label[:: flip["label"]]: {f"{i:02b}"[:: flip["bit"]]: n for i, n in enumerate(row)}
            for label, row in zip(qt.Measurement.pauli(2).labels, table, strict=True)
        }
        return qt.fit(qt.Data.from_dict(mapping, **orders)).rho

    ket = np.kron([0, 1], [1, 1j]) / 2**0.5
    for names in ([], ["bit_order"], ["label_order"], ["bit_order", "label_order"]):
        assert_close(state(**dict.fromkeys(names, "little")), np.outer(ket, ket.conj()), 1e-6)
