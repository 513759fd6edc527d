from ..arrays import Complexes, Reals

class Eigensolver:
    def __init__(self, dim: int) -> None: ...
    def __call__(self, matrix: Complexes) -> tuple[Reals, Complexes]: ...

TOLERANCE: float
