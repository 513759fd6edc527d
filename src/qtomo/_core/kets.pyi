from .._types import Complexes
from .born import Born

class KetBorn(Born):
    def __init__(self, bras: Complexes) -> None: ...
