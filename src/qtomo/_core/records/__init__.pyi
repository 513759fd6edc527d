from collections import deque
from collections.abc import Iterable

from ..arrays import Complexes, Indices, Reals

def extremes(values: Reals) -> tuple[float, float, float]: ...
def distance_from_identity(matrices: Complexes) -> float: ...
def normalised(kets: Complexes) -> Complexes | None: ...
def projector_coordinates(kets: Complexes, rows: Indices, columns: Indices) -> Reals: ...

class Tally:
    held: deque[tuple[int, Reals]]
    sums: Reals
    dropped: int
    has_background: bool
    counts: Reals
    exposure: Reals
    background: Reals
    def __init__(
        self,
        shape: tuple[int, ...],
        window: int,
        decay: float,
        exposure: Reals | None,
        background: Reals | None,
    ) -> None: ...
    def restore(
        self, sums: Reals, held: Iterable[tuple[int, Reals]], dropped: int, has_background: bool
    ) -> None: ...
    def add(self, counts: object, setting: int, time: object, background: object) -> bool: ...
    def total(self, timed: bool) -> bool: ...
