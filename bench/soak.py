"""Fit many random problems of every measurement kind, likelihood and form, and judge each.

python bench/soak.py [--count 100000] [--first 0] [--processes N]

Exits 1 if any fit raised, was unphysical, or claimed a convergence that the judge denies.
"""

import argparse
import collections
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from random_problems import KINDS, fault, judged_gap, quiet_fit, random_problem


def verdict(seed: int) -> tuple[str, str]:
    problem = random_problem(seed)
    options = {name: "given" if name == "start" else x for name, x in problem.options.items()}
    line = f"seed {seed}: {KINDS[seed % len(KINDS)].__name__} {problem.data} {options}"
    if problem.data.background is not None:
        line += " with a background"
    try:
        fit = quiet_fit(problem)
    except Exception as error:
        return "raised", f"{line}: {error!r}"
    outcome = fault(problem, fit) or ("converged" if fit.converged else "not converged")
    if outcome == "converged":
        return outcome, ""
    judged = judged_gap(problem, fit)
    return outcome, f"{line}: gap {fit.gap:.3g}, judged {judged:.3g}, {fit.iterations} iterations"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    tally = collections.Counter()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(
        options.processes, initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for outcome, line in pool.map(verdict, seeds, chunksize=100):
            tally[outcome] += 1
            if line:
                print(f"{outcome}: {line}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    return int(bool(tally.keys() - {"converged", "not converged"}))


if __name__ == "__main__":
    sys.exit(main())
