"""A kept measure without its function, which a file cannot hold."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._util import Complexes
from .measuring import Quantity, Wrap
from .noise_line import NoiseLine

# An interval at another level takes the noise of the next higher one.
LEVELS = (
    0.5,
    0.68,
    0.6827,
    0.8,
    0.9,
    0.95,
    0.9545,
    0.99,
    0.9973,
    0.999,
    0.9999,
    1 - 1e-6,
    1 - 1e-15,
)


class Recorded(NamedTuple):
    """All that an interval needs of the function."""

    value: NDArray[Any]  # of the fit
    noisiest: NDArray[Any]  # of the noisiest state that each of LEVELS allows
    ends: tuple[float, float]

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        centre: Complexes,
        line: NoiseLine | None,
        wrap: Wrap,
    ) -> Self:
        states = [centre if line is None else line.furthest(level) for level in LEVELS]
        noisiest = np.array([quantity.of(state, wrap) for state in states])
        return cls(quantity.of(centre, wrap), noisiest, quantity.limits(centre, wrap))

    def at(self, level: float) -> NDArray[Any]:
        return np.asarray(self.noisiest[np.searchsorted(LEVELS[:-1], level)])
