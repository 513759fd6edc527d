"""Every column has a role, or is accounted for."""

import re

import numpy as np
import pytest
from independent import lines

import qtomo as qt

SIX = {"H": 900, "V": 100, "D": 700, "A": 300, "R": 400, "L": 600}


def twice(name, first, second):
    rows = [(cell, *row) for cell in (first, second) for row in SIX.items()]
    return lines(rows, f"{name},setting,counts\n")


def test_the_data_print_what_each_column_was_taken_for(load):
    rows = [(i, k, n, 9000 + n, 2, "", "ok") for i, (k, n) in enumerate(SIX.items())]
    data = load(lines(rows, "run,setting,counts,singles,Dwell (s),spare,note\n"))
    assert str(data).split("\n")[1:] == [
        "  left out, numbers or dates the rows: 'run'",
        "  labels: 'setting'",
        "  counts: 'counts'",
        "  left out: 'singles', 'note'",
        "  durations: 'Dwell (s)'",
        "  left out, empty: 'spare'",
    ]
    assert load("X,3,7\nZ,9,1\n").columns[2] == ("column 2", "counts of outcome 1")
    assert load("0.1,0.5\n0.2,-0.5\n").columns[0] == ("column 0", "phase, by position")


@pytest.mark.parametrize(
    "column",
    [("sample", "first", "second"), ("delay (ps)", 0, 2.5), ("Voltage", 1, 2), ("sample_id", 1, 2),
     ("state", "H", "D"), ("sample", "A", "D"), ("Bias [mV]", -3, 3)],
)  # fmt: skip
def test_different_experiments_are_not_summed(load, column):
    text, name = twice(*column), column[0]
    with pytest.raises(qt.InputError, match=re.escape(f"load_series(by={name!r})")):
        load(text)
    assert load(text, ignore_column=name).counts.tolist() == [2 * n for n in SIX.values()]


@pytest.mark.parametrize("column", [("who", "Ann", "Bo"), ("pump HWP", 0, 9), ("", "one", "two")])
def test_rows_that_may_be_repeats_are_summed_with_a_warning(load, column):
    with pytest.warns(qt.DataWarning, match=f"{column[0] or 'column 0'}.*load_series"):
        assert load(twice(*column)).counts.tolist() == [2 * n for n in SIX.values()]


@pytest.mark.parametrize(
    "column",
    [("run", 1, 2), ("Run #", "a", "b"), ("repetition", 0, 1), ("trial no.", 7, 9),
     ("timestamp", 1.7e9, 1.8e9), ("logged", "2024-03-01", "2024-03-02"), ("time", "9:00", "9:30"),
     ("singles", 9000, 9100), ("sample", "same", "same")],
)  # fmt: skip
def test_a_run_number_or_a_time_stamp_is_a_repeat(load, column):
    data = load(twice(*column))
    assert (data.counts.tolist(), data.exposure) == ([2 * n for n in SIX.values()], None)


def test_a_column_tells_apart_settings_shots_expectations_and_samples_alike(load):
    for header, rest in [("0,1", "7,3"), ("outcome", "1"), ("expectation,error", "0.1,0.1")]:
        rows = [(delay, axis, rest) for delay in (5, 6) for axis in "XYZ"]
        with pytest.raises(qt.InputError, match="'delay' tells the rows apart as 2 experiments"):
            load(lines(rows, f"delay,basis,{header}\n"))
    with pytest.warns(qt.DataWarning, match="'sample'.*load_series"):
        load(lines([(x, i / 7, i) for i, x in enumerate(["old", "new"] * 3)], "sample,phase,x\n"))


@pytest.mark.parametrize(
    ("name", "cells"),
    [("Messdauer", [4, 1, 4, 1, 1, 1]), ("efficiency", [0.9, 0.7] * 3), ("dark counts", [5] * 6),
     ("gate", ["4 s", "1 s"] * 3), ("counts 2", range(50, 56))],
)  # fmt: skip
def test_a_column_that_may_bear_on_the_result_is_named(load, name, cells):
    text = lines(zip(SIX, SIX.values(), cells, strict=True), f"setting,counts,{name}\n")
    with pytest.warns(qt.DataWarning, match=f"'{name}' may bear on the result"):
        assert load(text).counts.tolist() == [*SIX.values()]
    assert "left out, as asked" in str(load(text, ignore_column=name))


def test_shots_for_each_projection_are_its_exposure(load):
    rows = [(k, n * t, 1000 * t) for (k, n), t in zip(SIX.items(), (4, 1) * 3, strict=True)]
    assert load(lines(rows, "setting,counts,shots\n")).exposure.tolist() == [4000, 1000] * 3


GUESSED = {
    "'bright', 'dim' are not names of outcomes": "basis,bright,dim\nX,7,3\nZ,9,1\n",
    "'spread' is taken as the standard errors": "basis,value,spread\nXI,0.1,0.2\nZI,0.3,0.2\n",
    "'piezo' is taken as the phase": "piezo,x\n0.1,0.2\n0.3,0.4\n",
    "'bob', 'alice' are taken as the qubits in that order": "bob,alice,counts\nH,V,1\nV,V,2\n",
    "'q1', 'q0' are taken as the qubits": "q1,q0,counts\nH,V,1\nV,V,2\n",
    "taken by position as the Kwiat columns": "c1,c2,c3,c4,c5\n1,9,9,1,0\n1,9,1,0,1\n",
    "looks like a header": "setting,counts\nX,7,3\nZ,9,1\n",
    "intervals between 'start', 'stop' differ": "pol,start,stop,n\nH,0,1,8\nV,10,14,9\n",
    "'unit' may bear": "pol,counts,time,unit\nH,4,500,ms\nV,4,2,s\nD,6,2,s\n",
    "'sum' may bear": "pol,sum,count\nH,800,2\nV,200,2\n",
    "'sample b', are summed": "# sample a\nH,9\nV,1\n# sample b\nH,1\nV,9\n",
    "if they are a process's inputs": "measured,H,V,D\nH,1,2,3\nV,4,5,6\n",
    "against the order of their names": "bob\\alice,H,V,D\nH,1,2,3\nV,4,5,6\n",
    "'weight' may bear": "phase,x,weight\n0.1,0.2,3\n0.3,0.4,5\n",
}


@pytest.mark.parametrize("message", GUESSED)
def test_a_named_column_is_not_taken_by_position_in_silence(load, message):
    with pytest.warns(qt.DataWarning, match=message):
        load(GUESSED[message])


def test_options_settle_the_order(load):
    assert load("bob,alice,n\nH,V,1\n", label_column=["alice", "bob"]).measurement.labels == ("VH",)
    assert load("q1,q0,n\nH,V,1\n", label_order="little").measurement.labels == ("VH",)
    assert load("basis,dim,bright\nZ,1,9\n", count_column=["bright", "dim"]).counts[0, 0] == 9
    assert load("x,p\n0.1,0.2\n0.3,0.4\n", phase_column="p").phases.tolist() == [0.2, 0.4]


@pytest.mark.parametrize(("name", "unit"), [("phase (pi)", np.pi), ("LO_phase_mrad", 1e-3)])
def test_a_phase_has_the_unit_of_its_header(load, name, unit):
    data = load(f"time,x,{name}\n1,0.1,0.5\n2,0.3,1\n")
    assert data.phases.tolist() == [0.5 * unit, unit]
