"""Fitting the rows of a batch, on several threads."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._core.batches import BatchLoop, Chunks
from .._core.runtime import Status
from .._util import Caveat, Complexes, Reals, frozen, warn_of
from .._util.caveats import with_caveats
from .._util.checks import MAX_ARRAY_BYTES, require_size, zero_rounding
from .._util.progress import Progress
from .batch_result import Fits, RowFit, Source, made_from
from .pool import WorkerPool
from .problem import Problem
from .result import hedging_caveat, incomplete
from .worker import Worker

# These rows do not depend on each other, so a chunk need only be one block of the vector lanes.
# Short chunks let all threads finish together.
_MOST_ROWS = 256


def solve_rows(
    pool: WorkerPool,
    counts: NDArray[Any],
    threads: int,
    copy: Reals | None = None,
    backgrounds: Reals | None = None,
    totals: Reals | None = None,
) -> tuple[Complexes, Reals, NDArray[np.int8], bool]:
    """Return the solver's matrices, their gaps and Status, and whether no row needs a warning.

    The counts are C-ordered float64 or int64, and ``copy`` receives them. ``backgrounds`` gives
    each row its own, and ``totals`` receives each row's total, as ``Noise.intensity`` takes it.
    """
    total, d = len(counts), pool.problem.model.dim
    require_size("the fitted states", (total, d, d))
    rho, gap, status = np.empty((total, d, d), complex), np.empty(total), np.empty(total, np.int8)
    arrays, ordinary = (counts, rho, gap, status, None, copy, backgrounds, totals), []

    def task(worker: Worker, chunks: Chunks) -> None:
        ordinary.append(cast(BatchLoop, worker.loop).fit_rows(chunks, *arrays))

    with Progress("fits", total) as progress:
        pool.run(task, total, threads, progress, min(pool.chunk, _MOST_ROWS))
    return rho, gap, status, all(ordinary)


def fit_rows(pool: WorkerPool, array: NDArray[Any], threads: int, one: RowFit | None) -> Fits:
    """Fit each row of a stack of counts, and warn once of all that went wrong.

    ``one`` makes the result of a single row, when that is asked for.
    """
    problem, options = pool.problem, pool.options
    given = np.require(array, np.int64 if array.dtype == np.int64 else float, ["C", "A"])
    # The caller may reuse the array, so single fits need a copy.
    kept = np.empty(array.shape) if 8 * array.size <= MAX_ARRAY_BYTES else None
    rho, gap, status, ordinary = solve_rows(pool, given, threads, kept)
    if not ordinary and problem.noise.nonnegative:
        bad = np.flatnonzero(status == Status.BAD_COUNTS)
        rows = given[bad].astype(float)
        if len(bad) and zero_rounding(rows.reshape(len(bad), -1), 1):
            rho[bad], gap[bad], status[bad], _ = solve_rows(pool, rows, threads)
            if kept is not None:
                kept[bad] = rows
    if not options.optimises:
        rho = problem.constraint.finish_linear(rho, options)
    source = None if kept is None else Source(problem, options, frozen(kept), frozen(rho))
    fits = Fits(problem.model.reported(rho), gap, status)
    if not ordinary:  # before the batch knows its options, whose own caveats give no warning
        valid = array[fits.valid] if options.beta else ()
        hedged = next(filter(None, (hedging_caveat(problem, options, row) for row in valid)), None)
        warn_of(*with_caveats(fits, [hedged, _empty_settings(fits, problem, array)]).caveats)
    return cast(Fits, made_from(fits, source, one))


def _empty_settings(fits: Fits, problem: Problem, counts: NDArray[Any]) -> Caveat | None:
    """Return a caveat if settings without counts leave the state of some row undetermined."""
    empty = problem.noise.empty_rows(counts)
    sparse = np.flatnonzero(fits.valid & empty.any(1))
    firsts = np.unique(empty[sparse], axis=0, return_index=True)[1]
    for row in np.sort(sparse[firsts]):
        if missing := problem.undetermined(counts[row]):
            rows = f"{len(sparse)} of {len(fits)} rows have a setting without counts"
            return incomplete(f"{rows}; in row {row}, {missing}")
    return None
