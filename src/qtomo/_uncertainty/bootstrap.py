"""The bootstrap: refitting simulated repeats of an experiment, here or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._engine.crew import Crew
from .._engine.problem import Apparatus
from .._engine.result import Result, optimum_of
from .._util import Complexes, ConvergenceWarning, InputError, Reals, Seed, warn
from .._util.checks import MAX_ARRAY_BYTES, choice, integer, stream_key, wrong
from .._util.progress import Progress
from .._util.threads import thread_count
from .collecting import Block, Collector, Reduction
from .ensemble import Ensemble, bootstrap_ensemble
from .estimate import joined
from .farming import farm_out
from .goodness import verdict_of
from .intervals import FEWEST
from .measuring import Quantity
from .noise_line import NoiseLine
from .replicates import Aside, Repeats, Replicator
from .stand_ins import stand_ins

MAX_REPLICATES = 10**9
# An executor gets about this many tasks, each of at most so many chunks.
_TASKS, _TASK_CHUNKS = 256, 64
# For each parameter. With fewer, fits and replicates alike sit on the boundary and hide the bias.
_FEWEST_COUNTS = 2


def bootstrap(
    fit: object,
    n: int,
    *,
    seed: Seed = None,
    threads: int | None = None,
    executor: Any = None,
    resample: str = "parametric",
    keep: Mapping[str, Any] | None = None,
    apparatus: Apparatus | None = None,
    widen: bool = True,
) -> Ensemble:
    """Refit ``n`` simulated repeats, with the data's own statistics and the fit's own options.

    The ensemble's ``rho`` is (n, d, d), less any replicates that gave no state. Of a detector it
    holds the effects, and of a photon counter the response.

    Args:
        fit: The result of any kind of fit, such as ``fit``, ``fit_process`` or ``fit_homodyne``.
        seed: The same seed gives the same numbers, for any ``threads`` or ``executor``.
        threads: By default all usable cores or, on an executor, one for each task.
        executor: A concurrent.futures executor or a Dask client.
        resample: "parametric" draws from the fit's prediction, and "observed" from the data.
        keep: Keep only these measures and not the states. Each name maps to a function, or to a
            tuple of a function and its further arguments: ``{"F": (qt.fidelity, target)}``.
        apparatus: From a NumPy generator to a Measurement like the data's. Each replicate is taken
            with a new one, and fitted with the data's. A ``DetectorFit`` is one, and
            ``qtomo.apparatus`` has others.
        widen: If the data reject the model, give the replicates the scatter that was seen, and
            not that of counting. There is a ``DataWarning`` either way.

    >>> data = qt.Data(qt.Measurement.pauli(1), [[50, 50], [50, 50], [50, 50]])
    >>> ensemble = qt.bootstrap(qt.fit(data), 4000, seed=1)
    >>> round(ensemble.estimate(qt.fidelity, [1, 0], squared=True).std, 2)
    0.05
    """
    n = integer("n", n, 2, MAX_REPLICATES)
    observed = choice("resample", resample, ("parametric", "observed")) == "observed"
    if not isinstance(fit, Result):
        raise wrong("fit", "the result of a fit", fit)
    if apparatus is not None and not callable(apparatus):
        raise wrong("apparatus", "a function from a random generator to a Measurement", apparatus)
    at = optimum_of(fit)
    repeats = Repeats(at, fit.options, observed, apparatus=apparatus)
    repeats.check()
    centre, wrap = at.problem.finish(at.rho[None])[0], at.problem.wrapper()
    kept = None if keep is None else Quantity.named(keep)
    if kept is None and n * centre.nbytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{n} states would take {n * centre.nbytes // 2**20} MiB, beyond the limit of "
            f"{MAX_ARRAY_BYTES // 2**20}; name the measures to keep instead, with keep="
        )
    for quantity in (kept or {}).values():
        quantity.of(centre, wrap)  # a faulty measure should fail before the run
    key, cores, crew = stream_key(seed), thread_count(threads), repeats.crew()
    widening = verdict_of(fit, apparatus, cores, crew).heeded(widen)
    repeats = repeats._replace(excess=widening.excess)
    collector = Collector(n, centre)
    each = 1 if threads is None and executor is not None else cores
    job = _Job(repeats, crew, Reduction(key, centre, wrap, kept), each)
    with Progress("replicates", n) as progress:
        if executor is None:
            job.run(0, n, collector.add, progress)
        else:
            _farm_out(executor, job, n, collector, progress)
    size, failures = collector.size, _failures(collector, n)
    shift, std = collector.moments()
    is_state = at.problem.estimate_shape is None
    columns, bounded = collector.columns(), is_state and fit.options.method != "linear"
    others = None
    if n >= FEWEST and bounded and not (fit.undetermined or fit.options.fixed_rank(len(at.rho))):
        others = stand_ins(repeats, Aside(crew, key, cores), n)
    counted = is_state and at.problem.errors is None and at.problem.redraw is None
    diagnostics = {"resample": resample, "failed": collector.failed, **widening.diagnostics}
    if at.problem.errors_dof:
        diagnostics["dof"] = at.problem.errors_dof
    return bootstrap_ensemble(
        std=std,
        failed=collector.failed,
        diagnostics=diagnostics,
        caveat=joined(_doubt(fit, counted) or failures, widening.caveat),
        size=size,
        centre=centre,
        wrap=wrap,
        mean=centre + shift,
        rho=columns.get(None),
        kept={name: (quantity, columns[name]) for name, quantity in (kept or {}).items()},
        line=NoiseLine(fit, None, repeats.excess) if counted else None,
        stand_ins=None if kept else others,
        biases={name: others.biases(x, wrap) for name, x in (kept or {}).items() if others},
    )


def counting_scatter(fit: Result, n: int, measure: Callable[[Complexes], float]) -> Reals:
    """A measure of n replicates of a state's fit, for a caller that has tested the model itself."""
    at = optimum_of(fit)
    repeats, collector = Repeats(at, fit.options), Collector(n, at.rho)
    reduction = Reduction(stream_key(0), at.rho, None, Quantity.named({"": measure}))
    _Job(repeats, repeats.crew(), reduction, thread_count(None)).run(0, n, collector.add)
    return collector.columns()[""]


class _Job(NamedTuple):
    """How to make any range of replicates. It travels to other processes."""

    repeats: Repeats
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
        draw = self.repeats.about()

        def task(replicator: Replicator, first: int, last: int) -> None:
            block = self.reduction.block(replicator, draw, start + first, start + last)
            deliver((start + first) // self.crew.chunk, block)

        self.crew.run(task, stop - start, self.threads, progress)

    def blocks(self, span: tuple[int, int]) -> dict[int, Block]:
        """One task of an executor. Run again, as after a lost worker, it gives the same blocks."""
        blocks: dict[int, Block] = {}
        self.run(*span, blocks.__setitem__)
        return blocks


def _farm_out(executor: Any, job: _Job, n: int, collector: Collector, progress: Progress) -> None:
    def deliver(blocks: dict[int, Block]) -> None:
        for number, block in blocks.items():
            collector.add(number, block)
        progress(collector.size)

    step = job.crew.chunk * min(-(-n // (job.crew.chunk * _TASKS)), _TASK_CHUNKS)
    farm_out(executor, job.blocks, ((i, min(i + step, n)) for i in range(0, n, step)), deliver)


def _failures(collector: Collector, n: int) -> str | None:
    """Warn of any. The words are returned if there are enough to spoil the intervals."""
    size, failed = collector.size, collector.failed
    if size < 2:
        raise InputError(f"only {size} of {n} replicates gave a state: the counts are too few")
    news = (
        f"{failed} of {n} replicates failed: {n - size} gave no state and are left out, "
        f"and {failed - n + size} did not converge and are kept"
    )
    if failed:
        warn(news, ConvergenceWarning)
    return news if failed > 0.01 * n else None


def _doubt(fit: Result, counted: bool) -> str | None:
    """Why no bootstrap of this fit can be trusted."""
    if fit.undetermined or not fit.converged:
        return fit.undetermined or "the fit did not converge"
    at = optimum_of(fit)
    rank, sizes = fit.options.rank, [len(block) for block in at.problem.blocks()]
    each = at.counts.sum() / (sum(2 * d * (rank or d) - (rank or d) ** 2 for d in sizes) - 1)
    if counted and each < _FEWEST_COUNTS:
        return f"{each:.2g} counts for each parameter are too few for the bootstrap; try bayes"
    return at.problem.caveat or at.problem.doubt(at.counts, at.intensity, at.rho)
