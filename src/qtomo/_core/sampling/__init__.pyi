from ..arrays import Complexes, Reals
from ..solving import Cost

def draw(key: int, index: int, count: int, gaussian: bool = False) -> Reals: ...

class Sampler:
    def __init__(
        self,
        size: int,
        multinomial: Reals | None = None,
        means: Reals | None = None,
        sigmas: Reals | None = None,
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> Reals: ...

def draw_quadratures(
    table: Complexes, low: float, step: float, phases: Reals, key: int, index: int
) -> Reals: ...

class Chain:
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
    ) -> None: ...
    def run(
        self, rho: Complexes, step: float, leaps: int, rate: float = 0
    ) -> tuple[float, float]: ...

def ball_moments(exponents: Reals, rule: Reals, inner: Reals) -> tuple[Reals, Reals]: ...
