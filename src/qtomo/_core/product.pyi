from collections.abc import Sequence

from .._types import Complexes, Indices
from .born import Born

class ProductBorn(Born):
    def __init__(self, operators: Sequence[Complexes], rows: Indices, columns: Indices) -> None: ...
