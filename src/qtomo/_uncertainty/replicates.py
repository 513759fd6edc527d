"""Drawing and fitting the replicates of any result.

With ``observed`` they scatter about the data, and otherwise about the fit's prediction.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.sampling import Sampler
from .._engine.assembly import build_solver
from .._engine.batch import Worker, chunk_for
from .._engine.crew import Solving
from .._engine.options import FitOptions
from .._engine.problem import Problem
from .._engine.result import Optimum, Result, optimum_of
from .._engine.simulation import MAX_SHOTS
from .._util import Complexes, Reals
from .._util.checks import require_all
from .measuring import Wrap
from .noise_line import NoiseLine

# For each parameter. With fewer, fits and replicates alike sit on the boundary and hide the bias.
_FEWEST_COUNTS = 20


class Replicator(Solving, Protocol):
    """Draws and fits replicates, on one thread."""

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        """The reported matrices and the Status of replicates first, first + 1, ...

        Replicate i must depend on (key, i) alone: draw it from that stream, and fit it cold.
        """


class Resampling(NamedTuple):
    """A bootstrap's recipe. Every field must pickle."""

    centre: Complexes  # the fit's own matrix
    replicator: Callable[[], Replicator]  # called once for each thread
    chunk: int  # replicates that take a few milliseconds together
    wrap: Wrap
    line: NoiseLine | None
    caveat: str | None  # a reason to doubt every interval


class _NewCounts:
    """Replicates that differ only in their counts. ``noise`` is what ``Sampler`` takes."""

    def __init__(self, problem: Problem, options: FitOptions, *noise: Reals | None) -> None:
        self._problem, self._worker = problem, Worker(problem, options)
        self._sampler, self.solver = Sampler(math.prod(problem.shape), *noise), self._worker.solver

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        d = self._problem.dim
        rho, status = np.empty((count, d, d), complex), np.empty(count, np.int8)
        self._worker.fit(self._sampler.draw(key, first, count), rho, np.empty(count), status)
        return self._problem.finish(rho), status


class _NewProblems:
    """Replicates that each have operators of their own, and so a solver of their own."""

    def __init__(self, fit: Result, observed: bool) -> None:
        self._problem, self._options = optimum_of(fit).problem, fit.options
        assert self._problem.redraw is not None
        self._redraw = self._problem.redraw(optimum_of(fit).rho, observed)
        self.solver = build_solver(self._problem, fit.options)[0]

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        d = self._problem.dim
        rho, status = np.empty((count, d, d), complex), np.empty(count, np.int8)
        for i in range(count):
            problem, counts = self._redraw(key, first + i)
            self.solver = build_solver(problem, self._options)[0]
            status[i], rho[i], *_ = self.solver.fit(counts)
        return self._problem.finish(rho), status


def resampling(fit: Result, observed: bool) -> Resampling:
    at, options, line = optimum_of(fit), fit.options, None
    problem, caveat = (
        at.problem,
        fit.undetermined or (None if fit.converged else "the fit did not converge"),
    )
    replicator: Callable[[], Replicator]
    if problem.redraw is not None:
        replicator, chunk = functools.partial(_NewProblems, fit, observed), 1
    else:
        replicator = functools.partial(_NewCounts, problem, options, *_noise(at, observed))
        chunk, rank = chunk_for(problem), options.rank or problem.dim
        each = at.counts.sum() / (2 * problem.dim * rank - rank**2 - 1)
        if problem.errors is None and options.method != "linear":
            line = NoiseLine(fit)
        if problem.errors is None and each < _FEWEST_COUNTS and not caveat:
            caveat = (
                f"{each:.2g} counts for each parameter are too few for the bootstrap; try bayes"
            )
    centre = problem.finish(at.rho[None])[0]
    return Resampling(centre, replicator, chunk, problem.wrapper(), line, caveat)


def _noise(at: Optimum, observed: bool) -> tuple[Reals | None, ...]:
    problem, mean = at.problem, at.counts if observed else at.expected
    if problem.errors is not None:
        return None, mean, problem.errors
    problem.require_shots(at.counts, "error bars need")
    require_all("counts", at.counts, at.counts <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
    if problem.statistics == "poisson":
        return None, mean.clip(0)
    signal = (mean if problem.background is None else mean - problem.background).clip(0)
    # Clipping must not change the number of shots.
    signal *= problem.gains(at.counts, 1) / signal.sum(1, keepdims=True).clip(1e-300)
    return signal, problem.background
