from collections.abc import Callable
from enum import IntEnum

from ..arrays import Complexes, Reals

class Measure(IntEnum):
    FIDELITY = 0
    TRACE_DISTANCE = 1
    PURITY = 2
    ENTROPY = 3
    CONCURRENCE = 4
    NEGATIVE_PART = 5

def quick_fidelity(a: object, b: object) -> float: ...
def first_invalid(stack: Complexes) -> int: ...
def evaluate(kind: Measure, a: Complexes, b: Complexes) -> Reals: ...
def eigenvalues(stack: Complexes) -> Reals: ...
def square_roots(stack: Complexes) -> Complexes: ...
def wigner_grid(
    rho: Complexes, x: Reals, p: Reals, negative_sum: bool, progress: Callable[[int], object]
) -> Reals: ...
