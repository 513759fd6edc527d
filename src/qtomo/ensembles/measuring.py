"""Applying a measure to every member of an ensemble."""

import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import measures, paulis
from .._checks import numeric_array
from .._types import Complexes
from ..errors import InputError

# Turns a member's matrix into what measures take, such as a Channel. None means a state.
Wrap: TypeAlias = Callable[[Complexes], Any] | None

_TAKE_STACKS = (
    measures.concurrence,
    measures.entropy,
    measures.fidelity,
    measures.max_chsh,
    measures.negativity,
    measures.purity,
    measures.trace_distance,
    paulis.bloch,
    paulis.correlators,
    paulis.stokes,
)


class Quantity(NamedTuple):
    """function(member, *args, **kwargs)."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    @classmethod
    def checked(cls, function: object, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Self:
        if isinstance(function, functools.partial) and not function.args:
            return cls.checked(function.func, args, {**function.keywords, **kwargs})
        if not callable(function):
            raise InputError(f"measure must be a function, got {reprlib.repr(function)}")
        return cls(function, args, kwargs)

    def of(self, matrix: Complexes, wrap: Wrap) -> NDArray[Any]:
        """The value for one member, as an array of floats or complex numbers."""
        member = matrix if wrap is None else wrap(matrix)
        value = numeric_array(
            "the measure's value", self.function(member, *self.args, **self.kwargs)
        )
        return value.astype(complex if value.dtype.kind == "c" else float)

    def of_each(self, stack: Complexes, wrap: Wrap) -> NDArray[Any]:
        """The values for a stack, along the first axis. Built-in measures take it in one call."""
        if wrap is None and self.function in _TAKE_STACKS:
            return np.asarray(self.function(stack, *self.args, **self.kwargs))
        values = [self.of(matrix, wrap) for matrix in stack]
        if len(shapes := {value.shape for value in values}) > 1:
            raise InputError(f"the measure must always give one shape, got {sorted(shapes)[:2]}")
        return np.array(values)
