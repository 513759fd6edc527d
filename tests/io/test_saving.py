import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from independent import assert_close

import qtomo as qt

VERSION_1 = Path(__file__).with_name("version1")
ONE = qt.Measurement.pauli(1, readout=[[0.98, 0.1], [0.02, 0.9]])


def examples():
    labels = qt.Measurement.from_labels(list("HVDR"), r_sign=-1)
    counts = qt.Data(labels, [90, 10, 50, 160], exposure=[1, 1, 1, 2], background=2)
    kets = qt.Measurement.from_kets(np.random.default_rng(1).normal(size=(12, 6)).view(complex))
    lossy = qt.Channel.from_kraus([np.diag([0.9, 0.5j])])
    process = qt.simulate_process(lossy, list("HVDR"), ONE, 500, seed=1)
    light = qt.simulate_homodyne([0.6, 0.8j], 300, efficiency=0.8, vacuum_variance=0.25, seed=1)
    return {
        "state": qt.fit(counts, form="B", likelihood="gaussian", start=[1, 1j], tol=1e-6),
        "linear": qt.fit(qt.simulate([1, 2, 3j], kets, 1000, seed=1), method="linear"),
        "expectations": qt.fit(qt.Data.from_expectations({"X": 0.1, "Y": -0.7, "Z": 0.8}, 0.02)),
        "process": qt.fit_process(process),
        "homodyne": qt.fit_homodyne(light, max_photons=3, bins=True),
    }


def fields(value):
    """Everything public, as nested plain values."""
    if isinstance(value, qt.Measurement):
        return value.operators().tolist(), value.labels, value.r_sign, value.complete_rows
    if type(value).__module__.startswith("qtomo"):
        names = [n for n in dir(value) if n[0] != "_" and n not in ("kraus", "ptm")]
        return {
            n: fields(x) for n in names if not callable(x := getattr(value, n)) or n == "channel"
        }
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


@pytest.mark.parametrize("name", ["state", "linear", "expectations", "process", "homodyne"])
def test_fits_and_data_come_back_whole(tmp_path, name):
    fit = examples()[name]
    for value in (fit, fit.data):
        qt.save(tmp_path / "saved", value)
        assert fields(qt.load(tmp_path / "saved")) == fields(value)


def test_files_of_version_1_open_with_their_conventions_and_options():
    state, process, light = (
        qt.load(VERSION_1 / f"{x}.qtomo") for x in ("state", "process", "homodyne")
    )
    assert (state.options.form, state.options.likelihood, state.data.measurement.r_sign) == (
        "B",
        "gaussian",
        -1,
    )
    assert state.data.counts.tolist() == [90, 10, 50, 160]
    assert qt.bloch(state)[1] < -0.5
    assert_close(qt.fit(state.data, **vars(state.options)).rho, state.rho, 1e-5)
    assert_close(qt.fit_process(process.data).channel.choi, process.channel.choi, 0.01)
    assert (process.lossy, process.data.sent.max()) == (True, 500)
    assert (light.data.efficiency, light.data.vacuum_variance, len(light.data)) == (0.8, 0.25, 300)
    assert_close(qt.fit_homodyne(light.data, max_photons=3, bins=light.bins).rho, light.rho, 0.01)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    qt.save(path := tmp_path / "saved", qt.channels.dephasing(0.1))
    before = path.read_bytes()

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(qt.InputError, match="No space"):
        qt.save(path, qt.channels.dephasing(0.2))
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], before)


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("qtomo.json", json.dumps({"version": 2}))
    with pytest.raises(qt.InputError, match="upgrade"):
        qt.load(tmp_path / "later")


def test_a_kind_from_a_later_release_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("qtomo.json", json.dumps({"version": 1, "content": {"kind": "Later"}}))
    with pytest.raises(qt.InputError, match="'Later'; upgrade"):
        qt.load(tmp_path / "later")


def test_a_kind_does_not_follow_the_name_of_its_class(tmp_path):
    qt.Channel.__name__ = "Renamed"
    try:
        qt.save(tmp_path / "saved", qt.channels.identity())
    finally:
        qt.Channel.__name__ = "Channel"
    with zipfile.ZipFile(tmp_path / "saved") as archive:
        assert json.loads(archive.read("qtomo.json"))["content"]["kind"] == "Channel"


ONE, COUNTS = qt.Measurement.pauli(1), np.array([[60, 40], [50, 50], [100, 0]])


def reloaded(value, folder):
    qt.save(folder / "saved", value)
    return qt.load(folder / "saved")


def figures(estimate):
    return vars(estimate)


def ensembles():
    state, gate = qt.fit(qt.Data(ONE, COUNTS)), qt.ProcessData(list("HVDR"), ONE, [COUNTS] * 4)
    light = qt.simulate_homodyne([0.6, 0.8], 500, vacuum_variance=1, seed=1)
    yield qt.bootstrap(state, 60, seed=1), qt.purity
    yield qt.bayes(state.data, seed=1), qt.purity
    yield qt.bootstrap(qt.fit_process(gate), 9, seed=1), qt.process_fidelity
    mode = qt.fit_homodyne(light, max_photons=4)
    yield qt.bootstrap(mode, 3, seed=1), lambda state: qt.wigner(state, 0, 0).item()


@pytest.mark.filterwarnings("ignore:the top level", "ignore:the prior decides")
def test_a_saved_ensemble_gives_the_same_intervals(tmp_path):
    for ensemble, measure in ensembles():
        again = reloaded(ensemble, tmp_path)
        assert repr(again) == repr(ensemble)
        assert figures(again.estimate(measure)) == figures(ensemble.estimate(measure))


def test_kept_measures_are_saved_without_their_functions(tmp_path):
    keep = {"z": lambda rho: rho[0, 0].real, "F": (qt.fidelity, [1, 0])}
    ensemble = qt.bootstrap(qt.fit(qt.Data(ONE, COUNTS)), 60, seed=1, keep=keep)
    again = reloaded(reloaded(ensemble, tmp_path), tmp_path)
    for name in keep:
        assert figures(again.estimate(name)) == figures(ensemble.estimate(name))
        assert again.estimate(name, level=0.97).low <= ensemble.estimate(name, level=0.97).low


def test_saved_batches_keep_their_single_fits(tmp_path):
    with pytest.warns(qt.DataWarning):
        states = qt.Fitter(ONE, background=1, rank=1).fit_many([COUNTS, np.nan * COUNTS])
    gates = qt.ProcessFitter(list("HVDR"), ONE, sent=120).fit_many([[COUNTS] * 4])
    for fits, matrices in ((states, "rho"), (gates, "choi")):
        again = reloaded(fits, tmp_path)
        for name in (matrices, "gap", "converged", "valid"):
            np.testing.assert_array_equal(getattr(again, name), getattr(fits, name))
        assert repr(again[0]) == repr(fits[0])


def test_the_expectation_values_of_a_process_are_saved(tmp_path):
    data = qt.ProcessData.from_expectations(list("HVDR"), list("XYZ"), np.eye(4, 3) / -2, 0.1)
    again = reloaded(qt.fit_process(data), tmp_path)
    np.testing.assert_array_equal(
        [again.data.counts, again.data.errors], [data.counts, data.errors]
    )


@pytest.mark.skipif(os.name == "nt", reason="links and pipes as POSIX has them")
def test_saving_replaces_no_link_or_pipe_with_a_file(tmp_path):
    channel, file = qt.channels.dephasing(0.1), tmp_path / "file"
    for name, link in (("soft", os.symlink), ("hard", os.link)):
        file.write_text("old")
        link(file, tmp_path / name)
        qt.save(tmp_path / name, channel)
        assert os.path.samefile(file, tmp_path / name)
        np.testing.assert_array_equal(qt.load(file).choi, channel.choi)
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        qt.save(pipe, channel)
        assert (pipe.is_fifo(), reader.read(2)) == (True, b"PK")
