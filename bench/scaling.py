"""What decides how a bootstrap and one large fit scale over cores, as Markdown tables.

python bench/scaling.py [--qubits 8 10] [--threads 2 16]

The serial share is the part of a call on one thread that is spent outside the compiled loops that
threads share. Amdahl's law turns it into a limit, which is no measurement of 16 cores.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from unittest import mock

import cases
from harness import duration
from whole_calls import busy_thread

import qtomo as qt
from qtomo._core.batches import BatchLoop
from qtomo._core.runtime import Team
from qtomo._engine import worker
from qtomo._util.threads import thread_count

CORES = 16
REPLICATES = {1: 10**6, 2: 500_000, 3: 100_000, 4: 10_000, 5: 2000, 6: 1000}


class TimedLoop:
    """A BatchLoop that adds up its time, and the least time that it could take on CORES cores."""

    shared = shortest = 0.0

    def __init__(self, *arguments: object) -> None:
        self.loop = BatchLoop(*arguments)

    def refit(self, chunks: object, *arguments: object) -> object:
        begun = time.perf_counter()
        fields = self.loop.refit(chunks, *arguments)
        seconds = time.perf_counter() - begun
        TimedLoop.shared += seconds
        TimedLoop.shortest += seconds * -(-chunks.count // CORES) / chunks.count
        return fields


def timed(work: Callable[[], object], runs: int = 1) -> float:
    times = []
    for _ in range(runs):
        begun = time.perf_counter()
        work()
        times.append(time.perf_counter() - begun)
    return min(times)


def bootstraps() -> Iterator[tuple[str, object, int]]:
    for n, size in REPLICATES.items():
        yield f"{n}-qubit state", cases.pauli_data(n), size
    yield "1-qubit process", cases.process_data(1), 200_000


def bootstrap_row(name: str, data: object, size: int, threads: list[int]) -> str:
    def run(cores: int = 1, count: int = size) -> object:
        return qt.bootstrap(fit, count, seed=1, threads=cores)

    fit = qt.fit(data, tol=0.1)
    run(count=100)
    one = timed(run, 2)
    gains = [f"{one / timed(lambda k=k: run(k), 2):.2f}" for k in threads]
    with busy_thread():
        beside = timed(run)
    TimedLoop.shared = TimedLoop.shortest = 0
    fit = qt.fit(data, tol=0.1001)  # with another option it gets new workers
    with mock.patch.object(worker, "BatchLoop", TimedLoop):
        total = timed(run)
    serial = total - TimedLoop.shared
    limit = total / (serial + TimedLoop.shortest)
    cells = [name, f"{size:,}", duration(one / size), *gains, f"{100 * serial / total:.2f} %"]
    return f"| {' | '.join([*cells, f'{limit:.1f}', f'{beside / one:.2f}'])} |"


def fit_row(n: int, threads: list[int]) -> str:
    data, teams = cases.w_data(n), []

    def recorded(size: int) -> Team:
        teams.append(Team(size))
        return teams[-1]

    with mock.patch.object(worker, "Team", recorded):
        one = timed(lambda: qt.fit(data, tol=0.1, threads=1))
    share = 1 - sum(team.shared_seconds for team in teams) / one
    gains = [f"{one / timed(lambda k=k: qt.fit(data, tol=0.1, threads=k)):.2f}" for k in threads]
    limit = 1 / (share + (1 - share) / CORES)
    cells = [f"{n}-qubit W state", duration(one), *gains, f"{100 * share:.1f} %", f"{limit:.1f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, nargs="*", default=[8, 10], help="of the single fits")
    parser.add_argument("--threads", type=int, nargs="+", default=[thread_count(None)])
    options = parser.parse_args()
    gains = "".join(f"Gain on {k} | " for k in options.threads)
    shared = f"{gains}Serial share | Limit on {CORES} |"
    print(f"| Bootstrap | Replicates | Each, on one thread | {shared} Slowed by a busy thread |")
    print("|---|" + "--:|" * (5 + len(options.threads)))
    for case in bootstraps():
        print(bootstrap_row(*case, options.threads), flush=True)
    print(f"\n| One fit | On one thread | {shared}\n|---|" + "--:|" * (3 + len(options.threads)))
    for n in options.qubits:
        print(fit_row(n, options.threads), flush=True)


if __name__ == "__main__":
    main()
