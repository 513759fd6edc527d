from collections.abc import Sequence

from ..arrays import Complexes, Indices
from ..lanes import Lanes, PauliForm
from ..solving import Solver

def budget_suffices(solver: Solver, seconds: float) -> bool: ...
def is_ordinary(solver: Solver) -> bool: ...

class Coordinates:
    dims: tuple[int, ...]
    def __init__(self, dims: tuple[int, ...]) -> None: ...

class SiteTables:
    dim: int
    size: int
    contrast: float
    pauli_form: PauliForm | None
    def __init__(
        self, coordinates: Coordinates, sites: Sequence[Complexes], entries: Indices
    ) -> None: ...

class LbfgsLanes(Lanes):
    condition_number: float
    def __init__(self, solver: Solver, tables: SiteTables, least_gap: float = 0) -> None: ...
