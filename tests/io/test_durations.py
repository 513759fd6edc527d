"""Durations, rates and times of day."""

import datetime
import re

import numpy as np
import pytest
from independent import assert_close, lines

import qtomo as qt

RATES = {"H": 900, "V": 100, "D": 700, "A": 300, "R": 400, "L": 600}
TIMES = [4, 1, 4, 1, 2, 1]
COUNTS = np.multiply([*RATES.values()], TIMES)


def table(name, cells, counts=COUNTS, counted="counts", mark=","):
    header = mark.join(["setting", counted, name]) + "\n"
    return lines(zip(RATES, counts, cells, strict=True), header, mark)


def assert_timed(data):
    assert_close(data.counts, COUNTS, 1e-9)
    assert_close(data.exposure / data.exposure[1], TIMES)
    assert_close(qt.bloch(qt.fit(data, tol=1e-9)), [0.4, -0.2, 0.8], 1e-5)


@pytest.mark.parametrize(
    "name",
    ["Integration (s)", "acquisition time [ms]", "exposure_s", "Duration/s", "dwell", "t_int",
     "IntegrationTime", "DWELL TIME (us)", "gate time", "t (s)", "seconds", "time_ms",
     "Elapsed (s)", "Gate (s)", "Real time (s)", "exptime", "acq (min)"],
)  # fmt: skip
@pytest.mark.parametrize("mark", ",\t ")
def test_a_duration_under_its_usual_names(load, name, mark):
    assert_timed(load(table(name, TIMES, mark=mark.replace(" ", "   "))))


@pytest.mark.parametrize(
    "form", ["00:00:0{}", "0:0{}", "{} s", "{}s", "{}000 ms", "0 days 00:00:0{}", "0:00:0{},0"]
)
@pytest.mark.parametrize("name", ["time", "Integration"])
@pytest.mark.parametrize("mark", ";\t")
def test_a_duration_as_people_write_it(load, name, form, mark):
    data = load(table(name, map(form.format, TIMES), mark=mark))
    assert_timed(data)
    assert data.exposure.tolist() == TIMES


def test_units_may_differ_between_cells(load):
    assert_timed(load(table("dwell (s)", ["2 min", "30", "00:02:00", "30000ms", "1:00", "0.5min"])))


@pytest.mark.parametrize("cell", [datetime.timedelta, lambda seconds: datetime.time(0, 0, seconds)])
def test_a_spreadsheets_durations(workbook, cell):
    rows = zip(RATES, COUNTS.tolist(), (cell(seconds=t) for t in TIMES), strict=True)
    assert_timed(qt.load(workbook(counts=[("setting", "counts", "time"), *rows])))


CLOCKS = {
    "afternoon": [f"14:0{i}:30" for i in range(6)],
    "without seconds, with ties": ["9:05", "9:05", "9:06", "9:06", "9:07", "9:07"],
    "out of order": [f"14:0{i}:30" for i in (3, 1, 0, 5, 2, 4)],
    "night": [f"02:1{i // 2}:00" for i in range(6)],
    "over midnight": ["23:58:00", "23:59:00", "00:00:00", "00:01:00", "00:02:00", "00:03:00"],
    "elapsed": [f"00:00:{5 * i:02}" for i in range(6)],
    "elapsed seconds": range(0, 30, 5),
    "dates": [f"2024-03-01 14:0{i}:30" for i in range(6)],
    "twelve hours": [f"2:0{i} PM" for i in range(6)],
    "Unix": [1709300000 + 7 * i for i in (0, 2, 1, 3, 4, 5)],
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_time_of_day_is_no_duration(load, kind):
    data = load(table("time", CLOCKS[kind], RATES.values()))
    assert data.exposure is None
    assert "left out, a time of day: 'time'" in str(data)
    both = table("time,dwell", (f"{a},{b}" for a, b in zip(CLOCKS[kind], TIMES, strict=True)))
    assert_timed(load(both))


def test_an_acquisition_time_may_be_a_time_of_day(load):
    assert load(table("acquisition time", CLOCKS["out of order"])).exposure is None


def test_cells_that_could_be_either_warn_until_an_option_settles_it(load):
    text = table("time", [f"{5 * t}:00" for t in TIMES])
    with pytest.warns(qt.DataWarning, match="taken as times of day"):
        assert load(text).exposure is None
    assert_timed(load(text, time_column="time"))
    rising = table("time", range(1, 7))
    with pytest.raises(qt.InputError, match="rise like a clock's"):
        load(rising)
    assert load(rising, ignore_column="time").exposure is None
    assert load(table("dwell", range(1, 7))).exposure.tolist() == [*range(1, 7)]


@pytest.mark.parametrize("cell", ["", "long", "4 furlongs", "-4", "#REF!", "4"])
@pytest.mark.parametrize("row", [0, 3])
def test_a_duration_that_cannot_be_read_is_an_error(load, cell, row):
    cells = [cell if i == row else f"{t} s" for i, t in enumerate(TIMES)]
    with pytest.raises(qt.InputError, match=f"line {row + 2}: the time"):
        load(table("Integration", cells))


@pytest.mark.parametrize("column", [1, 2, 3])
def test_a_formula_that_was_never_calculated_is_an_error(workbook, column):
    rows = [[label, n, 1, 0] for label, n in RATES.items()]
    for row in rows:
        row[column] = "=2*2"
    with pytest.raises(qt.InputError, match=r"line 2: .* a formula that was never calculated"):
        qt.load(workbook(counts=[("setting", "counts", "time", "accidentals"), *rows]))


@pytest.mark.parametrize(
    ("rate", "per_second", "name", "unit"),
    [("rate (Hz)", 1, "time (s)", 1), ("counts/s", 1, "dwell (ms)", 1000), ("cps", 1, "time", 1),
     ("countrate", 1, "time", 1), ("CountsPerSec", 1, "time", 1), ("counts/10s", 0.1, "time", 1),
     ("Coincidences [kHz]", 1000, "time", 1), ("counts per minute", 1 / 60, "exposure", 1)],
)  # fmt: skip
def test_a_rate_is_not_divided_by_its_time_again(load, rate, per_second, name, unit):
    rates = [x / per_second for x in RATES.values()]
    assert_timed(load(table(name, [unit * t for t in TIMES], rates, rate)))


def test_a_rate_that_the_caller_multiplies_is_multiplied_once(load):
    text = table("time", TIMES, RATES.values(), "rate")
    assert_timed(load(text, count_column=["rate", "time"]))
    assert_timed(load(text, count_column="rate"))
    assert_timed(load(text.replace("time", "samples"), count_column=["rate", "samples"]))


def test_rates_without_durations_say_what_their_error_bars_are_worth(load):
    text = lines(RATES.items(), "setting,rate (Hz)\n")
    with pytest.warns(qt.DataWarning, match="not its error bars"):
        assert load(text).counts.tolist() == [*RATES.values()]


@pytest.mark.parametrize(("name", "cell"), [("accidentals (Hz)", 5), ("bg", 5), ("bg counts", 0)])
def test_a_background_is_scaled_as_its_unit_says(load, name, cell):
    cells = (f"{t},{cell or 5 * t}" for t in TIMES)
    data = load(table(f"time,{name}", cells, RATES.values(), "rate"))
    assert_close(data.background, 5 * np.array(TIMES))


@pytest.mark.parametrize("name", ["net counts", "counts (bg subtracted)", "bg-corrected counts"])
def test_a_background_is_not_subtracted_twice(load, name):
    assert load(table("accidentals", [5] * 6, counted=name)).background is None


def test_durations_that_cannot_change_the_state_leave_the_data_as_they_are(load):
    assert load(table("dwell", [2] * 6)).exposure is None
    wide = "basis,0,1,dwell\nX,7,3,1\nY,10,10,2\nZ,9,1,1\n"
    assert load(wide).statistics == "multinomial"
    assert load(wide.replace("dwell", "time")).exposure[:, 0].tolist() == [1, 2, 1]


def test_each_outcome_may_have_its_own_duration_or_share_its_settings(load):
    rows = [
        ("XYZ"[i // 2], i % 2, n, t) for i, (n, t) in enumerate(zip(COUNTS, TIMES, strict=True))
    ]
    assert load(lines(rows, "basis,outcome,counts,dwell\n")).exposure.ravel().tolist() == TIMES
    once = "basis,outcome,counts,time\nX,0,7,2\nX,1,3,\nZ,0,9,3\nZ,1,1,\n"
    assert load(once).exposure.tolist() == [[2, 2], [3, 3]]
    dropped = "basis,outcome,counts,time\nZ,0,9,3\nZ,1,1,3\nZ,0,9,3\nX,0,5,3\n"
    assert load(dropped).exposure.tolist() == [[6, 6], [3, 3]]


def test_a_time_that_is_swept_is_not_summed_in_silence(load):
    def swept(*times):
        return lines([(t, *row) for t in times for row in RATES.items()], "time,setting,counts\n")

    with pytest.raises(qt.InputError, match=re.escape("load_series(by='time')")):
        load(swept(0, 10))
    with pytest.warns(qt.DataWarning, match="load_series"):
        load(swept(10, 20))
    with pytest.warns(qt.DataWarning, match="load_series"):
        load("time (us),H,V,D,R\n10,900,100,500,500\n11,100,900,500,500\n")


@pytest.mark.parametrize("name", ["time", "Integration (s)", "bg", "shots"])
def test_an_empty_column_that_would_have_mattered_warns(load, name):
    text = f"setting,counts,{name}\nH,9,\nV,2,\nD,5,\nR,4,\n"
    with pytest.warns(qt.DataWarning, match=f"{re.escape(name)}' is empty"):
        assert load(text).counts.tolist() == [9, 2, 5, 4]
    assert load(text, ignore_column=name).exposure is None
