import numpy as np
import pytest
from independent import random_ket

import qtomo as qt


def error_of(result, truth):
    overlap = np.vdot(result.ket, truth)
    return abs(result.ket * overlap / abs(overlap) - truth).max()


@pytest.mark.parametrize(
    "ket", [[0, 0.6, 0.8j, 0], [0, 0, 0, 1], qt.states.w(3), [0.6, -0.8j]], ids=str
)
def test_awkward_states_come_out_within_epsilon(ket):
    source = qt.SimulatedSource(ket, seed=1)
    result = qt.estimate_amplitudes(source, len(ket).bit_length() - 1, 0.01, confidence=0.99)
    assert error_of(result, ket) <= result.error <= 0.01
    assert (result.shots, result.reason) == (source.shots, "precision")


@pytest.mark.slow
def test_the_confidence_holds_and_shots_grow_as_the_inverse_square(rng):
    """The coverage is about 0.935, and it takes this many kets to tell that from 0.9."""
    kets = [random_ket(rng, 4) for _ in range(600)]
    coarse = [
        qt.estimate_amplitudes(qt.SimulatedSource(k, seed=rng), 2, 0.02, confidence=0.9)
        for k in kets
    ]
    fine = [
        qt.estimate_amplitudes(qt.SimulatedSource(k, seed=rng), 2, 0.002, confidence=0.9)
        for k in kets[:10]
    ]
    assert np.mean([error_of(r, k) <= 0.02 for r, k in zip(coarse, kets, strict=True)]) >= 0.9
    assert 80 < np.mean([b.shots / a.shots for a, b in zip(coarse, fine, strict=False)]) < 125


def test_a_budget_ends_it():
    source = qt.SimulatedSource(qt.states.bell(), seed=1)
    with pytest.warns(qt.ConvergenceWarning, match="max_shots"):
        result = qt.estimate_amplitudes(source, 2, 1e-4, max_shots=5000)
    assert (result.reason, result.converged, source.shots <= 5000) == ("budget", False, True)


def test_a_mixed_source_is_reported():
    with pytest.warns(qt.DataWarning, match="not pure"):
        result = qt.estimate_amplitudes(qt.SimulatedSource(qt.states.werner(0.9), seed=1), 2, 0.01)
    assert (result.pure, result.converged) == (False, False)


def test_a_faulty_source_is_named():
    with pytest.raises(qt.InputError, match=r"source\('XX', 32\) must give 4"):
        qt.estimate_amplitudes(lambda setting, shots: [shots, 0], 2, 0.1)
