"""Files that once crashed a reader, or loaded as something that could not be used."""

import functools
import operator

import numpy as np
import pytest
from fuzz import damage, seeds, targets

import qtomo as qt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ACCIDENTALS = "conf['DoAccidentalCorrection'] = 1\nconf['Window'] = 5\n"
CROSSTALK = seeds.kwiat_json(
    1, [{"basis": ["H", "H"], "counts": [9, 9, 3]}], crosstalk=[[[1, 1e308], [0, 1]]] * 2
)


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("line 1: the count .* up to 1e100, got '1e308'", "2,XZ,1e308\n2,XZ,1e308\n"),
        ("line 3: the count .* up to 1e100", "x,p,counts\n0,0,1\n0,1,1.797e308\n1,0,1\n"),
        ("overflow", '{"H": 1e308, "H": 1e308}'),
        ("overflow", CROSSTALK),
        (r"key '\\ud800' is no label", '{"XYZXYZXYZXY": {"0x1": 2}, "\\ud800": {"0x1": 2}}'),
        ("overflow", ACCIDENTALS + "tomo_input = [[1, 1e200, 1e200, 5, 1, 0, 1, 0]]"),
        ("overflow", ACCIDENTALS + "tomo_input = [[1e-320, 9, 9, 5, 1, 0, 1, 0]]"),
        ("line 1: every row below this header only repeats it", "basis,0,1\n" * 3),
        ("line 2: the real part must be a number", "I,Q\nNaN,NaN\n0.1,0.2\n0.3,0.4\n"),
        ("line 2: the phase must be a number", "x,phase\n#N/A,-inf\n0.1,0.2\n0.3,0.4\n"),
        ("line 4: the mean photon number .* 'Rest'", "mu,0,1\n0.1,9,1\n2,2,8\nRest,11,9\n"),
    ],
)
def test_text_is_refused(load, message, text):
    with pytest.raises(qt.InputError, match=message):
        load(text)


def test_a_detector_needs_a_column_for_its_probes(load):
    with pytest.raises(qt.InputError, match="no column is left for the probes"):
        load("1,9\n2,8\n", kind="detector", ignore_column=[0, 1])


@pytest.mark.parametrize("dtype", ["<f4", "<c8", [("re", "<f4"), ("im", "<i4")]])
def test_a_signalling_nan_is_named_as_any_other(load, dtype):
    with pytest.raises(qt.InputError, match="must be finite"):
        load(seeds.npy(np.array([[0x7F800001, 1], [1, 1]], "<u4").view(dtype)))


def test_small_files_that_stand_for_huge_arrays(load):
    with pytest.raises(qt.InputError, match="100000000 shots of 4000 qubits"):
        load(f'{{"{"X" * 4000}": {{"0x0": 100000000}}}}')
    with pytest.raises(qt.InputError, match="20000 rows of 4002 columns"):
        load("label,counts" + ",note" * 4000 + "\nH,1" * 20_000)
    with pytest.raises(qt.InputError, match=r"\(9000, 9000\) would take"):
        load("mu,outcome,counts\n" + "".join(f"{i / 1000},{i},1\n" for i in range(9000)))
    with pytest.raises(qt.InputError, match="but no numbers"):
        load(seeds.npy(np.empty((10**9, 0))))


def test_a_workbook_with_a_far_row(load):
    pytest.importorskip("openpyxl")
    with pytest.raises(qt.InputError, match="limit of 4194304 rows"):
        load(targets.workbook(b'H,1,</row><row r="99999999">,V,2'))


def test_long_runs_of_blanks_in_a_header(load):
    """Each took minutes, while a pattern was tried from every place in the run."""
    data = load(f"label{' ' * 250_000}counts (raw)\nH 9\nV 1\n")
    assert data.counts.tolist() == [9, 1]
    data = load(f"input,0,1,a{'_' * 250_000}b\nH,9,1,0\nV,2,8,0\n")
    assert data.counts.tolist() == [[9, 1], [2, 8]]


def test_counts_become_shots_across_the_pieces_that_are_packed(monkeypatch):
    monkeypatch.setattr("qtomo._kinds.shots.inputs.PART_BYTES", 8 * 2 * 5)
    counts = {"00": 0, "01": 5, "10": 0, "11": 13}
    bases, bits = qt.Shots.from_dict({"XZ": counts, "YY": {"10": 2, "01": 1, "00": 0}}).arrays()
    assert bases.tolist() == [[0, 2]] * 18 + [[1, 1]] * 3
    assert bits.tolist() == [[0, 1]] * 5 + [[1, 1]] * 13 + [[1, 0]] * 2 + [[0, 1]]


def test_a_counter_with_a_vanishing_count_can_be_printed():
    fit = qt.fit_detector([0, 0.5, 1], [[9, 1], [1e-320, 4], [3, 7]], max_photons=8, smoothing=0.1)
    assert np.isfinite(fit.objective)


def result(kind):
    """The first seed of this class or, as in "Fit 1", a later one."""
    name, _, place = kind.partition(" ")
    return [x for x in seeds.results() if type(x).__name__ == name][int(place or 0)]


GONE = object()
SITE = "data measurement sites 0"


@pytest.mark.parametrize(
    ("kind", "path", "change", "message"),
    [
        ("HomodyneFit", "bins", GONE, "HomodyneFit lacks its bins"),
        ("HeterodyneFit", "converged", GONE, "lacks its converged"),
        ("Ensemble", "std", GONE, "lacks its std"),
        ("Ensemble", "std", None, "do not belong together"),
        ("HomodyneFit", "bins", [-1, 8], r"bins\[0\] must be"),
        ("HomodyneFit", "bins", [4, "x"], r"bins\[1\] must be"),
        ("HomodyneFit", "data quadratures", lambda x: x + 1e18, "is impossible"),
        ("HeterodyneFit", "undetermined", np.ones(3), "undetermined must be a str"),
        ("DetectorFit", "converged", np.ones(3), "converged must be"),
        ("LowRankFit", "misfit", np.ones(3), "misfit must be a str"),
        ("LowRankFit", "overlaps", lambda x: x[None], "list of numbers"),
        ("Fit", "t", np.full(4, np.nan), "t must be finite"),
        ("Fit", SITE, lambda x: x[..., None], "kets or operators"),
        ("Fit", SITE, lambda x: 0 * x, "size of the fit's operators"),
        ("Fit", SITE, lambda x: 1e154 * x, "size of the fit's operators"),
        ("Fit", SITE, lambda x: -x, "not positive"),
        ("ProcessFit 1", "data errors", None, "not positive"),
        ("Fit 1", "intensity", -1e9, "expects no counts"),
        ("HeterodyneFit 1", "data edges 0", lambda x: 1e-320 * x, "where no state"),
        ("ParityFit", "contrast", 1e-320, "contrast must be"),
        ("Fit", "rho", lambda x: x.astype("U3"), "array of numbers"),
        ("ParityFit", "data alphas", lambda x: x.real, "do not fix"),
        ("DetectorFit", "rho", lambda x: 2 * x, "sum to the identity"),
        ("Fit", "t", {"kind": "array", "file": "0.npy"}, "used twice"),
        ("DetectorFit 1", "smoothing", 1e308, "smoothing must be"),
        ("Ensemble", "size", 1e154, "size must be"),
        ("Fits", "gap", lambda x: x + 0j, "damaged"),
        ("Fits", "rho", lambda x: np.nan * x, "must be finite"),
        ("Ensemble", "mean", lambda x: 1e308 * x, "do not belong together"),
        ("Ensemble", "diagnostics 0 0", 7, "must be a str"),
        ("Ensemble", "caveat", "\ud800", "damaged"),
    ],
    ids=lambda x: ascii(x) if isinstance(x, str) else "",
)
def test_a_saved_file_with_sound_checksums_and_a_wrong_field(
    load, tmp_path, kind, path, change, message
):
    qt.save(tmp_path / "saved", result(kind))
    manifest = damage.unpacked(tmp_path / "saved")
    *steps, last = (int(x) if x.isdecimal() else x for x in path.split())
    node = functools.reduce(operator.getitem, steps, manifest["content"])
    node[last] = change(node[last]) if callable(change) else change
    if change is GONE:
        del node[last]
    with pytest.raises(qt.InputError, match=message):
        load(damage.zipped(damage.packed(manifest)))


def test_a_saved_process_whose_inputs_are_all_the_same(load, tmp_path):
    qt.save(tmp_path / "saved", result("ProcessFit"))
    manifest = damage.unpacked(tmp_path / "saved")
    (data := manifest["content"]["data"])["exposure"] = 1
    data["inputs"]["rows"] = np.zeros(4, int)
    with pytest.raises(qt.InputError, match="reach every direction"):
        load(damage.zipped(damage.packed(manifest)))


@pytest.mark.filterwarnings("ignore::qtomo.TomographyWarning")
def test_odd_but_true_fits_pass_those_checks(tmp_path):
    flat, counts = qt.Measurement.from_labels(list("HVDR")), [[9, 0], [0, 9], [9, 0], [9, 0]]
    gate = qt.ProcessData(list("HVDR"), flat, np.eye(4) + np.eye(4, k=1))
    for fit in (
        qt.fit(qt.Data(flat, [1e-20, 0, 9e-20, 0]), method="linear"),
        qt.fit(qt.Data(flat, [1e20, 1, 1, 1], exposure=1e-20), max_iterations=0),
        qt.fit(qt.Data(flat, [1, 1, 1, 1], background=5)),
        qt.fit_process(gate, method="linear"),
        qt.fit_process(gate, lossy=True),
        *(qt.fit_detector(list("HVDR"), counts, method=x) for x in ("linear", "projected")),
        qt.fit_detector([0, 0.5, 2, 3], counts, likelihood="lstsq", max_iterations=1),
        qt.fit_wigner(result("ParityData"), method="linear", max_photons=2),
    ):
        qt.save(tmp_path / "saved", fit)
        assert repr(qt.load(tmp_path / "saved")) == repr(fit)
