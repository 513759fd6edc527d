import json
import zipfile

import numpy as np
import pytest

import qtomo as qt


def record(n, count=40):
    rng = np.random.default_rng(n)
    bases, bits = rng.integers(3, size=(count, n)), rng.integers(2, size=(count, n))
    bits[0, :2] = 0
    settings = ["".join("XYZ"[i] for i in row) for row in bases]
    return bases, bits, settings, ["".join(map(str, row)) for row in bits]


def same(shots, bases, bits):
    return isinstance(shots, qt.Shots) and all(map(np.array_equal, shots.arrays(), (bases, bits)))


def with_eigenvalues(n):
    bases, bits, settings, _ = record(n)
    lines = (
        " ".join(f"{axis} {1 - 2 * bit}" for axis, bit in zip(*shot, strict=True))
        for shot in zip(settings, bits, strict=True)
    )
    return bases, bits, "\n".join([str(n), *lines, ""])


REWRITTEN = {
    "as it is": lambda text: text,
    "blanks at the ends": lambda text: text.replace("\n", " \n"),
    "Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "no last end": lambda text: text.strip(),
    "comments": lambda text: "# run 7\n\n" + text.replace("\n", "\n# run 8\n\n", 3) + "# é",
    "tabs": lambda text: text.replace(" ", "\t").lower(),
    "signs": lambda text: text.replace(" 1", " +1.0").replace("-", "−"),
}


@pytest.mark.parametrize("n", [2, 3, 50, 4096])
@pytest.mark.parametrize("how", REWRITTEN)
def test_the_layout_with_eigenvalues(load, n, how):
    bases, bits, text = with_eigenvalues(n)
    assert same(load(REWRITTEN[how](text), kind="shots" if n < 11 else None), bases, bits)


def test_it_is_read_in_pieces_beyond_the_limit_on_text(load, monkeypatch):
    monkeypatch.setattr("qtomo.io.shot_lines._PIECE", 100)
    monkeypatch.setattr("qtomo.io.loading.read_bytes", None)
    bases, bits, text = with_eigenvalues(12)
    assert same(load(text, label_order="little"), bases[:, ::-1], bits[:, ::-1])
    with pytest.raises(qt.InputError, match="line 42: 12 qubits need"):
        load(text + "Z 1\n")
    table = "".join(map("{},{}\n".format, *record(12)[2:]))
    assert same(load("# bit_order: little\nbasis,bits\n" + table), bases, bits[:, ::-1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2\nZ 1 X 1\nZ 1 X -\n", "line 3: each eigenvalue"),
        ("2\nZ 1 X 1\nZ 0 X 1\n", "line 3: each eigenvalue must be 1 or -1, got '0'"),
        ("2\nZ 1 X 1\nZ 1 I 1\n", "line 3: each basis"),
        ("2\nZ 1 X 1\nZ 1 X 1 Y\n1 X 1\n", "line 3: 2 qubits need"),
        ("2\nZ 1 X 1\nZ 1 X -11\n", "line 3: each eigenvalue"),
        ("3\nZ 1 X 1\n", "line 2: 3 qubits need"),
        ("5000\nZ 1 X 1\n", "line 1: the number of qubits"),
    ],
)
def test_faulty_lines_are_named(load, text, cause):
    with pytest.raises(qt.InputError, match=cause):
        load(text, kind="shots")


def test_few_qubits_with_eigenvalues_are_shots_only_if_they_are_no_table_of_data(load):
    assert isinstance(load("2\n" + "Z 1 X -1\nY -1 X 1\n" * 9), qt.Data)
    assert load("2\nX 1 X 1 62\nX 1 X -1 3\nX -1 X 1 7\nZ -1 X -1 8\n").counts.sum() == 80
    bases, bits, text = with_eigenvalues(10)
    assert same(load(text), bases, bits)
    assert isinstance(
        load(
            with_eigenvalues(12)[2], label_column=0, outcome_column=1, ignore_column=[*range(2, 24)]
        ),
        qt.Data,
    )


@pytest.mark.parametrize(
    "text",
    [
        "1\nZ 1\nX -1\nY 1\nZ 1\n",
        "2\n" + "Z 1 X -1\nX -1 Y 1\nY 1 Y -1\n" * 4,
        "setting,outcome\nXZ,01\nZZ,11\nXZ,00\n",
        "setting,outcome,count\nXXXXXXXXXX,0000000001,5\nXXXXXXXXXZ,1000000001,2\n",
        '{"XZ": {"01": 12}}',
    ],
)
def test_what_data_can_hold_is_data_unless_shots_are_asked_for(load, text):
    data, shots = load(text), load(text, kind="shots")
    assert isinstance(data, qt.Data)
    assert data.marginal(0).counts.sum(0).tolist() == shots.marginal(0).counts.sum(0).tolist()


def test_a_long_setting_beside_a_short_one_is_only_text(load):
    rows = [f"{'XYZ' * 4},{x},{bit},5" for x in "XYZ" for bit in "01"]
    assert isinstance(load("\n".join(["whole,setting,outcome,count", *rows])), qt.Data)


def signs(bits):
    return ["1" if bit == "0" else "-1" for bit in bits]


TABLES = {
    "plain": ("setting,outcome", lambda i, s, b: f"{s},{b}"),
    "no header": ("", lambda i, s, b: f"{s} {b}"),
    "turned": ("bitstring;basis", lambda i, s, b: f"{b};{s.lower()}"),
    "numbered": ("shot,basis,result", lambda i, s, b: f'{i},"{s}","{b}"'),
    "numbered, no header": ("", lambda i, s, b: f"{i},{s},{b}"),
    "hex": ("setting\toutcome", lambda i, s, b: f"{s}\t{hex(int(b, 2))}"),
    "registers": ("setting,outcome", lambda i, s, b: f"{s},{b[:3]} {b[3:]}"),
    "spaced": ("setting,outcome", lambda i, s, b: f"{' '.join(s)},{' '.join(b)}"),
    "truths": ("", lambda i, s, b: ",".join([*s, *(str(x == "1") for x in b)])),
    "signs": ("setting,outcome", lambda i, s, b: f"{s},{b.replace('0', '+').replace('1', '-')}"),
    "a column a qubit": ("", lambda i, s, b: ",".join(s + b)),
    "eigenvalues in columns": ("", lambda i, s, b: ",".join([*s, *signs(b)])),
}


@pytest.mark.parametrize("n", [11, 40, 500])
@pytest.mark.parametrize("name", TABLES)
def test_tables_of_long_settings(load, n, name):
    (bases, bits, *texts), (header, row) = record(n), TABLES[name]
    text = "\n".join([header, *map(row, range(40), *texts)])
    assert same(load(text), bases, bits)
    assert same(load(text, bit_order="little"), bases, bits[:, ::-1])
    assert same(load(text, label_order="little", delimiter=None), bases[:, ::-1], bits)


@pytest.mark.parametrize("header", ["setting,outcome,counts\n", ""])
def test_a_row_may_have_a_count(load, header):
    bases, bits, settings, outcomes = record(14)
    counts = np.arange(40) * 7 % 5
    shots = load(header + "".join(map("{},{},{}\n".format, settings, outcomes, counts)))
    assert same(shots, np.repeat(bases, counts, 0), np.repeat(bits, counts, 0))
    assert [role for _, role in shots.columns] == ["labels", "outcomes", "counts"]


def tally(header, third):
    """Four outcomes of each of ten settings, sorted by outcome."""
    settings, outcomes = record(12)[2:]
    return header + "".join(map("\n{},{},{}".format, settings[:10] * 4, outcomes, third))


def test_a_tally_is_grouped_by_setting_in_any_order(load):
    shots = load(tally("setting,outcome,shots", np.arange(40) * 7 % 11 + 1))
    assert f"{sum(np.arange(40) * 7 % 11 + 1)} shots of 12 qubits, in 10 runs" in repr(shots)


@pytest.mark.parametrize("name", ["weight", "times", "freq", "0", "proportion"])
def test_numbers_that_could_be_counts_are_not_left_out(load, name):
    text = tally(f"setting,outcome,{name}", np.arange(40) * 7 % 11 + 1)
    with pytest.raises(qt.InputError, match="how often each row occurred"):
        load(text)
    assert len(load(text, count_column=name)) > len(load(text, ignore_column=name)) == 40


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (tally("", np.arange(40) // 7), "how often each row occurred"),
        ("setting,shots\nXZZZZZZZZZZZ,1000\nZZZZZZZZZZZZ,2000", "name it with outcome_column="),
        ("XZZZZZZZZZZZ,1000\nZZZZZZZZZZZZ,100", "name it with outcome_column="),
        ("basis,bits\n" + "\n".join(f"XZZZZZZZZZZZ,{x}" for x in (101, 11, 102)), "line 4"),
        ("XIZZZZZZZZZZ,010101010101\n" + "XZZZZZZZZZZZ,010101010101\n" * 5, "line 1"),
        ("basis,bits\n" + "XZZZZZZZZZZZ,110101010101\n" * 30 + "XZZZZZZZZZZZ,1101", "line 32"),
    ],
)
def test_doubtful_outcomes_and_counts_are_refused(load, text, cause):
    with pytest.raises(qt.InputError, match=cause):
        load(text)


def test_a_comment_among_the_rows_may_begin_another_experiment(load):
    rows = "XZZZZZZZZZZZ,010101010101\n" * 3
    with pytest.warns(qt.DataWarning, match="state: W"):
        load(f"{rows}# state: W\n{rows}")
    text = with_eigenvalues(12)[2]
    with pytest.warns(qt.DataWarning, match="below line 42, 'state: W'"):
        load(f"{text}# state: W\n{text[3:]}")


@pytest.mark.parametrize("line", [0, 1, 41])
def test_an_order_may_be_stated_above_or_below_the_eigenvalues(load, line):
    bases, bits, text = with_eigenvalues(12)
    lines = text.split("\n")
    lines.insert(line, "# label_order: little")
    assert same(load("\n".join(lines)), bases[:, ::-1], bits[:, ::-1])


def test_leading_zeros_come_back_only_where_a_number_keeps_every_digit(load):
    for n in (12, 15, 16):
        bases, bits, settings, outcomes = record(n)
        text = "setting,outcome\n" + "".join(map("{},{}\n".format, settings, map(int, outcomes)))
        if n <= 15:
            assert same(load(text), bases, bits)
            continue
        with pytest.raises(qt.InputError, match=r"line 2: .* keep bit strings as text"):
            load(text)


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("XYZXYZXYZXY,0010100,1", "line 4: the outcome must be 11 bits"),
        ("XYZXYZXYZXY,,1", "line 4: the outcome"),
        ("XYZXYZXYZXY,00101001112,1", "line 4: the outcome"),
        ("XYZXYZXYZXYZ,00101001110,1", "line 4: the setting must have 11 letters"),
        ("XYZXYZXYZXI,00101001110,1", "line 4: a setting must be letters of XYZ"),
        ("XYZXYZXYZXY,00101001110,0.5", "line 4: a count of shots must be whole"),
        ("XYZXYZXYZXY,00101001110,-1", "line 4"),
    ],
)
def test_faulty_rows_are_named(load, last, cause):
    with pytest.raises(qt.InputError, match=cause):
        load("setting,outcome,count\n" + "XYZXYZXYZXY,00101001110,2\n" * 2 + last)


def test_a_faulty_first_row_is_named_too(load):
    with pytest.raises(qt.InputError, match="line 2: a setting must be letters of XYZ"):
        load("setting,outcome\nXYZXYZXYZX?,00101001110\n" + "XYZXYZXYZXY,00101001110\n" * 4)


def test_other_columns_are_accounted_for(written):
    bases, bits, settings, outcomes = record(11)
    rows = map("{},{},{}\n".format, np.arange(40) // 20, settings, outcomes)
    path = written("delay,setting,outcome\n" + "".join(rows))
    with pytest.warns(qt.DataWarning, match="differ in 'delay'"):
        qt.load(path)
    assert same(qt.load_series(path, by="delay")[1], bases[20:], bits[20:])
    with pytest.raises(qt.InputError, match="r_sign has no meaning"):
        qt.load(path, r_sign=-1)


def test_frames_and_json(load):
    bases, bits, settings, outcomes = record(30)
    counts = {setting: {outcome: 1} for setting, outcome in zip(settings, outcomes, strict=True)}
    assert same(load(json.dumps(counts), bit_order="little"), bases, bits[:, ::-1])
    frame = pytest.importorskip("pandas").DataFrame({"basis": settings, "bits": outcomes})
    assert same(qt.load(frame), bases, bits)


@pytest.mark.parametrize("count", [0, 13, 4100])
def test_shots_are_saved_whole(tmp_path, count):
    bases, bits = (np.repeat(x, 100, 0)[:count] for x in record(70, 41)[:2])
    shots = qt.Shots(bases, bits, readout=[[0.9, 0.2], [0.1, 0.8]])
    qt.save(tmp_path / "shots", shots)
    back = qt.load(tmp_path / "shots")
    assert same(back, bases, bits)
    assert (repr(back), back.readout.tolist()) == (repr(shots), shots.readout.tolist())
    back.extend("Z" * 70, ["1" * 70])
    assert same(back, [*bases, [2] * 70], [*bits, [1] * 70])


def test_a_fit_is_saved_whole_and_checked(tmp_path):
    fit = qt.fit_low_rank(qt.simulate_shots(qt.states.w(3), 5000, noise=0.1, seed=1))
    qt.save(tmp_path / "fit", fit)
    back = qt.load(tmp_path / "fit")
    assert repr(sorted(vars(back).items())) == repr(sorted(vars(fit).items()))
    assert same(back.data, *fit.data.arrays())
    with zipfile.ZipFile(tmp_path / "fit") as old, zipfile.ZipFile(tmp_path / "bad", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"count": 5000', b'"count": 6000'))
    with pytest.raises(qt.InputError, match="not those of its shots"):
        qt.load(tmp_path / "bad")


def test_what_could_not_be_opened_again_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("qtomo.io.archive.MAX_ARRAY_BYTES", 100)
    with pytest.raises(qt.InputError, match="a saved file holds under"):
        qt.save(tmp_path / "shots", qt.Shots(*record(70)[:2]))
    assert not [*tmp_path.iterdir()]
