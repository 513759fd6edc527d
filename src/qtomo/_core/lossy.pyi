from .._types import Reals
from .born import Born

class LossyBorn(Born):
    def __init__(self, inner: Born, amplitudes: Reals) -> None: ...
