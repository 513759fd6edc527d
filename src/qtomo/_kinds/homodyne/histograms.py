"""Coarse histograms of a homodyne record and of a state, which test the one against the other."""

import math

import numpy as np

from ..._quantum.light.fock_basis import harmonics, reach
from ..._util import Complexes, Reals


def histograms(phases: Reals, x: Reals, detected: Complexes, size: int) -> tuple[Reals, Reals]:
    """The observed and the expected counts, (ranges of phase, bins), for the state after loss.

    Their shape suits a record of this size. A range's bins hold about equally many of its samples.
    Their edges lie midway between two values that occur, so that the steps of a digitiser do not
    look like a misfit.
    """
    rows = min(max(round(size**0.25), 1), 16)
    bins = min(max(round(2 * size**0.25), 2), 32)
    d, edge = len(detected), reach(len(detected))
    grid = np.linspace(-edge, edge, max(2048, 64 * d) + 1)
    masses = harmonics(detected, (grid[1:] + grid[:-1]) / 2) * (grid[1] - grid[0])
    below = np.concatenate([np.zeros((1, d)), masses.cumsum(0)])
    # Half a turn mirrors the quadrature, and the offset keeps round phases off the borders.
    halves, folded = np.divmod(phases + 0.01, math.pi)
    x, folded = np.where(halves % 2, -x, x), folded - 0.01
    ranges = np.minimum(((folded + 0.01) * (rows / math.pi)).astype(np.intp), rows - 1)
    observed, expected = [], []
    for row in np.unique(ranges):
        values, turn = np.sort(x[ranges == row]), np.exp(1j * folded[ranges == row])
        turns, power = np.empty(d, complex), np.ones_like(turn)
        for k in range(d):
            turns[k] = power.sum()
            power *= turn
        ends = values.searchsorted(values[np.arange(1, bins) * len(values) // bins])
        edges = np.where(ends > 0, (values[ends] + values[ends - 1]) / 2, -edge)
        cumulative = np.interp(edges, grid, (below @ turns).real)
        observed.append(np.diff(ends, prepend=0, append=len(values)))
        expected.append(np.diff(cumulative, prepend=0, append=len(values)).clip(0))
    return np.array(observed, float), np.array(expected)
