"""The flags that describe an apparatus, and those that fit it."""

import itertools
import json

import numpy as np
import pytest
from independent_apparatus import angles_of, born, channel_kets

import qtomo as qt

RHO = qt.states.with_white_noise(np.array([1, 0, 0, np.exp(0.5j)]) / 2**0.5, 0.04)
PAULI = qt.Measurement.pauli(2)
READOUT = [[[0.98, 0.05], [0.02, 0.95]], [[0.99, 0.08], [0.01, 0.92]]]


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def settings_file(tmp_path, counts):
    rows = ([label, *row] for label, row in zip(PAULI.labels, counts.round(), strict=True))
    return write(tmp_path / "settings.csv", "setting,00,01,10,11", rows)


@pytest.fixture
def document(run):
    def call(*arguments):
        status, out, error = run(*arguments, "--json")
        assert (status, error) == (0, "")
        return json.loads(out)

    return call


@pytest.fixture
def angle_file(tmp_path):
    (qwp, hwp), errors = angles_of("HVDARL"), [0, 0, 0.02, 0.01, 0, 0, -0.015, 0]
    counts = 10**6 * born(channel_kets(qwp, hwp, errors)[:, 0], RHO) + 2e6 * 3e6 * 5e-9 / 10
    rows = np.column_stack([qwp, hwp, counts.round(), np.tile([2e6, 3e6, 10], (36, 1))])
    header = "qwp 1,qwp 2,hwp 1,hwp 2,counts,singles 1,singles 2,time (s)"
    return write(tmp_path / "angles.csv", header, rows)


def test_plates_are_fitted_from_a_file_of_angles(run, document, angle_file, tmp_path):
    assert "--apparatus" in document("fit", angle_file, "--window", "5 ns")["misfit"]
    flags = "--window", "5ns", "--apparatus", "plates=0.5,retardances", "--target", "phi+"
    more = "--chsh", "--up-to", "unitaries", "--bootstrap", 100, "--save", tmp_path / "fit"
    found = document("fit", angle_file, *flags, *more)
    parameters = found["apparatus"]["parameters"]
    assert [x["prior_width"] for x in parameters] == [0.5, 0.5, 0.01, 0.01] * 2
    np.testing.assert_allclose([x["value"] for x in parameters[2::4]], [0.02, -0.015], atol=3e-4)
    assert found["apparatus"]["nominal_chi2"] > 100 * found["chi2"]
    assert found["chsh"] == pytest.approx(0.96 * 8**0.5, abs=1e-3)
    assert found["fidelity_squared_up_to_unitaries"] == pytest.approx(0.97, abs=3e-4)
    assert found["intervals"]["fidelity_squared"]["std"] < 0.01 < 0.97 - found["fidelity_squared"]
    assert qt.load(tmp_path / "fit").calibration.value[2] == parameters[2]["value"]
    assert "had a fitted apparatus" in run("fit", tmp_path / "fit")[2]
    again = document("fit", tmp_path / "fit", *flags[2:])
    assert again["chi2"] == pytest.approx(found["chi2"], abs=1e-3)


def test_the_report_shows_the_parameters_and_both_residuals(run, angle_file, tmp_path):
    pytest.importorskip("matplotlib")
    flags = "--window", 5e-9, "--apparatus", "retardances", "--bootstrap", 60
    assert run("fit", angle_file, *flags, "--report", tmp_path / "out.html")[0] == 0
    page = (tmp_path / "out.html").read_text("utf-8")
    for text in (
        "half-wave retardance of photon 1",
        "the nominal apparatus",
        "the fitted apparatus",
    ):
        assert text in page
    assert "zero of photon" not in page
    assert "do not allow for errors" not in page


def test_efficiencies_and_drift(document, tmp_path, rng):
    gains = rng.uniform(0.9, 1.1, (9, 1)) * np.kron([1, 0.7], [0.9, 0.8])
    file = settings_file(tmp_path, 10**6 * gains * PAULI.probabilities(RHO))
    known = "fit", file, "--efficiencies", "1,0.7,0.9,0.8", "--target", "phi+", "--up-to", "phases"
    assert document(*known)["misfit"]
    found = document(*known, "--apparatus", "drift")
    assert (found["chi2"] < 0.1, found["dof"]) == (True, 12)
    assert found["fidelity_squared_up_to_phases"] == pytest.approx(0.97, abs=1e-4)
    fitted = document("fit", file, "--apparatus", "efficiencies=0.2")["apparatus"]["parameters"]
    np.testing.assert_allclose(
        [x["value"] for x in fitted[:2]], np.log([0.7, 0.8 / 0.9]), atol=1e-3
    )


def test_a_readout_is_given_or_fitted(run, document, tmp_path):
    counts = 10**5 * qt.Measurement.pauli(2, readout=READOUT).probabilities(RHO)
    known = "fit", settings_file(tmp_path, counts), "--readout", "0.02,0.05,0.01,0.08", "--seed", 1
    exact = document(*known, "--bootstrap", 100, "--save", tmp_path / "fit")
    fitted = document(*known, "--bootstrap", 100, "--apparatus", "readout,over-rotation=0.01")
    for found in (exact, fitted, document(*known, "--method", "bayes")):
        assert found["concurrence"] == pytest.approx(0.94, abs=2e-3)
    stds = [x["intervals"]["concurrence"]["std"] for x in (exact, fitted)]
    assert stds[1] > 3 * stds[0]
    assert "leave out --readout" in run("fit", tmp_path / "fit", *known[2:4])[2]


def test_a_repeated_flag_continues_its_list(document, tmp_path):
    counts = 10**5 * qt.Measurement.pauli(2, readout=READOUT).probabilities(RHO)
    file = settings_file(tmp_path, counts)
    once = "--readout 0.02,0.05,0.01,0.08 --apparatus readout,drift"
    twice = "--readout 0.02,0.05 --readout 0.01,0.08 --apparatus readout --apparatus drift"
    first, second = (document("fit", file, *x.split())["apparatus"] for x in (once, twice))
    assert first == second
    assert len(first["parameters"]) == 4 + 9


def test_a_process_has_an_uncertain_excitation(document, tmp_path):
    settings = qt.Measurement.pauli(1)
    rows = [
        [letter, label, *(10**6 * settings.probabilities(state)[i]).round()]
        for letter, (i, label) in itertools.product("HVDARL", enumerate("XYZ"))
        for state in [qt.states.with_white_noise(qt.states.ket(letter), 1 - 0.96 * 0.9)]
    ]
    file = write(tmp_path / "gate.csv", "input,setting,0,1", rows)
    flags = "--target", "identity", "--excitation", 0.02, "--bootstrap", 400, "--seed", 1
    found = document("process", file, *flags, "--apparatus", "excitation=0.004")
    fidelity = found["intervals"]["process_fidelity"]
    assert fidelity["value"] == pytest.approx(0.925, abs=1e-4)
    assert fidelity["std"] == pytest.approx(1.5 * 0.9 / 0.96 * 0.004, rel=0.12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--apparatus mirrors", "each name in --apparatus"),
        ("--apparatus plates", "must give their angles"),
        ("--apparatus readout", "nominal value, --readout"),
        ("--apparatus excitation", "--excitation"),
        ("--apparatus drift=0.1", "takes no width"),
        ("--apparatus efficiencies=x", "a bare number"),
        ("--apparatus efficiencies=-1", "--apparatus efficiencies"),
        ("--apparatus drift --method bayes", "no meaning"),
        ("--apparatus drift --method linear", "plain maximum likelihood"),
        ("--efficiencies 1,2,3", "two numbers"),
        ("--readout 2,5", "below 1"),
        ("--readout 0.98,0.95", "chances of a wrong reading"),
        ("--window 5m", "invalid seconds"),
        ("--up-to phases", "needs a --target"),
    ],
)
def test_wrong_flags_are_refused(run, tmp_path, flags, message):
    file = settings_file(tmp_path, 1000 * PAULI.probabilities(RHO))
    status, _, error = run("fit", file, *flags.split())
    assert (status, message in error) == (2, True), error
