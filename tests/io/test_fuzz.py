import contextlib
import json
import warnings

import numpy as np
import pytest

import qtomo as qt
from qtomo.compat import kwiat

KWIAT_JSON = {
    "n_qubits": 1,
    "n_detectors_per_qubit": 2,
    "measurement_states": {"H": [1, 0], "V": [0, 1], "R": [1, "1j"], "L": [1, "-1j"]},
    "relative_efficiency": [1, 0.9],
    "data": [
        {"basis": [x], "counts": [7], "detectors_used": [i % 2]} for i, x in enumerate("HVRL")
    ],
}
SEEDS = {
    "projections": "# r_sign: -1\nsetting,counts,time\nHH,34,1\nHV,3.5,2\nVV,35,1\nRD,1e2,1\n",
    "settings": "input;setting;outcome;count\nH;XZ;00;1,5\nH;XZ;1;7\nV;ZZ;11;9\n",
    "wide": "basis\t00\t01\t10\t11\nZZ\t7\t304\t280\t8\nZX\t151\t128\t154\t159\n",
    "expectations": "setting,expectation,std_err\nXI,0.5,0.1\nZZ,-1.01,0.02\n",
    "timed": "run,pol,rate (Hz),dwell,time,bg\n1,H,9,4 s,14:00,1\n"
    "1,P,5,0:01,14:01,1\n2,H,8,2s,14:02,0\n",
    "blocks": "a,b,p,shots\nH,H,0.5,9\n,V,0.1,9\nV,H,0.2,8\n,V,0.3,9\n",
    "matrix": "out\\in,H,V,D\nH,9,1,5\nV,1,9,5\n",
    "shots": "1,XZ,01\n2,XZ,01\n3,XZ,10\n4,ZZ,00\n5,ZZ,00\n6,ZZ,00\n7,ZZ,00\n",
    "across": "input,X,Z,shots\n0,0.1,1,99\n+i,-0.5,0,99\n",
    "one outcome": "basis,n1,shots\nX,3,10\nZ,9,10\n",
    "eigenvalues": "3\nZ 1 X -1 Y 1\nX -1 X 1 Z 1 \nY 1 Y 1 Z -1\n",
    "long shots": "setting,outcome\nXYZXYZXYZXY,00101001110\nZZZXXXYYYZZ,10000000001\n",
    "long counts": "run;basis;bits;count\n1;XYZXYZXYZXY;0x2f;3\n2;ZZZXXXYYYZZ;0x400;1\n",
    "long json": '{"XYZXYZXYZXY": {"00101001110": 2, "0x3": 4}}',
    "samples": "phase,x\n0.1,-0.5\n1.5,0.25\n3.0,1e-1\n",
    "columns": "1+0i,9+0i,12+0i,1+0i,0+0i\n1+0i,8+0i,1+0i,0.7+0i,0-0.7i\n",
    "json": '{"XZ": {"01": 12, "0x3": 4}, "ZZ": [1, 2, 3, 4]}',
    "script": "conf['NQubits'] = 2\nconf['Window'] = [5]\nconf['DoAccidentalCorrection'] = 'yes'\n"
    "conf['Crosstalk'] = np.eye(4)\n"
    "tomo_input = np.array([[1,9,9,5,1,0,1/np.sqrt(2),1j]])\nintensity=[2];",
    "kwiat json": json.dumps(KWIAT_JSON),
    "toml": 'method = "MLE"\nbeta = 0.5\ndo_error_estimation = 5\n'
    'starting_matrix = [[1, "0j"], [0, 0]]\n',
}
PIECES = [
    *"0123456789,;\t\n \"'#.-+ejiHVXZI[]{}():=", "nan", "inf", "1e999", "1e-320", "null",
    "true", "[]",
    "\xff", "²", "٣", "9" * 30, "None", "yes", '"x"', "{}",
]  # fmt: skip


def mutated(rng, raw):
    for _ in range(rng.integers(1, 4)):
        at, length = rng.integers(len(raw) + 1), rng.choice([0, 1, 1, 3, 12])
        new = PIECES[rng.integers(len(PIECES))].encode() if rng.random() < 0.7 else b""
        raw = raw[:at] + new + raw[at + length :]
    return raw


def survivors(rng, path, raw, read, rounds):
    """How many mutants load. Any exception but InputError fails the test, with the mutant."""
    loaded = 0
    for _ in range(rounds):
        path.write_bytes(mutant := mutated(rng, raw))
        try:
            with warnings.catch_warnings(), contextlib.suppress(qt.InputError):
                warnings.simplefilter("ignore")
                read(path)
                loaded += 1
        except Exception as error:
            pytest.fail(f"{error!r} for {mutant[:600]!r}")
    return loaded


def read_conf(path):
    tomography = kwiat.Tomography()
    tomography.import_conf(path)
    tomography.checkForInvalidSettings()


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_text_loads_or_raises_an_input_error(rng, tmp_path, name):
    read = read_conf if name == "toml" else qt.load
    assert 0 < survivors(rng, tmp_path / "file", SEEDS[name].encode(), read, 400) < 400


def test_damaged_binary_files_likewise(rng, tmp_path):
    np.save(tmp_path / "samples.npy", rng.random((5, 2)))
    qt.save(tmp_path / "fit", qt.fit(qt.Data(qt.Measurement.pauli(1), np.ones((3, 2)))))
    qt.save(tmp_path / "low", qt.fit_low_rank(qt.simulate_shots([0.6, 0.8j], 500, seed=1)))
    for name in ("samples.npy", "fit", "low"):
        assert survivors(rng, tmp_path / "file", (tmp_path / name).read_bytes(), qt.load, 300) < 300


def test_a_damaged_sweep_likewise(rng, tmp_path):
    raw = b"delay,basis,0,1\n0,X,7,3\n,Z,9,1\n2.5,X,6,4\n,Z,8,2\n"
    assert 0 < survivors(rng, tmp_path / "file", raw, qt.load_series, 400) < 400
