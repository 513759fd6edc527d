"""The error bars of a fit whose apparatus was fitted too, and how such a fit is stored."""

import json
import pickle
import zipfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from independent_apparatus import angles_of, born, channel_kets

import qtomo as qt

Uncertain = qt.apparatus.Uncertain
ANGLES, WIDTHS = angles_of("HVDARL"), np.array([1, 1, 0.01, 0.01] * 2)
PLATES = qt.apparatus.WavePlates(*ANGLES, 1, retardance_error=0.01, degrees=True, detectors=2)
BELL = qt.states.bell()
RHO = qt.states.with_white_noise(BELL, 0.04)
MEASURES = (qt.concurrence, lambda rho: rho[0, 1].real, lambda rho: qt.fidelity(rho, BELL) ** 2)


def fitted(rng, shots=5000, apparatus=PLATES):
    x = rng.normal(0, WIDTHS)
    counts = rng.poisson(shots * PLATES.make(x).probabilities(RHO))
    return qt.fit(qt.Data(PLATES.measurement, counts), apparatus=apparatus), x


def test_error_bars_match_the_scatter_over_apparatus_and_counts(rng):
    fits, truths = zip(*(fitted(rng) for _ in range(300)), strict=True)
    errors = [
        (f.calibration.value - x) / f.calibration.std for f, x in zip(fits, truths, strict=True)
    ]
    np.testing.assert_allclose(np.std(errors, 0), 1, atol=0.15)
    assert np.mean([f.chi2 - f.dof for f in fits]) == pytest.approx(0, abs=2.5)
    ensemble = qt.bootstrap(fits[0], 1000, seed=1)
    # The second measure is mostly the turn of the frame, which only the prior bounds.
    for measure in MEASURES[:2]:
        scatter = np.std([measure(f.rho) for f in fits])
        assert ensemble.estimate(measure).std == pytest.approx(scatter, rel=0.2)
        assert fits[0].estimate(measure).std == pytest.approx(scatter, rel=0.2)
    assert (
        np.std([MEASURES[1](f.rho) for f in fits]) > 5 * fits[0].nominal.estimate(MEASURES[1]).std
    )
    assert ensemble.caveats == ()


def test_the_frame_widens_a_fidelity_at_its_maximum_but_no_invariant():
    """The fit lies at the Bell state, where the fidelity has no slope; the truth may be turned."""
    # Equal eigenvalues would leave it to rounding which other spectra the bootstrap simulates.
    rho = RHO + np.diag([0, 0.005, -0.005, 0])
    counts = (10**6 * PLATES.measurement.probabilities(rho)).round()
    fit = qt.fit(qt.Data(PLATES.measurement, counts), apparatus=PLATES)
    loss = 0.96 * 2 * 0.8 * np.radians(1) ** 2  # the mean, from turns of 0.8 square degrees each
    for error_bars in (fit, qt.bootstrap(fit, 400, seed=1)):
        fidelity, concurrence = (error_bars.estimate(MEASURES[i]) for i in (2, 0))
        assert fidelity.low < 0.97 - 2 * loss
        assert concurrence.high - concurrence.low < 6 * fit.nominal.estimate(qt.concurrence).std


def test_few_counts_are_tested_by_replicates_that_fit_the_apparatus_again(rng):
    p_values = [fitted(rng, 30)[0].p_value for _ in range(40)]
    assert 0.35 < np.mean(p_values) < 0.65


def test_a_misfit_that_the_apparatus_cannot_explain_widens_the_error_bars(rng):
    counts = rng.poisson(5000 * born(channel_kets(*ANGLES), RHO) * rng.normal(1, 0.05, (36, 4)))
    fit = qt.fit(qt.Data(PLATES.measurement, counts), apparatus=PLATES)
    with pytest.warns(qt.DataWarning, match="widened"):
        assert qt.bootstrap(fit, 60, seed=1).diagnostics["scatter"] > 1.5


def test_an_apparatus_that_no_polynomial_follows_has_a_caveat(rng):
    def make(x):  # a turn of the frame, which the counts cannot see, of ± 40°
        turn = np.array([1, 0.5])[:, None, None] * [x[0], 0]
        return qt.Measurement.from_kets(channel_kets(*(ANGLES + turn)))

    data = qt.simulate(RHO, PLATES.measurement, 10**5, seed=rng)
    for width, codes in ((40, ["nonlinear_apparatus"]), (2, [])):
        fit = qt.fit(data, apparatus=Uncertain(make, width))
        assert [x.code for x in fit.estimate(qt.purity).caveats] == codes


def test_a_free_source_may_be_bootstrapped_with_drawn_plates(rng):
    counts = rng.poisson(10**4 * PLATES.measurement.probabilities(RHO))
    fit = qt.fit(qt.photon_data(PLATES.kets, counts, drift="fit"))
    plain = qt.fit(qt.Data(PLATES.measurement, counts))
    for options in ({}, {"apparatus": PLATES}):
        free, fixed = (
            qt.bootstrap(x, 300, seed=1, **options).estimate(MEASURES[1]) for x in (fit, plain)
        )
        assert free.std == pytest.approx(fixed.std, rel=0.15)


def own_fit(rng):
    own = Uncertain(lambda x: PLATES.make(x.ravel()), WIDTHS.reshape(2, 4))
    return fitted(rng, apparatus=own.with_free_source())[0]


def test_replicates_do_not_depend_on_threads_or_an_executor(rng):
    fit = own_fit(rng)
    first = qt.bootstrap(fit, 100, seed=3, threads=1).rho
    with ProcessPoolExecutor(2) as pool:
        assert (qt.bootstrap(fit, 100, seed=3, executor=pool).rho == first).all()
    assert (qt.bootstrap(fit, 100, seed=3, threads=2).rho == first).all()
    kept = qt.bootstrap(fit, 100, seed=3, keep={"C": qt.concurrence})
    assert repr(kept.estimate("C")) == repr(qt.bootstrap(fit, 100, seed=3).estimate(qt.concurrence))


def process_fit(rng):
    ideal = Uncertain.exact(qt.Measurement.pauli(1), list("HVDARL"))
    apparatus = ideal.with_excitation(0.02, 0.003).with_over_rotation(0.01)
    data = qt.simulate_process(qt.channels.dephasing(0.01), *apparatus(rng), 10**4, seed=rng)
    given = {"background": 4, "background_errors": 2}
    data = qt.ProcessData(apparatus.inputs, apparatus.measurement, data.counts + 4, **given)
    return qt.fit(data, apparatus=apparatus)


def drift_fit(rng):
    counts = rng.poisson(1000 * PLATES.measurement.probabilities(RHO))
    return qt.fit(qt.photon_data(PLATES.kets, counts, efficiencies=[[1, 1], [1, 1]], drift="fit"))


@pytest.mark.parametrize("make", [own_fit, process_fit, drift_fit])
def test_such_a_fit_is_saved_and_pickled_whole_without_its_function(rng, tmp_path, make):
    fit, measure = make(rng), qt.unitarity if make is process_fit else qt.purity
    ensemble = qt.bootstrap(fit, 60, seed=1)
    qt.save(tmp_path / "fit", fit), qt.save(tmp_path / "ensemble", ensemble)
    for copy in (qt.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert (repr(copy), repr(copy.calibration)) == (repr(fit), repr(fit.calibration))
        assert copy.calibration.value.shape == fit.calibration.value.shape
        np.testing.assert_allclose(copy.expected, fit.expected, 1e-12)
        assert repr(copy.estimate(measure)) == repr(fit.estimate(measure))
        np.testing.assert_allclose(qt.bootstrap(copy, 60, seed=1).rho, ensemble.rho, atol=1e-9)
        assert getattr(copy.data, "has_free_source", False) == (make is drift_fit)
    assert repr(qt.load(tmp_path / "ensemble").estimate(measure)) == repr(
        ensemble.estimate(measure)
    )


def test_a_damaged_apparatus_is_refused(rng, tmp_path):
    qt.save(path := tmp_path / "fit", own_fit(rng))
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for name, damage in (
        ("names", lambda x: x[1:]),
        ("shape", lambda x: [7]),
        ("has_free_source", lambda x: False),
        ("expanded", lambda x: [[[[[13, 2, 2], [12, 2, 2]], *x[0][0][1:]], *x[0][1:]], x[1]]),
        ("expanded", lambda x: [[[[[12, 2, 2]], *x[0][0][1:]], *x[0][1:]], x[1]]),
        ("posterior", lambda x: x[::-1]),
    ):
        manifest = json.loads(members["qtomo.json"])
        fields = dict(manifest["content"]["apparatus"])
        manifest["content"]["apparatus"] = [*(fields | {name: damage(fields[name])}).items()]
        with zipfile.ZipFile(path, "w") as archive:
            for member, content in (members | {"qtomo.json": json.dumps(manifest)}).items():
                archive.writestr(member, content)
        with pytest.raises(qt.InputError):
            qt.load(path)
