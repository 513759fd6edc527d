from .born import Born
from .cost import Cost

class Inversion:
    def __init__(self, cost: Cost, dual: Born | None = None) -> None: ...
