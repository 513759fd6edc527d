from collections.abc import Callable

class Watch:
    cancelled: bool
    progress: Callable[[int], object] | None
    def __init__(self, max_iterations: int = -1, max_time: float = 0) -> None: ...
