"""A record's points in the order of their Born map, which is faster if they are a lattice."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.born import Born
from ..._quantum.light.plane import axis_functions, lattice_born, points_born
from ..._util import Indices, Reals
from ..._util.checks import require_size
from ..._util.immutable import cached_property
from .record import ParityData

_FEW_POINTS = 200  # a lattice of no more gains less than its tables cost


class Points:
    """The flat ``alphas``, ``values`` and ``errors``, with the two ``axes`` of any lattice."""

    def __init__(self, data: ParityData) -> None:
        self.shape, self.alphas = data.alphas.shape, data.alphas.ravel()
        self.order: Indices | slice = slice(None)
        self.axes: tuple[Reals, Reals] | None = None
        if len(data) > _FEW_POINTS:
            (u, i), (v, j) = (
                np.unique(x, return_inverse=True) for x in (self.alphas.real, self.alphas.imag)
            )
            cells = i * len(v) + j
            if len(u) * len(v) == len(cells) and np.bincount(cells).max() == 1:
                self.order, self.axes = np.argsort(cells), (u, v)
        self.alphas, self.values = self.alphas[self.order], data.parities.ravel()[self.order]
        self.errors = None if data.errors is None else data.errors.ravel()[self.order]

    @cached_property
    def distinct(self) -> int:
        """The number of different points."""
        if self.axes:
            return len(self.alphas)
        return 1 + int(np.count_nonzero(np.diff(np.sort(self.alphas))))

    def maker(self, dim: int) -> Callable[[], Born]:
        """Return what makes the Born map in this dimension, for one thread."""
        if self.axes is None:
            return partial(points_born, dim, self.alphas)
        require_size("the grid's tables", (max(map(len, self.axes)), 8 * dim), 8)
        both = axis_functions(dim, np.concatenate(self.axes))
        return partial(lattice_born, both[: len(self.axes[0])], both[len(self.axes[0]) :])
