"""The layouts that labs use, each holding counts that plain NumPy made."""

import itertools
import json
import zipfile

import numpy as np
import pytest
from independent import (
    PAULI,
    assert_close,
    born,
    kron,
    lines,
    pauli_operators,
    projection,
    random_kraus,
    random_rho,
    through,
)
from scipy.io import savemat

import qtomo as qt

RNG = np.random.default_rng(12)
RHO, KRAUS = random_rho(RNG, 4, noise=0.2), random_kraus(RNG, 2)
PAIRS = {a + b: round(1e4 * born(projection(a + b), RHO)) for a in "HVDARL" for b in "HVDARL"}
SETTINGS = ["".join(x) for x in itertools.product("XYZ", repeat=2)]
TABLE = (200 * born(pauli_operators(2), RHO)).round().astype(int)
LONG = [(s, o, TABLE[i, o]) for i, s in enumerate(SETTINGS) for o in range(4)]
SHOTS = [(s, o) for s, o, n in LONG for _ in range(n)]


def matrix(corner, mark=","):
    rows = ([a, *(PAIRS[a + b] for b in "HVDARL")] for a in "HVDARL")
    return lines(rows, mark.join([*corner, *"HVDARL"]) + "\n", mark)


def spelled(letters, mark=""):
    words = dict(zip("HVDARL", letters, strict=True))
    return lines([(words[a] + mark + words[b], n) for (a, b), n in PAIRS.items()], "setting,n\n")


BLOCKS = lines([(a * (b == "H"), b, n) for (a, b), n in PAIRS.items()], "alice,bob,counts\n")
PROJECTIONS = {
    "a label for each block": BLOCKS,
    "the same, without a header": BLOCKS.partition("\n")[2],
    "a block's label on its own line": "alice,bob,counts\n"
    + "".join(f"{a}\n" * (b == "H") + f",{b},{n}\n" for (a, b), n in PAIRS.items()),
    "a matrix": matrix([""]),
    "a matrix with its labels at the right": lines(
        [[*(PAIRS[a + b] for b in "HVDARL"), a] for a in "HVDARL"], "H,V,D,A,R,L,\n"
    ),
    "a matrix with a corner": matrix(["A\\B"]),
    "a matrix with a letter in its corner": matrix(["A"]),
    "a matrix without one": matrix([], " "),
    "a matrix under a title": "Run 7\n" + matrix([""], ";"),
    "one row under its labels": lines([PAIRS, PAIRS.values()]),
    **{
        names: lines([(*k, n) for k, n in PAIRS.items()], f"{names},counts\n")
        for names in ("pump,probe", "input 1,input 2", "state A,state B")
    },
    "a column for each run": lines([(k, n - 9, 9) for k, n in PAIRS.items()], "pol,run1,run2\n"),
    "P and M": spelled("HVPMRL"),
    "signs": spelled("HV+−RL"),
    "signs, a column a qubit": spelled("HV+-RL", ",").replace("setting", "a,b"),
    "P and M in JSON": json.dumps(
        {k.replace("D", "P").replace("A", "M"): n for k, n in PAIRS.items()}
    ),
    "outcomes beside their bases": lines(
        [("ZZ", *row) for row in PAIRS.items()], "basis,outcome,counts\n"
    ),
    "numbered, without a header": lines([(i, *row) for i, row in enumerate(PAIRS.items())]),
    "a name with a space": lines(PAIRS.items(), "setting\tDetector A\n", "\t"),
    "beside singles": lines([(k, 9000 + n, n) for k, n in PAIRS.items()], "setting,singles,AB\n"),
    "probabilities and shots": lines(
        [(k, n / 1e4, 10000) for k, n in PAIRS.items()], "setting,probability,shots\n"
    ),
}


@pytest.mark.parametrize("name", PROJECTIONS)
def test_projections(load, name):
    data = load(PROJECTIONS[name])
    assert data.measurement.labels == tuple(PAIRS)
    assert_close(data.counts, [*PAIRS.values()], 1e-9)
    assert data.exposure is None


@pytest.mark.parametrize(
    ("words", "mark"),
    [
        (["H", "V", "P45", "M45", "RC", "LC"], ""),
        ([*"hvdalr"], ""),
        (["0", "90", "45", "135", "R", "L"], ","),
        (["hor", "ver", "diag", "anti", "right", "left"], " "),
        (["1", "2", "3", "4", "5", "6"], ","),
    ],
)
def test_aliases_name_any_other_letters(load, words, mark):
    text = spelled(words, mark).replace("setting", "a,b" if mark == "," else "setting")
    data = load(text, aliases=dict(zip(words, "HVDARL", strict=True)))
    assert dict(zip(data.measurement.labels, data.counts, strict=True)) == PAIRS


def test_a_label_for_each_block_may_be_the_last_cell(load):
    rows = [(PAIRS[a + b], a, b * (a == "H")) for b in "HVDARL" for a in "HVDARL"]
    data = load(lines(rows, "counts,alice,bob\n"))
    assert dict(zip(data.measurement.labels, data.counts, strict=True)) == PAIRS


def wide(names, order=(2, 0, 3, 1)):
    rows = ([s, *TABLE[i, list(order)]] for i, s in enumerate(SETTINGS))
    return lines(rows, ",".join(["basis", *(names.split()[o] for o in order)]) + "\n")


def bits(o, zero="0", one="1"):
    return [one if bit == "1" else zero for bit in f"{o:02b}"]


BY_SETTING = {
    **{
        names: wide(names)
        for names in [
            "0x0 0x1 0x2 0x3",
            "0b00 0b01 0b10 0b11",
            "0 1 2 3",
            "++ +- -+ --",
            "N_00 N_01 N_10 N_11",
            "|00> |01> |10> |11>",
            "P(00) P(01) P(10) P(11)",
            "gg ge eg ee",
            "uu ud du dd",
            "A0B0 A0B1 A1B0 A1B1",
            "counts[00] counts[01] counts[10] counts[11]",
            "HH HV VH VV",
            "pp pm mp mm",
            "0.0 1.0 1e1 11.0",
            "00_counts 01_counts 10_counts 11_counts",
            "up_up up_down down_up down_down",
        ]
    },
    "one outcome left to the shots": lines(
        [(s, *row[1:], row.sum()) for s, row in zip(SETTINGS, TABLE, strict=True)],
        "basis,n01,n10,n11,shots\n",
    ),
    "probabilities and shots": lines(
        [(s, row.sum(), *(row / row.sum())) for s, row in zip(SETTINGS, TABLE, strict=True)],
        "basis,shots,p00,p01,p10,p11\n",
    ),
    "a header short of the notes": wide("00 01 10 11").replace("\n", ",ok\n").replace(",ok", "", 1),
    "settings across": lines(
        [(f"{o:02b}", *TABLE[:, o]) for o in range(4)], f"outcome,{','.join(SETTINGS)}\n"
    ),
    "a setting for each block": lines(
        [(s * (o == 0), f"{o:02b}", n) for s, o, n in LONG], "setting,outcome,count\n"
    ),
    "the count before the outcome": lines(
        [(s, n, f"{o:02b}") for s, o, n in LONG], "basis,counts,state\n"
    ),
    "a column for each bit": lines([(*s, *bits(o), n) for s, o, n in LONG], "a,b,q0,q1,counts\n"),
    "outcomes as H and V": lines(
        [(s, "".join(bits(o, *"HV")), n) for s, o, n in LONG], "basis,outcome,counts\n"
    ),
    "shots": lines([(s, f"{o:02b}") for s, o in SHOTS], "setting,outcome\n"),
    "shots, no header": lines([(s, f"{o:02b}") for s, o in SHOTS]),
    "numbered shots": lines([(i, s, o) for i, (s, o) in enumerate(SHOTS)], "shot,basis,result\n"),
    "numbered shots, no header": lines([(i, s, f"{o:02b}") for i, (s, o) in enumerate(SHOTS, 1)]),
    "numbered last": lines(
        [(s, f"{o:02b}", i) for i, (s, o) in enumerate(SHOTS)], "basis,bits,k\n"
    ),
    "shots as signs": lines([(s, "".join(bits(o, "+", "-"))) for s, o in SHOTS], "basis,outcome\n"),
    "shots as eigenvalues": lines(
        [(*s, *bits(o, "1", "-1")) for s, o in SHOTS], "basis A,basis B,outcome A,outcome B\n"
    ),
}


@pytest.mark.parametrize("name", BY_SETTING)
def test_settings(load, name):
    data = load(BY_SETTING[name])
    assert data.measurement.labels == tuple(SETTINGS)
    assert_close(data.counts, TABLE, 1e-9)
    assert_close(
        load(
            BY_SETTING[name],
            bit_order="little",
            **({"outcome_column": [2, 3]} if "each bit" in name or "eigen" in name else {}),
        ).counts,
        TABLE[:, [0, 2, 1, 3]],
        1e-9,
    )


@pytest.mark.parametrize(
    "names",
    [
        "1,0",
        "0x1,0x0",
        "-1,+1",
        "-1,1",
        "minus,plus",
        "N-,N+",
        "n_down,n_up",
        "ones,zeros",
        "V,H",
        "excited,ground",
        "spin down,spin up",
        "count 1,count 0",
    ],
)
def test_the_outcomes_of_one_qubit_are_known_by_name(load, names):
    data = load(f"basis,{names}\nX,300,700\nY,600,400\nZ,100,900\n")
    assert data.counts.tolist() == [[700, 300], [400, 600], [900, 100]]


@pytest.mark.parametrize("first", ["", "7,"])
def test_one_qubits_shots_without_a_header(load, first):
    shots = [
        (s, int(k >= ones)) for s, ones in zip("XYZ", (7, 4, 9), strict=True) for k in range(10)
    ]
    rows = [(s, i, o) if first else (i, s, o) for i, (s, o) in enumerate(shots, 1)]
    assert load(lines(rows)).counts.tolist() == [[7, 3], [4, 6], [9, 1]]


STRINGS = ["".join(x) for x in itertools.product("IXYZ", repeat=2)][:0:-1]
MEANS = np.array([born(kron([PAULI[p] for p in s]), RHO) for s in STRINGS])


@pytest.mark.parametrize(
    "header", ["pauli,shots,expectation", "basis,N,<P>", "observable,n_shots,value"]
)
def test_expectation_values_beside_their_shots(load, header):
    data = load(lines(zip(STRINGS, [400] * 15, MEANS, strict=True), header + "\n"))
    assert_close([data.counts, data.errors], [MEANS, np.sqrt((1 - MEANS**2) / 400)])
    assert_close(qt.fit(data, tol=1e-10).rho, RHO, 1e-6)


def test_shots_that_all_agreed_still_have_an_error(load):
    by_shots = load("basis,expectation,shots\nX,0,1000\nY,0,1000\nZ,1,1000\n")
    by_error = load("basis,expectation,error\nX,0,0.0316\nY,0,0.0316\nZ,1,0\n")
    assert_close([by_shots.errors[2], by_error.errors[2]], 2 / 1000, 1e-5)


@pytest.mark.parametrize(("name", "sign"), [("P0", 1), ("P1", -1), ("P(excited)", -1)])
def test_populations_beside_errors_are_no_expectation_values(load, name, sign):
    data = load(f"basis,{name},error\nX,0.35,0.01\nY,0.75,0.01\nZ,0.2,0.02\n")
    assert_close([sign * data.counts, data.errors], [[-0.3, 0.5, -0.6], [0.02, 0.02, 0.04]])


def output(label):
    return through(KRAUS, projection(label))


GATE = {(a, b): 1e4 * born(projection(b), output(a)) for a in "HVDR" for b in "HVDARL"}
GATE_MEANS = [(a, s, born(PAULI[s], output(a)), 0.01) for a in "HVDR" for s in "XYZ"]
PROCESSES = {
    **{
        names: lines([(*key, n) for key, n in GATE.items()], f"{names},counts\n")
        for names in ["prepared,measured", "in,out", "Prep State,Meas Basis", "probe,analyser"]
    },
    "measured first": lines([(b, a, n) for (a, b), n in GATE.items()], "measured,prepared,n\n"),
    "in blocks": lines([(a * (b == "H"), b, n) for (a, b), n in GATE.items()], "input,setting,n\n"),
    "a matrix": lines(
        [(a, *(GATE[a, b] for b in "HVDARL")) for a in "HVDR"], "in\\out,H,V,D,A,R,L\n"
    ),
    "a matrix with the inputs across": lines(
        [(b, *(GATE[a, b] for a in "HVDR")) for b in "HVDARL"], "measured\\prepared,H,V,D,R\n"
    ),
    "inputs as kets": lines(
        [
            (dict(zip("HVDR", ["0", "1", "+", "+i"], strict=True))[a], b, n)
            for (a, b), n in GATE.items()
        ],
        "input,setting,n\n",
    ),
    "expectations across": lines(
        [(a, *(born(PAULI[s], output(a)) for s in "XYZ"), 999) for a in "HVDR"],
        "input,X,Y,Z,shots\n",
    ),
    "expectations": lines(GATE_MEANS, "input,setting,expectation,std_err\n"),
    "expectations and shots": lines([(*x[:3], 999) for x in GATE_MEANS], "prep,basis,mean,shots\n"),
}


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("method", ["mle", "linear"])
def test_processes(load, name, method):
    channel = qt.fit_process(load(PROCESSES[name]), method=method, tol=1e-9).channel
    for label in "HAL":
        assert_close(channel(projection(label)), output(label), 2e-4)


def test_a_data_frame_is_read_by_its_names(load):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"counts": PAIRS.values(), "setting": list(PAIRS)})
    square = pd.DataFrame(np.reshape(frame.counts, (6, 6)), list("HVDARL"), list("HVDARL"))
    timed = frame.assign(dwell=pd.to_timedelta(2, "s"), when=pd.Timestamp("2024-03-01"))
    shuffled = frame.sample(frac=1, random_state=1)
    for source in (frame, shuffled, frame.set_index("setting"), pd.Series(PAIRS), square, timed):
        data = qt.load(source)
        assert dict(zip(data.measurement.labels, data.counts, strict=True)) == PAIRS
    assert qt.load(frame, count_column=0).counts.tolist() == [*PAIRS.values()]
    nested = {s: {f"{o:02b}": TABLE[i, o] for o in range(4)} for i, s in enumerate(SETTINGS)}
    for source in (pd.DataFrame(nested), pd.DataFrame(nested).T, pd.DataFrame(TABLE, SETTINGS),
                   pd.DataFrame(TABLE.T, columns=SETTINGS)):  # fmt: skip
        np.testing.assert_array_equal(qt.load(source).counts, TABLE)
    gate = pd.DataFrame(
        [(*key, n) for key, n in GATE.items()], columns=["prepared", "measured", "n"]
    )
    for down, across in itertools.permutations(["prepared", "measured"]):
        pivot = gate.pivot(index=down, columns=across, values="n")
        assert_close(qt.fit_process(qt.load(pivot), method="linear").channel([1, 0]), output("H"))
    light = qt.load(pd.DataFrame({"x": [0.5, -1.25], "phase (deg)": [90, 180]}))
    assert_close([light.phases, light.quadratures], [[np.pi / 2, np.pi], [0.5, -1.25]])
    with pytest.raises(qt.InputError, match=r"the DataFrame: line 3: the count .* empty cell"):
        qt.load(frame.assign(counts=frame.counts.where(frame.index != 1)))


REFUSED = {
    "line 4: the label .* an empty cell": "setting,counts\nH,1\nV,2\n,3\nR,4\n",
    "line 38: the label .* an empty cell": BLOCKS + ",,90000\n",
    "line 2: the label .* an empty cell": BLOCKS.replace("H,H", ",H").replace(",V", "H,V", 1),
    "'P45'; aliases=": "setting,counts\nH,1\nV,2\nP45,3\nR,4\n",
    "line 1: the count must be a number, got 'lost'": lines(
        [
            (*k, n if k != "HV" else "lost")
            for k, n in sorted(PAIRS.items(), key=lambda x: x[0] != "HV")
        ]
    ),
    "line 3: the count .* got 'n/a'": "basis,00,01,10,11\nXX,1,2,3,4\n" + "XY,1,n/a,3,4\n" * 2,
    "2 qubits need 4 columns": "basis,00,11,10\nXX,1,2,3\nXY,4,5,6\n",
    "more counts than shots": "basis,n1,shots\nX,12,10\nY,5,10\n",
    "could be expectation values": "X,0.4,0.01\nY,0.0,0.01\nZ,0.8,0.01\n",
    "expectation values need two columns": "basis,expectation\nX,0.4\nY,0\nZ,0.8\n",
    "the input V has no value for Y": lines(GATE_MEANS[:4], "input,setting,expectation,std_err\n"),
    "0 columns could hold the counts": "shot,setting\n1,H\n2,V\n3,H\n",
    "line 2: the count must be a number, got '9 Hz'": "basis,outcome,rate\nZ,0,9 Hz\nZ,1,1 Hz\n",
    "line 2: the count must be a number, got '-'": ",H,V,D,R\nH,1,2,3,-\nV,1,2,3,-\n",
    "'probability' beside errors": "basis,probability,error\nX,0.35,0.01\nZ,0.2,0.01\n",
    "readout=": "basis,0,1\nX,500,500\nZ,1003.2,-3.2\n",
    "not the Kwiat columns": "hwp1,polariser1,hwp2,polariser2,counts\n0,0,0,0,9\n45,0,0,0,1\n",
    "one row of 16 numbers": ",".join(map(str, range(16))),
    "one row of 8 numbers": "1,9,9,5,1,0,1,0",
    "single column of numbers to qt.Data": "1\n2\n3\n",
    "an HDF5 file.*h5py": b"\x89HDF\r\n\x1a\n\0\0",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_meant_is_refused(load, message):
    with pytest.raises(qt.InputError, match=message):
        load(REFUSED[message])


def test_other_formats_say_what_they_are_and_how_to_pass_their_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", counts=TABLE)
    savemat(tmp_path / "a.mat", {"counts": TABLE})
    np.save(tmp_path / "a.npy", np.zeros((3, 3, 3)))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    said = {"npz": "npz.*numpy.load.*qt.Data", "mat": "MATLAB.*loadmat.*qt.Data", "ods": "ods.*CSV"}
    for suffix, message in (said | {"npy": "numpy.load.*qt.Data"}).items():
        with pytest.raises(qt.InputError, match=f"a.{suffix}: .*{message}"):
            qt.load(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(
    "text",
    [
        "W,W,W,W,W,W,W,W,W,1\n" * 3,
        "W1,W2,W3,W4,W5,W6,W7,W8,W9\n" + "H,1,2,3,4,5,6,7,8\n" * 3,
        "setting,outcome,count\nX,W,1\nX,0,1\n",
        '{"W": 1}',
        '{"X": {"W": 1}}',
        '{"H": "W"}',
        "# r_sign: W\nH,1\nV,2\n",
        "setting,counts\nH,W\nV,1\n",
        "conf['W'] = 1\ntomo_input = W",
    ],
)
@pytest.mark.parametrize("options", [{}, {"count_column": "absent"}])
def test_no_message_quotes_much_of_the_cells(written, text, options):
    path = written(text.replace("W", "w" * 900))
    with pytest.raises(qt.InputError) as caught:
        qt.load(path, **options)
    assert str(caught.value).count("w") - str(path).count("w") < 200


@pytest.mark.parametrize(
    "text", ["setting,counts\n,3\nH,4\nV,5\nD,6\n", "out\\in,H,V,D\n,1,9,5\n,9,1,5\n"]
)
def test_a_first_row_without_its_label_is_named(load, text):
    with pytest.raises(qt.InputError, match=r"line 2: the label, .* is missing"):
        load(text)
