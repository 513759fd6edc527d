from ..arrays import Complexes, Reals
from ..solving import Cost

class Chain:
    cancelled: bool
    def __init__(
        self,
        cost: Cost,
        counts: Reals,
        start: Complexes,
        bures: bool,
        key: int,
        index: int,
        level: float | None = None,
        power: float = 0,
        inputs: int = 1,
    ) -> None: ...
    def run(
        self, rho: Complexes, step: float, leaps: int, rate: float = 0
    ) -> tuple[float, float]: ...

def ball_moments(exponents: Reals, rule: Reals, inner: Reals) -> tuple[Reals, Reals]: ...
