"""A homodyne record as a Problem: sample by sample, or in bins.

Each operator is scaled to trace 1. That shifts the log-likelihood by a constant, and keeps far
samples from underflowing.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._core.born import Born, HistogramBorn, LossyBorn, QuadratureBorn, unit_grounds
from ..._core.sampling import Sampler
from ..._core.solving import Cost
from ..._engine.problem import Problem, Redraw
from ..._quantum.light.fock_basis import loss_amplitudes, reach, wave_functions
from ..._quantum.light.photons import attenuate
from ..._quantum.traits import Traits
from ..._util import Complexes, Flags, InputError, Reals
from ..._util.checks import require_size
from ..light import full_top, noticeable
from .histograms import histograms
from .record import HomodyneData, scaled_quadratures
from .screening import coarse_bins, missing_phases
from .simulation import QuadratureSampler

Bins: TypeAlias = tuple[int, int] | None
_Operators: TypeAlias = tuple[Callable[[], Born], Reals]  # what makes the Born map, and the counts
_FEWEST_SAMPLES, _ENOUGH_SAMPLES = 100, 20_000  # in a thinned repeat


def default_bins(dim: int) -> tuple[int, int]:
    """Ten or more to the period of the finest fringe, in phase and in quadrature."""
    return 12 * dim, 24 * dim + 64


def _too_far(x: float, dim: int) -> InputError:
    return InputError(
        f"a quadrature of {abs(x) * math.sqrt(2):.3g} vacuum standard deviations is impossible "
        f"with {dim - 1} photons; check the scale, or remove placeholders"
    )


def _samples(phases: Reals, x: Reals, weights: Reals, dim: int) -> _Operators:
    grounds = unit_grounds(dim, x)
    if not grounds.all():
        raise _too_far(x[grounds.argmin()], dim)
    return functools.partial(QuadratureBorn, dim, phases, x, grounds), weights


def _binned(phases: Reals, x: Reals, weights: Reals, dim: int, bins: tuple[int, int]) -> _Operators:
    (rows, columns), edge = bins, float(abs(x).max()) * (1 + 1e-9) + 1e-9
    if edge > min(reach(dim) + 10, 37):
        raise _too_far(edge, dim)
    require_size("the bins' operators", (columns, dim, dim))
    require_size("the bins", bins)
    row = (phases % (2 * math.pi) * (rows / (2 * math.pi))).astype(np.intp) % rows
    column = ((x + edge) * (columns / (2 * edge))).astype(np.intp)
    counts = np.bincount(row * columns + column, weights, rows * columns).reshape(bins)
    # Averaging over the phases that were really used is exact for a few fixed phases too.
    order = np.argsort(row.astype(np.uint16), kind="stable")
    firsts = np.flatnonzero(np.diff(row[order], prepend=-1))
    turns, power = np.zeros((rows, dim), complex), weights[order] + 0j
    turn, filled = np.exp(1j * phases[order]), row[order[firsts]]
    for k in range(dim):
        turns[filled, k] = np.add.reduceat(power, firsts)
        power *= turn
    used, width = counts.any(1), 2 * edge / columns
    nodes, masses = np.polynomial.legendre.leggauss(6 + int(2 * width * math.sqrt(2 * dim)))
    places = (np.arange(columns)[:, None] + (nodes + 1) / 2) * width - edge
    psi = (wave_functions(dim, places) * np.sqrt(masses)).swapaxes(0, 1)
    psi /= abs(psi).max((1, 2), keepdims=True)
    overlaps = psi @ psi.swapaxes(1, 2) / (psi**2).sum((1, 2), keepdims=True)
    turns = turns[used]
    turns /= turns[:, :1].real.copy()
    return functools.partial(HistogramBorn, overlaps, turns), np.asarray(
        counts[used].ravel(), float
    )


class HomodyneProblem(Problem):
    """One multinomial row: the samples, each counted as often as its weight, or their bins."""

    statistics = "multinomial"
    slow = True
    counts: Reals
    _data: HomodyneData
    _bins: Bins
    _ideal: Callable[[], Born]
    _drawn: tuple[Reals, Reals, Reals]

    def __init__(
        self,
        data: HomodyneData,
        dim: int,
        bins: Bins,
        start: Complexes | None = None,
        repeat: tuple[Reals, Reals, Reals] | None = None,
    ) -> None:
        """A ``repeat`` of the experiment gives its own phases, scaled quadratures and weights."""
        drawn = repeat or (data.phases, scaled_quadratures(data), np.ones(len(data)))
        ideal, counts = _samples(*drawn, dim) if bins is None else _binned(*drawn, dim, bins)
        self._set(dim=dim, shape=(1, len(counts)), start=start, counts=counts[None])
        self._set(_data=data, _bins=bins, _ideal=ideal, _drawn=drawn)

    def born(self, whitening: Complexes | None = None) -> Born:
        born, efficiency = self._ideal(), self._data.efficiency
        return born if efficiency == 1 else LossyBorn(born, loss_amplitudes(self.dim, efficiency))

    def inversion(self, cost: Cost, whitening: Complexes | None) -> None:
        return None

    def work(self) -> int:
        return self.shape[1] * self.dim**2 // 8

    def undetermined(self, measured: Flags | None) -> str | None:
        coarse = self._bins and coarse_bins(self._data, self.dim, *self._bins)
        return missing_phases(self._data.phases, self.dim) or coarse or None

    def doubt(self, counts: Reals, intensity: float, rho: Complexes) -> str | None:
        return full_top(rho, noticeable(len(self._data)), "the scale and the efficiency")

    def wrapper(self) -> Traits:
        return Traits(vacuum_variance=self._data.vacuum_variance)

    def tabled(self, counts: Reals, intensity: float, rho: Complexes) -> tuple[Reals, Reals]:
        return histograms(*self._drawn[:2], attenuate(rho, self._data.efficiency), len(self._data))

    @property
    def surplus(self) -> float:
        return max(len(self._data) / _ENOUGH_SAMPLES, 1)

    def row_names(self) -> tuple[str, None]:
        return "range of phases", None

    def redraw(self, rho: Complexes, observed: bool, excess: float) -> Redraw:
        """New quadratures at the same phases or, for the observed ones, new weights.

        For an excess of variance there are so many times fewer.
        """
        data, d, size = self._data, self.dim, len(self._data)
        kept = max(round(size / excess), min(size, _FEWEST_SAMPLES))
        shares = np.full(size, kept / size)
        sampler = Sampler(size, shares) if observed else QuadratureSampler(rho, data.efficiency)
        start = 0.999 * rho + 0.001 * np.eye(d) / d

        def draw(key: int, index: int) -> tuple[Problem, Reals]:
            if isinstance(sampler, Sampler):
                used = (weights := sampler.draw(key, index, 1)[0]) > 0
                repeat = data.phases[used], scaled_quadratures(data)[used], weights[used]
            else:
                phases = data.phases
                if kept < size:
                    phases = np.random.default_rng([key, index]).choice(phases, kept, replace=False)
                repeat = phases, sampler.draw(phases, key, index), np.ones(kept)
            problem = HomodyneProblem(data, d, self._bins, start, repeat)
            return problem, problem.counts

        return draw
