from enum import IntEnum

from .._types import Reals
from .born import Born

class Loss(IntEnum):
    POISSON = 0
    GAUSSIAN = 1
    LEAST_SQUARES = 2

class Cost:
    @property
    def born(self) -> Born: ...
    @property
    def total(self) -> float: ...
    def __init__(
        self,
        born: Born,
        rows: int,
        loss: Loss,
        exposure: Reals | None = None,
        background: Reals | None = None,
        errors: Reals | None = None,
    ) -> None: ...
