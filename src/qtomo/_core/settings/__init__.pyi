from collections.abc import Sequence

from ..arrays import Complexes

class AdaptedBases:
    standard_count: int
    def __init__(self, standard: Sequence[Complexes], random: Sequence[Complexes]) -> None: ...
    def __call__(self, rho: Complexes, extra: int, first: int) -> tuple[Complexes, float]: ...
