from ..arrays import Complexes, Reals

class Eigensolver:
    def __init__(self, dim: int) -> None: ...
    def __call__(self, matrix: Complexes) -> tuple[Reals, Complexes]: ...

class PartialEigensolver(Eigensolver):
    def parts(
        self, matrix: Complexes, tolerance: float, count: int, floor: float, threads: int = 1
    ) -> tuple[Reals, Complexes, float, bool]: ...

TOLERANCE: float
