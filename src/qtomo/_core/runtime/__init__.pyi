from collections.abc import Callable
from enum import IntEnum

class Workspace: ...

class Status(IntEnum):
    CONVERGED = 0
    UNFINISHED = 1
    OUT_OF_BUDGET = 2
    BAD_COUNTS = 3
    IMPOSSIBLE = 4
    BUSY = 5
    INTERRUPTED = 6
    PENDING = 7

def set_blas_limiters(addresses: list[int]) -> None: ...

class Team:
    size: int
    shared_seconds: float
    def __init__(self, size: int = 1) -> None: ...

class Watch:
    cancelled: bool
    def __init__(self, max_iterations: int = -1, max_time: float = 0) -> None: ...
    def report_to(self, progress: Callable[[int], object] | None) -> None: ...
