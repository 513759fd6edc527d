from .._types import Complexes, Reals

def draw_quadratures(
    table: Complexes, low: float, step: float, phases: Reals, key: int, index: int
) -> Reals: ...
