import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Reals
from ..lanes import Lanes
from ..sampling import Sampler
from ..solving import Solver

class Chunks:
    total: int
    size: int
    count: int
    taken: int
    def __init__(self, total: int, size: int) -> None: ...
    def take_next(self) -> tuple[int, int]: ...
    def cancel(self) -> None: ...

def deviation_sums(stack: Complexes, centre: Complexes) -> Reals: ...

class BatchLoop:
    interruptible: bool
    def __init__(self, solver: Solver, lanes: Lanes | None) -> None: ...
    def fit_rows(
        self,
        chunks: Chunks,
        counts: Reals | NDArray[np.int64],
        rho: Complexes,
        gap: Reals,
        status: NDArray[np.int8],
        mean: Reals | None = None,
        copy: Reals | None = None,
        backgrounds: Reals | None = None,
        totals: Reals | None = None,
    ) -> bool: ...
    def refit(
        self,
        chunks: Chunks,
        sampler: Sampler,
        key: int,
        offset: int,
        mean: Reals | None,
        room: int,
        rho: Complexes,
        in_place: bool,
        status: NDArray[np.int8],
        counts: Reals | None = None,
        centre: Complexes | None = None,
        sums: Reals | None = None,
    ) -> list[int]: ...
