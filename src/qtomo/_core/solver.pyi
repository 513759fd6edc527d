from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .._types import Complexes, Reals
from .cost import Cost
from .inversion import Inversion
from .optimiser import Optimiser

class Method(IntEnum):
    OPTIMUM = 0
    LINEAR = 1
    PROJECTED = 2

class Solver:
    @property
    def optimiser(self) -> Optimiser: ...
    @property
    def cost(self) -> Cost: ...
    @property
    def dim(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def uses_blas(self) -> bool: ...
    def __init__(
        self,
        optimiser: Optimiser,
        inversion: Inversion | None,
        shape: tuple[int, ...],
        method: Method = ...,
        tol: float = 0,
        start: Complexes | None = None,
        whitening: Complexes | None = None,
    ) -> None: ...
    def fit_into(
        self, counts: object, out: object, warm: bool = False
    ) -> float | tuple[int, float, int] | None: ...
    def fit(
        self, counts: Reals, warm: bool = False
    ) -> tuple[int, Complexes, float, float, float, int, int, Complexes | None]: ...
    def fit_rows(
        self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]
    ) -> None: ...
