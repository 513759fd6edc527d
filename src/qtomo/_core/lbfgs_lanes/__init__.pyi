from collections.abc import Sequence

from ..arrays import Complexes, Indices
from ..born import Born
from ..lanes import Lanes
from ..solving import Solver

MOST_STEPS: int

def is_ordinary(solver: Solver) -> bool: ...

class SiteTables:
    dim: int
    size: int
    def __init__(self, sites: Sequence[Complexes], entries: Indices) -> None: ...

class LbfgsLanes(Lanes):
    well_conditioned: bool
    def __init__(self, solver: Solver, tables: SiteTables, born: Born) -> None: ...
