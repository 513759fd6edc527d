"""Build the Cython core.

Every module that cimports ``simd`` is translated once and compiled once per instruction set, into
``qtomo/_core/<set>/``. ``qtomo._core`` puts one of those folders on its path at import.

Switches, as environment variables:

QTOMO_BUILD_SIMD  comma-separated sets to build (default: all that the target has)
QTOMO_SANITIZE=1  bounds checks, and the address and undefined-behaviour sanitizers
QTOMO_PLAIN_C=1   the fallback of simd.h that uses no compiler extension
"""

import multiprocessing
import os
import sys
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("src/qtomo/_core")
SHARED = "qtomo._core._cython"  # one copy of Cython's memoryview code, for every module
MSVC = sys.platform == "win32"
SANITIZE = os.environ.get("QTOMO_SANITIZE") == "1"
PLAIN_C = os.environ.get("QTOMO_PLAIN_C") == "1"
GENERATED = Path("build", "cython-checked" if SANITIZE else "cython")
SIMD_FLAGS = {
    "portable": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}


def instruction_sets() -> list[str]:
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    if MSVC or PLAIN_C or "x86_64" not in target or "arm64" in target:
        return ["portable"]
    return os.environ.get("QTOMO_BUILD_SIMD", ",".join(SIMD_FLAGS)).split(",")


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if SANITIZE else []
    level = ["-O1", "-g1", "-fno-wrapv"] if SANITIZE else ["-O3", "-g0"]
    # Neither option reorders arithmetic: sqrt need not set errno, and a * b + c may fuse.
    common = [] if MSVC else [*level, "-fno-math-errno", "-ffp-contract=fast", *sanitizers]
    macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("CYTHON_CCOMPLEX", "0")]
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[CORE.as_posix(), "src/qtomo/include", numpy.get_include()],
        depends=[header.as_posix() for header in sorted(CORE.glob("*.h"))],
        define_macros=macros + ([("QT_PLAIN_C", "1")] if PLAIN_C else []),
        extra_compile_args=common + flags,
        extra_link_args=sanitizers,
    )


def variants(module: Extension) -> list[Extension]:
    """The module itself or, if it holds vector code, one copy for each instruction set."""
    stem = module.name.rpartition(".")[2]
    if module.name == SHARED or ".simd cimport" not in (CORE / f"{stem}.pyx").read_text("utf-8"):
        return [module]
    code, copies = Path(module.sources[0]).read_bytes(), []
    for name in instruction_sets():
        # Object files are named after their source, so each set needs a source of its own.
        source = GENERATED / name / f"{stem}.c"
        source.parent.mkdir(parents=True, exist_ok=True)
        if not source.exists() or source.read_bytes() != code:
            source.write_bytes(code)
        copies.append(extension(f"qtomo._core.{name}.{stem}", source, SIMD_FLAGS[name]))
    return copies


class BuildCore(build_ext):
    def run(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        if self.inplace or self.editable_mode:
            for name in instruction_sets():
                (CORE / name).mkdir(exist_ok=True)
        super().run()


modules = cythonize(
    [extension(f"qtomo._core.{path.stem}", path, []) for path in sorted(CORE.glob("*.pyx"))]
    + [Extension(SHARED, [], extra_compile_args=[] if MSVC else ["-O1", "-g0"])],
    shared_utility_qualified_name=SHARED,
    # Elsewhere a worker is started by running this file again.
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
        "show_performance_hints": not SANITIZE,
    },
)
setup(
    ext_modules=[copy for module in modules for copy in variants(module)],
    cmdclass={"build_ext": BuildCore},
)
