"""Which problems are fitted many at a time, with one fit in each vector lane."""

import functools
import math

import numpy as np

from .._core.lanes import Lanes, NewtonLanes
from .._core.lbfgs_lanes import Coordinates, LbfgsLanes, SiteTables, budget_suffices, is_ordinary
from .._core.solving import Solver
from .._experiment.grid import Grid
from .._experiment.measurement import Measurement, cache_of, grid_of
from .problem import Model, Problem

# Rows times the multiply-adds of an iteration in a chunk, which then takes a few milliseconds.
# That is fine enough to share out among threads, and to stop soon at Ctrl-C.
_CHUNK_WORK = 2**17
# Up to these sizes, L-BFGS in lanes was measured to be about twice as fast as single fits, or more.
# The last is the number of entries in the table of a measurement without product structure.
_MAX_DIM, _MAX_OUTCOMES, _MAX_TABLE = 12, 2**11, 2**16
# Those lanes do not watch a budget. At these sizes a batch spends less than this on a row.
_LANES_SECONDS = 2e-3
# They test the gap without whitening, so the sum of the operators must be well conditioned.
_MAX_CONDITION = 100
# For two qubits in all Pauli bases they are also faster than Newton's method, as measured down to
# this contrast of the readout and this tolerance per count.
_LEAST_CONTRAST, _LEAST_GAP = 0.75, 1e-7

_coordinates = functools.lru_cache(16)(Coordinates)


def chunk_rows(problem: Problem) -> int:
    """Return the number of rows of a batch that a thread takes at a time."""
    model = problem.model
    work = (math.prod(model.shape) + model.dim**3) * model.fits_per_replicate
    return max(1, _CHUNK_WORK // work) if problem.noise.shares_model else 1


def lanes_for(solver: Solver, model: Model) -> Lanes | None:
    """Return what fits batches of this solver's problem faster than it does, if anything."""
    if solver.newton is not None:
        tables = _tables_for(solver, model) if (solver.dim, solver.size) == (4, 36) else None
        if tables is None or tables.contrast < _LEAST_CONTRAST:
            return NewtonLanes(solver)
        return NewtonLanes(solver, _lbfgs_lanes(solver, tables, _LEAST_GAP), tables.pauli_form)
    tables = _tables_for(solver, model) if budget_suffices(solver, _LANES_SECONDS) else None
    return None if tables is None else _lbfgs_lanes(solver, tables, 0)


def _lbfgs_lanes(solver: Solver, tables: SiteTables, least_gap: float) -> LbfgsLanes | None:
    lanes = LbfgsLanes(solver, tables, least_gap)
    return lanes if lanes.condition_number <= _MAX_CONDITION else None


def _tables_for(solver: Solver, model: Model) -> SiteTables | None:
    """Return the tables for L-BFGS, if the fit is ordinary and its model is a small measurement.

    It must be complete, or a batch and a single fit would fill in what it leaves open differently.
    """
    measurement: Measurement | None = getattr(model, "measurement", None)
    if measurement is None or solver.dim > _MAX_DIM or solver.size > _MAX_OUTCOMES:
        return None
    if not (is_ordinary(solver) and model.tests_all_parameters) or model.undetermined(None):
        return None
    cache = cache_of(measurement)
    tables: SiteTables | None = cache.get("lanes")
    if tables is None:
        tables = cache["lanes"] = _site_tables(grid_of(measurement))
    return tables


def _site_tables(grid: Grid) -> SiteTables | None:
    """Return the tables of a measurement: site by site if that is less work, or else as one."""
    table, entries = grid.size * grid.dim**2, grid.indices()
    # The sites take at most about eight multiply-adds for each entry of their grid.
    by_site = len(grid.sites) > 1 and grid.entries <= min(_MAX_OUTCOMES, table // 8)
    if by_site and np.bincount(entries).max() == 1:
        return SiteTables(_coordinates(grid.dims), grid.site_operators(), entries)
    if table > _MAX_TABLE:
        return None
    return SiteTables(_coordinates((grid.dim,)), [grid.operators()], np.arange(grid.size))
