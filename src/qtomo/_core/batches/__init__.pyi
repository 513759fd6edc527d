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
def add_sums(total: Reals, part: Reals) -> None: ...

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
        out: Complexes | None,
        centre: Complexes | None,
        with_counts: bool,
    ) -> tuple[
        dict[int, slice], NDArray[np.int8], bool, Complexes | None, Reals | None, Reals | None
    ]: ...
