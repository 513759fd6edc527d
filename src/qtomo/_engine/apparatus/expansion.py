"""The Taylor expansion that stands for an apparatus inside the compiled solver.

The apparatus is a Python function, which the core cannot call. So it is evaluated at a few points,
and the core interpolates the *coefficients* of its operators, as _core/apparatus/expansion.pxi
defines them. All parameters here are in units of their prior widths.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.apparatus import ExpandedBorn, ket_coefficients
from ..._core.measures import square_roots
from ..._experiment.grid import Grid
from ..._util import Complexes, Indices, InputError, Reals
from ..._util.checks import require_size

Grids: TypeAlias = Callable[[Reals], list[Grid]]  # gives the operators at each row of parameters

# The second-order expansion passes through points this many standard deviations from the fit. Those
# of Gauss-Hermite quadrature make its mean squared error least.
_NODE = math.sqrt(3)
# So many of the least certain combinations get terms of second order, whose number grows as the
# square. It covers the frames of two or three qubits.
_CURVED_AXES = 8
_LEAST_SPREAD = 1e-3  # Closer points would leave too few digits for a second difference.
_SHRINKINGS = 3  # times that the points move closer in, if the apparatus refuses one of them


class Layout(NamedTuple):
    """How the coefficients make up the operators, as the first arguments of ExpandedBorn."""

    shapes: tuple[tuple[int, int, int], ...]
    rows: Indices
    columns: Indices

    def equals(self, other: "Layout") -> bool:
        return self.shapes == other.shapes and all(map(_same, self[1:], other[1:]))


class Expansion(NamedTuple):
    """The coefficients near ``centre``. The fields are as for ``ExpandedBorn.expand``."""

    layout: Layout
    centre: Reals
    value: Reals
    slopes: Reals
    axes: Reals
    curvature: Reals

    def largest_change(self) -> float:
        """Return the most that a prior width changes a site's probabilities, as a share of each.

        That is twice the root mean square of the change in its operators' factors.
        """
        largest, first = 0.0, 0
        for count, levels, rank in self.layout.shapes if len(self.slopes) else ():
            part = self.slopes[:, first : (first := first + count * (2 * levels * rank + 1))]
            factors = part.reshape(len(part), count, -1)[..., :-1]
            largest = max(largest, np.einsum("pki,pki->p", factors, factors).max() / count)
        return 2 * math.sqrt(largest)

    def born(self, strength_unit: float) -> ExpandedBorn:
        """Return a new Born map of this expansion."""
        born = ExpandedBorn(*self.layout, len(self.centre), strength_unit)
        born.expand(*self[1:])
        return born


def _same(a: Indices, b: Indices) -> bool:
    return a is b or np.array_equal(a, b)


def _in_order_of(first: Grid, grid: Grid) -> list[Complexes] | None:
    """Return a product's sites with their operators in the order of another's, if there is one."""
    is_alike = [site.shape for site in grid.sites] == [site.shape for site in first.sites]
    if is_alike and _same(grid.rows, first.rows) and _same(grid.columns, first.columns):
        return list(grid.sites)
    if [site.shape[1:] for site in grid.sites] != [site.shape[1:] for site in first.sites]:
        return None
    sizes = [[len(site) for site in x.sites] for x in (first, grid)]
    sites = []
    picks = (
        np.unravel_index(x.indices(), size) for x, size in zip((first, grid), sizes, strict=True)
    )
    for site, size, wanted, found in zip(grid.sites, sizes[0], *picks, strict=True):
        source = np.zeros(size, np.intp)
        source[wanted] = found
        if not np.array_equal(source[wanted], found):
            return None
        sites.append(site[source])
    return sites


def _stacked_sites(grids: list[Grid]) -> tuple[Grid, list[Complexes]]:
    """Return a grid whose layout suits them all, and each of its sites for all of them."""
    if all(len(grid.sites) == 1 and grid.sites[0].ndim == 2 for grid in grids):
        sites = [np.array([grid.sites[0].take(grid.indices(), 0) for grid in grids], complex)]
    else:
        for first in (grids[0], grids[-1]):  # the nominal one may have merged equal operators
            each = [_in_order_of(first, x) for x in grids] if len(first.sites) > 1 else [None]
            if all(each):
                return first, [np.array(x) for x in zip(*each, strict=True)]
        require_size(
            "the operators of the apparatus", (len(grids), grids[0].size, grids[0].dim ** 2)
        )
        sites = [np.array([grid.operators() for grid in grids])]
    return Grid.single(sites[0][0], (len(grids[0].rows), len(grids[0].columns))), sites


def _site_coefficients(site: Complexes) -> Reals:
    """Return the coefficients (points, operators, any) of kets or operators at several points."""
    if site.ndim == 3:
        return ket_coefficients(site.view(float))
    traces = site.trace(0, 2, 3).real
    scaled = site / traces.clip(1e-300)[..., None, None]
    factors = square_roots(scaled.reshape(-1, *site.shape[2:])).reshape(*traces.shape, -1)
    if np.isnan(factors).any():
        raise InputError("the operators of the apparatus must be positive")
    return np.concatenate([factors.view(float), traces[..., None]], -1)


def coefficients(grids: list[Grid]) -> tuple[Layout, Reals]:
    """Return a layout for these operators, and the coefficients of each in a row."""
    grid, sites = _stacked_sites(grids)
    if len(sites) == 1:
        require_size("the operators of the apparatus", (2, grid.size, grid.dim**2), 8)
    shapes = tuple((x.shape[1], x.shape[2], x.shape[2] if x.ndim == 4 else 1) for x in sites)
    parts = [_site_coefficients(x).reshape(len(grids), -1) for x in sites]
    return Layout(shapes, grid.rows, grid.columns), np.concatenate(parts, 1)


def first_order(grids_at: Grids, centre: Reals, here: Grid, step: float) -> Expansion:
    """Return the linear expansion about a point whose operators are ``here``, by forward steps."""
    n = len(centre)
    steps = np.where(centre > 0, -step, step)  # toward where it is known to be valid
    layout, rows = coefficients([here, *grids_at(centre + np.diag(steps))] if n else [here])
    slopes = (rows[1:] - rows[0]) / steps[:, None]
    return Expansion(layout, centre, rows[0], slopes, np.empty((0, n)), np.empty(0))


def recentred(linear: Expansion, old: Grid, centre: Reals, here: Grid) -> Expansion | None:
    """Return the slopes that were taken at ``old`` with the exact value at another point.

    Return None if the operators there have another layout.
    """
    layout, rows = coefficients([old, here])
    return linear._replace(centre=centre, value=rows[1]) if layout.equals(linear.layout) else None


def second_order(grids_at: Grids, centre: Reals, here: Grid, covariance: Reals) -> Expansion:
    """Return an expansion that holds over the scatter of the fitted parameters.

    It takes two points along each principal axis of their covariance, and two for each pair of the
    longest axes.
    """
    if not (n := len(centre)):
        return first_order(grids_at, centre, here, 1)
    variances, vectors = np.linalg.eigh(covariance)
    steps = (_NODE * np.sqrt(variances.clip(_LEAST_SPREAD**2)) * vectors).T[::-1]
    m = min(n, _CURVED_AXES)
    pairs = [*itertools.combinations(range(m), 2)]
    between = np.array([steps[a] + steps[b] for a, b in pairs]).reshape(-1, n) / math.sqrt(2)
    for attempt in range(_SHRINKINGS + 1):
        points = np.concatenate([steps, between])
        try:
            grids = grids_at(centre + np.concatenate([points, -points]))
            break
        except InputError:
            if attempt == _SHRINKINGS:
                raise
            steps, between = steps / 4, between / 4
    layout, rows = coefficients([here, *grids])
    ahead, behind = np.split(rows[1:] - rows[0], 2)
    bends, curvature = ahead + behind, np.zeros((m, m, rows.shape[1]))
    curvature[range(m), range(m)] = bends[:m]
    for (a, b), bend in zip(pairs, bends[n:], strict=True):
        curvature[a, b] = curvature[b, a] = bend - (bends[a] + bends[b]) / 2
    duals = steps / (steps * steps).sum(1, keepdims=True)
    slopes = duals.T @ (ahead - behind)[:n] / 2
    return Expansion(layout, centre, rows[0], slopes, duals[:m], curvature)
