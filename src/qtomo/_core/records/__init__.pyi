from typing import Any

from ..arrays import Complexes, Indices, Reals

def extremes(values: Reals) -> tuple[float, float, float]: ...
def distance_from_identity(matrices: Complexes) -> float: ...
def normalised(kets: Complexes) -> Complexes | None: ...
def projector_coordinates(kets: Complexes, rows: Indices, columns: Indices) -> Reals: ...

TESTS_PER_ROUND: int

def located(places: list[int], statistics: list[float], seen: int) -> tuple[int, int, int]: ...

class ChangeDetector:
    first_change: tuple[int, int, int] | None
    last_change: tuple[int, int, int] | None
    def __init__(
        self, settings: int, size: int, has_rows: bool, is_poisson: bool, z: float
    ) -> None: ...

class Tally:
    sums: Reals
    additions: int
    has_background: bool
    counts: Reals
    exposure: Reals
    background: Reals
    detector: ChangeDetector | None
    state: tuple[Any, ...]
    def __init__(
        self,
        shape: tuple[int, ...],
        window: int,
        decay: float,
        exposure: Reals | None,
        background: Reals | None,
        detector: ChangeDetector | None = None,
    ) -> None: ...
    def restore(self, *state: Any) -> None: ...
    def add(self, counts: object, setting: int, time: object, background: object) -> bool: ...
    def skip_to(self, additions: int) -> None: ...
    def variance_ratios(self, is_poisson: bool) -> Reals: ...
    def total(self, timed: bool) -> bool: ...
