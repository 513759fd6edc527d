import json

import numpy as np
import pytest
from independent import born, lines, projections, projector

import qtomo as qt

LABELS = list("HVDARL")


@pytest.fixture
def rows(rng):
    """The time, label and count of a qubit that turns after 30 rounds, as it gets dimmer."""
    kets = [np.array([1, 0.3 if k < 30 else 0.6]) for k in range(40)]
    means = [(3000 - 40 * k) * born(projections(LABELS), projector(x)) for k, x in enumerate(kets)]
    tables = enumerate(rng.poisson(means))
    return [(10 * k, x, n) for k, counts in tables for x, n in zip(LABELS, counts, strict=True)]


def test_a_series_gives_the_keys_of_the_change(run, rows, tmp_path):
    (file := tmp_path / "night.csv").write_text(lines(rows, "minute,label,counts\n"))
    status, out, err = run("changes", file, "--by", "minute")
    assert (status, err) == (0, "")
    assert "changed at about minute 300, which was seen at minute 310." in out
    document = json.loads(run("changes", file, "--by", "minute", "--json")[1])
    assert document["changes"] == [{"began": 300, "seen": 310}]


def test_one_file_is_taken_round_by_round(run, rows, tmp_path):
    (file := tmp_path / "night.csv").write_text(lines([x[1:] for x in rows], "label,counts\n"))
    assert "at about line 182, which was seen at line 188" in run("changes", file)[1]
    file.write_text(lines([x[1:] for x in rows[:180]], "label,counts\n"))
    assert run("changes", file) == (0, "Compared 30 records.\nNo change was seen.\n", "")


def test_a_round_ends_where_a_setting_comes_again_even_if_outcomes_are_left_out(tmp_path):
    rows = [("Z", 0, 9), ("X", 0, 4), ("X", 1, 5), ("Z", 1, 1), ("Z", 0, 8), ("Z", 0, 7)]
    (file := tmp_path / "log.csv").write_text(lines(rows, "setting,outcome,counts\n"))
    series = qt.load_series(file, by="rounds")
    found = {line: data.counts.tolist() for line, data in series.items()}
    assert found == {2: [[9, 0], [4, 5]], 5: [[8, 1]], 7: [[7, 0]]}
    file.write_text(lines([(k // 3, *x) for k, x in enumerate(rows)], "rounds,basis,outcome,n\n"))
    assert [*qt.load_series(file, by="rounds")] == [0, 1]


def test_files_are_taken_in_the_order_given_and_a_bad_one_is_named(run, rows, tmp_path):
    files = [tmp_path / f"run{k}.csv" for k in range(40)]
    for k, file in enumerate(files):
        file.write_text(lines([x[1:] for x in rows[6 * k : 6 * k + 6]], "label,counts\n"))
    assert "only one record" in run("changes", files[0])[2]
    assert "false_alarm_rate" in run("changes", *files, "--false-alarm-rate", 2)[2]
    files[7].write_text("label,counts\nH,many\n")
    status, out, err = run("changes", *files, "--json")
    assert status == 2
    assert "run7.csv" in err
    assert [x["began"] for x in json.loads(out)["changes"]] == [str(files[30])]


def test_each_of_several_logs_is_taken_round_by_round(run, rows, tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file, part in zip(files, (rows[:120], rows[120:]), strict=True):
        file.write_text(lines([x[1:] for x in part], "label,counts\n"))
    assert "b.csv', line 62, which" in run("changes", *files)[1]


def test_a_log_that_is_still_being_written_gives_no_alarm(run, tmp_path):
    rows = [(x, outcome, 500) for _ in range(5) for x in "XYZ" for outcome in (0, 1)]
    (file := tmp_path / "log.csv").write_text(lines(rows[:-1], "setting,outcome,counts\n"))
    status, out, err = run("changes", file)
    assert (status, out) == (0, "Compared 5 records.\nNo change was seen.\n")
    assert "from line 30 on lacks outcomes" in err
