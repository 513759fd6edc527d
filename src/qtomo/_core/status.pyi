from enum import IntEnum

class Status(IntEnum):
    CONVERGED = 0
    UNFINISHED = 1
    OUT_OF_BUDGET = 2
    BAD_COUNTS = 3
    IMPOSSIBLE = 4
    BUSY = 5
    INTERRUPTED = 6
    PENDING = 7
