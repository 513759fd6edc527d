"""What setup.py asks of the compiler on each platform."""

import runpy
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
UNIVERSAL = "macosx-10.9-universal2"


@pytest.fixture
def modules(monkeypatch):
    setuptools = pytest.importorskip("setuptools")
    for name in ("build", "build_ext"):  # before the platform changes under them
        pytest.importorskip(f"setuptools.command.{name}")

    def of(system, target, sets="all", **variables):
        asked = {}
        with monkeypatch.context() as patch:
            patch.chdir(ROOT)
            for name in ("ARCHFLAGS", "QTOMO_PLAIN_C", "QTOMO_SANITIZE"):
                patch.delenv(name, raising=False)
            for name, value in {"QTOMO_BUILD_SIMD": sets, **variables}.items():
                patch.setenv(name, value)
            patch.setattr(setuptools, "setup", asked.update)
            patch.setattr(sysconfig, "get_platform", lambda: target)
            patch.setattr(sys, "platform", system)
            runpy.run_path("setup.py")
        return {x.name.removeprefix("qtomo._core."): x for x in asked["ext_modules"]}

    return of


@pytest.mark.parametrize(
    ("system", "target", "variables", "sets"),
    [
        ("linux", "linux-x86_64", {}, {"portable", "avx2", "avx512"}),
        ("linux", "linux-aarch64", {}, {"portable"}),
        ("win32", "win-amd64", {}, {"portable", "avx2"}),
        ("win32", "win-arm64", {}, {"portable"}),
        ("darwin", "macosx-11.0-arm64", {}, {"portable"}),
        ("darwin", UNIVERSAL, {}, {"portable"}),
        ("darwin", UNIVERSAL, {"ARCHFLAGS": "-arch x86_64 -arch arm64"}, {"portable"}),
        ("darwin", UNIVERSAL, {"ARCHFLAGS": "-arch x86_64"}, {"portable", "avx2", "avx512"}),
    ],
)
def test_the_sets_of_each_platform(modules, system, target, variables, sets):
    built = modules(system, target, **variables)
    assert {name.partition(".")[0] for name in built if name.endswith(".solving")} == sets


@pytest.mark.parametrize(("system", "widest"), [("darwin", "avx2"), ("linux", "avx512")])
def test_a_mac_with_avx512_builds_the_set_that_it_will_use(modules, monkeypatch, system, widest):
    features = pytest.importorskip("numpy._core._multiarray_umath").__cpu_features__
    for name in ("AVX2", "FMA3", "AVX512F", "AVX512DQ", "AVX512BW", "AVX512VL"):
        monkeypatch.setitem(features, name, True)
    built = modules(system, f"{system}-x86_64", sets="")
    assert {x.partition(".")[0] for x in built if x.endswith(".solving")} == {"portable", widest}


def test_msvc_gets_its_own_flags_and_avx2_only_where_it_is_chosen_at_import(modules):
    for name, module in modules("win32", "win-amd64").items():
        wide, macros = name.startswith("avx2."), dict(module.define_macros)
        assert module.extra_compile_args == (["/arch:AVX2"] if wide else [])
        assert module.sources[0].endswith(".cpp") == ("QT_CLASSES" in macros) == wide
        assert ("QT_UNFUSED" in macros) == name.endswith("sampling")
        assert macros["CYTHON_CCOMPLEX"] == "0"  # MSVC has no double _Complex


def test_a_set_that_the_platform_lacks_is_refused(modules):
    with pytest.raises(SystemExit, match="some of portable,avx2; got 'avx512'"):
        modules("win32", "win-amd64", "avx512")
