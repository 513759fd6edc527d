from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Indices, Reals
from ..born import Born
from ..runtime import Watch
from ..solving import Solver

class ExpandedBorn(Born):
    parameters: int
    def __init__(
        self,
        shapes: Sequence[tuple[int, int, int]],
        rows: Indices,
        columns: Indices,
        parameters: int,
        strength_unit: float,
    ) -> None: ...
    def expand(
        self, centre: Reals, value: Reals, slopes: Reals, axes: Reals, curvature: Reals
    ) -> None: ...
    def probabilities(self, parameters: Reals, matrix: Complexes) -> Reals: ...

def ket_coefficients(kets: Reals) -> Reals: ...

class ApparatusSolver:
    watch: Watch
    uses_blas: bool
    def __init__(self, solver: Solver) -> None: ...
    def start_at(self, parameters: Reals, state: Complexes, precision: Reals) -> None: ...
    def descend(
        self, counts: Reals, moves: bool = True
    ) -> tuple[int, Reals, Complexes, float, float, Reals, int]: ...
    def without_positivity(self) -> tuple[Reals, Reals, Complexes]: ...
    def fit_rows(
        self, rows: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]
    ) -> Reals: ...
