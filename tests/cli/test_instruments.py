"""The commands for cavities, heterodyne receivers and detectors, with their reports."""

import json

import independent_kinds as plain
import numpy as np
import pytest

import qtomo as qt


@pytest.fixture
def reported(run, tmp_path):
    """The JSON of a command that also writes its report, which must show these captions."""
    pytest.importorskip("matplotlib")

    def call(*arguments, shows):
        page, saved = tmp_path / "report.html", tmp_path / "saved"
        flags = "--json", "--bootstrap", 60, "--seed", 1, "--report", page, "--save", saved
        status, out, err = run(*arguments, *flags)
        assert status == 0, err
        assert all(f"<figcaption>{caption}" in page.read_text("utf-8") for caption in shows)
        assert qt.load(saved).gap == json.loads(out)["gap"]
        again = json.loads(run(arguments[0], saved, "--json")[1])
        assert again["chi2"] == pytest.approx(json.loads(out)["chi2"])
        return json.loads(out)

    return call


def test_wigner(reported, rng, tmp_path):
    axis = np.linspace(-3, 3, 21)
    alphas, path = (axis + 1j * axis[:, None]).ravel(), tmp_path / "parity.txt"
    parities = (4 * abs(alphas) ** 2 - 1) * np.exp(-2 * abs(alphas) ** 2)
    np.savetxt(path, np.transpose([alphas.real, alphas.imag, rng.normal(0.8 * parities, 0.005)]))
    flags = "--contrast", "fit", "--target", "fock:1"
    found = reported("wigner", path, *flags, shows=["The Wigner", "The measured parities"])
    assert (found["contrast"], found["fidelity"]) == pytest.approx((0.8, 1), abs=0.02)
    assert found["error"] == pytest.approx(0.005, rel=0.15)
    assert ["scale is not stated" in x for x in found["warnings"]] == [True]


def test_heterodyne(reported, run, rng, tmp_path):
    for name, centre in (("signal", 0.05), ("vacuum", 0)):
        np.savetxt(
            tmp_path / name, rng.normal([centre, 0], 0.05, (20_000, 2)), header="I Q", comments=""
        )
    arguments = (
        "heterodyne",
        tmp_path / "signal",
        "--vacuum",
        tmp_path / "vacuum",
        "--noise-photons",
        1,
    )
    found = reported(*arguments, "--target", "coherent:1", shows=["The samples", "Residuals"])
    assert (
        found["intervals"]["mean_photons"]["low"] < 1 < found["intervals"]["mean_photons"]["high"]
    )
    assert found["fidelity"] > 0.97
    assert not found["warnings"]
    assert "would overwrite" in run(*arguments, "--report", tmp_path / "vacuum")[2]
    assert "use qtomo heterodyne" in run("homodyne", tmp_path / "signal")[2]


def test_a_readout(reported, tmp_path):
    (path := tmp_path / "readout.csv").write_text(
        "input,0,1\n0,980,20\n1,80,920\n+,530,470\n+i,530,470\n"
    )
    found = reported("detector", path, "--target", "ideal", shows=["The chance", "The effects"])
    assert (found["readout_fidelity"], found["difference"]) == pytest.approx((0.95, 0.08), abs=1e-4)
    assert np.shape(found["effects"]["real"]) == np.shape(found["std"]["real"]) == (2, 2, 2)


def test_a_counter(reported, rng, tmp_path):
    means, path = np.geomspace(0.05, 8, 12), tmp_path / "clicks.txt"
    np.savetxt(path, np.column_stack([means, plain.click_counts(means, 6, 0.6, 10**5, rng)]))
    found = reported("detector", path, "--smoothing", 0.001, shows=["The chance"])
    assert (found["efficiency"], found["smoothing"]) == pytest.approx((0.6, 0.001), abs=0.02)
