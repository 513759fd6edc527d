import csv
import json
import os
import sys
from pathlib import Path

import pytest
from independent import assert_close, lines

import qtomo as qt


def rows(z):
    return [("X", 500, 500), ("Y", 500, 500), ("Z", z, 1000 - z)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_sweep(keys, name="delay"):
    cells = [(key, *row) for key, z in zip(keys, (900, 700, 200), strict=True) for row in rows(z)]
    Path("sweep.csv").write_text(lines(cells, f"{name},basis,0,1\n"))


def table():
    with open("out.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_sweep_gives_one_table_with_error_bars(run):
    write_sweep([-1, 0, 2.5])
    status, out, err = run(
        *["fit", "sweep.csv", "--by", "delay", "--target", "H", "--seed", "1", "--table", "out.csv"]
    )
    assert (status, err, out.count("±")) == (0, "", 12)
    assert [float(row["delay"]) for row in table()] == [-1, 0, 2.5]
    for row, p in zip(table(), (0.9, 0.7, 0.2), strict=True):
        value, std, low, high = (
            float(row[f"fidelity_squared{x}"]) for x in ("", "_std", "_low", "_high")
        )
        assert_close([value, 0.01 * std / (p * (1 - p) / 1000) ** 0.5], [p, 0.01], 0.0015)
        assert low < p < high
    assert "±" not in run(*["fit", "sweep.csv", "--by", "delay", "--bootstrap", "0"])[1]


def test_a_bad_file_is_reported_and_the_rest_go_on(run):
    Path("a.csv").write_text(lines(rows(900)))
    Path("b.csv").write_text("0.1,0.2\n0.3,-0.4\n")
    Path("c.csv").write_text("X,0.5,0.5\nY,0.5,0.5\nZ,0.7,0.3\n")
    status, out, err = run(
        *["fit", "a.csv", "b.csv", "absent.csv", "c.csv", "--json", "--table", "out.csv"]
    )
    assert (status, err.count("qtomo: error"), "no error bars" in err) == (2, 2, True)
    members = json.loads(out)["members"]
    assert [("error" in x, "intervals" in x) for x in members] == [(0, 1), (1, 0), (1, 0), (0, 0)]
    assert_close([members[0]["purity"], float(table()[3]["purity"])], [0.82, 0.58], 1e-4)
    assert ["use qtomo homodyne" in table()[1]["error"], table()[1]["purity"]] == [True, ""]


@pytest.mark.slow
def test_text_stays_text_in_tables_pages_and_plots(run):
    openpyxl = pytest.importorskip("openpyxl")
    write_sweep(keys := ["=1+1", "<b>$\\x$", "-µ007"], "@sample")
    flags = [
        "fit",
        "sweep.csv",
        "--by",
        "@sample",
        "--plot",
        "out.svg",
        "--report",
        "out.html",
        "--table",
    ]
    assert run(*flags, "out.csv")[0] == 0
    assert [row["'@sample"] for row in table()] == ["'=1+1", keys[1], "'-µ007"]
    assert run(*flags, "out.xlsx")[0] == 0
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(key, "s") for key in keys]
    page = Path("out.html").read_text("utf-8")
    assert ("<b>" in page, "&lt;b&gt;" in page, page.count("<img")) == (False, True, 2)
    assert "@sample" in Path("out.svg").read_text("utf-8")


def test_the_plot_is_against_the_parameter():
    axes = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    estimate = qt.Estimate(value=0.9, std=0.01, low=0.87, high=0.92, level=0.95, method="")
    bars, points = qt.plot.sweep({2.5: estimate, -1: 0.5}, ax=axes).collections
    assert_close(points.get_offsets(), [[2.5, 0.9], [-1, 0.5]])
    assert_close(bars.get_segments()[0], [[2.5, 0.87], [2.5, 0.92]])
    legend = qt.plot.sweep({("a", 1): 0.5, ("b", 1): 0.6, ("a", 2): 0.7}, ax=axes).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b"]


@pytest.mark.parametrize(
    "flags", ["--by absent", "--by delay --table sweep.csv", "--by delay --save x", "",
              "--by delay --plot out.doc", "sweep.csv", "--by delay --rank 9"],
)  # fmt: skip
def test_bad_input_gives_one_line_and_loses_nothing(run, flags):
    write_sweep([1, 2, 3])
    before = Path("sweep.csv").read_text()
    status, out, err = run("fit", "sweep.csv", *flags.split())
    assert (status, out, err.count("\n"), Path("sweep.csv").read_text()) == (2, "", 1, before)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep file names in Unicode")
def test_a_latin_1_file_name_is_drawn_and_written(run, tmp_path):
    pytest.importorskip("matplotlib")
    pytest.importorskip("openpyxl")
    names = [tmp_path / os.fsdecode(name) for name in (b"caf\xe9.csv", b"th\xe9.csv")]
    for name in names:
        name.write_text("label,n\nH,90\nV,10\nD,50\nR,50")
    for table in ("t.csv", "t.xlsx"):
        outputs = {"--figures": "f.svg", "--plot": "p.png", "--report": "r.html", "--table": table}
        flags = [x for flag, name in outputs.items() for x in (flag, tmp_path / name)]
        status, printed, _ = run("fit", *names, *flags, "--json", "--bootstrap", 0)
        assert status == 0
        assert len(json.loads(printed)["members"]) == 2
        assert all((tmp_path / x).stat().st_size for x in ("p.png", "r.html", table))


@pytest.mark.parametrize("keys", [(1, 2), ("left", "right")])
def test_a_header_keeps_its_backslash(run, tmp_path, keys):
    pytest.importorskip("matplotlib")
    rows = [
        f"{key},{label},{n}" for key in keys for label, n in zip("HVDR", (9, 1, 5, 5), strict=True)
    ]
    (file := tmp_path / "sweep.csv").write_text("\n".join([r"\theta (deg),label,n", *rows]))
    status, printed, _ = run("fit", file, "--by", r"\theta", "--plot", tmp_path / "p.svg")
    assert status == 0
    assert r"\theta" in printed
    assert r" \theta (deg) " in (tmp_path / "p.svg").read_text()


def test_files_that_are_one_for_each_setting(run, tmp_path):
    for setting, zeros in zip("XYZ", (70, 50, 90), strict=True):
        (tmp_path / f"run_{setting}.csv").write_text(f"outcome,n\n0,{zeros}\n1,{100 - zeros}")
    status, printed, _ = run(
        "fit", *tmp_path.glob("*.csv"), "--per-setting", "--target", "H", "--json"
    )
    assert status == 0
    assert json.loads(printed)["purity"] == pytest.approx(0.9, abs=1e-3)
