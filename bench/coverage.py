"""Measure how often default 95 % intervals hold the true value, and print Markdown tables.

python bench/coverage.py [WORD ...] [--trials 200] [--replicates 200] [--seed 0] [--worst 8]

Each row of the first table is one measure of one experiment, simulated so many times. It gives the
percentages covered and flagged with a caveat; the mean half-width over 1.96 times the value's RMS
error; and the bias of ``value`` and of ``corrected``, in standard deviations of the value. The
second has the rows that cover least, apart from the controls, which are meant to fail. Words choose
the experiments whose names hold one of them.
"""

import argparse
import warnings

import experiments
import instruments
import numpy as np
import registers
from experiments import Experiment

import qtomo as qt

EXPERIMENTS = experiments.EXPERIMENTS | instruments.EXPERIMENTS | registers.EXPERIMENTS
CONTROLS = experiments.CONTROLS | instruments.CONTROLS | registers.CONTROLS
HEADER = "| Experiment | Measure | Covered | Flagged | Width | Bias | Corrected |\n|---|---|"


def rows(name: str, experiment: Experiment, options: argparse.Namespace) -> list[tuple[float, str]]:
    """Each measure's coverage, with its line of the table."""
    rng = np.random.default_rng(options.seed)
    trials = [experiment.trial(rng, options.replicates) for _ in range(options.trials)]
    found = []
    for measure, true in experiment.truths.items():
        estimates = [trial[measure] for trial in trials]
        value, corrected, low, high, reliable = np.array(
            [[e.value - true, e.corrected - true, e.low, e.high, e.reliable] for e in estimates]
        ).T
        covered = 100 * np.mean((low - 1e-9 <= true) & (true <= high + 1e-9))
        width = np.mean(high - low) / 2 / (1.96 * np.sqrt(np.mean(value**2)))
        figures = [f"{covered:.0f}", f"{100 - 100 * reliable.mean():.0f}", f"{width:.1f}"]
        figures += [f"{x.mean() / value.std():z.1f}" for x in (value, corrected)]
        found.append((covered, f"| {' | '.join([name, measure, *figures])} |"))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    for flag, default in (("trials", 200), ("replicates", 200), ("seed", 0), ("worst", 8)):
        parser.add_argument(f"--{flag}", type=int, default=default)
    options, table = parser.parse_args(), []
    warnings.simplefilter("ignore", qt.TomographyWarning)
    print(HEADER + "--:|" * 5)
    for name, experiment in (EXPERIMENTS | CONTROLS).items():
        if any(word in name for word in options.words):
            found = rows(name, experiment, options)
            print(*(line for _, line in found), sep="\n", flush=True)
            table += found if name in EXPERIMENTS else []
    worst = (line for _, line in sorted(table)[: options.worst])
    print(f"\nThe lowest of {len(table)}:\n", HEADER + "--:|" * 5, *worst, sep="\n")


if __name__ == "__main__":
    main()
