"""Heterodyne samples. There is no real record here: they come from an independent simulation."""

import independent_kinds as plain
import numpy as np
import pytest
from scipy import stats

import qtomo as qt
from qtomo import homodyne

STATE = np.asarray(homodyne.attenuate([0.6, 0.3 + 0.4j, -0.62j], 0.9))


def vacuum(rng, count, noise):
    return rng.normal(0, ((1 + noise) / 2) ** 0.5, 2 * count).view(complex)


def binned(alphas, *edges, **options):
    counts = np.histogram2d(alphas.real, alphas.imag, edges)
    return qt.HeterodyneData.from_histogram(*counts, **options)


@pytest.mark.parametrize(
    ("count", "noise", "fidelity"), [(300, 0, 0.85), (30_000, 0, 0.99), (30_000, 1, 0.95)]
)
def test_the_gap_is_that_of_the_samples(rng, count, noise, fidelity):
    alphas = plain.husimi_samples(STATE, count, rng, noise)
    fit = qt.fit_heterodyne(qt.HeterodyneData(alphas, noise_photons=noise), max_photons=6)
    operators = plain.laguerre_operators(alphas, 7, noise)
    assert plain.likelihood_gap(operators, np.ones(count), fit.rho)[1] == pytest.approx(
        fit.gap, abs=1e-6
    )
    assert fit.converged
    assert qt.fidelity(fit, STATE) > fidelity
    assert fit.p_value > 1e-3


@pytest.mark.parametrize(
    "state", [homodyne.coherent(1.5 - 2j), homodyne.fock(4), homodyne.cat(1.5j)]
)
def test_the_cut_off_chooses_itself(rng, state):
    alphas = plain.husimi_samples(np.outer(state, state.conj()), 30_000, rng)
    assert qt.fidelity(qt.fit_heterodyne(qt.HeterodyneData(alphas)), state) > 0.97


def test_our_simulation_is_the_independent_one(rng):
    ours = qt.simulate_heterodyne(STATE, 40_000, noise_photons=0.3, seed=1).alphas
    theirs = plain.husimi_samples(STATE, 40_000, rng, 0.3)
    for part in (np.real, np.imag, np.abs, np.angle, lambda x: (x * x).imag):
        assert stats.ks_2samp(part(ours), part(theirs)).pvalue > 1e-3


@pytest.mark.parametrize("reach", [6, 2.2], ids=["whole", "cut"])
def test_a_histogram_of_uneven_bins(rng, reach):
    alphas = plain.husimi_samples(STATE, 200_000, rng, 0.2)
    across, up = reach * np.linspace(-1, 1, 31), np.sinh(np.arcsinh(reach) * np.linspace(-1, 1, 20))
    fit = qt.fit_heterodyne(binned(alphas, across, up, noise_photons=0.2), max_photons=4)
    assert fit.converged
    assert qt.fidelity(fit, STATE) > 0.99
    assert fit.p_value > 1e-3
    assert qt.bootstrap(fit, 60, seed=1).estimate(qt.purity).std < 0.03


def test_a_histogram_that_is_too_small_or_too_coarse(rng):
    alphas = 1.5 + vacuum(rng, 100_000, 0)
    with pytest.warns(qt.DataWarning) as caught:
        qt.fit_heterodyne(binned(alphas, *[np.linspace(-1.5, 1.5, 30)] * 2), max_photons=9)
    assert ["far enough" in str(x.message) for x in caught] == [True]
    with pytest.warns(qt.IncompleteWarning, match="too few"):
        qt.fit_heterodyne(binned(alphas, *[np.linspace(-9, 9, 7)] * 2), max_photons=12)


def test_the_vacuum_gives_the_zero_and_the_noise_or_the_scale(rng):
    alphas, empty = plain.husimi_samples(STATE, 100_000, rng, 1), vacuum(rng, 200_000, 1)
    edges = [np.linspace(-8e-3, 8e-3, 41) + x for x in (0.02, -0.01)]
    volts = [1e-3 * x + 0.02 - 0.01j for x in (alphas, empty)]
    tally = np.histogram2d(volts[1].real, volts[1].imag, edges)[0]
    for data in (
        qt.HeterodyneData(alphas + 3j, vacuum=empty + 3j),
        qt.HeterodyneData(volts[0], vacuum=volts[1], noise_photons=1),
        binned(volts[0], *edges, vacuum=tally, noise_photons=1),
    ):
        fit = qt.fit_heterodyne(data, max_photons=5)
        assert data.noise_photons == pytest.approx(1, abs=0.02)
        assert qt.photon_statistics(fit).mean == pytest.approx(
            qt.photon_statistics(STATE).mean, abs=0.03
        )
        assert qt.fidelity(fit, STATE) > 0.97


@pytest.mark.parametrize("known", [None, 1])
def test_the_scatter_of_the_vacuum_reaches_the_error_bars(rng, known):
    alphas = plain.husimi_samples(np.diag([0.5, 0.5]), 100_000, rng, 1)
    data = qt.HeterodyneData(alphas, vacuum=vacuum(rng, 4000, 1), noise_photons=known)
    ensemble = qt.bootstrap(qt.fit_heterodyne(data, max_photons=4), 150, seed=1)
    std = ensemble.estimate(lambda rho: qt.photon_statistics(rho).mean).std
    assert std == pytest.approx((2.5 if known else 2) / 4000**0.5, rel=0.25)


def test_what_no_state_gives_is_said(rng):
    with pytest.warns(qt.DataWarning, match="vary only 0.5"):
        assert qt.fit_heterodyne(qt.HeterodyneData(vacuum(rng, 20_000, -0.5))).misfit
    with pytest.warns(qt.DataWarning, match="top level"):
        qt.fit_heterodyne(qt.HeterodyneData(2 + vacuum(rng, 2000, 0)), max_photons=3)
    with pytest.warns(qt.DataWarning, match="not round"):
        qt.HeterodyneData([1j], vacuum=(x := vacuum(rng, 20_000, 2)) + 0.2 * x.real)


@pytest.mark.filterwarnings("ignore::qtomo.TomographyWarning")
def test_budgets_and_threads():
    data = qt.simulate_heterodyne(STATE, 60_000, seed=1)
    one, two = (qt.fit_heterodyne(data, max_photons=7, threads=x) for x in (1, 2))
    assert np.array_equal(one.rho, two.rho)
    for budget in ({"max_iterations": 1}, {"max_time": 1e-6}):
        fit = qt.fit_heterodyne(data, **budget)
        assert not fit.converged
        assert np.linalg.eigvalsh(fit.rho)[0] > -1e-12


@pytest.mark.parametrize(
    ("message", "work"),
    [
        ("must be complex", lambda: qt.HeterodyneData(np.ones((9, 2)))),
        ("1 to 33554432", lambda: qt.HeterodyneData([])),
        ("1 to 33554432", lambda: qt.HeterodyneData(np.broadcast_to(1j, 2**25 + 1))),
        ("finite", lambda: qt.HeterodyneData([1j, np.nan])),
        ("noise_photons", lambda: qt.HeterodyneData([1j], noise_photons=-1)),
        ("at least 100", lambda: qt.HeterodyneData([1j], vacuum=[1j, 2])),
        ("values that differ", lambda: qt.HeterodyneData([1j], vacuum=[1j] * 200)),
        ("correct the scale", lambda: qt.HeterodyneData([1j], vacuum=0.1 * 1j ** np.arange(200))),
        ("two axes", lambda: qt.HeterodyneData.from_histogram([1, 2], [0, 1, 2], [0, 1])),
        ("one more", lambda: qt.HeterodyneData.from_histogram(np.eye(2), [0, 1], [0, 1])),
        ("rising", lambda: qt.HeterodyneData.from_histogram(np.eye(2), [0, 2, 1], [0, 1, 2])),
        ("all zero", lambda: qt.HeterodyneData.from_histogram(0 * np.eye(2), [0, 1, 2], [0, 1, 2])),
        ("impossible", lambda: qt.fit_heterodyne(qt.HeterodyneData([1j, 99]), max_photons=5)),
        ("check their scale", lambda: qt.fit_heterodyne(qt.HeterodyneData([1e3j, 1e40]))),
        ("max_photons", lambda: qt.fit_heterodyne(qt.HeterodyneData([1j]), max_photons=10**6)),
        ("a HeterodyneData", lambda: qt.fit_heterodyne([1j])),
    ],
)
def test_bad_input(message, work):
    with pytest.raises(qt.InputError, match=message):
        work()
