"""Uncertain apparatus give the operators that their parameters describe."""

import pickle

import numpy as np
import pytest
from independent_apparatus import angles_of, born, channel_kets
from scipy.linalg import expm

import qtomo as qt

Uncertain, WavePlates = qt.apparatus.Uncertain, qt.apparatus.WavePlates
PAULI = qt.Measurement.pauli(2)
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
READOUT = np.array([[[0.98, 0.05], [0.02, 0.95]], [[0.99, 0.08], [0.01, 0.92]]])


@pytest.fixture
def rho(rng):
    return qt.states.random_state(4, seed=rng)


@pytest.mark.parametrize("first", ["qwp", "hwp"])
@pytest.mark.parametrize("detectors", [1, 2])
@pytest.mark.parametrize("merged", [False, True])
def test_plates_are_jones_matrices(rng, rho, first, detectors, merged):
    qwp, hwp = angles_of("HVDR")
    qwp[0, 0] += 90 * merged  # another position that selects H too, but not once it errs
    options = {"degrees": True, "detectors": detectors, "first": first, "retardance_error": 0.01}
    plates = WavePlates(qwp, hwp, 1, **options)
    x = rng.normal(0, plates.widths)
    wanted = born(channel_kets(qwp, hwp, x, first), rho)
    found = plates.make(x).probabilities(rho)
    np.testing.assert_allclose(found, wanted if detectors == 2 else wanted[:, 0], atol=1e-13)
    assert plates.names[5:7] == (
        "half-wave zero of photon 1",
        "quarter-wave retardance of photon 1",
    )


def test_plates_in_radians_with_repeatability_and_crosstalk(rng, rho):
    qwp, hwp = angles_of("HDR")
    leak = np.array([[0.99, 0.03], [0.01, 0.97]])
    for repeatability in (0, 0.002):
        options = {"repeatability": repeatability, "detectors": 2, "crosstalk": leak}
        plates = WavePlates(*np.radians([qwp, hwp]), 0.02, **options)
        x = rng.normal(0, plates.widths)
        shifts = x[:4].reshape(2, 2).T[:, None] + (x[4:].reshape(2, 9, 2) if repeatability else 0)
        wanted = (
            born(channel_kets(*np.add([qwp, hwp], np.degrees(shifts))), rho) @ np.kron(leak, leak).T
        )
        np.testing.assert_allclose(plates.make(x).probabilities(rho), wanted, atol=1e-13)


def test_draws_of_plates_include_the_retardances(rng):
    plates = WavePlates([45], [0], 0, degrees=True, retardance_error=0.01, detectors=2)
    # H passes this quarter-wave plate with the probability (1 − sin 2πx) / 2.
    seen = [plates(rng).probabilities([1, 0])[0, 0] for _ in range(1000)]
    assert np.std(seen) == pytest.approx(np.pi * 0.01, rel=0.1)


@pytest.mark.parametrize("form", ["product", "kets"])
def test_readout_and_efficiencies_combine(rng, rho, form):
    base = PAULI if form == "product" else qt.Measurement.from_kets(channel_kets(*angles_of("HDR")))
    apparatus = Uncertain.exact(base).with_readout(READOUT, 0.003).with_efficiencies([0.1, 0.2])
    assert apparatus.widths.tolist() == [0.003] * 4 + [0.1, 0.2]
    x = np.array([1e-5, 2e-5, -1e-5, 3e-5, 0.1, -0.3])
    first, second = (
        np.add(r, [[-a, b], [a, -b]])
        for r, (a, b) in zip(READOUT, x[:4].reshape(2, 2), strict=True)
    )
    gains = np.kron(np.exp([0, 0.1]), np.exp([0, -0.3]))
    wanted = base.probabilities(rho) @ np.kron(first, second).T * gains
    np.testing.assert_allclose(apparatus.make(x).probabilities(rho), wanted, atol=1e-8)
    assert apparatus.measurement.complete_rows
    assert not apparatus.make(x).complete_rows


def test_over_rotation_lengthens_the_pulses(rng):
    rho, x = qt.states.random_state(2, seed=rng), 0.07
    pulses = [expm(0.25j * np.pi * (1 + x) * axis) for axis in (Y, -X, 0 * Z)]
    wanted = [(u @ rho @ u.conj().T).diagonal().real for u in pulses]
    apparatus = Uncertain.exact(qt.Measurement.pauli(1)).with_over_rotation(0.02)
    np.testing.assert_allclose(apparatus.make([x]).probabilities(rho), wanted, atol=1e-14)


def test_excitation_mixes_each_qubit_with_its_opposite():
    apparatus = Uncertain.exact(PAULI, ["HD", "RV"]).with_excitation([0.01, 0.04], 0.003)
    wanted = np.kron(np.eye(2) + 0.98 * Y, np.eye(2) - 0.92 * Z) / 4
    np.testing.assert_allclose(apparatus.inputs[1], wanted, atol=1e-15)
    inputs, measurement = apparatus.make([1e-6, 0])
    assert (inputs.operators()[0][2:, 2:].trace().real, measurement) == (
        pytest.approx(0.010001),
        PAULI,
    )


@pytest.mark.parametrize("shape", ["each", "shared", "joint"])
def test_a_calibrated_readout_has_the_standard_errors_of_its_counts(rho, shape):
    matrix = {"each": READOUT, "shared": READOUT[0], "joint": np.kron(*READOUT)}[shape]
    readout = qt.apparatus.CalibratedReadout(PAULI, (10**6 * matrix).round())
    errors = matrix.swapaxes(-2, -1)[..., ~np.eye(len(matrix.T), dtype=bool)].ravel()
    np.testing.assert_allclose(readout.widths, np.sqrt(errors * (1 - errors) / 10**6), 2e-3)
    changed, x = matrix.copy(), np.zeros(len(errors))
    x[0] = 1e-5
    changed.reshape(-1, *matrix.shape[-2:])[0, :2, 0] += -1e-5, 1e-5
    wanted = qt.Measurement.pauli(2, readout=changed).probabilities(rho)
    np.testing.assert_allclose(readout.make(x).probabilities(rho), wanted, atol=1e-8)
    assert readout.names[0] == {"each": "P(1|0) of qubit 0", "shared": "P(1|0)"}.get(
        shape, "P(01|00)"
    )


def test_a_function_gets_its_own_shape_and_draws_from_the_prior(rng):
    seen = []
    apparatus = Uncertain(lambda x: seen.append(x) or PAULI, [[1, 2], [3, 0]])
    assert all(apparatus(rng) is PAULI for _ in range(2000))
    np.testing.assert_allclose(np.std(seen, 0), [[1, 2], [3, 0]], 0.06)
    assert apparatus.names[2] == "x[1, 0]"


def test_ready_made_apparatus_can_be_pickled(rho):
    plates = WavePlates(*angles_of("HDR"), 1, degrees=True, detectors=2)
    for apparatus in (
        plates.with_efficiencies(0.1),
        Uncertain.exact(PAULI).with_over_rotation(0.1),
    ):
        copy, x = pickle.loads(pickle.dumps(apparatus.with_free_source())), apparatus.widths
        assert copy.has_free_source
        assert not apparatus.has_free_source
        assert (copy.make(x).probabilities(rho) == apparatus.make(x).probabilities(rho)).all()


IDEAL = Uncertain.exact(PAULI)
PROJECTIONS = Uncertain.exact(qt.Measurement.from_labels(["HH", "HD"]))
REFUSED = {
    "make must be a function": lambda: Uncertain(PAULI, [1]),
    "widths": lambda: Uncertain(print, [-1]),
    "2 names": lambda: Uncertain(print, [1, 1], names=["a"]),
    "beyond the limit": lambda: Uncertain(print, np.ones(10**4)),
    r"a Measurement, or \(inputs": lambda: Uncertain(list, 1).make(0),
    r"at x = \[-1\.\]": lambda: Uncertain(
        lambda x: qt.Measurement.pauli(1, readout=x * np.eye(2)), 1
    ).make(-1),
    "x must have shape": lambda: IDEAL.with_efficiencies(0.1).make([0]),
    "not in percent": lambda: IDEAL.with_over_rotation(2),
    r"shape \(2,\)": lambda: IDEAL.with_efficiencies([0.1] * 3),
    "two detectors": lambda: PROJECTIONS.with_efficiencies(0.1),
    "already has": lambda: IDEAL.with_efficiencies(0.1).with_efficiencies(0.1),
    "would often be negative": lambda: IDEAL.with_readout(np.eye(2), 0.01),
    "needs inputs": lambda: IDEAL.with_excitation(0.01, 0.001),
    "products over qubits": lambda: Uncertain.exact(
        qt.Measurement.mutually_unbiased(4)
    ).with_over_rotation(0.1),
    "in waves": lambda: WavePlates([0], [0], 0, retardance_error=2),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    with pytest.raises(qt.InputError, match=message):
        REFUSED[message]()
