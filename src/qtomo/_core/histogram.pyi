from .._types import Complexes, Reals
from .born import Born

class HistogramBorn(Born):
    def __init__(self, overlaps: Reals, turns: Complexes) -> None: ...
