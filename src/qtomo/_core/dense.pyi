from .._types import Reals
from .born import Born

class DenseBorn(Born):
    def __init__(self, rows: Reals) -> None: ...
