from .._types import Complexes
from .constraint import Constraint
from .cost import Cost
from .team import Team

class Objective:
    def __init__(
        self,
        cost: Cost,
        constraint: Constraint,
        team: Team,
        beta: float = 0,
        tilt: Complexes | None = None,
    ) -> None: ...
