"""Time qtomo beside NumPy baselines and its peers, and print a Markdown table.

python bench/compare.py [SUITE ...]
"""

import argparse
import importlib
import math
from pathlib import Path

from harness import duration

import qtomo as qt

SUITES = sorted(path.stem for path in Path(__file__).with_name("suites").glob("[a-z]*.py"))


def cell(value: float, pattern: str) -> str:
    return "" if math.isnan(value) else format(value, pattern)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    names = parser.parse_args().suites or SUITES
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {sorted(unknown)[0]!r}")
    print(f"qtomo {qt.__version__}, {qt.simd}\n")
    print("| Case | Tool | Time | × qtomo | Gap (nats) | Peak MiB | Note |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name in names:
        first = None
        for row in importlib.import_module(f"suites.{name}").rows():
            first = row if first is None or first.case != row.case else first
            cells = [
                row.case if row is first else "",
                row.tool,
                "" if math.isnan(row.seconds) else duration(row.seconds),
                "" if row is first else cell(float(f"{row.seconds / first.seconds:.3g}"), ",g"),
                cell(row.gap, ".2g"),
                cell(row.memory, ".0f"),
                row.note,
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
