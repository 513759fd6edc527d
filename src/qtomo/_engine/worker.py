"""What one thread needs to fit the rows of a batch, or to draw and fit replicates."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from .._core.batches import BatchLoop, Chunks
from .._core.runtime import Status, Team, Watch
from .._core.sampling import Sampler
from .._core.solving import ArraySolver, Solver
from .._util import Complexes, Indices, Reals
from .._util.threads import thread_count
from .lanes import lanes_for
from .noise.base import Draw, Sampled
from .options import FitOptions
from .problem import AnySolver, Problem, Whitening

# Multiply-adds in an iteration, above which threads gain more than waking them costs.
_THREADED_WORK = 2**21
# Where Python has work to do on each replicate, a thread takes so many times more chunks at once,
# until their fits and that work take this long. Ctrl-C and the other threads then wait little.
_GROWTH, _BRIEF_SECONDS = 4, 0.06


def watch_and_team(
    problem: Problem, options: FitOptions, threads: int | None
) -> tuple[Watch, Team]:
    """Return the options' budget, and the threads of one fit if they pay."""
    model, steps = problem.model, options.max_iterations
    is_large = threads != 1 and model.work() * 8 + model.dim**3 >= _THREADED_WORK
    cores = thread_count(threads) if is_large or threads is not None else 1
    watch = Watch(-1 if steps is None else steps, options.max_time or 0)
    return watch, Team(cores if is_large else 1)


def build_solver(
    problem: Problem, options: FitOptions, threads: int = 1
) -> tuple[AnySolver, Whitening]:
    """Return the model's compiled solver, and its coordinates."""
    return problem.model.solver(problem, options, *watch_and_team(problem, options, threads))


class Refits(NamedTuple):
    """Some chunks of replicates, which follow each other in the arrays."""

    problem: Problem
    parts: dict[int, slice]  # the rows of the arrays that hold each chunk, by its number
    status: NDArray[np.int8]
    ordinary: bool  # whether every replicate converged
    rho: Complexes | None  # NaN where a replicate gave no state; None if they were written in place
    counts: Reals | None
    sums: Reals | None  # the deviation_sums of each chunk, if the core has taken them
    expected: Reals | None = None  # the counts of each fit, if its state alone does not give them

    def with_state(self, rows: slice) -> Indices:
        """Return those of these rows that gave a state."""
        return np.flatnonzero(self.status[rows] <= Status.OUT_OF_BUDGET) + int(rows.start)


class Worker:
    """A solver with its memory, which serves one thread at a time."""

    def __init__(self, problem: Problem, options: FitOptions) -> None:
        self.solver = build_solver(problem, options)[0]
        self._problem, self._options = problem, options
        self._shape = problem.constraint.shape(problem.model.dim)
        self._report: Callable[[int], object] | None = None
        self.loop = None
        if isinstance(self.solver, Solver):
            self.loop = BatchLoop(self.solver, lanes_for(self.solver, problem.model))

    def report_to(self, progress: Callable[[int], object] | None) -> None:
        """Have this function called, and Ctrl-C answered, a few times a second. None ends that."""
        self._report = progress
        self.solver.watch.report_to(progress)
        if self.loop is not None:
            self.loop.interruptible = progress is not None

    def fit(
        self,
        counts: Reals,
        rho: Complexes,
        gap: Reals,
        status: NDArray[np.int8],
        mean: Reals | None = None,
    ) -> Reals | None:
        """Fit C-ordered counts (B, outcomes) as one chunk. A bad row gets NaN.

        If the rows scatter about a known ``mean`` (outcomes,), giving it makes them faster. A
        solver with priors takes their centres as further columns, and returns ``Refits.expected``.
        """
        expected = None
        if self.loop is not None:
            self.loop.fit_rows(Chunks(len(counts), len(counts)), counts, rho, gap, status, mean)
        elif not isinstance(self.solver, Solver):
            status[:] = Status.PENDING
            expected = self.solver.fit_rows(counts, rho, gap, status)
            rho[status > Status.OUT_OF_BUDGET] = np.nan
        if not self._options.optimises:
            rho[:] = self._problem.constraint.finish_linear(rho, self._options)
        return expected

    def refit(
        self,
        chunks: Chunks,
        draw: Draw,
        key: int,
        offset: int,
        *,
        out: Complexes | None = None,
        centre: Complexes | None = None,
        with_counts: bool = False,
        gradually: bool = False,
    ) -> Iterator[Refits]:
        """Draw and fit chunks until none is left. Row i is the replicate ``offset`` + i.

        Where the core can draw and finish the replicates by itself, it writes their matrices into
        any ``out``, and sums their deviations from any ``centre``. Otherwise those two are ignored.
        ``gradually`` suits a caller that has much to do on each replicate.
        """
        if not (self.loop and isinstance(draw, Sampled) and isinstance(draw.sample, Sampler)):
            yield from self._refit_in_python(chunks, draw, key, offset)
            return
        problem, options, total = self._problem, self._options, chunks.total
        if is_linear := not options.optimises:
            out, centre = None, None
        # A fit that fills a chunk is long enough to be reported by itself.
        room = 1 if gradually or is_linear or chunks.size == 1 else total
        while chunks.taken < total:
            began = time.monotonic()
            which = chunks, draw.sample, key, offset, draw.mean, room
            fits = Refits(problem, *self.loop.refit(*which, out, centre, with_counts))
            if not fits.parts:
                return
            if is_linear and fits.rho is not None:
                fits = fits._replace(rho=problem.constraint.finish_linear(fits.rho, options))
            yield fits
            del fits  # or its memory would be held beside that of the next
            if self._report:
                self._report(0)
            if room < total and time.monotonic() - began < _BRIEF_SECONDS:
                room *= _GROWTH

    def _refit_in_python(
        self, chunks: Chunks, draw: Draw, key: int, offset: int
    ) -> Iterator[Refits]:
        """Do ``refit`` one chunk at a time, for replicates that Python has a part in drawing."""
        for first, count in iter(chunks.take_next, (chunks.total, 0)):
            problem, expected = self._problem, None
            counts, mean, model, priors = draw(key, offset + first, count)
            rho, status = np.empty((count, *self._shape), complex), np.empty(count, np.int8)
            if model is None:
                rows = counts if priors is None else np.hstack([counts, priors])
                expected = self.fit(rows, rho, np.empty(count), status, mean)
            else:
                problem = Problem(model, problem.noise, problem.constraint)
                # It stands in only for this fit, so that it can be cancelled. Progress and later
                # batches belong to the worker's own solver.
                own, self.solver = self.solver, build_solver(problem, self._options)[0]
                status[0], rho[0], *_ = cast(ArraySolver, self.solver).fit(counts)
                self.solver = own
                rho[status > Status.OUT_OF_BUDGET] = np.nan
            parts = {first // chunks.size: slice(0, count)}
            yield Refits(problem, parts, status, not status.any(), rho, counts, None, expected)
            if self._report:
                self._report(0)
