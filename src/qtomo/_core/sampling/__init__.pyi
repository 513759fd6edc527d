from ..arrays import Complexes, Reals

def draw(key: int, index: int, count: int, gaussian: bool = False) -> Reals: ...

class Sampler:
    def __init__(
        self,
        size: int,
        multinomial: Reals | None = None,
        means: Reals | None = None,
        sigmas: Reals | None = None,
        weights: Reals | None = None,
        shots: Reals | None = None,
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> Reals: ...
    def __call__(self, key: int, first: int, count: int) -> Reals: ...

def draw_quadratures(
    table: Complexes, low: float, step: float, phases: Reals, key: int, index: int
) -> Reals: ...
