"""The bootstrap: refitting simulated repeats of an experiment, here or on an executor."""

from __future__ import annotations

import collections
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._engine.crew import Crew
from .._engine.result import Result
from .._util import ConvergenceWarning, InputError, Seed, warn
from .._util.checks import MAX_ARRAY_BYTES, choice, integer, stream_key, wrong
from .._util.progress import Progress
from .._util.threads import thread_count
from .collecting import Block, Collector, Reduction
from .ensemble import Ensemble, bootstrap_ensemble
from .measuring import Quantity
from .replicates import Replicator, Resampling, resampling

MAX_REPLICATES = 10**9
# An executor gets about this many tasks, each of at most so many chunks, and so many at a time.
_TASKS, _TASK_CHUNKS, _IN_FLIGHT = 256, 64, 512


def bootstrap(
    fit: object,
    n: int,
    *,
    seed: Seed = None,
    threads: int | None = None,
    executor: Any = None,
    resample: str = "parametric",
    keep: Mapping[str, Any] | None = None,
) -> Ensemble:
    """Refit ``n`` simulated repeats, with the data's own statistics and the fit's own options.

    The ensemble's ``rho`` is (n, d, d), less any replicates that gave no state.

    Args:
        fit: The result of any kind of fit, such as ``fit``, ``fit_process`` or ``fit_homodyne``.
        seed: The same seed gives the same numbers, for any ``threads`` or ``executor``.
        threads: By default all usable cores or, on an executor, one for each task.
        executor: A concurrent.futures executor or a Dask client.
        resample: "parametric" draws from the fit's prediction, and "observed" from the data.
        keep: Keep only these measures and not the states. Each name maps to a function, or to a
            tuple of a function and its further arguments: ``{"F": (qt.fidelity, target)}``.

    >>> data = qt.Data(qt.Measurement.pauli(1), [[50, 50], [50, 50], [50, 50]])
    >>> ensemble = qt.bootstrap(qt.fit(data), 4000, seed=1)
    >>> round(ensemble.estimate(qt.fidelity, [1, 0], squared=True).std, 2)
    0.05
    """
    n = integer("n", n, 2, MAX_REPLICATES)
    observed = choice("resample", resample, ("parametric", "observed")) == "observed"
    if not isinstance(fit, Result):
        raise wrong("fit", "the result of a fit", fit)
    plan = resampling(fit, observed)
    kept = None if keep is None else Quantity.named(keep)
    if kept is None and n * plan.centre.nbytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{n} states would take {n * plan.centre.nbytes // 2**20} MiB, beyond the limit of "
            f"{MAX_ARRAY_BYTES // 2**20}; name the measures to keep instead, with keep="
        )
    for quantity in (kept or {}).values():
        quantity.of(plan.centre, plan.wrap)  # a faulty measure should fail before the run
    reduction = Reduction(stream_key(seed), plan.centre, plan.wrap, kept)
    collector = Collector(n, len(plan.centre))
    cores = 1 if threads is None and executor is not None else thread_count(threads)
    job = _Job(Crew(plan.replicator, plan.chunk), reduction, cores)
    with Progress("replicates", n) as progress:
        if executor is None:
            job.run(0, n, collector.add, progress)
        else:
            _farm_out(executor, job, n, collector, progress)
    return _ensemble(plan, kept, collector, n, resample)


class _Job(NamedTuple):
    """How to make any range of replicates. It travels to other processes."""

    crew: Crew[Replicator]
    reduction: Reduction
    threads: int

    def run(
        self,
        start: int,
        stop: int,
        deliver: Callable[[int, Block], object],
        progress: Callable[[int], object] = int,
    ) -> None:
        def task(replicator: Replicator, first: int, last: int) -> None:
            block = self.reduction.block(replicator, start + first, start + last)
            deliver((start + first) // self.crew.chunk, block)

        self.crew.run(task, stop - start, self.threads, progress)

    def blocks(self, start: int, stop: int) -> dict[int, Block]:
        """One task of an executor. Run again, as after a lost worker, it gives the same blocks."""
        blocks: dict[int, Block] = {}
        self.run(start, stop, blocks.__setitem__)
        return blocks


def _farm_out(executor: Any, job: _Job, n: int, collector: Collector, progress: Progress) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise wrong("executor", "an Executor or a Dask client", executor)
    step = job.crew.chunk * min(-(-n // (job.crew.chunk * _TASKS)), _TASK_CHUNKS)
    # Dask would share tasks of equal arguments among calls, and one call's cancelling hit another.
    options = {"pure": False} if hasattr(executor, "scheduler_info") else {}
    pending: collections.deque[Any] = collections.deque()

    def collect(most: int) -> None:
        while len(pending) > most:
            for number, block in pending[0].result().items():
                collector.add(number, block)
            pending.popleft()
            progress(collector.size)

    try:
        for start in range(0, n, step):
            pending.append(executor.submit(job.blocks, start, min(start + step, n), **options))
            collect(_IN_FLIGHT)
        collect(0)
    finally:
        for future in pending:
            future.cancel()


def _ensemble(
    plan: Resampling, kept: dict[str, Quantity] | None, collector: Collector, n: int, resample: str
) -> Ensemble:
    size, failed, caveat = collector.size, collector.failed, plan.caveat
    if size < 2:
        raise InputError(f"only {size} of {n} replicates gave a state: the counts are too few")
    if failed:
        news = (
            f"{failed} of {n} replicates failed: {n - size} gave no state and are left out, "
            f"and {failed - n + size} did not converge and are kept"
        )
        warn(news, ConvergenceWarning)
        caveat = caveat or (news if failed > 0.01 * n else None)
    shift, squares = collector.sums / size
    std = np.sqrt((squares - shift**2).clip(0) * size / (size - 1))
    columns = collector.columns()
    return bootstrap_ensemble(
        plan._replace(caveat=caveat),
        size=size,
        failed=failed,
        mean=plan.centre + shift.view(complex),
        std=std.view(complex),
        rho=columns.get(None),
        kept={name: (quantity, columns[name]) for name, quantity in (kept or {}).items()},
        diagnostics={"resample": resample, "failed": failed},
    )
