from ..arrays import Reals
from ..born import Born
from ..runtime import Team

LARGEST: tuple[int, int]

class Tables:
    dim: int
    is_complete: bool
    def __init__(self, born: Born, exposure: Reals | None, team: Team) -> None: ...

class Newton:
    tables: Tables
