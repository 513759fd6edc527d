"""Error bars that include what is not known of the apparatus."""

import pickle

import numpy as np
import pytest
from independent import assert_close, born, projector

import qtomo as qt
from qtomo.apparatus import CalibratedReadout, WavePlates

ONE = qt.Measurement.pauli(1)
QWP, HWP = np.array([0, 45, 45]), np.array([0, 22.5, 0])
READOUT = np.array([[0.97, 0.08], [0.03, 0.92]])


def transmitted(qwp, hwp):
    """The projector that a quarter-wave plate, a half-wave plate and a polariser make."""

    def plate(degrees, phase):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        turn = np.array([[c, -s], [s, c]])
        return turn @ np.diag([1, phase]) @ turn.T

    return projector((plate(hwp, -1) @ plate(qwp, 1j))[0].conj())


def read_with_errors(rng):
    calibration = rng.multinomial(500, READOUT.T).T
    apparatus = CalibratedReadout(ONE, calibration)
    return apparatus, np.array([[0.7, 0.3], [0.5, 0.5], [0.85, 0.15]]) @ READOUT.T


def analysed_with_offsets(rng):
    rho, (q, h) = qt.from_bloch([0.4, 0, 0.7]), rng.normal(0, 1, 2)
    p = np.array([born(transmitted(*angles), rho) for angles in zip(QWP + q, HWP + h, strict=True)])
    return WavePlates(QWP, HWP, 1, degrees=True, detectors=2), np.stack([p, 1 - p], 1)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", [read_with_errors, analysed_with_offsets])
def test_intervals_cover_with_the_apparatus_and_not_without(rng, experiment):
    covered = []
    for _ in range(100):
        apparatus, p = experiment(rng)
        fit = qt.fit(qt.Data(apparatus.measurement, rng.multinomial(50_000, p)))
        runs = (qt.bootstrap(fit, 60, seed=rng, apparatus=x) for x in (apparatus, None))
        found = (run.estimate(qt.fidelity, [1, 0], squared=True) for run in runs)
        covered.append([each.low <= 0.85 <= each.high for each in found])
    assert 0.88 <= np.mean(covered, 0)[0] < 1
    assert np.mean(covered, 0)[1] < 0.6


def test_the_error_of_a_readout_is_the_binomial_one():
    apparatus = CalibratedReadout(ONE, 1000 * READOUT)
    fit = qt.fit(qt.Data(apparatus.measurement, 1e9 * np.full((3, 2), 0.5) @ READOUT.T))
    std = qt.bootstrap(fit, 1500, seed=1, apparatus=apparatus).estimate(qt.bloch).std
    np.testing.assert_allclose(std, np.sqrt(READOUT.prod(0).sum() / 1000) / 0.89, 0.06)


def test_a_plates_zero_is_shared_by_the_settings_and_its_repeatability_is_not(rng):
    for error, repeatability, same in ((1, 0, True), (0, 1, False)):
        plates = WavePlates(
            [[0, 0]] * 2, [[9, 9]] * 2, error, repeatability=repeatability, degrees=True
        )
        first, second = plates(rng).operators()
        assert np.allclose(first, second) == same
    assert_close(plates.measurement.operators()[0], np.kron(*[transmitted(0, 9)] * 2))


def test_scatter_that_the_apparatus_explains_is_no_misfit(rng):
    plates = WavePlates(
        np.tile(QWP, 8), np.tile(HWP, 8), 0, repeatability=1, degrees=True, detectors=2
    )
    data = qt.simulate(qt.from_bloch([0.4, 0.3, 0.5]), plates(rng), 50_000, seed=1)
    fit = qt.fit(qt.Data(plates.measurement, data.counts))
    assert fit.misfit
    assert qt.bootstrap(fit, 60, seed=1, apparatus=plates).estimate(qt.purity).reliable


def test_a_process_takes_an_apparatus_and_gives_the_same_numbers_anywhere():
    apparatus = CalibratedReadout(ONE, 200 * READOUT)
    noise = qt.channels.depolarizing(0.3)
    fit = qt.fit_process(
        qt.simulate_process(noise, list("HVDR"), apparatus.measurement, 10**5, seed=1)
    )
    copy = pickle.loads(pickle.dumps(apparatus))
    one, two, plain = (
        qt.bootstrap(fit, 60, seed=1, threads=threads, apparatus=x).estimate(qt.process_fidelity)
        for threads, x in ((1, apparatus), (2, copy), (2, None))
    )
    assert vars(one) == vars(two)
    assert one.std > 5 * plain.std


@pytest.mark.parametrize(
    ("apparatus", "cause"),
    [
        (lambda: ONE, "a function"),
        (lambda: lambda rng: None, "what apparatus returns"),
        (lambda: lambda rng: qt.Measurement.pauli(2), "like the data's"),
        (lambda: CalibratedReadout(ONE, 100 * READOUT), "apparatus.measurement"),
        (lambda: CalibratedReadout(ONE, READOUT), "not probabilities"),
        (lambda: CalibratedReadout(ONE, [[9, 0], [1, 0]]), "each prepared state"),
        (lambda: CalibratedReadout(ONE, np.ones((2, 2, 2))), r"counts must have shape"),
        (lambda: CalibratedReadout(qt.Measurement.from_kets(np.eye(2)), np.eye(2)), "labels"),
        (lambda: WavePlates([0, 1], [0, 1], 0.5), "degrees=True"),
        (lambda: WavePlates([0, 1], [0, 1], -0.01), "error"),
        (lambda: WavePlates([0, 1], [0], 0.01), "shape"),
    ],
)
def test_a_bad_apparatus_is_named(apparatus, cause):
    fit = qt.fit(qt.Data(ONE, [[70, 30], [50, 50], [80, 20]]))
    with pytest.raises(qt.InputError, match=cause):
        qt.bootstrap(fit, 10, apparatus=apparatus())
