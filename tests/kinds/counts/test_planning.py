import numpy as np
import pytest
from independent import (
    born,
    pauli_operators,
    projections,
    projector,
    random_rho,
    sample_rows,
    words,
)

import qtomo as qt

ONE, TWO = qt.Measurement.pauli(1), qt.Measurement.pauli(2)


def test_shots_follow_neymans_allocation():
    """For Σ c ⟨P⟩, setting P gets shots in proportion to |c| √(1 − ⟨P⟩²)."""
    means, weights = np.array([0.3, -0.5, 0.7]), np.array([1, 2, 4])
    observable = dict(zip("XYZ", weights, strict=True))
    shots = qt.plan(qt.from_bloch(means), ONE, qt.expectation, observable, std=0.01)
    spreads = weights * np.sqrt(1 - means**2)
    assert shots.dtype.kind == "i"
    assert shots == pytest.approx(spreads * spreads.sum() / 0.01**2, rel=0.01)


@pytest.mark.parametrize("measure", [qt.concurrence, qt.entropy, lambda x: abs(x[0, 3])])
def test_simulated_experiments_have_the_planned_error(rng, measure):
    rho = 0.8 * projector(np.array([1, 0.2, 0.1j, 1j])) + 0.2 * random_rho(rng, 4, noise=0.7)
    shots = qt.plan(rho, TWO, measure, std=0.005)
    fits = qt.Fitter(TWO).fit_many(
        [sample_rows(rng, pauli_operators(2), rho, shots) for _ in range(1500)]
    )
    errors = np.array([measure(x) for x in fits.rho]) - measure(rho)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.005, rel=0.06)
    even = qt.fit(qt.Data(TWO, shots.mean() * born(pauli_operators(2), rho)))
    assert even.estimate(measure).std > 0.0052


def test_projections_are_planned_as_simulate_takes_them(rng):
    labels, rho, bell = words("HVDR", 2), qt.states.werner(0.7), qt.states.bell("psi-")
    settings = qt.Measurement.from_labels(labels)
    shots = qt.plan(rho, settings, qt.fidelity, bell, squared=True, std=0.004)
    tables = rng.poisson(shots * born(projections(labels), rho), (1500, 16))
    fits = qt.Fitter(settings, exposure=shots).fit_many(tables)
    assert np.std(qt.fidelity(fits.rho, bell, squared=True)) == pytest.approx(0.004, rel=0.06)


def test_each_entry_of_an_array_gets_its_own_error():
    shots = qt.plan(np.eye(2) / 2, ONE, qt.bloch, std=[0.01, 0.02, 0.05])
    assert (shots >= [10_000, 2500, 400]).all()
    assert shots.sum() < 1.02 * 12_900


def test_a_pure_state_needs_shots_although_none_would_disagree():
    bell = qt.states.bell()
    shots = qt.plan(bell, TWO, qt.fidelity, bell, squared=True, std=0.001)
    fit = qt.fit(qt.Data(TWO, shots[:, None] * born(pauli_operators(2), projector(bell)).clip(0)))
    assert fit.estimate(qt.fidelity, bell, squared=True).std == pytest.approx(0.001, rel=0.05)


def test_the_settings_of_a_stabiliser_state_fix_its_fidelity_and_no_more():
    ghz = qt.states.ghz(3)
    rho, settings = qt.states.with_white_noise(ghz, 0.1), qt.Measurement.for_stabiliser_state(ghz)
    shots = qt.plan(rho, settings, qt.fidelity, ghz, squared=True, std=0.003)
    with pytest.warns(qt.IncompleteWarning):
        estimate = qt.fit(qt.simulate(rho, settings, shots, seed=1)).estimate(
            qt.fidelity, ghz, squared=True
        )
    assert estimate.std == pytest.approx(0.003, rel=0.1)
    assert estimate.low < 0.9125 < estimate.high
    with pytest.raises(qt.InputError, match=r"no number of shots .* incomplete"):
        qt.plan(rho, settings, qt.purity, std=0.01)


def test_a_measure_without_a_slope_is_not_planned_in_silence():
    with pytest.raises(qt.InputError, match="no slope"):
        qt.plan(np.eye(4) / 4, TWO, qt.concurrence, std=0.01)
    rho = qt.from_bloch([0.3, 0.2, 0.5])
    with pytest.warns(qt.DataWarning, match="bends"):
        qt.plan(rho, ONE, qt.fidelity, rho, std=0.001)


@pytest.mark.parametrize("std", [0, -1, np.nan, [0.1, 0.1], 1e-12, "small"])
def test_a_bad_std_is_refused(std):
    with pytest.raises(qt.InputError, match=r"std|1e15"):
        qt.plan(np.eye(2) / 2, ONE, qt.expectation, "Z", std=std)
