"""A homodyne record as a Born map and counts: sample by sample, or in bins.

Each operator is scaled to trace 1. That shifts the log-likelihood by a constant, and keeps far
samples from underflowing.
"""

import math

import numpy as np

from .._assembly import team_for, watch_for
from .._checks import require_size
from .._core.born import Born, HistogramBorn, LossyBorn, QuadratureBorn, unit_grounds
from .._core.solving import Cost, Loss, Method, Objective, Optimiser, Solver, UnitTrace
from .._types import Complexes, Reals
from ..errors import InputError
from ..options import FitOptions
from .fock_basis import loss_amplitudes, reach, wave_functions

Bins = tuple[int, int] | None


def default_bins(dim: int) -> tuple[int, int]:
    """Ten or more to the period of the finest fringe, in phase and in quadrature."""
    return 12 * dim, 24 * dim + 64


def _too_far(x: float, dim: int) -> InputError:
    return InputError(
        f"a quadrature of {abs(x) * math.sqrt(2):.3g} vacuum standard deviations is impossible "
        f"with {dim - 1} photons; check the scale, or remove placeholders"
    )


def _samples(phases: Reals, x: Reals, weights: Reals, dim: int) -> tuple[Born, Reals]:
    grounds = unit_grounds(dim, x)
    if not grounds.all():
        raise _too_far(x[grounds.argmin()], dim)
    return QuadratureBorn(dim, phases, x, grounds), weights


def _binned(
    phases: Reals, x: Reals, weights: Reals, dim: int, bins: tuple[int, int]
) -> tuple[Born, Reals]:
    (rows, columns), edge = bins, float(abs(x).max()) * (1 + 1e-9) + 1e-9
    if edge > min(reach(dim) + 10, 37):
        raise _too_far(edge, dim)
    require_size("the bins' operators", (columns, dim, dim))
    require_size("the bins", bins)
    row = (phases % (2 * math.pi) * (rows / (2 * math.pi))).astype(np.intp) % rows
    column = ((x + edge) * (columns / (2 * edge))).astype(np.intp)
    counts = np.bincount(row * columns + column, weights, rows * columns).reshape(bins)
    # Averaging over the phases that were really used is exact for a few fixed phases too.
    turns, power, turn = np.empty((rows, dim), complex), weights + 0j, np.exp(1j * phases)
    for k in range(dim):
        turns[:, k] = np.bincount(row, power.real, rows) + 1j * np.bincount(row, power.imag, rows)
        power *= turn
    used, width = counts.any(1), 2 * edge / columns
    nodes, masses = np.polynomial.legendre.leggauss(6 + int(2 * width * math.sqrt(2 * dim)))
    places = (np.arange(columns)[:, None] + (nodes + 1) / 2) * width - edge
    psi = (wave_functions(dim, places) * np.sqrt(masses)).swapaxes(0, 1)
    psi /= abs(psi).max((1, 2), keepdims=True)
    overlaps = psi @ psi.swapaxes(1, 2) / (psi**2).sum((1, 2), keepdims=True)
    turns = turns[used]
    turns /= turns[:, :1].real.copy()
    return HistogramBorn(overlaps, turns), np.asarray(counts[used].ravel(), float)


def born_and_counts(
    phases: Reals, x: Reals, weights: Reals, dim: int, efficiency: float, bins: Bins
) -> tuple[Born, Reals]:
    born, counts = (
        _samples(phases, x, weights, dim)
        if bins is None
        else _binned(phases, x, weights, dim, bins)
    )
    return born if efficiency == 1 else LossyBorn(born, loss_amplitudes(dim, efficiency)), counts


def solver_for(born: Born, options: FitOptions, start: Complexes | None, threads: int) -> Solver:
    d = born.dim
    team = team_for(d, born.size * d * d // 8, threads)
    objective = Objective(Cost(born, 1, Loss.POISSON), UnitTrace(d), team)
    optimiser = Optimiser(objective, watch_for(options))
    return Solver(optimiser, None, (born.size,), Method.OPTIMUM, options.tol or 0, start)
