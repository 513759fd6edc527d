"""What each release stored still opens whole, and what it offered is still there."""

import importlib.util
import inspect
import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pinning
import pytest

import qtomo as qt

HERE = Path(__file__).parent
RELEASES = pytest.mark.parametrize("release", sorted(HERE.glob("*.*.*/")), ids=lambda x: x.name)
needs_plots = pytest.mark.skipif(not importlib.util.find_spec("matplotlib"), reason="no matplotlib")
pytestmark = pytest.mark.filterwarnings("ignore::qtomo.TomographyWarning")
# What 0.1.0 computed wrongly from what it stored. Each must differ now, and has tests of its own.
CORRECTED = {
    "0.1.0/ensemble-homodyne.uses[1].low",  # below the measure's range
    "0.1.0/fit-form.p_value",  # these three tested an estimate that is not the best fit
    "0.1.0/fit-linear.p_value",
    "0.1.0/process-fit-projected.p_value",
    "0.1.0/fit-linear.uses",  # replicates of a clipped prediction
    "0.1.0/process-fit-sent.dof",  # counted parameters that no outcome shows
    "0.1.0/process-fit-sent.p_value",
}
# What is not stored, but comes from a new fit. The p-value of another estimate is the best fit's.
FITTED_ANEW = re.compile(r"\.uses|streaming|(form|linear|projected)\.p_value")


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def release_and_name(path):
    return f"{path.parents[1].name}-{path.name}"


def assert_holds(now, then, where):
    if where in CORRECTED:
        assert now != then, where
    elif where.endswith(".misfit") and then:  # the sentence has since gained a remedy
        assert now.startswith(then), where
    else:
        assert_same(now, then, where)


def assert_same(now, then, where):
    """All that was there is there, and more may be. New fits agree as far as their gap says."""
    tolerance = 1e-4 if FITTED_ANEW.search(where) else 1e-9
    if isinstance(then, dict) and "array" in then:
        assert now["array"] == then["array"], where
        found, wanted = (np.array(x["numbers"], float) for x in (now, then))
        np.testing.assert_allclose(found, wanted, tolerance, tolerance, err_msg=where)
    elif isinstance(then, dict):
        assert now.keys() >= then.keys(), where
        for key, item in then.items():
            assert_holds(now[key], item, f"{where}.{key}")
    elif isinstance(then, list):
        for i, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{i}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, tolerance, tolerance, nan_ok=True), where
    else:
        assert now == then, where


@pytest.mark.parametrize(
    "path",
    [*sorted(HERE.glob("*/saved/*")), *sorted(HERE.glob("*/pickles/*"))],
    ids=release_and_name,
)
def test_what_a_release_stored_opens_whole_and_can_be_stored_again(path, tmp_path):
    def opened(file):
        return qt.load(file) if path.suffix == ".qtomo" else pickle.loads(file.read_bytes())

    again = tmp_path / "again"
    if path.suffix == ".qtomo":
        qt.save(again, opened(path))
    else:
        again.write_bytes(pickle.dumps(opened(path)))
    for file in (path, again):
        then = pinned(path.parents[1], "contents")[path.stem]
        assert_holds(pinning.contents(opened(file)), then, f"{path.parents[1].name}/{path.stem}")


def manifest_of(path):
    """With each array's shape in place of its file."""
    with zipfile.ZipFile(path) as archive:

        def shown(item):
            return np.load(archive.open(item["file"])).shape if "file" in item else item

        return json.loads(archive.read("qtomo.json"), object_hook=shown)["content"]


@pytest.mark.parametrize("path", sorted(HERE.glob("*/saved/*")), ids=release_and_name)
def test_saving_writes_the_kinds_and_fields_of_the_release(path, tmp_path):
    qt.save(tmp_path / "again", qt.load(path))
    assert manifest_of(tmp_path / "again") == manifest_of(path)


@RELEASES
def test_the_fixtures_hold_every_class_of_the_release(release):
    opened = {type(pickle.loads(path.read_bytes())) for path in release.glob("pickles/*")}
    names = [name.removeprefix("qtomo.") for name in pinned(release, "names")]
    classes = {x for name in names if inspect.isclass(x := getattr(qt, name, None))}
    assert {cls for cls in classes - opened if not issubclass(cls, Warning)} == set()
    saved = {type(qt.load(path)) for path in release.glob("saved/*")}
    assert saved == pinning.saved_classes(release.name)


def split_at_star(words):
    """The parameters that may be given by position, and those that may not."""
    star = next((i for i, word in enumerate(words) if re.match(r"\*(?!\*)", word)), len(words))
    return [word for word in words[:star] if word[0] != "*"], {*words[star:], *words[-1:]}


@needs_plots
@RELEASES
def test_every_name_is_there_and_takes_the_calls_that_it_took(release):
    now = pinning.surface()
    for name, then in pinned(release, "names").items():
        assert name in now
        if then is not None:
            # A parameter that was required may have gained a default.
            words = [bare if (bare := x.partition("=")[0]) in then else x for x in now[name]]
            (placed, _), (placed_now, _) = split_at_star(then), split_at_star(words)
            assert placed_now[: len(placed)] == placed, name
            assert split_at_star(then)[1] <= set(words), name
            assert all("=" in word or word[0] == "*" for word in set(words) - set(then)), name


@RELEASES
def test_every_flag_is_there_with_its_choices(release):
    now = pinning.flags()
    for command, then in pinned(release, "flags").items():
        for flag, value in then.items():
            found = now[command][flag]
            assert bool(found) == bool(value), flag
            if value.startswith("{"):
                assert set(found[1:-1].split(",")) >= set(value[1:-1].split(",")), flag


@needs_plots
@RELEASES
def test_a_pickle_finds_each_class_and_function_by_its_old_module(release):
    now = dict(pinning.public_names())
    for name, module in pinned(release, "paths").items():
        reference = f"c{module}\n{name.rpartition('.')[2]}\n.".encode()
        assert pickle.loads(reference) is now[name], name


@pytest.mark.slow
@RELEASES
@pytest.mark.parametrize("name", ["ensemble-process", "homodyne-fit", "streaming-fitter"])
def test_a_pickle_opens_before_qtomo_is_imported(release, name, run_python):
    path = release / "pickles" / f"{name}.pickle"
    code = f"import pickle; print(type(pickle.load(open({str(path)!r}, 'rb'))).__name__)"
    assert run_python(code) == pinned(release, "contents")[name]["class"]
