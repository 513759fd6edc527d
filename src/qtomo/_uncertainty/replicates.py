"""Drawing and fitting simulated repeats of any experiment."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.runtime import Status
from .._core.sampling import Sampler
from .._engine.assembly import build_solver
from .._engine.batch import Worker, chunk_for
from .._engine.crew import Crew
from .._engine.options import FitOptions
from .._engine.problem import Apparatus, Problem
from .._engine.result import Optimum
from .._engine.simulation import MAX_SHOTS
from .._experiment.measurement import Measurement
from .._util import Complexes, InputError, Reals
from .._util.checks import require_all

# From (key, first, count) to the problem that those replicates pose, their counts in rows, and the
# mean of those if it is known. Replicate i must depend on (key, i) alone. A kind that redraws its
# problem gives one at a time.
Draw: TypeAlias = Callable[[int, int, int], tuple[Problem, Reals, Reals | None]]
Refits: TypeAlias = tuple[Problem, Reals, Complexes, NDArray[np.int8]]

# Runs beside a bootstrap number their replicates from here, beyond any of its own.
_ASIDE = 2**40


class Repeats(NamedTuple):
    """How an experiment is simulated and fitted again. It travels to other processes."""

    at: Optimum
    options: FitOptions
    observed: bool = False  # whether to scatter about the data, and not the fit's prediction
    excess: float = 1.0  # the variance, over that of counting
    apparatus: Apparatus | None = None

    def crew(self) -> "Crew[Replicator]":
        problem = self.at.problem
        chunk = chunk_for(problem) if problem.redraw is None else 1
        return Crew(functools.partial(Replicator, problem, self.options), chunk)

    def check(self) -> None:
        problem, counts = self.at.problem, self.at.counts
        if problem.errors is None:
            problem.require_shots(counts, "error bars need")
            require_all("counts", counts, counts <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
        if problem.errors_dof == 0:
            raise InputError(
                "error bars need the errors of the values: there are too few to find them from "
                "the scatter about the fit"
            )
        if self.apparatus is None:
            return
        rho = self.at.rho
        problem.probabilities_with(self.apparatus(np.random.default_rng(0)), rho)
        if isinstance(stated := getattr(self.apparatus, "measurement", None), Measurement):
            nominal = problem.probabilities_with(stated, rho)
            if abs(nominal - problem.probabilities(rho)).max() > 1e-3:
                raise InputError(
                    "the data have another measurement than the apparatus's nominal one; "
                    "make them with apparatus.measurement"
                )

    def about(self, truth: Complexes | None = None) -> Draw:
        """Repeats of the fit or, if one is given, of another state."""
        at, problem = self.at, self.at.problem
        rho, observed = (at.rho, self.observed) if truth is None else (truth, False)
        if problem.redraw is not None:
            redraw = problem.redraw(rho, observed, self.excess)
            return lambda key, first, count: (*redraw(key, first), None)
        mean = at.expected if truth is None else problem.expected(at.counts, at.intensity, rho)
        centre, spared = (at.counts if observed else mean), 0
        if self.options.method == "linear" and problem.errors is None:
            # Its prediction may be negative, and clipping that would bias every replicate. The
            # counts have the same estimate, and with one shot less their variance is unbiased.
            several = (problem.gains(at.counts, 1) > 1) | (problem.statistics == "poisson")
            centre, spared = np.where(several, at.counts, mean), 1
        flat = np.ascontiguousarray(centre, float).ravel()
        if (apparatus := self.apparatus or problem.apparatus) is None:
            sample = self._sampler(centre, spared)
            return lambda key, first, count: (problem, sample(key, first, count), flat)
        gains, nominal = problem.gains(at.counts, at.intensity), problem.probabilities(rho)

        def one(key: int, index: int) -> Reals:
            true = problem.probabilities_with(apparatus(np.random.default_rng([key, index])), rho)
            return self._sampler(centre + gains * (true - nominal), spared)(key, index, 1)

        return lambda key, first, count: (
            problem,
            np.concatenate([one(key, first + i) for i in range(count)]),
            flat,
        )

    def _sampler(self, mean: Reals, spared: int) -> Callable[[int, int, int], Reals]:
        """An excess of variance is drawn as fewer counts, each of which stands for several."""
        problem, excess = self.at.problem, self.excess
        if problem.errors is not None:
            normal = Sampler(mean.size, None, mean, problem.errors * math.sqrt(excess))
            return lambda *which: problem.recalibrated(normal.draw(*which), mean)
        if problem.statistics == "poisson":
            sampler = Sampler(mean.size, None, mean.clip(0) / excess)
            return sampler.draw if excess == 1 else lambda *which: excess * sampler.draw(*which)
        background, shots = problem.background, problem.gains(self.at.counts, 1)
        signal = (mean if background is None else mean - background).clip(0)
        # Clipping must not change the number of shots.
        signal *= shots / signal.sum(1, keepdims=True).clip(1e-300)
        if excess == 1 and not spared:
            return Sampler(mean.size, signal, background).draw
        worth = (shots / (shots / excess - spared).round().clip(1)).clip(1)
        background = None if background is None else background / worth
        sampler = Sampler(mean.size, signal / worth, background)
        return lambda *which: worth.repeat(mean.shape[1]) * sampler.draw(*which)


class Replicator:
    """Fits replicates, each from a cold start, on one thread."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self._options, self._worker = options, Worker(problem, options)
        self.solver = self._worker.solver

    def refit(self, draw: Draw, key: int, first: int, count: int) -> Refits:
        """The problem, the counts, the solver's matrices and their Status."""
        problem, counts, centre = draw(key, first, count)
        shape = problem.estimate_shape or (problem.dim, problem.dim)
        rho, status = np.empty((count, *shape), complex), np.empty(count, np.int8)
        if problem.redraw is None:
            self._worker.fit(counts, rho, np.empty(count), status, centre)
        else:
            self.solver = build_solver(problem, self._options)[0]
            status[0], rho[0], *_ = self.solver.fit(counts)
        return problem, counts, rho, status


class Aside(NamedTuple):
    """Makes the small runs that serve a bootstrap or a test, on this machine."""

    crew: Crew[Replicator]
    key: int
    threads: int

    def run(
        self,
        draw: Draw,
        count: int,
        reduce: Callable[[Problem, Reals, Complexes], NDArray[Any]] | None = None,
        skip: int = 0,
    ) -> NDArray[Any]:
        """The solver's matrices, where it found one, or what ``reduce`` makes of them."""
        parts = {}

        def task(replicator: Replicator, first: int, last: int) -> None:
            start = _ASIDE + skip + first
            problem, counts, rho, status = replicator.refit(draw, self.key, start, last - first)
            good = status <= Status.OUT_OF_BUDGET
            parts[first] = rho[good] if reduce is None else reduce(problem, counts[good], rho[good])

        self.crew.run(task, count, self.threads, int, -(-self.crew.chunk // 8))
        return np.concatenate([parts[first] for first in sorted(parts)])
