"""Build the Cython core.

Each folder of ``_core`` with a ``module.pyx`` is one module. A module that holds vector code is
translated to C once and compiled once per instruction set, into ``qtomo/_core/<set>/``. At import,
``qtomo._core`` puts one of those folders on its path.

Switches, as environment variables:

QTOMO_BUILD_SIMD  "all", for a wheel that goes to other machines, or sets separated by commas
                  (default: portable, and the widest that this machine runs)
QTOMO_SANITIZE=1  bounds checks, and the address and undefined-behaviour sanitizers
QTOMO_PLAIN_C=1   the fallback of simd.h that uses no compiler extension
"""

import multiprocessing
import os
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy
from setuptools import Extension, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext

CORE = Path("src/qtomo/_core")
SHARED = "_cython"  # one copy of Cython's memoryview code, for every module
WITHOUT_LOOPS = (SHARED, "cpu")  # these gain nothing from optimisation
UNROLLED = ("lanes", "lbfgs_lanes", "newton")  # these consist of a few very long functions
UNFUSED = ("sampling",)  # no fused multiply-add, so that every set draws the same numbers
TARGET = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
WINDOWS = TARGET.startswith("win")
MSVC = WINDOWS and sys.platform == "win32"
SANITIZE = os.environ.get("QTOMO_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if SANITIZE else []
PLAIN_C = os.environ.get("QTOMO_PLAIN_C") == "1"
# Cython does not notice another NumPy, so a free-threaded Python has a folder of its own.
VARIANT = "-checked" * SANITIZE + "-freethreaded" * bool(
    sysconfig.get_config_var("Py_GIL_DISABLED")
)
GENERATED = Path("build", "cython" + VARIANT)
# The processor features of each set, narrowest set first. Each is also a compiler flag.
FEATURES = {
    "portable": [],
    "avx2": ["avx2", "fma"],
    "avx512": ["avx512f", "avx512bw", "avx512dq", "avx512vl", "fma"],
}


def sets_of_this_machine(offered: list[str]) -> list[str]:
    """Return portable and the widest set that NumPy finds here, or all if NumPy does not say."""
    if (
        sys.platform == "darwin"
    ):  # it hides AVX-512's registers until first use, so qtomo never takes it
        offered = [name for name in offered if name != "avx512"]
    try:
        from numpy._core._multiarray_umath import __cpu_features__ as found

        runs = [
            name
            for name in offered
            if all(found["FMA3" if need == "fma" else need.upper()] for need in FEATURES[name])
        ]
    except (ImportError, KeyError):
        return offered
    return list(dict.fromkeys(["portable", runs[-1]]))


def instruction_sets() -> list[str]:
    """Return the instruction sets to build, for the target platform and the switches."""
    x86 = ("x86_64" in TARGET or "amd64" in TARGET) and "arm64" not in TARGET
    if PLAIN_C or not x86:
        return ["portable"]
    offered = ["portable", "avx2"] if WINDOWS else list(FEATURES)
    if not (asked := os.environ.get("QTOMO_BUILD_SIMD")):
        return sets_of_this_machine(offered)
    names = offered if asked == "all" else asked.split(",")
    if not set(names) <= set(offered):
        sys.exit(f"QTOMO_BUILD_SIMD must be all, or some of {','.join(offered)}; got {asked!r}")
    return names


def gcc_flags(stem: str, simd: str | None) -> list[str]:
    """Return the compiler flags of one module, for gcc or clang."""
    # In a build for this machine alone, the portable set is only a fallback. Optimising it less
    # halves its time to compile.
    is_fallback = simd == "portable" and len(SETS) > 1 and not os.environ.get("QTOMO_BUILD_SIMD")
    optimisation = "-O1" if stem in WITHOUT_LOOPS or is_fallback else "-O3"
    level = ["-O1", "-g1"] if SANITIZE else [optimisation, "-g0"]
    # No option reorders arithmetic: indices need not wrap, sqrt need not set errno, and a * b + c
    # may fuse.
    fusing = "off" if stem in UNFUSED else "fast"
    arithmetic = ["-fno-wrapv", "-fno-math-errno", f"-ffp-contract={fusing}"]
    # These passes of gcc take a fifth of its time on unrolled code, and gain nothing there.
    skipped = ["-fno-gcse", "-fno-gcse-after-reload", "-Wno-ignored-optimization-argument"]
    features = [f"-m{feature}" for feature in FEATURES[simd or "portable"]]
    return [*level, *arithmetic, *SANITIZERS, *(skipped if stem in UNROLLED else []), *features]


def extension(stem: str, simd: str | None = None) -> Extension:
    """Return how to build a module from its C, for one instruction set if it holds vector code."""
    # For Windows, every compiler is given the code that MSVC gets, so a cross build can test it.
    # MSVC has no vector types, so there the AVX2 set is compiled as C++ classes.
    classes = WINDOWS and simd == "avx2"
    switches = {
        "QT_CLASSES": classes,
        "QT_PLAIN_C": PLAIN_C or (WINDOWS and not classes),
        "QT_UNFUSED": stem in UNFUSED,
        "_USE_MATH_DEFINES": WINDOWS,  # for M_PI; Cython sets it only once math.h has been read
    }
    macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("CYTHON_CCOMPLEX", "0")]
    parts = [stem] if simd is None else [simd, stem]
    return Extension(
        ".".join(["qtomo._core", *parts]),
        # Object files are named after their source, so each set needs a source of its own.
        [GENERATED.joinpath(*parts).with_suffix(".cpp" if classes else ".c").as_posix()],
        include_dirs=[(CORE / "vectors").as_posix(), "src/qtomo/include", numpy.get_include()],
        depends=[header.as_posix() for header in CORE.glob("vectors/*.h")],
        define_macros=macros + [(name, "1") for name, on in switches.items() if on],
        extra_compile_args=["/arch:AVX2"] * classes if MSVC else gcc_flags(stem, simd),
        extra_link_args=SANITIZERS,
    )


def sets_for(stem: str) -> list[str] | list[None]:
    """Return the sets to build a module for, or [None] if it holds no vector code."""
    vectors = any(".simd cimport" in part.read_text("utf-8") for part in CORE.glob(f"{stem}/*.pxi"))
    return SETS if vectors else [None]


def translate() -> dict[str, bytes]:
    """Run Cython, and return the C source of each module."""
    from Cython.Build import cythonize

    modules = cythonize(
        [Extension(f"qtomo._core.{stem}", sources) for stem, sources in SOURCES.items()],
        shared_utility_qualified_name=f"qtomo._core.{SHARED}",
        # Without fork, each worker process would run this file again, so none is used.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        build_dir=str(GENERATED),
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
            "binding": False,
            "freethreading_compatible": True,
            "show_performance_hints": not SANITIZE,
        },
    )
    return {x.name.rpartition(".")[2]: Path(x.sources[0]).read_bytes() for x in modules}


class Build(build):
    def run(self) -> None:
        # What an earlier build left would go into the wheel, and could hide the new modules.
        built = Path(self.build_lib, "qtomo").resolve()
        if built.is_relative_to(Path("build").resolve()):
            shutil.rmtree(built, ignore_errors=True)
        super().run()


class BuildCore(build_ext):
    """Runs Cython too. That waits until here because pip also runs this file just for metadata."""

    def run(self) -> None:
        translated = translate()
        for module in self.extensions:
            source, code = Path(module.sources[0]), translated[module.name.rpartition(".")[2]]
            source.parent.mkdir(parents=True, exist_ok=True)
            if not source.exists() or source.read_bytes() != code:
                source.write_bytes(code)
        # The largest go first, so that no processor core is left compiling one alone at the end.
        self.extensions.sort(key=lambda module: -os.path.getsize(module.sources[0]))
        self.parallel = self.parallel or os.cpu_count()
        if self.inplace or self.editable_mode:
            for name in FEATURES:
                if name in SETS:
                    (CORE / name).mkdir(exist_ok=True)
                else:  # its kernels would be stale, and might still be chosen at import
                    shutil.rmtree(CORE / name, ignore_errors=True)
            for stem in SOURCES:  # a stale module outside the sets' folders would hide theirs
                for stale in CORE.glob(f"{stem}.*-*") if sets_for(stem) is SETS else ():
                    stale.unlink()
        super().run()

    def build_extensions(self) -> None:
        if not getattr(self.compiler, "initialized", True):  # or the threads race to set MSVC up
            self.compiler.initialize()
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        super().build_extension(ext)
        print(f"qtomo: compiled {ext.name.removeprefix('qtomo._core.')}\n", end="", flush=True)

    def get_source_files(self) -> list[str]:
        return []  # the C is generated, and MANIFEST.in lists what it comes from


SETS = instruction_sets()
SOURCES = {path.parent.name: [path.as_posix()] for path in sorted(CORE.glob("*/module.pyx"))}
SOURCES |= {"cpu": [(CORE / "cpu.pyx").as_posix()], SHARED: []}
setup(
    ext_modules=[extension(stem, simd) for stem in SOURCES for simd in sets_for(stem)],
    cmdclass={"build": Build, "build_ext": BuildCore},
)
