"""Results that later changes, a lack of signal or a fork must not spoil."""

import functools
import os

import numpy as np
import pytest
from independent import assert_close

import qtomo as qt

FIT = qt.fit(qt.simulate(qt.states.werner(0.9), qt.Measurement.pauli(2), 5000, seed=1))


@pytest.mark.parametrize(
    "measure",
    [
        lambda target: (qt.fidelity, target),
        lambda target: functools.partial(qt.fidelity, b=target),
        lambda target: lambda rho: qt.fidelity(rho, target),
    ],
)
def test_a_kept_measure_stays_what_it_was(tmp_path, measure):
    target = qt.states.bell("psi-").copy()
    ensemble = qt.bootstrap(FIT, 100, seed=1, keep={"F": measure(target)})
    before = repr(ensemble.estimate("F"))
    assert ensemble.estimate("F").value == qt.fidelity(FIT, target)
    for other in (qt.states.bell("phi+"), 0):
        target[:] = other
        qt.save(tmp_path / "saved", ensemble)
        assert (
            repr(ensemble.estimate("F"))
            == repr(qt.load(tmp_path / "saved").estimate("F"))
            == before
        )
        with pytest.raises(qt.InputError, match="kept no states"):
            ensemble.estimate(qt.fidelity, target)


def test_a_kept_function_that_has_changed_warns_when_it_is_given_again():
    scale = [1]
    ensemble = qt.bootstrap(
        FIT, 100, seed=1, keep={"P": (measure := lambda x: scale[0] * qt.purity(x))}
    )
    before, scale[0] = repr(ensemble.estimate(measure)), 2
    with pytest.warns(qt.DataWarning, match="another value"):
        assert repr(ensemble.estimate(measure)) == before


def test_a_large_ensemble_is_measured_in_parts_with_the_same_values(monkeypatch):
    ensemble = qt.bootstrap(FIT, 10_000, seed=1)
    assert_close(ensemble.values(qt.concurrence), qt.concurrence(ensemble.rho), 0)
    assert_close(ensemble.values(qt.fidelity, ensemble.rho), 1)  # each member with its own partner
    whole = ensemble.estimate(qt.correlators)
    monkeypatch.setattr("qtomo._uncertainty.intervals._AT_ONCE", 100)
    parts = ensemble.estimate(qt.correlators)
    assert_close([parts.low, parts.high, parts.std], [whole.low, whole.high, whole.std])


@pytest.mark.filterwarnings("ignore::qtomo.TomographyWarning")
@pytest.mark.parametrize("method", ["mle", "hedged", "projected"])
@pytest.mark.parametrize("labels", ["H V D A R L", " ".join(a + b for a in "HVDR" for b in "HVDR")])
def test_a_valid_row_is_finite_without_any_signal(rng, labels, method):
    measurement = qt.Measurement.from_labels(labels.split())
    fitter = qt.Fitter(measurement, background=1e6, tol=1e-9, method=method)
    fits = fitter.fit_many(rng.poisson(1e6, (100, *measurement.shape)))
    assert fits.valid.any()
    assert_close(np.isfinite(fits.rho).all((1, 2)), fits.valid)


@pytest.mark.parametrize("errors", [None, 0.01])
def test_parity_has_no_more_freedom_than_points(rng, errors):
    axis = np.linspace(-3, 3, 25)
    alphas = axis + 1j * axis[:, None]
    values = np.exp(-2 * abs(alphas) ** 2) + rng.normal(0, 0.01, alphas.shape)
    with pytest.warns(qt.DataWarning):
        fit = qt.fit_wigner(
            qt.ParityData(0.1 * alphas, values, errors), contrast="fit", offset="fit"
        )
    assert 0 < fit.dof <= values.size


def test_shots_that_all_agree_have_an_error_bar():
    measurement, bell = qt.Measurement.pauli(2), qt.states.bell("phi+")
    data = qt.Data(measurement, (12 * measurement.probabilities(bell)).round())
    # F² is (1 + XX − YY + ZZ) / 4, and one of the 12 shots would move a term by 2 / 12.
    assert_close(qt.fidelity_interval(data, bell, squared=True).std, 2 / 12 / 4, 1e-9)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_child_forked_while_another_thread_reads_chi2_can_read_it(run_python):
    printed = run_python("""
    import os, signal, threading, numpy as np, qtomo as qt
    data = qt.Data(qt.Measurement.pauli(1), [[60, 40], [45, 55], [70, 30]])
    fits, vdot = [qt.fit(data), qt.fit(data)], np.vdot
    inside, done = threading.Event(), threading.Event()
    np.vdot = lambda *given: (inside.set(), done.wait(), vdot(*given))[-1]
    threading.Thread(target=lambda: fits[0].chi2).start()
    inside.wait()
    np.vdot = vdot
    if not (child := os.fork()):
        signal.alarm(20)
        os._exit(int(not fits[1].chi2 >= 0))
    print(os.waitpid(child, 0)[1])
    done.set()
    """)
    assert printed == "0"
