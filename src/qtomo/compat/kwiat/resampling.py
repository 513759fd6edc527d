"""Fitting many resampled tables as one batch, each with its own accidentals."""

from typing import Any

import numpy as np

from ..._core.runtime import Status
from ..._engine.batch import solve_rows
from ..._engine.linear_model import whitening_for
from ..._engine.options import FitOptions
from ..._engine.pool import WorkerPool
from ..._experiment.measurement import grid_of
from ..._util import Complexes, Flags, Reals
from ..._util.threads import thread_count
from .objective import Objective, warn_of_negative

Triple = list[Any]  # [rho, intensity, fval]


def _fit_rows(
    stack: Objective, counts: Reals, norms: Reals, extra: Reals, options: dict[str, Any]
) -> tuple[Complexes, Reals, Flags]:
    """Return the state and the intensity of each row, and whether its fit converged."""
    problem, dim = stack.problem(norms, extra.max(0)), stack.measurement.dim
    pool = WorkerPool(problem, FitOptions.checked(dim, **vars(FitOptions(**options))))
    backgrounds = None if problem.background is None else np.ascontiguousarray(extra)
    rows, totals = np.ascontiguousarray(counts), np.empty(len(counts))
    rho, _, status, _ = solve_rows(pool, rows, thread_count(None), None, backgrounds, totals)
    return rho, totals / whitening_for(problem).unit, status == Status.CONVERGED


def _row(stack: Objective, i: int) -> Objective:
    return stack._replace(counts=stack.counts[i], accidentals=stack.accidentals[i])


def minimise_each(stack: Objective, start: Any, beta: float | None) -> list[Triple]:
    """Return ``minimise`` of each table, where the counts and the accidentals are stacks.

    The few tables that meet the floor, or that the batch cannot finish, are fitted alone.
    """
    warn_of_negative(stack.counts)
    sizes = abs(stack.counts)
    options = stack.options(sizes.reshape(len(sizes), -1).sum(1).min(), start, beta)
    rho, intensity, done = _fit_rows(stack, sizes, stack.norms, stack.accidentals, options)
    matrices = np.where(done[:, None, None], intensity[:, None, None] * rho, np.eye(rho.shape[1]))
    born = grid_of(stack.measurement).born()
    signal = np.array([born.apply(matrix) for matrix in matrices]).reshape(sizes.shape)
    expected = stack.norms * signal.clip(0) + stack.accidentals
    fval = stack.fval(expected, matrices, beta)
    done &= ~stack.under_floor(expected, fval, options["tol"])[1]
    return [
        [rho[i].copy(), intensity[i], fval[i]] if done[i] else _row(stack, i).minimise(start, beta)
        for i in range(len(rho))
    ]


def project_each(stack: Objective) -> list[Triple]:
    """Return the projected linear estimate of each table, in the same way, with an fval of 0."""
    seen = stack.norms > 0
    norms, owed = np.where(seen, stack.norms, 1), (-stack.counts).clip(0)
    rates, extra = stack.counts.clip(0) / norms, (owed + stack.accidentals) / norms
    rho, intensity, done = _fit_rows(
        stack, rates, seen.astype(float), extra, {"method": "projected"}
    )
    return [
        [rho[i].copy(), intensity[i] * rho.shape[1], 0]
        if done[i]
        else [*_row(stack, i).linear("projected"), 0]
        for i in range(len(rho))
    ]
