import numpy as np
from numpy.typing import NDArray

from .._types import Complexes, Reals
from .cost import Cost

class Lanes:
    def __init__(
        self,
        cost: Cost,
        rows: Reals,
        dual: Reals,
        tol: float = 0,
        whitening: Complexes | None = None,
    ) -> None: ...
    def fit_rows(
        self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]
    ) -> None: ...
