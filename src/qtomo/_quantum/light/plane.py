"""The operators of points and bins in phase space, as compiled Born maps.

With α = u + iv, each gives (π/2) W(α) after a Gaussian blur of variance ``blur`` / 4 in u and in v.
A blur of 0 is displaced parity, 1 the Husimi function, and 1 + 2n that with n photons of noise.
"""

import functools
import math

import numpy as np

from ..._core.born import Born, LatticeBorn, PointsBorn
from ..._util import Complexes, Reals, frozen

# The beam splitter's table has the cube of this many numbers.
MAX_PLANE_PHOTONS = 200


@functools.lru_cache(32)
def mixing(dim: int) -> Reals:
    """For each entry (n, m) of a matrix, its n + m + 1 shares in products of Hermite functions.

    They are the amplitudes of |n, m> after a balanced beam splitter. Each comes from both
    |n − 1, m> and |n, m − 1>, which unlike either alone is stable.
    """
    ends = (np.add.outer(np.arange(dim), np.arange(dim)) + 1).cumsum().reshape(dim, dim)
    table, level, roots = np.ones(dim**3), np.ones((1, 1)), np.sqrt(np.arange(2 * dim))
    for total in range(1, 2 * dim - 1):
        # Rows are n, and columns the photons in the first mode.
        up, down, old = roots[: total + 1], roots[total::-1], np.zeros((total + 2, total + 2))
        old[1:-1, 1:-1] = level
        first, second = old[:, :-1] * up, old[:, 1:] * down
        level = up[:, None] * (first + second)[:-1] + down[:, None] * (first - second)[1:]
        level /= total * math.sqrt(2)
        n, a = np.arange(max(0, total - dim + 1), min(total, dim - 1) + 1), np.arange(total + 1)
        signs = 1 - ((total - a) & 2)  # the real plus the imaginary part of i^(total − a)
        table[ends[n, total - n, None] - total - 1 + a] = level[n] * signs
    return frozen(table)


def _recurrence(dim: int, blur: float) -> Reals:
    """Rows (up, down) of f_(a + 1) = up · u · f_a − down · f_(a − 1)."""
    a = np.arange(2 * dim - 1)
    rows: Reals = np.array([np.sqrt(8 / (a + 1)), (1 - blur) * np.sqrt(a / (a + 1))]).T / (1 + blur)
    return rows


def plane_reach(dim: int, blur: float) -> float:
    """The |α| beyond which no state of this dimension gives more than about 1e-20."""
    return math.sqrt(dim) + 5 * math.sqrt(1 + blur)


def axis_functions(dim: int, u: Reals, blur: float = 0) -> Reals:
    """The blurred Hermite functions at these places, (*u.shape, 2 dim − 1)."""
    near = abs(u) < plane_reach(dim, blur)
    u, f = u * near, np.zeros((2 * dim + 1, *u.shape))
    f[1] = near * np.exp(-2 * u**2 / (1 + blur)) / math.sqrt(1 + blur)
    for a, (up, down) in enumerate(_recurrence(dim, blur).tolist(), 1):
        f[a + 1] = up * u * f[a] - down * f[a - 1]
    return np.ascontiguousarray(np.moveaxis(f[1:-1], 0, -1))


def bin_functions(dim: int, edges: Reals, blur: float) -> Reals:
    """Their integrals between these edges, scaled so that a lattice of them gives probabilities."""
    edges = edges.clip(-plane_reach(dim, blur), plane_reach(dim, blur))
    # Every bin is cut into pieces over which four nodes are exact to rounding.
    pieces = np.ceil(np.diff(edges) / (0.06 * math.sqrt(1 + blur))).astype(np.intp).clip(1)
    firsts, width = pieces.cumsum() - pieces, (np.diff(edges) / pieces).repeat(pieces)
    left = edges[:-1].repeat(pieces) + width * (np.arange(len(width)) - firsts.repeat(pieces))
    nodes, masses = _four_nodes()
    values = masses @ axis_functions(dim, left[:, None] + width[:, None] * nodes, blur)
    return np.add.reduceat(values * width[:, None], firsts) * math.sqrt(2 / math.pi)


@functools.cache
def _four_nodes() -> tuple[Reals, Reals]:
    nodes, masses = np.polynomial.legendre.leggauss(4)
    return (nodes + 1) / 2, masses / 2


def lattice_born(rows: Reals, columns: Reals) -> Born:
    """For the functions of each u and of each v. Outcomes run over v fastest."""
    dim = (rows.shape[1] + 1) // 2
    return LatticeBorn(dim, mixing(dim), rows, columns)


def points_born(dim: int, alphas: Complexes, blur: float = 0) -> Born:
    """For points (K,) in any order."""
    squares = alphas.real**2 + alphas.imag**2
    near = squares < plane_reach(dim, blur) ** 2
    factors = near * np.exp(-squares / (1 + blur)) / math.sqrt(1 + blur)
    points = np.array([alphas.real * near, alphas.imag * near, factors])
    return PointsBorn(dim, mixing(dim), points, _recurrence(dim, blur))
