"""The settings to measure next, and their shots. _core/settings/adapted.pxi makes the bases."""

import functools
import math

import numpy as np

from .._core.settings import AdaptedBases
from .._util import Complexes, Indices, InputError, Reals
from .bases import local_dims, pairwise_bases
from .grid import Grid
from .measurement import Measurement, grid_of, measurement_on, outcome_kets

_LARGEST_DIMENSION = 32
_RANDOM_BASES = 251  # for each dimension. It is a prime, so that their combinations seldom repeat.
# For every three products of standard bases there are four settings with an outcome that the
# estimate forbids. For a pair that makes 12, and its small eigenvalues need at least 9.
_FORBIDDING = 4 / 3
# Their share of the shots, for dimensions up to 6, up to 12 and beyond. They say less about the
# leading eigenvector than the others do, so they get less while the estimate is pure within its
# errors, and at least the second share once it is not. The shares were tuned on two to four qubits
# with up to 20 % of white noise. For pairs they do about as well as an A-optimal design.
_SHARES, _SMALL, _MIDDLE = (0.2, 0.5, 0.7), 6, 12
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, modulo 1.
_ROUNDING = 1e-9


@functools.lru_cache(8)
def _bases_of(dim: int) -> tuple[Complexes, Complexes]:
    """Return the standard bases of one subsystem, and fixed random ones."""
    normal = np.random.default_rng(dim).normal(size=(_RANDOM_BASES, dim, 2 * dim)).view(complex)
    return pairwise_bases(dim), np.ascontiguousarray(np.linalg.qr(normal)[0].swapaxes(1, 2))


class AdaptiveSettings:
    """Suggests settings for the apparatus of a measurement, in its layout and with its readout."""

    def __init__(self, own: Measurement, is_poisson: bool) -> None:
        if own.dim > _LARGEST_DIMENSION:
            raise InputError(f"suggest works up to dimension {_LARGEST_DIMENSION}, got {own.dim}")
        self._own, self._is_poisson, dims = own, is_poisson, local_dims(own.dims)
        self._dims, self._bases = dims, AdaptedBases(*zip(*map(_bases_of, dims), strict=True))
        self._forbidding = round(_FORBIDDING * self._bases.standard_count) * (len(dims) > 1)
        self._scale, self._readout = 1.0, None
        kets = outcome_kets(own)
        if kets is None or np.ptp(sizes := (abs(kets) ** 2).sum(1)) > _ROUNDING * sizes.max():
            self._readout = _readout_of(own)
        elif is_poisson:  # so that a count stands for the same brightness as before
            self._scale = math.sqrt(sizes[0])

    def __call__(
        self, rho: Complexes | None, counted: float, total: int, turn: int
    ) -> tuple[Measurement, Indices]:
        """Return settings and their shots, for an estimate from ``counted`` shots, or for none.

        Another ``turn`` gives other random bases and, if shots are few, other settings.
        """
        d, standard = self._own.dim, self._bases.standard_count
        extra = 0 if rho is None else self._forbidding
        rho = np.diag(np.arange(d, 0, -1) + 0j) if rho is None else rho
        kets, largest = self._bases(rho, extra, turn * extra * len(self._dims))
        if self._is_poisson:  # equal shots, so that one time describes the whole addition
            count = len(kets) * (d if len(self._own.shape) == 1 else 1)
            if total < count:
                raise InputError(f"total must be at least {count}, a shot for each setting")
            return self._measurement(kets), np.full(count, total // count)
        is_mixed = (1 - largest) * counted > d * d
        share = _SHARES[max((d > _SMALL) + (d > _MIDDLE), is_mixed)]
        ends = (total * _cumulative(standard, extra, share) + turn * _GOLDEN % 1).astype(np.intp)
        shots = ends[1:] - ends[:-1]
        if not shots.all():
            kets, shots = kets[shots > 0], shots[shots > 0]
        return self._measurement(kets), shots

    def _measurement(self, kets: Complexes) -> Measurement:
        count, d, is_flat = len(kets), self._own.dim, len(self._own.shape) == 1
        if self._readout is None:
            site = kets.reshape(-1, d) if self._scale == 1 else self._scale * kets.reshape(-1, d)
            is_complete = not is_flat and abs(self._scale - 1) < _ROUNDING
        else:
            site = np.einsum("ot,sti,stj->soij", self._readout, kets, kets.conj()).reshape(-1, d, d)
            is_complete = self._own.complete_rows
        grid = Grid.single(site, (count * d,) if is_flat else (count, d))
        return measurement_on(grid, flat=is_flat, complete_rows=is_complete, dims=self._dims)


@functools.lru_cache(8)
def _cumulative(standard: int, extra: int, share: float) -> Reals:
    """Return the share of the shots before each setting, and then exactly 1."""
    shares = [0, *[(1 - share) / standard] * standard, *[share / max(extra, 1)] * extra]
    sums = np.cumsum(shares)
    return np.asarray(sums / sums[-1])


def _readout_of(own: Measurement) -> Reals:
    """Return the probabilities [measured, true] in the setting of the computational basis."""
    if own.shape[1:] == (own.dim,):
        grid = grid_of(own)
        for row in range(own.shape[0] - 1, -1, -1):
            operators = Grid(grid.sites, grid.rows[row : row + 1], grid.columns).operators()
            diagonals = operators.diagonal(0, 1, 2)
            if abs(operators - diagonals[..., None] * np.eye(own.dim)).max() < _ROUNDING:
                return np.asarray(diagonals.real)
    raise InputError(
        "the stream's operators are not ideal, and it has no setting such as ZZ that shows their "
        "readout errors; so it cannot know the operators of other settings"
    )
