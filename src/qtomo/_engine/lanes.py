"""Which problems are fitted many at a time, with one fit in each vector lane."""

import math

import numpy as np

from .._core.lanes import Lanes, NewtonLanes
from .._core.lbfgs_lanes import MOST_STEPS, LbfgsLanes, SiteTables, is_ordinary
from .._core.solving import Solver
from .._experiment.grid import Grid
from .._experiment.measurement import cache_of, grid_of
from .problem import Model, Problem

# Rows times the multiply-adds of an iteration in a chunk, which then takes a few milliseconds.
# That is fine enough to share out among threads, and to stop soon at Ctrl-C.
_CHUNK_WORK = 2**17
_MAX_DIM, _MAX_OUTCOMES = 16, 2048
_LANES_SECONDS = 2e-3


def chunk_rows(problem: Problem) -> int:
    """Return the number of rows of a batch that a thread takes at a time."""
    work = math.prod(problem.model.shape) + problem.model.dim**3
    return max(1, _CHUNK_WORK // work) if problem.noise.shares_model else 1


def lanes_for(solver: Solver, model: Model) -> Lanes | None:
    """Return what fits batches of this solver's problem faster than it does, if anything."""
    if solver.newton is not None:
        return NewtonLanes(solver)
    measurement = getattr(model, "measurement", None)
    steps, seconds = solver.watch.max_iterations, solver.watch.max_time
    if (
        measurement is None
        or solver.dim > _MAX_DIM
        or solver.size > _MAX_OUTCOMES
        or 0 <= steps < MOST_STEPS
        or 0 < seconds < _LANES_SECONDS
        or not is_ordinary(solver)
        or model.undetermined(None)
    ):
        return None
    cache = cache_of(measurement)
    if (tables := cache.get("lanes")) is None:
        tables = cache["lanes"] = _site_tables(grid_of(measurement))
    lanes = LbfgsLanes(solver, tables, model.derivative())
    return lanes if lanes.well_conditioned else None


def _site_tables(grid: Grid) -> SiteTables:
    entries = grid.indices()
    if len(grid.sites) > 1 and len(np.unique(entries)) == grid.size:
        return SiteTables(grid.site_operators(), entries)
    return SiteTables([grid.operators()], np.arange(grid.size))
