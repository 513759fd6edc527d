import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Reals
from ..newton import Tables
from ..solving import Cost

class Lanes:
    def __init__(
        self, cost: Cost, tables: Tables, tol: float = 0, whitening: Complexes | None = None
    ) -> None: ...
    def fit_rows(
        self,
        counts: Reals,
        rho: Complexes,
        gap: Reals,
        status: NDArray[np.int8],
        centre: Reals | None = None,
    ) -> None: ...
