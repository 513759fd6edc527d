"""The operators of several measurements, one after another, in as fast a form as they allow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util import Complexes, Indices, Reals
from .._util.checks import require_size
from .grid import Grid, is_worth_a_product, require_limits, stacked_kron

_RANK_ROUNDING = 1e-13  # of the largest eigenvalue: a smaller one is zero


def kets_of(grid: Grid) -> Complexes | None:
    """Return k for each outcome's operator |k⟩⟨k|, (size, dim), or None if some rank is higher."""
    sites = []
    for site in grid.sites:
        if site.ndim == 3:
            values, vectors = np.linalg.eigh(site)
            if abs(values[:, :-1]).max() > _RANK_ROUNDING * values.max():
                return None
            site = vectors[..., -1] * np.sqrt(values[:, -1:].clip(0))
        sites.append(site)
    require_size("the kets", (grid.size, grid.dim))
    if len(sites) == 1:
        return sites[0][grid.indices()]
    picks = np.unravel_index(grid.indices(), [len(site) for site in sites])
    return stacked_kron(x[pick, None] for x, pick in zip(sites, picks, strict=True))[:, 0]


def joined_product(grids: Sequence[Grid]) -> Grid | None:
    """Return the rows of all grids in one with their subsystems, or None if that would be slow."""
    first = grids[0]
    if any(len(grid.sites) != len(first.sites) for grid in grids):
        return None
    if all(_have_same_sites(grid, first) for grid in grids):
        return Grid(first.sites, np.concatenate([grid.rows for grid in grids]), first.columns)
    if len(first.sites) == 1 or any(grid.dims != first.dims for grid in grids):
        return None
    columns = _digits(first, first.columns)
    if not all(np.array_equal(_digits(grid, grid.columns), columns) for grid in grids):
        return None
    sites, starts = [], []
    for lists in zip(*(grid.site_operators() for grid in grids), strict=True):
        distinct = {operators.tobytes(): operators for operators in lists}
        places = np.cumsum([0, *map(len, distinct.values())])
        start_of = dict(zip(distinct, places, strict=False))
        sites.append(np.concatenate([*distinct.values()]))
        starts.append([start_of[operators.tobytes()] for operators in lists])
    sizes = [len(site) for site in sites]
    if not is_worth_a_product(math.prod(sizes), sum(grid.size for grid in grids)):
        return None
    each = zip(grids, np.transpose(starts), strict=True)
    rows = np.hstack([_digits(grid, grid.rows) + start[:, None] for grid, start in each])
    return Grid(tuple(sites), *(np.ravel_multi_index(tuple(x), sizes) for x in (rows, columns)))


def _have_same_sites(a: Grid, b: Grid) -> bool:
    pairs = zip((*a.sites, a.columns), (*b.sites, b.columns), strict=True)
    return a is b or all(x.shape == y.shape and x.tobytes() == y.tobytes() for x, y in pairs)


def _digits(grid: Grid, entries: Indices) -> Indices:
    """Return which operator of each site these entries have, (sites, entries)."""
    return np.array(np.unravel_index(entries, [len(site) for site in grid.sites]))


def joined_site(
    grids: Sequence[Grid], kets: Sequence[Complexes | None], shape: tuple[int, ...]
) -> Grid:
    """Return all outcomes as one site, for counts of this shape. ``kets`` are from ``kets_of``."""
    d, are_kets = grids[0].dim, all(x is not None for x in kets)
    require_limits(d, math.prod(shape))
    entry = (d,) if are_kets else (d, d)
    require_size("the joined operators", (*shape, *entry))
    each = zip(grids, kets, strict=True)
    tables = [
        (x if are_kets and x is not None else grid.operators()).reshape(len(grid.rows), -1, *entry)
        for grid, x in each
    ]
    if len(shape) == 1:
        return Grid.single(np.concatenate([x.reshape(-1, *entry) for x in tables]), shape)
    return Grid.single(_padded_rows(tables, shape[1]).reshape(-1, *entry), shape)


def joined_tables(tables: Sequence[Reals], shape: tuple[int, ...]) -> Reals:
    """Return one array from each measurement, such as its counts, in their joined shape."""
    return np.concatenate(tables, None) if len(shape) == 1 else _padded_rows(tables, shape[1])


def _padded_rows(tables: Sequence[NDArray[Any]], width: int) -> NDArray[Any]:
    """Return the rows of all tables, with zeros after those that have fewer outcomes."""
    return np.concatenate([
        x if x.shape[1] == width
        else np.pad(x, [(0, 0), (0, width - x.shape[1]), *[(0, 0)] * (x.ndim - 2)])
        for x in tables
    ])  # fmt: skip
