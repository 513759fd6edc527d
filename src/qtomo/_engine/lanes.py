"""Which problems are fitted many at a time, with one fit in each vector lane."""

import math

from .._core.lanes import Lanes, NewtonLanes
from .._core.solving import Solver
from .problem import Model, Problem

# Rows times the multiply-adds of an iteration in a chunk, which then takes a few milliseconds.
# That is fine enough to share out among threads, and to stop soon at Ctrl-C.
_CHUNK_WORK = 2**17


def chunk_rows(problem: Problem) -> int:
    """Return the number of rows of a batch that a thread takes at a time."""
    work = math.prod(problem.model.shape) + problem.model.dim**3
    return max(1, _CHUNK_WORK // work) if problem.noise.shares_model else 1


def lanes_for(solver: Solver, model: Model) -> Lanes | None:
    """Return what fits batches of this solver's problem faster than it does, if anything."""
    return None if solver.newton is None else NewtonLanes(solver)
