"""Which measures take all the members of an ensemble in one call."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._util import Complexes

Function = TypeVar("Function", bound=Callable[..., Any])

# These take a stack of states as they take one.
OF_STATES: set[Callable[..., Any]] = set()
# Each of these has a form whose first argument is a Chois, and whose others are the same.
OF_CHANNELS: dict[Callable[..., Any], Callable[..., Any]] = {}


def takes_stacks(measure: Function) -> Function:
    OF_STATES.add(measure)
    return measure


class Chois:
    """Maps of the same dimensions, as Choi matrices (n, D, D)."""

    def __init__(self, matrices: Complexes, input_dim: int) -> None:
        self.matrices, self.input_dim = matrices, input_dim
        self.output_dim = matrices.shape[-1] // input_dim

    def in_parts(self, entries: int, measure: Callable[[Complexes], Any]) -> list[Any]:
        """Of each part, small enough for a measure that holds so many entries for one map."""
        step = max(1, 2**20 // entries)
        return [measure(self.matrices[i : i + step]) for i in range(0, len(self.matrices), step)]
