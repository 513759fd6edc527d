"""A kept measure without its function, which a file cannot hold, and which may change."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._quantum.descriptions import is_built_in
from .._util import Complexes, Immutable
from .measuring import Quantity, Wrap
from .white_noise import WhiteNoiseLimit

# The usual levels, with those of 1, 2 and 3 σ. Any other takes the white noise of the next higher.
LEVELS = 0.5, 0.68, 0.6827, 0.8, 0.9, 0.95, 0.9545, 0.99, 0.9973, 0.999, 0.9999, 1 - 1e-6, 1 - 1e-15


class SavedMeasure(NamedTuple):
    """All that an interval needs to know of a measure, apart from its values on the replicates."""

    value: NDArray[Any]  # of the fit
    noisiest: NDArray[Any]  # of the noisiest state that each of LEVELS allows
    ends: tuple[float, float]

    @classmethod
    def of(
        cls, quantity: Quantity, centre: Complexes, white_noise: WhiteNoiseLimit | None, wrap: Wrap
    ) -> Self:
        states = [centre] * len(LEVELS) if white_noise is None else white_noise.noisiest(LEVELS)
        noisiest = np.array([quantity.of(state, wrap) for state in states])
        return cls(quantity.of(centre, wrap), noisiest, quantity.limits(centre, wrap))

    def at(self, level: float) -> NDArray[Any]:
        """Return the value for the noisiest state that this level allows."""
        return np.asarray(self.noisiest[np.searchsorted(LEVELS[:-1], level)])


def snapshot(
    quantity: Quantity, centre: Complexes, white_noise: WhiteNoiseLimit | None, wrap: Wrap
) -> Quantity | SavedMeasure:
    """Return a measure as it is now, whatever later happens to its target.

    A user's function may read any variable, so it is evaluated. For a built-in one, a copy of its
    arguments does the same more cheaply.
    """
    if not is_built_in(quantity.function):
        return SavedMeasure.of(quantity, centre, white_noise, wrap)
    kwargs = {name: _copied(x) for name, x in quantity.kwargs.items()}
    return Quantity(quantity.function, tuple(map(_copied, quantity.args)), kwargs)


def _copied(argument: object) -> object:
    if type(argument) is np.ndarray and argument.dtype != object:
        return argument.copy()
    return argument if isinstance(argument, Immutable) else copy.deepcopy(argument)
