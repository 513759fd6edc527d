"""A heterodyne record as a Problem: sample by sample, or in bins.

Samples are tested and resampled through bins of a sixth of the vacuum's standard deviation, which
lose 0.2 % of what they say and take the same time for any record.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from ..._core.born import Born, TransformedBorn
from ..._core.solving import Cost
from ..._engine.linear_model import LinearModel
from ..._engine.noise.counting import Multinomial, Poisson
from ..._engine.problem import Optimum, Problem
from ..._quantum.light.plane import bin_functions, lattice_born, points_born
from ..._quantum.traits import MODE
from ..._util import Caveat, Complexes, Flags, Indices, Reals
from ..._util.immutable import cached_property
from ..cutoff import cutoff_caveat, noticeable
from .record import HeterodyneData, receiver_of
from .vacuum import Receiver

_BINS_PER_SIGMA = 6  # The vacuum has a variance of (1 + noise_photons) / 2 along each axis.
_MOST_BINS = 400  # along each axis, which bounds the time of an iteration
# If the outermost bins of a histogram hold no more counts than this, none were lost beyond them.
_STRAYS = 8
# The test of the fit groups the bins. Their number along an axis is this factor times the fourth
# root of the samples, so that the groups and the counts in each both grow, up to a limit.
_GROUP_FACTOR, _MOST_GROUPS = 1.4, 24
_LEAST_INSIDE = 0.9  # of the fit's samples that must lie within a histogram: a rule of thumb


class Histogram(NamedTuple):
    """The counts of a record in fine bins."""

    counts: Reals
    across: Reals  # the edges along Re α, which are infinite if no sample was lost
    up: Reals

    @classmethod
    def of(cls, data: HeterodyneData) -> "Histogram":
        if data.counts is not None and data.edges is not None:
            counts, edges = data.counts, [x.copy() for x in data.edges]
            least = counts[counts > 0].min().clip(None, 1)
            if counts.sum() - counts[1:-1, 1:-1].sum() > _STRAYS * least:
                return cls(counts, *edges)
        else:
            edges, places = [], []
            finest = math.sqrt((1 + data.noise_photons) / (2 * _BINS_PER_SIGMA**2))
            for x in (data.alphas.real, data.alphas.imag):
                width = max(finest, np.ptp(x) / _MOST_BINS)
                places.append(((x - (low := x.min() - 3 * width)) / width).astype(np.intp))
                edges.append(low + width * np.arange(places[-1].max() + 5))
            shape = len(edges[0]) - 1, len(edges[1]) - 1
            cells = np.bincount(places[0] * shape[1] + places[1], minlength=math.prod(shape))
            counts = cells.reshape(shape).astype(float)
        for axis in edges:
            axis[0], axis[-1] = -np.inf, np.inf
        return cls(counts, *edges)

    @property
    def is_whole(self) -> bool:
        """Whether the bins hold every sample that was taken."""
        return bool(np.isinf(self.across[0]))

    def groups(self, axis: int) -> Indices:
        """Return the first bins of a few groups that hold about equally many samples."""
        below = self.counts.sum(1 - axis).cumsum()
        count = min(max(round(_GROUP_FACTOR * below[-1] ** 0.25), 2), _MOST_GROUPS)
        firsts = 1 + below.searchsorted(below[-1] * np.arange(1, count) / count)
        return np.unique(np.append(firsts[firsts < len(below)], 0))


class _Husimi(LinearModel):
    """The Husimi function of the state, blurred by the receiver's noise."""

    slow = True
    wrap = MODE
    _data: HeterodyneData

    def inversion(self, cost: Cost, whitening: Complexes | None, measured: Flags | None) -> None:
        return None

    def check(self, at: Optimum) -> Caveat | None:
        return cutoff_caveat(at.rho, noticeable_in(self._data), "the scale and noise_photons")


def noticeable_in(data: HeterodyneData) -> float:
    """Return a population that stands out. Added noise makes each sample worth far less."""
    return noticeable(data.samples / (1 + data.noise_photons) ** 4)


class SampleModel(_Husimi):
    """One row of outcomes, in which each sample is counted once."""

    def __init__(self, data: HeterodyneData, dim: int, start: Complexes | None = None) -> None:
        self._set(dim=dim, shape=(1, data.alphas.size), start=start, _data=data)

    def born(self, whitening: Complexes | None = None) -> Born:
        return points_born(self.dim, self._data.alphas, 1 + 2 * self._data.noise_photons)

    def posed(self) -> tuple[Problem, Reals]:
        """Return the problem and its counts."""
        return Problem(self, Multinomial(1)), np.ones(self.shape)


class BinnedModel(_Husimi):
    """The bins of a histogram, with an exact integral over each."""

    tests_all_parameters = False
    _histogram: Histogram
    _tables: tuple[Reals, Reals]

    def __init__(
        self, data: HeterodyneData, histogram: Histogram, dim: int, start: Complexes | None = None
    ) -> None:
        size, receiver = histogram.counts.size, receiver_of(data)
        self._set(dim=dim, shape=(1, size) if histogram.is_whole else (size,), start=start)
        self._set(_data=data, _histogram=histogram)
        self._set(_tables=self._tables_of(Receiver(data.noise_photons)))
        self._set(apparatus=receiver if receiver.samples else None)

    def corrected(self, start: Complexes, linear_term: Complexes) -> Self:
        """Return a model with this start and ``linear_term``, which shares the costly tables."""
        other = copy.copy(self)
        vars(other).update(start=start, linear_term=linear_term)
        return other

    def _tables_of(self, true: Receiver) -> tuple[Reals, Reals]:
        """Return the integrals of the basis functions over the bins of each axis."""
        (_, across, up), blur = self._histogram, 1 + 2 * true.noise_photons
        return (
            bin_functions(self.dim, (across - true.zero.real) / true.unit, blur),
            bin_functions(self.dim, (up - true.zero.imag) / true.unit, blur),
        )

    def born(self, whitening: Complexes | None = None) -> Born:
        born = lattice_born(*self._tables)
        return born if whitening is None else TransformedBorn(born, whitening)

    def work(self) -> int:
        return 0

    def probabilities_with(self, apparatus: object, rho: Complexes) -> Reals:
        if not isinstance(apparatus, Receiver):
            return super().probabilities_with(apparatus, rho)
        return lattice_born(*self._tables_of(apparatus)).apply(rho).reshape(self.shape)

    def undetermined(self, measured: Flags | None) -> str | None:
        if self._data.counts is None or (fewest := min(self._data.counts.shape)) >= self.dim:
            return None
        return (
            f"{fewest} bins along an axis are too few for {self.dim - 1} photons, so the estimate "
            f"is not unique; {self.dim} are needed"
        )

    def check(self, at: Optimum) -> Caveat | None:
        if (inside := at.problem.signal(at.rho)) > _LEAST_INSIDE:
            return super().check(at)
        return Caveat(
            "limited_reach",
            f"the histogram does not reach far enough: {100 - 100 * inside:.0f} % of the fit's "
            "samples would lie beyond it, where it is a guess",
        )

    @cached_property
    def _groups(self) -> tuple[Indices, Indices]:
        return self._histogram.groups(0), self._histogram.groups(1)

    def test_table(self, at: Optimum) -> tuple[Reals, Reals]:
        both = np.array([at.counts, at.expected]).reshape(2, *self._histogram.counts.shape)
        both = np.add.reduceat(np.add.reduceat(both, self._groups[0], 1), self._groups[1], 2)
        observed, expected = both.reshape(2, *self.shape[:-1], -1)
        return observed, expected

    def in_record_shape(self, values: Reals) -> Reals:
        return values.reshape(len(self._groups[0]), -1)

    def row_names(self) -> tuple[str, None]:
        return "range of Re α", None

    def posed(self) -> tuple[Problem, Reals]:
        """Return the problem and its counts, which are Poisson if samples may have been lost."""
        noise = Multinomial(1) if self._histogram.is_whole else Poisson()
        return Problem(self, noise), self._histogram.counts.reshape(self.shape)
