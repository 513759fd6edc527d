import pytest
from independent import lines

import qtomo as qt


def block(z):
    return {"H": z, "V": 100 - z, "D": 50, "R": 40}.items()


def sweep(keys, name="delay", mark=","):
    rows = [(key, *row) for key, z in zip(keys, (90, 70, 10), strict=True) for row in block(z)]
    return lines(rows, mark.join([name, "setting", "counts\n"]), mark)


def heights(series):
    return {key: data.counts[0] for key, data in series.items()}


@pytest.mark.parametrize(
    ("cells", "keys"),
    [(["0", "2.5", "-1e1"], [0, 2.5, -10]), (["b", "=a", "H"],) * 2, (["007", "07", "7"],) * 2,
     (["H", "D", "R"],) * 2, (["1.1", "1.10", "2"],) * 2],
)  # fmt: skip
def test_a_column_gives_the_keys_in_order(written, cells, keys):
    keys = [key.lstrip("=") if key == "=a" else key for key in keys]
    series = qt.load_series(written(sweep(cells)), by="delay")
    assert list(heights(series).items()) == list(zip(keys, (90, 70, 10), strict=True))
    assert "the series' key: 'delay'" in str(series[keys[0]])


def test_the_key_may_be_found_abbreviated_or_written_once(written):
    path = written(sweep(["0,5", "1", "1,5"], "Delay (ps)", ";"))
    assert heights(qt.load_series(path)) == {0.5: 90, 1: 70, 1.5: 10}
    assert list(qt.load_series(path, by="delay")) == list(qt.load_series(path, by=0))
    rows = [(t if k == "H" else "", k, n) for t in (90, 70) for k, n in block(t)]
    path = written(lines(rows, "time,setting,counts\n"))
    assert heights(series := qt.load_series(path, by="time")) == {90: 90, 70: 70}
    assert series[90].exposure is None


def test_several_columns_give_tuples_and_one_that_is_missed_is_named(written):
    rows = [(s, t, *row) for s in "ab" for t in (10, 20) for row in block(t)]
    path = written(lines(rows, "sample,delay,setting,counts\n"))
    assert heights(qt.load_series(path, by=["sample", "delay"]))["b", 20] == 20
    with pytest.raises(qt.InputError, match="'sample' tells the rows apart"):
        qt.load_series(path, by="delay")
    with pytest.raises(qt.InputError, match="by=: 'sample', 'delay'"):
        qt.load_series(path)


def test_sheets_files_and_frames(written, workbook):
    book = workbook(notes=[["text"]], cold=[*block(90)], warm=[*block(70)])
    assert heights(qt.load_series(book)) == {"cold": 90, "warm": 70}
    assert list(qt.load_series(book, by="sheet")) == ["cold", "warm"]
    with pytest.raises(qt.InputError, match="load_series"):
        qt.load(book)
    files = [written(lines(block(z)), f"{z}.csv") for z in (90, 70)]
    assert heights(qt.load_series(files)) == dict(zip(files, (90, 70), strict=True))
    named = qt.load_series({1.5: files[1]}, r_sign=-1)
    assert (heights(named), named[1.5].measurement.r_sign) == ({1.5: 70}, -1)
    both = [written(sweep([1, 2, 3]), name) for name in "ab"]
    assert heights(qt.load_series(both, by="delay"))[both[1], 3] == 10
    frame = pytest.importorskip("pandas").read_csv(both[0])
    assert heights(qt.load_series(frame, by="delay")) == {1: 90, 2: 70, 3: 10}


def test_a_bad_member_is_reported_and_the_rest_go_on(written, tmp_path):
    path = written(sweep([1, 2, 3]).replace("2,V,30", "2,V,lost"))
    with pytest.warns(qt.DataWarning, match="member 2 is left out: .*line 7: the count"):
        assert heights(qt.load_series(path, by="delay")) == {1: 90, 3: 10}
    good = written(lines(block(90)), "good")
    with pytest.warns(qt.DataWarning, match="absent.* no such file"):
        assert list(qt.load_series([tmp_path / "absent", good])) == [good]
    with pytest.raises(qt.InputError, match="no such file"):
        qt.load_series([tmp_path / "absent"])


def test_a_row_without_a_key_and_an_unknown_option_are_refused(written):
    path = written(sweep([1, 2, 3]).replace("2,V", ",V"))
    with pytest.raises(qt.InputError, match="line 7: the cell in 'delay' is empty"):
        qt.load_series(path, by="delay")
    with pytest.raises(qt.InputError, match="'colour'"):
        qt.load_series(path, colour=1)
