import itertools

import numpy as np
import pytest
from independent import assert_close, born, ginibre, kron, projector, random_rho

import qtomo as qt


def jones(angle, waves):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return turn.T @ np.diag([1, np.exp(2j * np.pi * waves)]) @ turn


def test_ideal_plates_select_the_usual_polarisations():
    kets = qt.analyser([0, 0, 45, 45, -45], [0, 45, 22.5, 0, 0], degrees=True)
    expected = [[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0], [0, -1, 0]]
    assert_close(qt.bloch(kets[..., None]), expected)


def test_real_retardances_follow_jones_calculus(rng):
    light = ginibre(rng, 2)
    plates = {"qwp": jones(0.3, 0.27), "hwp": jones(1.1, 0.48)}
    for first, second in itertools.permutations(plates):
        ket = qt.analyser(0.3, 1.1, qwp_retardance=0.27, hwp_retardance=0.48, first=first)
        assert_close(abs(np.vdot(ket, light)), abs((plates[second] @ plates[first] @ light)[0]))


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("detectors", [1, 2])
@pytest.mark.parametrize("n", [2, 3])
def test_every_imperfection_is_undone_by_the_model(rng, n, detectors, joint):
    choices = ginibre(rng, n, 5, 2)
    kets = np.array(list(itertools.product(*choices)))
    leaks = np.array([[[1 - a, b], [a, 1 - b]] for a, b in rng.uniform(0, 0.1, (n, 2))])
    gains, rho = rng.uniform(0.5, 1, (n, detectors)), random_rho(rng, 2**n, 2)
    times, drift = rng.uniform(1, 3, (2, len(kets)))
    singles = rng.uniform(1e5, 2e5, (len(kets), n, detectors)) * 30 ** (n - 2)
    counts = np.empty((len(kets), detectors**n))
    for s, setting in enumerate(kets):
        ports = [[projector(k), np.eye(2) - projector(k)] for k in setting]
        ideal = born(np.array([kron(pick) for pick in itertools.product(*ports)]), rho)
        signal = (kron(leaks) @ ideal)[: detectors**n] * kron(gains) * times[s] * drift[s]
        counts[s] = 1e4 * signal + kron(singles[s]) * (5e-9 / times[s]) ** (n - 1)
    one = (..., 0) if detectors == 1 else ...
    data = qt.photon_data(
        kets, counts[one], times=times, drift=drift, efficiencies=gains, singles=singles[one],
        crosstalk=kron(leaks) if joint else leaks, window=5e-9,
    )  # fmt: skip
    np.testing.assert_array_equal(data.counts, counts[one])
    fit = qt.fit(data, tol=1e-5)
    assert_close(fit.rho, rho, 1e-5)
    assert_close(fit.intensity, 1e4, 0.1)


def test_a_longer_integration_does_not_bias_the_state():
    data = qt.photon_data(list("HVDARL"), [200, 100, 100, 100, 100, 100], times=[2, 1, 1, 1, 1, 1])
    assert_close(qt.fit(data).rho, np.eye(2) / 2, 1e-6)


def test_mixed_up_units_are_refused():
    with pytest.raises(qt.InputError, match="degrees=True"):
        qt.analyser(45, 22.5)
    with pytest.raises(qt.InputError, match="same unit"):
        qt.photon_data(["HH"], [5], singles=[[100, 100]], window=5)
