"""The mutual information between two parts of a state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._util import Complexes, InputError
from .._util.checks import distinct_indices
from .descriptions import Description, Range
from .inputs import clip_rounding, kets_or_matrices
from .low_rank import LowRank
from .measures import entropy, float_or_array
from .subsystems import partial_trace, subsystems_of

_Part: TypeAlias = int | Sequence[int]


def _range(state: Complexes, a: _Part, b: _Part, dims: Sequence[int] | None = None) -> Range:
    """Return the values of a product state and of a maximally entangled state."""
    sizes = np.array(subsystems_of(state, len(state), dims))
    return 0, 2 * math.log2(min(np.prod(sizes[np.ravel(part)]) for part in (a, b)))


@Description(range=_range, takes_stacks=True)
def mutual_information(
    state: object,
    a: int | Sequence[int],
    b: int | Sequence[int],
    *,
    dims: Sequence[int] | None = None,
) -> Any:
    """Return S(a) + S(b) − S(a, b), in bits, between two lists of subsystems.

    A ket (d,), a matrix (d, d) or a fit gives a float, and a stack (..., d, d) gives (...). Other
    subsystems are traced out. Their numbers and ``dims`` are as for ``partial_trace``.

    >>> round(qt.mutual_information(qt.states.ghz(3), [0], [1, 2]), 12)
    2.0
    """
    if isinstance(state, LowRank):
        sizes = subsystems_of(state, state.kets.shape[1], dims)
    else:
        array, pure = kets_or_matrices("state", state)
        sizes = subsystems_of(state, array.shape[-1], dims)
        state = array[..., None] if pure else clip_rounding(state, array)
    first, second = distinct_indices("a", a, len(sizes)), distinct_indices("b", b, len(sizes))
    if shared := set(first) & set(second):
        raise InputError(f"a and b must be different subsystems, but both have {min(shared)}")
    parts = (first, second, first + second)
    of_a, of_b, joint = (entropy(partial_trace(state, part, dims=sizes)) for part in parts)
    return float_or_array(np.maximum(of_a + of_b - joint, 0))
