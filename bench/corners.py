"""The slowest kinds of fit, each beside release 0.1.0 in one run, as a Markdown table.

python bench/corners.py [CASE ...] [--release DIRECTORY]

The release is built from this repository's history, in build/release, unless DIRECTORY holds it
built in place. Each fit runs in a process of its own, and the two versions take turns.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cases
from harness import duration, measure, resident

import qtomo as qt

ROOT, RELEASE = Path(__file__).parents[1], "a025e5a"


def process() -> Callable[[], Any]:
    data = cases.process_data(4)
    return lambda: qt.fit_process(data, tol=0.1)


def homodyne() -> Callable[[], Any]:
    data = cases.cat_data(10**5)
    return lambda: qt.fit_homodyne(data, max_photons=20, tol=0.1)


def qudit(kets: Any) -> Callable[[], Any]:
    measurement = qt.Measurement.from_kets(kets)
    counts = qt.simulate(cases.noisy_ket(measurement.dim), measurement, 1000, seed=1).counts
    fitter = qt.Fitter(measurement, tol=0.1, threads=1)
    return lambda: fitter.fit(counts)


def state(data: qt.Data) -> Callable[[], Any]:
    return lambda: qt.fit(data, tol=0.1)


# Each has its title, what makes the fit, and the turns that each version gets.
CASES: dict[str, tuple[str, Callable[[], Callable[[], Any]], int]] = {
    "process": ("4-qubit process", process, 3),
    "homodyne": ("Cat, 100,000 samples", homodyne, 3),
    "61": ("d = 61, unbiased bases", lambda: qudit(cases.unbiased_bases(61)), 3),
    "64": ("d = 64, d² kets", lambda: qudit(cases.covariant_kets(64)), 3),
    "tetrahedral": ("8 qubits, tetrahedral", lambda: state(cases.tetrahedral_data(8)), 3),
    "ten": ("10-qubit W state", lambda: state(cases.w_data(10)), 1),
}


def run_here(name: str) -> None:
    fit, seconds, _ = measure(CASES[name][1](), 1.5)
    if not fit.converged:
        sys.exit(f"{name} did not converge")
    print(json.dumps([seconds, resident("VmHWM"), fit.iterations]))


def built_release() -> Path:
    place = ROOT / "build" / "release"
    if not (place / "built").exists():
        place.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=place, check=True)
        build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(build, cwd=place, check=True, stdout=subprocess.DEVNULL)
        (place / "built").touch()
    return place


def run_apart(name: str, source: Path) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(source / "src")}
    command = [sys.executable, __file__, "--here", name]
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        return run_here(options.here)
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case {sorted(unknown)[0]!r}")
    sources = ROOT, options.release or built_release()
    print("| Case | Time | 0.1.0 | Times faster | Iterations | 0.1.0 | Peak MiB | 0.1.0 |")
    print("|---|" + "--:|" * 7)
    for name in options.cases or CASES:
        title, _, turns = CASES[name]
        runs = [[run_apart(name, source) for source in sources] for _ in range(turns)]
        new, old = (sorted(version)[turns // 2] for version in zip(*runs, strict=True))
        cells = [title, duration(new[0]), duration(old[0]), f"{old[0] / new[0]:.2f}"]
        cells += [f"{x:.0f}" for x in (new[2], old[2], new[1], old[1])]
        print(f"| {' | '.join(cells)} |", flush=True)
    return None


if __name__ == "__main__":
    main()
