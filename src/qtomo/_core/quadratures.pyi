from .._types import Reals
from .born import Born

class QuadratureBorn(Born):
    def __init__(self, dim: int, phases: Reals, x: Reals, ground: Reals) -> None: ...

def unit_grounds(dim: int, x: Reals) -> Reals: ...
