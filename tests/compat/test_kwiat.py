"""The stand-in on its own: the interface, and each fault of the original."""

import itertools
import json
from contextlib import nullcontext

import numpy as np
import pytest
from independent import (
    assert_close,
    born,
    kron,
    least_squares,
    nearest_state,
    projector,
    random_ket,
    random_rho,
)
from independent_kwiat import write_files
from scipy.optimize import minimize

import qtomo as qt
import qtomo.compat.kwiat as qKLib

# ruff: noqa: NPY002


def exact(rho, n, detectors, shots=1e4):
    kets = qKLib.Tomography().getStandardBasis(n, detectors)
    ports = [
        [(projector(k), np.eye(2) - projector(k))[:detectors] for k in row.reshape(n, 2)]
        for row in kets
    ]
    counts = [[shots * born(kron(pick), rho) for pick in itertools.product(*row)] for row in ports]
    return kets, np.squeeze(counts).clip(0)


@pytest.mark.parametrize("method", ["MLE", "mle", "LINEAR"])
@pytest.mark.parametrize(("n", "detectors"), [(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)])
def test_exact_counts_give_the_state_whatever_the_kets_phases(rng, n, detectors, method):
    rho = projector(random_ket(rng, 2**n))
    kets, counts = exact(rho, n, detectors)
    kets = kets * np.exp(7j * rng.random((len(kets), n))).repeat(2, 1)
    found, intensity, fval = qKLib.Tomography().StateTomography(kets, counts, method=method)
    assert_close(found, rho, 1e-5)
    assert intensity == pytest.approx(1e4 * (2**n if method == "LINEAR" else 1))
    assert fval < 0.01


def test_fval_is_the_least_with_the_floor_in_force(rng):
    kets, means = exact(projector(qt.states.bell()), 2, 1, 300)
    t, counts = qKLib.Tomography(), rng.poisson(means)
    rho, intensity, fval = t.StateTomography(kets, counts)
    operators = t.filter_data(t.last_input)[1]

    def cost(x):
        mu = born(operators, qKLib.t_to_density(x, normalize=False)).clip(0.01)
        return ((mu - counts) ** 2 / mu).sum()

    start = qKLib.density2t(rho * intensity)
    assert_close(cost(start), fval, 1e-6)
    assert fval <= minimize(cost, start + 0.01, method="Powell", tol=1e-10).fun + 1e-5
    assert_close(t.StateTomography(kets, means.round())[2], 0.06, 1e-5)


def test_linear_estimates_are_projected():
    t = qKLib.Tomography()
    rho = t.StateTomography(t.getStandardBasis(), [100, 0, 100, 0, 50, 50], method="LINEAR")[0]
    assert_close(np.linalg.eigvalsh(rho), [0, 1])


@pytest.mark.parametrize("detectors", [1, 2])
def test_accidentals_of_three_photons(rng, detectors):
    rho, t = random_rho(rng, 8), qKLib.Tomography()
    kets, counts = exact(rho, 3, detectors)
    singles = rng.uniform(1e6, 2e6, (len(kets), detectors, 3))
    extra = np.squeeze([kron(row.T) for row in singles]) * (8e-9 / 2) ** 2
    t.setConfSetting("do_accidental_correction", "yes")
    times, window = np.full(len(kets), 2.0), np.full(detectors**3, 8.0)
    found = t.StateTomography(
        kets, counts + extra, -1, 0, times, singles.reshape(len(kets), -1), window
    )
    assert_close(found[0], rho, 1e-6)


def subtracted(rng, detectors, accidentals=40):
    """Kets, and counts of a pure state less their mean accidentals, some of them negative."""
    kets, means = exact(projector([0.8, 0, 0, 0.6j]), 2, detectors, 1000)
    counts = rng.poisson(means + accidentals) - accidentals
    assert counts.min() < 0
    return kets, counts


def correcting(kets, counts, accidentals):
    """A LINEAR fit in which the package itself finds so many accidentals in each count."""
    t, shape = qKLib.Tomography(), (len(kets), 2 * counts.ndim)
    t.conf["DoAccidentalCorrection"] = 1
    window = [accidentals / 10]
    return t, t.StateTomography(
        kets, counts, -1, 0, -1, np.full(shape, 1e5), window, 0, -1, "LINEAR"
    )


@pytest.mark.parametrize("detectors", [1, 2])
def test_linear_inversion_takes_negative_counts_by_every_route(rng, tmp_path, detectors):
    (kets, counts), t = subtracted(rng, detectors), qKLib.Tomography()
    rho, intensity, _ = t.StateTomography(kets, counts, method="LINEAR")
    seen, operators, pure, _, norms = t.filter_data(t.last_input)
    s = least_squares(operators, counts)
    raw, rate = t.tomography_LINEAR(seen, pure, norms)
    assert_close(raw * rate / 4, s, 1e-9)
    assert_close(intensity, rate, 1e-9)
    assert_close(rho, nearest_state(raw), 1e-9)
    assert_close(correcting(kets, counts + 40, 40)[1][0], rho, 1e-9)
    t.exportToEval(tmp_path / "eval.txt")
    assert_close(qKLib.Tomography().importEval(tmp_path / "eval.txt")[0], rho, 1e-9)


def test_json_may_hold_negative_coincidences_but_not_singles(tmp_path):
    states = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "R": [1, "1j"]}
    pairs = [[a, b] for a in states for b in states]
    one = {"H": 1, "V": 0, "D": 0.5, "R": 0.5}
    data = [{"basis": [a, b], "counts": [0, 0, 100 * one[a] * one[b] - 1]} for a, b in pairs]
    document = {"n_qubits": 2, "n_detectors_per_qubit": 1, "measurement_states": states}
    path, t = tmp_path / "data.json", qKLib.Tomography()
    path.write_text(json.dumps(document | {"data": data}))
    t.conf["Method"] = "LINEAR"
    t.import_data(path)
    assert_close(t.run_tomography()[0], np.diag([1, 0, 0, 0]), 1e-9)
    with pytest.raises(qt.InputError, match=r"data\[1\]: counts must be non-negative"):
        qt.load(path)
    data[0]["counts"][0] = -1
    path.write_text(json.dumps(document | {"data": data}))
    with pytest.raises(qt.InputError, match=r"data\[0\]: counts must be non-negative"):
        t.import_data(path)


@pytest.mark.parametrize("detectors", [1, 2])
def test_accidentals_that_leave_no_signal_are_left_in_with_a_warning(rng, detectors):
    rho = random_rho(rng, 4)
    kets, counts = exact(rho, 2, detectors, 100)
    with pytest.warns(qt.DataWarning, match="no signal.*uncorrected"):
        t, (found, intensity, _) = correcting(kets, counts, 400)
    assert_close(found, rho, 1e-9)
    assert intensity == pytest.approx(400)
    with pytest.warns(qt.DataWarning, match="no signal.*uncorrected"):
        assert 0 < t.getProperties(20)[7, 2] < 0.1
    operators, net = t.filter_data(t.last_input)[1], counts.ravel() - 30
    with pytest.warns(qt.DataWarning, match="no signal.*for zero"):
        found, intensity = t.tomography_LINEAR(net, operators)
    assert_close(found * intensity / 4, least_squares(operators, net.clip(0)), 1e-9)
    with pytest.raises(qt.InputError, match="no count is positive"):
        t.tomography_LINEAR(net - 1000, operators)


@pytest.mark.parametrize("method", ["LINEAR", "MLE", "HMLE"])
def test_refits_of_negative_counts_keep_their_mean(rng, method):
    (kets, counts), t = subtracted(rng, 1, 4000), qKLib.Tomography()
    t.conf["Beta"] = 0.5
    np.random.seed(2)
    with nullcontext() if method == "LINEAR" else pytest.warns(qt.DataWarning, match="χ² takes"):
        intensity = t.StateTomography(kets, counts, method=method)[1]
    with pytest.warns(qt.DataWarning, match="negative count") as caught:
        refits = np.array([triple[1] for triple in t.tomography_states_generator(100)[1:]])
    assert sum("error bars" in str(warning.message) for warning in caught) == 1
    if method == "LINEAR":  # for which the intensity is 4/9 of the sum of the counts
        assert refits.std() == pytest.approx(4 / 9 * abs(counts).sum() ** 0.5, rel=0.2)
    assert abs(refits.mean() - intensity) < 0.5 * refits.std()


def test_the_two_kept_faults_warn():
    t = qKLib.Tomography()
    times = np.array([2.0, 1, 1, 1, 1, 1])
    with pytest.warns(qt.DataWarning, match="integration times"):
        assert t.StateTomography(t.getStandardBasis(), 100 * times, time=times)[0][0, 0].real > 0.66
    rho = t.StateTomography(t.getStandardBasis(), 100 * times, time=times, intensities=times)[0]
    assert_close(rho, np.eye(2) / 2, 1e-6)
    with pytest.warns(qt.DataWarning, match="crosstalk rows"):
        t.StateTomography(*exact(rho, 1, 2), crosstalk=np.array([[0.9, 0.2], [0.1, 0.8]]))
    assert_close(np.diag(t.filter_data(t.last_input)[1][0]), [9 / 11, 2 / 11])


def test_incomplete_and_empty_data_and_bad_settings():
    t = qKLib.Tomography()
    with pytest.warns(qt.IncompleteWarning):
        t.StateTomography(t.getStandardBasis()[:4], [1, 2, 3, 4])
    for message, call in {
        "all zero": lambda: t.StateTomography(t.getStandardBasis(), np.zeros(6)),
        "Beta": lambda: t.StateTomography(t.getStandardBasis(), np.ones(6), method="HMLE"),
        "method": lambda: t.StateTomography(t.getStandardBasis(), np.ones(6), method="BME"),
        "5 columns": lambda: t.StateTomography_Matrix(t.getTomoInputTemplate(2)),
        "not a setting": lambda: t.setConfSetting("colour", 1),
        "no result": qKLib.Tomography().getProperties,
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_error_bars_leave_the_value_alone(rng, capsys):
    t = qKLib.Tomography()
    rho = t.StateTomography(*exact(qt.states.werner(0.8), 2, 1, 1000))[0]
    plain = t.getProperties()
    np.random.seed(1)
    bars = t.getProperties(300)
    assert list(bars[:, 1]) == list(plain[:, 1])
    assert (set(plain[:, 2]), len(t.mont_carlo_states), bars[7, 0]) == ({"NA"}, 301, "purity")
    data = qt.photon_data(t.getMeasurements().reshape(-1, 2, 2), t.getCoincidences())
    assert bars[7, 2] == pytest.approx(
        qt.bootstrap(qt.fit(data), 2000, seed=1).estimate(qt.purity).std, rel=0.15
    )
    settings = t.getBellSettings(bounds=300)
    assert_close(settings[0, 1], qt.max_chsh(rho), 1e-5)
    assert 0 < settings[:, 2].max() < 0.05
    t.printLastOutput(300)
    assert "concurrence : 0.7 +/- 0.0" in capsys.readouterr().out.replace("0.699", "0.7")


@pytest.mark.parametrize("method", ["MLE", "HMLE", "LINEAR"])
@pytest.mark.parametrize(
    ("visibility", "detectors", "window"), [(0.8, 1, 0), (0.8, 2, 5), (1, 1, 0)]
)
def test_the_batch_of_refits_is_what_single_fits_of_the_same_draws_give(
    method, visibility, detectors, window
):
    def fitted(counts, singles):
        t = qKLib.Tomography()
        t.conf["Beta"] = 0.5
        extra = {"singles": singles, "window": [window] * 4, "time": np.ones(len(kets))}
        return t, t.StateTomography(kets, counts, method=method, **extra if window else {})

    kets, counts = exact(qt.states.werner(visibility), 2, detectors, 300)
    t, _ = fitted(counts := np.round(counts), np.full((len(kets), 2 * detectors), 2e4))
    np.random.seed(1)
    refits = t.tomography_states_generator(8)[1:]
    np.random.seed(1)
    for rho, intensity, fval in refits:
        drawn = np.random.poisson(counts), np.random.poisson(t.getSingles())
        alone = fitted(*drawn)[1]
        assert_close(rho, alone[0], 1e-5)
        assert (intensity, fval) == pytest.approx(alone[1:], rel=1e-5, abs=1e-5)
    assert len(refits) == 8


def test_bell_angles_attain_their_value(rng):
    def correlation(rho, *angles):
        return born(kron([2 * projector([np.cos(x), np.sin(x)]) - np.eye(2) for x in angles]), rho)

    for rho in [random_rho(rng, 4, 2) for _ in range(20)] + [np.diag(np.eye(4)[0]), np.eye(4) / 4]:

        def chsh(x, rho=rho):
            return sum(
                s * correlation(rho, x[i], x[j])
                for s, i, j in ((1, 0, 2), (1, 0, 3), (1, 1, 2), (-1, 1, 3))
            )

        s, *angles = qKLib.bell.best_settings(rho + 0j)
        assert_close(chsh(angles), s, 1e-9)
        assert chsh(rng.uniform(0, 3, 4)) <= s + 1e-12


def test_a_file_of_every_format_gives_its_state(rng, tmp_path):
    for path, conf, truth in write_files(tmp_path, rng):
        t = qKLib.Tomography()
        if path.endswith("json"):
            t.import_conf(conf)
            t.import_data(path)
            found = t.run_tomography()
        elif conf:
            t.importConf(conf)
            found = t.importData(path)
        else:
            found = t.importEval(path)
        assert_close(found[0], truth, 0.003)


def test_exports_come_back_with_every_setting(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    t, (kets, counts) = qKLib.Tomography(), exact(random_rho(rng, 4), 2, 2)
    t.conf.update(DoAccidentalCorrection=1, Beta=0.25, RhoStart=random_rho(rng, 4))
    gains, singles, drift = (
        rng.uniform(0.8, 1, 4),
        rng.uniform(1e4, 2e4, (9, 4)),
        rng.uniform(1, 2, 9),
    )
    expected = t.StateTomography(
        kets, counts, -1, gains, -1, singles, np.arange(4.0), 0, drift, "HMLE"
    )
    for conf, data in (
        (t.exportToConf, t.exportToData),
        (t.exportToConf_web, t.exportToData_web),
        (t.export_to_conf_toml, t.exportToEval),
    ):
        conf("conf")
        data("data")
        other = qKLib.Tomography()
        other.import_conf("conf")
        assert (other.conf["beta"], other.conf["DoAccidentalCorrection"]) == (0.25, 1)
        assert_close(other.importData("data")[0], expected[0], 1e-7)


def test_functions_that_were_wrong(rng):
    a, b = random_rho(rng, 2), random_rho(rng, 2)
    assert_close([qKLib.negativity(np.eye(4) / 4), qKLib.negativity(qt.states.bell())], [0, 1])
    assert_close(qKLib.purity(np.array([1, 2j])), 1)
    assert_close(qKLib.partial_transpose(np.kron(a, b), 1), np.kron(a, b.T))
    assert_close(qKLib.removeGlobalPhase(np.array([3j, 4])), [0.6, -0.8j])
    operators = np.array([np.diag([1, 0]), np.diag([0, 1])])
    assert_close(
        qKLib.log_likelyhood(100, np.diag([0.9, 0.1]), [100, 0], operators, [0, 0]), 50 / 9
    )


def test_html_keeps_names_as_text():
    assert "<i>" not in qKLib.propertiesToHTML(np.array([["<i>", 1.0, 0.1]], object))
    assert qKLib.matrixToHTML(np.eye(2) / 2, True).count("<td") == 4


@pytest.mark.slow
def test_pictures(tmp_path):
    pytest.importorskip("matplotlib")
    qKLib.saveRhoImages(np.eye(4) / 4, str(tmp_path))
    assert {path.name: path.read_bytes()[1:4] for path in tmp_path.iterdir()} == {
        "rhobarReal.png": b"PNG",
        "rhobarImag.png": b"PNG",
    }
