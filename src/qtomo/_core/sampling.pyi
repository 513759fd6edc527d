from .._types import Reals

class Sampler:
    def __init__(
        self,
        size: int,
        multinomial: Reals | None = None,
        means: Reals | None = None,
        sigmas: Reals | None = None,
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> Reals: ...
