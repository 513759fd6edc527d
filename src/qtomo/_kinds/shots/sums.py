"""The sums over bit planes from which the means of Pauli strings follow."""

from ..._core.registers import residual_squares, string_sums
from ..._uncertainty.string_means import Strings
from ..._util import Reals
from .planes import Planes


class PlaneSums:
    """Planes of shots as a ``ShotSource``."""

    def __init__(self, planes: Planes, threads: int) -> None:
        self.n, self.groupings, self.blocks = (
            planes.n,
            planes.groupings,
            len(planes.block_edges) - 1,
        )
        self._words, self._edges, self._threads = planes.words, planes.block_edges, threads

    def sums(self, strings: Strings) -> Reals:
        return string_sums(self._words, self._edges, *strings, self._threads)

    def residual_squares(self, strings: Strings, weights: Reals, means: Reals) -> Reals:
        return residual_squares(self._words, self._edges, *strings, weights, means, self._threads)
