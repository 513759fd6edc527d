"""Which problems are fitted many at a time, with one fit in each vector lane."""

import functools
import math

import numpy as np

from .._core.lanes import Lanes, NewtonLanes
from .._core.lbfgs_lanes import MOST_STEPS, Coordinates, LbfgsLanes, SiteTables, is_ordinary
from .._core.solving import Solver
from .._experiment.grid import Grid
from .._experiment.measurement import cache_of, grid_of
from .problem import Model, Problem

# Rows times the multiply-adds of an iteration in a chunk, which then takes a few milliseconds.
# That is fine enough to share out among threads, and to stop soon at Ctrl-C.
_CHUNK_WORK = 2**17
# L-BFGS in lanes was measured to gain up to these sizes. The last is that of a dense table.
_MAX_DIM, _MAX_OUTCOMES, _MAX_TABLE = 16, 2**11, 2**17
# Lanes do not watch a budget. No fit takes more than so many seconds in them.
_LANES_SECONDS = 2e-3
# They test the gap without whitening, so the sum of the operators must be well conditioned.
_MAX_CONDITION = 100
_LEAST_CONTRAST, _NEWTON_CONDITION, _NEWTON_GAP = 0.01, 100, 0

_coordinates = functools.lru_cache(16)(Coordinates)


def chunk_rows(problem: Problem) -> int:
    """Return the number of rows of a batch that a thread takes at a time."""
    work = math.prod(problem.model.shape) + problem.model.dim**3
    return max(1, _CHUNK_WORK // work) if problem.noise.shares_model else 1


def lanes_for(solver: Solver, model: Model) -> Lanes | None:
    """Return what fits batches of this solver's problem faster than it does, if anything."""
    measurement = getattr(model, "measurement", None)
    if solver.newton is not None:
        first_choice = None
        if measurement is not None and grid_of(measurement).dims == (2, 2):
            first_choice = _lbfgs_lanes(solver, model, _LEAST_CONTRAST, _NEWTON_CONDITION, _NEWTON_GAP)
        return NewtonLanes(solver, first_choice)
    steps, seconds = solver.watch.max_iterations, solver.watch.max_time
    if measurement is None or 0 <= steps < MOST_STEPS or 0 < seconds < _LANES_SECONDS:
        return None
    return _lbfgs_lanes(solver, model, 0, _MAX_CONDITION, 0)


def _lbfgs_lanes(solver, model, contrast, condition, gap):
    if solver.dim > _MAX_DIM or solver.size > _MAX_OUTCOMES or not is_ordinary(solver):
        return None
    cache = cache_of(model.measurement)
    if (tables := cache.get("lanes", False)) is False:
        tables = cache["lanes"] = _site_tables(grid_of(model.measurement))
    if tables is None or tables.contrast < contrast or model.undetermined(None):
        return None
    lanes = LbfgsLanes(solver, tables, gap)
    return lanes if lanes.condition_number <= condition else None


def _site_tables(grid: Grid) -> SiteTables | None:
    """Return the tables of a measurement, site by site if that is the less work."""
    sites, entries, dense = grid.site_operators(), grid.indices(), grid.size * grid.dim**2
    if len(sites) > 1 and grid.entries <= min(_MAX_OUTCOMES, dense // 8):
        if len(set(entries.tolist())) == grid.size:
            return SiteTables(_coordinates(grid.dims), sites, entries)
    if dense > _MAX_TABLE:
        return None
    return SiteTables(_coordinates((grid.dim,)), [grid.operators()], np.arange(grid.size))
