"""Special sets of bases, and the wave plates that set them."""

import functools
import itertools

import numpy as np
import pytest
from independent import PAULI, assert_close, kron, projector, random_ket, random_unitary, words

import qtomo as qt
from qtomo.apparatus import plate_angles


@pytest.mark.parametrize("d", [2, 3, 4, 5, 7, 8, 9, 16, 25, 27, 32])
def test_mutually_unbiased_bases_are_so(d):
    rows = qt.Measurement.mutually_unbiased(d).operators().reshape(-1, d * d)
    same_basis = np.kron(np.eye(d + 1), np.ones((d, d)))
    assert_close(rows @ rows.conj().T, np.eye(len(rows)) + (1 - same_basis) / d)


@pytest.mark.parametrize("d", [6, 12, 1, 2.5, 1024])
def test_other_dimensions_have_no_mutually_unbiased_bases(d):
    with pytest.raises(qt.InputError, match=r"power of a prime|dim must be|would take"):
        qt.Measurement.mutually_unbiased(d)


def random_stabiliser_state(rng, n):
    ket, bits = np.eye(2**n)[0] + 0j, np.array([*itertools.product((0, 1), repeat=n)])
    gates = [np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5, np.diag([1, 1j])]
    for _ in range(5 * n):
        a, b = rng.choice(n, 2, replace=False)
        ket = kron([gates[k] for k in rng.integers(3, size=n)]) @ ket
        ket *= 1 - 2 * bits[:, a] * bits[:, b]
    return ket


@pytest.mark.parametrize("n", [2, 3, 4])
def test_stabiliser_settings_span_the_projector(rng, n):
    for _ in range(5):
        ket = random_stabiliser_state(rng, n)
        settings = qt.Measurement.for_stabiliser_state(ket)
        assert settings.shape[0] < 2**n
        for string in words("IXYZ", n):
            if abs(np.vdot(ket, kron([PAULI[x] for x in string]) @ ket)) > 0.5:
                assert any(
                    all(x in ("I", y) for x, y in zip(string, label, strict=True))
                    for label in settings.labels
                )


def test_stabiliser_settings_are_few():
    sizes = [len(qt.Measurement.for_stabiliser_state(qt.states.ghz(n)).labels) for n in (2, 5, 8)]
    assert sizes == [3, 17, 129]
    assert qt.Measurement.for_stabiliser_state(qt.states.ket("DHR")).labels == ("XZY",)
    with pytest.raises(qt.InputError, match="must be a stabiliser state"):
        qt.Measurement.for_stabiliser_state(qt.states.w(3))


def plate(angle, waves):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([1, np.exp(2j * np.pi * waves)]) @ turn.T


@pytest.mark.parametrize("first", ["qwp", "hwp"])
def test_two_plates_send_any_ket_through_the_polariser(rng, first):
    for ket in [*map(qt.states.ket, "HVDARL"), *(random_ket(rng, 2) for _ in range(50))]:
        qwp, hwp = angles = plate_angles(3j * ket, first=first)
        plates = [plate(hwp, 0.5), plate(qwp, 0.25)][:: 1 if first == "qwp" else -1]
        assert_close(abs(plates[0] @ plates[1] @ ket), [1, 0])
        assert_close(projector(qt.analyser(qwp, hwp, first=first)), projector(ket))
        assert abs(angles).max() <= np.pi / 2
    assert_close(plate_angles(ket, degrees=True, first=first), angles * 180 / np.pi)


def test_three_plates_make_any_unitary(rng):
    for unitary in [
        *PAULI.values(),
        np.diag([1, 1j]),
        *(random_unitary(rng, 2) for _ in range(50)),
    ]:
        plates = map(plate, plate_angles(unitary), (0.25, 0.5, 0.25))
        made = functools.reduce(lambda before, one: one @ before, plates)
        assert abs(np.vdot(made, unitary)) == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("labels", [["XYZ", "YZX"], ["HRA", "LDV"]])
def test_the_angles_of_a_measurement_give_it_again(labels):
    settings = qt.Measurement.from_labels(labels)
    kets = qt.analyser(*plate_angles(settings))
    made = qt.apparatus.analyser_measurement(kets, detectors=len(settings.shape))
    assert_close(made.operators(), settings.operators())


def test_what_plates_cannot_do_is_refused():
    bell_basis = [[qt.states.bell(x) for x in ("phi+", "phi-", "psi+", "psi-")]]
    for message, argument in (
        ("must be unitary", projector(np.array([1, 1j]))),
        (r"\(2,\) or \(2, 2\)", np.eye(3)),
        ("non-zero length", [0, 0]),
        ("finite", [[np.nan, 0], [0, 1]]),
        ("act on qubits", qt.Measurement.mutually_unbiased(3)),
        ("no product", qt.Measurement.from_kets(bell_basis)),
        ("no product", qt.Measurement.from_kets(bell_basis[0])),
    ):
        with pytest.raises(qt.InputError, match=message):
            plate_angles(argument)
