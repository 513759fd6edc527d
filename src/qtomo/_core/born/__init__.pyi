from collections.abc import Sequence

from ..arrays import Complexes, Indices, Reals

class Born:
    dim: int
    size: int
    uses_blas: bool
    def apply(self, matrix: Complexes) -> Reals: ...
    def apply_adjoint(self, weights: Reals) -> Complexes: ...

class TransformedBorn(Born):
    def __init__(self, inner: Born, k: Complexes) -> None: ...

class DenseBorn(Born):
    def __init__(self, rows: Reals) -> None: ...

class KetBorn(Born):
    def copy_for_thread(self) -> KetBorn: ...
    def __init__(self, bras: Complexes) -> None: ...

class ProductBorn(Born):
    tables: list[Reals]
    def __init__(
        self,
        operators: Sequence[Complexes],
        rows: Indices,
        columns: Indices,
        adjustable: bool = False,
    ) -> None: ...

class QuadratureBorn(Born):
    def __init__(self, dim: int, phases: Reals, x: Reals, ground: Reals) -> None: ...

def unit_grounds(dim: int, x: Reals) -> Reals: ...

class HistogramBorn(Born):
    def __init__(self, overlaps: Reals, phase_factors: Complexes) -> None: ...

class LossyBorn(Born):
    def __init__(self, inner: Born, amplitudes: Reals) -> None: ...

class LatticeBorn(Born):
    def __init__(self, dim: int, mixing: Reals, rows: Reals, columns: Reals) -> None: ...

class PointsBorn(Born):
    def __init__(self, dim: int, mixing: Reals, points: Reals, recurrence: Reals) -> None: ...

class TracelessBorn(Born):
    def __init__(self, inner: Born) -> None: ...
