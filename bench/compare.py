"""Time qtomo beside NumPy baselines and its peers, and print a Markdown table.

python bench/compare.py [SUITE ...] [--runs N]
"""

import argparse
import importlib
import math
from collections.abc import Iterable
from pathlib import Path

from harness import Row, duration

import qtomo as qt

SUITES = sorted(path.stem for path in Path(__file__).with_name("suites").glob("[a-z]*.py"))


def cell(value: float, pattern: str) -> str:
    return "" if math.isnan(value) else format(value, pattern)


def quickest(suite: str, runs: int) -> Iterable[Row]:
    """Each row from its fastest run, since other work on the machine only ever adds time.

    The memory is that of the first run: later ones find some of theirs set up already.
    """
    rows = importlib.import_module(f"suites.{suite}").rows
    for same in zip(*(list(rows()) for _ in range(runs)), strict=True):
        yield min(same, key=lambda row: row.seconds)._replace(memory=same[0].memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    parser.add_argument("--runs", type=int, default=1, help="keep each row's best of so many")
    options = parser.parse_args()
    names = options.suites or SUITES
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {sorted(unknown)[0]!r}")
    print(f"qtomo {qt.__version__}, {qt.simd}\n")
    print("| Case | Tool | Time | × qtomo | Gap (nats) | Peak MiB | Note |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name in names:
        first = None
        for row in quickest(name, options.runs):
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
