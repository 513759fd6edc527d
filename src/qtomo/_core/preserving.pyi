from .constraint import Constraint

class TracePreserving(Constraint):
    def __init__(self, inputs: int, outputs: int, fixes_trace: bool) -> None: ...
