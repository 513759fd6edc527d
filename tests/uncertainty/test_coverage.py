import numpy as np
import pytest
from independent import assert_close

import qtomo as qt

TRIALS = 150
CERTAIN = qt.Data(qt.Measurement.pauli(1), [[50, 50], [50, 50], [100, 0]])


def test_a_fidelity_of_one_still_has_an_interval():
    bound = qt.fidelity_interval(CERTAIN, [1, 0], squared=True, sides="lower")
    assert_close([bound.value, bound.low], [1, 0.05**0.01], 1e-6)
    default = qt.bootstrap(qt.fit(CERTAIN), 500, seed=1).estimate(qt.fidelity, [1, 0], squared=True)
    assert 0.96 < default.low < 0.975


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.3, 0.03, 0.005, 0])
@pytest.mark.parametrize(("n", "shots"), [(1, 100), (2, 500)])
def test_intervals_cover_without_being_needlessly_wide(rng, n, shots, noise):
    covered, widths, errors = [], [], []
    for _ in range(TRIALS):
        ket = qt.states.random_ket(2**n, seed=rng)
        truth = qt.states.with_white_noise(ket, noise)
        fit = qt.fit(qt.simulate(truth, qt.Measurement.pauli(n), shots, seed=rng))
        ensemble, overlap = qt.bootstrap(fit, 200, seed=rng), 1 - noise + noise / 2**n
        pairs = [
            (ensemble.estimate(qt.fidelity, ket, squared=True), overlap),
            (qt.fidelity_interval(fit, ket, squared=True), overlap),
            *((ensemble.estimate(f), f(truth)) for f in [qt.purity, qt.concurrence][:n]),
        ]
        covered.append([e.low - 1e-9 <= x <= e.high + 1e-9 for e, x in pairs])
        widths.append(pairs[0][0].high - pairs[0][0].low)
        errors.append(pairs[0][0].value - overlap)
    assert np.mean(covered, 0).min() >= 0.9
    assert np.mean(widths) < 2 * 2 * 1.96 * np.sqrt(np.mean(np.square(errors)))


def test_an_interval_that_may_not_hold_says_so():
    for shots, doubt in ((30, "too few"), (1000, "biased")):
        fit = qt.fit(qt.simulate(np.eye(16) / 16, qt.Measurement.pauli(4), shots, seed=1))
        ensemble = qt.bootstrap(fit, 60, seed=1)
        assert doubt in ensemble.estimate(qt.purity).caveat
    assert not ensemble.estimate(qt.fidelity, qt.states.w(4), interval="percentile").reliable
