"""Applying a measure to every member of an ensemble."""

import functools
import reprlib
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._quantum.channels.stack import ChannelStack
from .._quantum.descriptions import Range, description_of
from .._quantum.traits import Traits
from .._util import Complexes, InputError
from .._util.checks import numeric_array, wrong

# A function that turns a member's matrix into the object that measures take, such as a Channel.
# With None, measures take the matrix itself.
Wrap: TypeAlias = Callable[[Complexes], Any] | None

# The first part of a large stack has this many matrix elements. Each next is twice as large, until
# one takes this long.
_FIRST_PART, _PART_SECONDS = 2**16, 0.05


class Quantity(NamedTuple):
    """A measure with its further arguments. Its value is function(member, *args, **kwargs)."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    @classmethod
    def checked(cls, function: object, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Self:
        """Return the quantity, unwrapping a ``functools.partial`` so that its measure is known."""
        if isinstance(function, functools.partial) and not function.args:
            return cls.checked(function.func, args, {**function.keywords, **kwargs})
        if not callable(function):
            raise wrong("measure", "a function", function)
        return cls(function, args, kwargs)

    @classmethod
    def named(cls, keep: object) -> dict[str, Self]:
        """Return the quantities of ``bootstrap``'s argument ``keep``, by name."""
        if not (isinstance(keep, Mapping) and keep and all(isinstance(k, str) for k in keep)):
            raise InputError(f"keep must map names to measures, got {reprlib.repr(keep)}")
        calls = {k: v if isinstance(v, tuple) and v else (v,) for k, v in keep.items()}
        return {name: cls.checked(call[0], call[1:], {}) for name, call in calls.items()}

    def same_as(self, other: "Quantity") -> bool:
        """Return whether both have the same function and equal arguments."""
        shape = (self.function, len(self.args), self.kwargs.keys())
        if shape != (other.function, len(other.args), other.kwargs.keys()):
            return False
        pairs = [*zip(self.args, other.args, strict=True)]
        pairs += [(value, other.kwargs[name]) for name, value in self.kwargs.items()]
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    def limits(self, matrix: Complexes, wrap: Wrap) -> Range:
        """Return the measure's range over members like this one. A user's measure is unbounded."""
        limits = description_of(self.function).range
        member = matrix if wrap is None else wrap(matrix)
        return limits(member, *self.args, **self.kwargs) if callable(limits) else limits

    def of(self, matrix: Complexes, wrap: Wrap) -> NDArray[Any]:
        """Return the value for one member, as an array of floats or complex numbers."""
        member = matrix if wrap is None else wrap(matrix)
        result = self.function(member, *self.args, **self.kwargs)
        if isinstance(result, float):
            return np.array(result)
        value = numeric_array("the measure's value", result)
        return value.astype(complex if value.dtype.kind == "c" else float)

    def of_each(
        self, stack: Complexes, wrap: Wrap, progress: Callable[[int], object] | None = None
    ) -> NDArray[Any]:
        """Return the values for a stack of members.

        With ``progress``, they are taken in parts, between which Python can answer Ctrl-C.
        """
        size = max(1, _FIRST_PART // stack[0].size) if len(stack) else 1
        if progress is None or len(stack) <= size or self._pairs_with(stack, wrap):
            return self._of_part(stack, wrap)
        parts, done = [], 0
        while done < len(stack):
            began = time.monotonic()
            parts.append(self._of_part(stack[done : done + size], wrap))
            progress(done := done + size)
            size *= 1 + (time.monotonic() - began < _PART_SECONDS)
        _require_one_shape({part.shape[1:] for part in parts})
        return np.concatenate(parts)

    def _pairs_with(self, stack: Complexes, wrap: Wrap) -> bool:
        """Return whether another argument is a stack, with one state for each member."""
        return description_of(self.function).takes_stacks and self.of(stack[0], wrap).shape[
            -1:
        ] == (len(stack),)

    def _of_part(self, stack: Complexes, wrap: Wrap) -> NDArray[Any]:
        """Return the values for a stack of members, in one call if the measure allows that."""
        description = description_of(self.function)
        if wrap is None or isinstance(wrap, Traits):
            if description.takes_stacks:
                states = stack if wrap is None else wrap(stack)
                return np.asarray(self.function(states, *self.args, **self.kwargs))
        elif description.of_channel_stack:
            input_dim = wrap(stack[0]).input_dim
            channels = ChannelStack(input_dim * stack, input_dim)
            return np.asarray(description.of_channel_stack(channels, *self.args, **self.kwargs))
        values = [self.of(matrix, wrap) for matrix in stack]
        _require_one_shape({value.shape for value in values})
        return np.array(values)


def _require_one_shape(shapes: set[tuple[int, ...]]) -> None:
    if len(shapes) > 1:
        raise InputError(f"the measure must always give one shape, got {sorted(shapes)[:2]}")
