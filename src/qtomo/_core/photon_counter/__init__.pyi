import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Reals
from ..runtime import Team, Watch
from ..solving import Outcome

class ResponseSolver:
    watch: Watch
    uses_blas: bool
    def __init__(
        self,
        probes: Reals,
        outcomes: int,
        smoothing: float,
        least_squares: bool,
        tol: float,
        watch: Watch,
        team: Team,
    ) -> None: ...
    def fit(self, counts: Reals, warm: bool = False) -> Outcome: ...
    def fit_rows(
        self, counts: Reals, response: Complexes, gap: Reals, status: NDArray[np.int8]
    ) -> None: ...
