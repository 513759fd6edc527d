from ..arrays import Reals

LARGEST: tuple[int, int]

class Tables:
    def __init__(self, rows: Reals, dual: Reals) -> None: ...
