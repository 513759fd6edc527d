"""Drawing and fitting simulated repeats of any experiment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.batches import Chunks
from .._engine.noise.base import Draw, Truth
from .._engine.options import FitOptions
from .._engine.pool import WorkerPool
from .._engine.problem import Apparatus, Optimum, Problem
from .._engine.worker import Worker
from .._experiment.uncertain import nominal_setup
from .._util import Complexes, InputError, Reals
from .._util.progress import Progress
from .adaptation import adaptation_bias

# Auxiliary runs number their replicates from here, beyond any of a bootstrap's own.
_FIRST_AUXILIARY = 2**40
# They are short, so each chunk is split in so many parts to keep all threads busy.
_AUXILIARY_PARTS = 8
# An apparatus's nominal probabilities may differ from the data's by the rounding of typed numbers.
_SAME_PROBABILITY = 1e-3


class Repeats(NamedTuple):
    """How an experiment is simulated and fitted again. It is sent to other processes."""

    at: Optimum
    options: FitOptions
    observed: bool = False  # whether to scatter about the data, and not the fit's prediction
    excess: float = 1.0  # the variance, over that of counting
    apparatus: Apparatus | None = None

    def pool(self) -> WorkerPool:
        """Return workers that fit the replicates. A small problem keeps them for later calls."""
        problem, options = self.at.problem, self.options
        cache = problem.cache() if options.start is None else {}
        key = tuple(vars(options).values()) if options.start is None else ()
        pool: WorkerPool = cache.get(key) or cache.setdefault(key, WorkerPool(problem, options))
        return pool

    def check(self) -> None:
        """Raise an InputError if the data, or the apparatus, cannot give error bars."""
        model, rho = self.at.problem.model, self.at.rho
        self.at.problem.noise.require_error_bars(self.at.counts)
        if self.apparatus is None:
            return
        model.probabilities_with(self.apparatus(np.random.default_rng(0)), rho)
        if (stated := nominal_setup(self.apparatus)) is not None:
            nominal = model.probabilities_with(stated, rho)
            if abs(nominal - model.probabilities(rho)).max() > _SAME_PROBABILITY:
                raise InputError(
                    "the data have another measurement than the apparatus's nominal one; "
                    "make them with apparatus.measurement and, for a process, apparatus.inputs"
                )

    def about(self, state: Complexes | None = None) -> Draw:
        """Return what draws repeats of the fit or, if one is given, of another true state."""
        at, linear = self.at, self.options.method == "linear"
        rho, observed = (at.rho, self.observed) if state is None else (state, False)

        def expected() -> Reals:
            if at.is_adaptive:
                # The settings stay as they were, so the bias of their choice is added.
                return at.expected_for(rho + adaptation_bias(at))
            return at.expected if state is None else at.expected_for(state)

        truth = Truth(rho, at.counts, expected, observed, self.excess, linear, self._shift(rho))
        return at.problem.model.with_priors(at.problem.noise.replicates(truth))

    def _shift(self, rho: Complexes) -> Callable[[int, int], Reals] | None:
        """Return what gives the change in the expected counts by each replicate's apparatus."""
        model = self.at.problem.model
        if (apparatus := self.apparatus or model.apparatus) is None:
            return None
        gains, nominal = self.at.gains, model.probabilities(rho)

        def shift(key: int, index: int) -> Reals:
            true = apparatus(np.random.default_rng([key, index]))
            return gains * (model.probabilities_with(true, rho) - nominal)

        return shift


class AuxiliaryRuns(NamedTuple):
    """Makes the few replicates that a bias or a test of the fit needs, on this machine."""

    pool: WorkerPool
    key: int
    threads: int

    def run(
        self,
        draw: Draw,
        count: int,
        reduce: Callable[[Problem, Reals, Complexes, Reals | None], NDArray[Any]] | None = None,
        skip: int = 0,
    ) -> NDArray[Any]:
        """Return the solver's matrices, where it found one, or what ``reduce`` makes of them.

        That takes the problem, the counts, the matrices and any ``Refits.expected``.
        """
        problem, parts, failed = self.pool.problem, {}, []
        shape = count, *problem.constraint.shape(problem.model.dim)
        out = np.empty(shape, complex) if reduce is None else None

        def task(worker: Worker, chunks: Chunks) -> None:
            which = chunks, draw, self.key, _FIRST_AUXILIARY + skip
            for fits in worker.refit(*which, out=out, with_counts=out is None):
                if not fits.ordinary:
                    failed.append(True)
                if fits.rho is None:  # the core has written them in place
                    continue
                for number, rows in fits.parts.items():
                    if out is not None:
                        out[number * chunks.size :][: rows.stop - rows.start] = fits.rho[rows]
                    elif reduce is not None and fits.counts is not None:
                        good = rows if fits.ordinary else fits.with_state(rows)
                        expected = None if fits.expected is None else fits.expected[good]
                        each = fits.counts[good], fits.rho[good], expected
                        parts[number] = reduce(fits.problem, *each)

        chunk = -(-self.pool.chunk // _AUXILIARY_PARTS)
        with Progress("repeats", count) as progress:
            self.pool.run(task, count, self.threads, progress, chunk)
        if out is None:
            return np.concatenate([parts[number] for number in sorted(parts)])
        return out[~np.isnan(out[:, 0, 0])] if failed else out
