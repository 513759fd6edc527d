from ..arrays import Reals

LARGEST: tuple[int, int]

class Tables:
    dim: int
    def __init__(self, rows: Reals, dual: Reals) -> None: ...

class Newton:
    tables: Tables
