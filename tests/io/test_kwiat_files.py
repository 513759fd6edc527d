import itertools
import json

import pytest
from independent import assert_close, born, kron, projector, random_rho
from random_problems import KETS

import qtomo as qt
import qtomo.compat.kwiat as qKLib

ROWS = "[1,0,50,1,0],[1,0,50,0,1],[1,0,80,{s},{s}],[1,0,20,{s},-{s}],"
ROWS += "[1,0,90,{s},{i}],[1,0,10,{s},-{i}]"
TABLE = ROWS.format(s="0.7071", i="0.7071j")
FORMS = {
    "one line": f"conf['NQubits'] = 1\ntomo_input = np.array([{TABLE}])\n"
    "intensity = np.array([1,1,1,1,1,1])",
    "old": 'import numpy as np\n# a comment\nconf["nqubits"] = 1\n\n'
    "conf['crosstalk'] = np.eye(4)\n"
    "conf['DoDriftCorrection'] = 'no'\ntomo_input = np.array([\n"
    + ROWS.format(s="1/np.sqrt(2)", i="1j/np.sqrt(2)").replace("],", "],  # next\n")
    + "\n]);",
    "website": f"conf.NQubits=1;\nconf.Window=[0];\n"
    f"tomo_input=[{ROWS.format(s='0.707', i='i0.707')}];",
    "columns": TABLE.replace("],[", "\n").strip("[]").replace("j", "i"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_text_form_gives_the_state(tmp_path, name):
    (tmp_path / "data.txt").write_text(FORMS[name])
    assert_close(qt.bloch(qt.fit(qt.load(tmp_path / "data.txt"), tol=1e-7)), [0.6, 0.8, 0], 1e-3)


@pytest.mark.parametrize(
    "value", ["open('made', 'w')", "__import__('os').mkdir('made')", "np.save('made', 1)",
              "[" * 999, "np.ones((1024, 1024))" + " + np.ones((1024, 1024))" * 99, "9.0**9**9**9"],
    ids=lambda value: value[:16],
)  # fmt: skip
def test_code_in_a_file_is_refused_and_never_run(tmp_path, monkeypatch, value):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.txt").write_text(f"conf['NQubits'] = 1\ntomo_input = {value}\n")
    with pytest.raises(qt.InputError, match="line 2"):
        qt.load("data.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["data.txt"]


WEB_DATA = f"tomo_input=[{ROWS.format(s='0.707', i='i0.707')}];\n"
WEB_CONF = """conf.nqubits=1;
conf.ndetectors=1;
conf.crosstalk={crosstalk};
conf.bellstate=False;
conf.window={window};
conf.efficiency={efficiency};
conf.rhostart=];
conf.beta=0
conf.method={method};
"""


@pytest.mark.parametrize("method", ["MLE", "linear"])
@pytest.mark.parametrize(
    ("crosstalk", "window", "efficiency", "intensity"),
    [("[[1.,0.],[0.,1.]]", "1", "[1.0]", "[1,1,1,1,1,1]"), ("]",) * 4],
)
def test_the_websites_empty_lists_and_bare_methods(
    tmp_path, monkeypatch, crosstalk, window, efficiency, intensity, method
):
    monkeypatch.chdir(tmp_path)
    conf = WEB_CONF.format(crosstalk=crosstalk, window=window, efficiency=efficiency, method=method)
    data = f"{WEB_DATA}intensity={intensity};"
    for name, text in {"conf": conf, "data": data, "both": conf + data}.items():
        (tmp_path / name).write_text(text)
    states = [qt.fit(x, tol=1e-7).rho for x in (qt.load("both"), qt.load("data", conf="conf"))]
    states.append(qKLib.Tomography().importEval("both")[0])
    for read in (qKLib.Tomography.importConf, qKLib.Tomography.import_conf):
        t = qKLib.Tomography(2)
        t.conf["RhoStart"] = [[1]]
        read(t, "conf")
        assert (t.conf["RhoStart"], t.conf["Method"]) == (None, method.upper())
        states.append(t.importData("data")[0])
    t.exportToConf_web("again")
    states.append(qt.fit(qt.load("data", conf="again"), tol=1e-7).rho)
    for rho in states:
        assert_close(qt.bloch(rho), [0.6, 0.8, 0], 1e-3)


@pytest.mark.parametrize(
    "line",
    ["conf.rhostart=]];", "conf.rhostart=]1,0];", "conf.rhostart=1,0];", "conf.rhostart=;",
     "conf.rhostart=[;", "conf.window=],[1]];", "conf.crosstalk=[[1,0],]];", "conf.window=]*2;",
     "conf.nqubits=];", "conf.doaccidentalcorrection=];", "conf.method=];", "tomo_input=];", "];",
     "conf.window=[1,conf.nqubits=1;", "conf.method=ML;", "conf.beta=MLE;", "conf.method=MLE];"],
)  # fmt: skip
def test_a_damaged_export_is_refused_at_its_line(tmp_path, line):
    (tmp_path / "data.txt").write_text(f"conf.rhostart=];\n{line}\n{WEB_DATA}")
    with pytest.raises(qt.InputError, match="line 2"):
        qt.load(tmp_path / "data.txt")


def test_json_with_two_detectors_in_any_order(tmp_path, rng):
    rho, entries = random_rho(rng, 4), []
    gains = rng.uniform(0.5, 1, (4, 4))
    for pair in itertools.product("HVDARL", repeat=2):
        used = [photon + 2 * ("HVDARL".index(x) % 2) for photon, x in enumerate(pair)]
        strength = 1 + "HVDARL".index(pair[0]) // 2
        p = born(projector(kron([KETS[x] for x in pair])), rho)
        count = 1e6 * strength * gains[tuple(used)] * p
        entries.append(
            {
                "basis": pair,
                "counts": [0, 0, count],
                "detectors_used": used,
                "relative_intensity": strength,
            }
        )
    document = {
        "n_qubits": 2,
        "n_detectors_per_qubit": 2,
        "measurement_states": {name: list(map(str, ket)) for name, ket in KETS.items()},
        "relative_efficiency": gains.tolist(),
        "data": [entries[i] for i in rng.permutation(36)],
    }
    (tmp_path / "data.json").write_text(json.dumps(document))
    assert_close(qt.fit(qt.load(tmp_path / "data.json")).rho, rho, 1e-6)
