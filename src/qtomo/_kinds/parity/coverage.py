"""Checks of a parity fit: whether its points fix the state and cover it, and its residuals."""

import math

import numpy as np

from ..._core.measures import wigner_grid
from ..._experiment.grid import from_real_coordinates
from ..._quantum.light.plane import points_born
from ..._util import Caveat, Complexes, Reals
from .points import Points

# Completeness is tested on a number of Fock levels in this range. Points that lie on too few lines
# or rings fail that test by the upper end, and a larger test would be slow.
_FEWEST_LEVELS, _MOST_LEVELS = 6, 16
_OUTSIDE = 0.02  # This share of ∫W² may lie beyond the points.
# Below this condition number, W at the points also fixes W beyond them.
_MAX_CONDITION_NUMBER = 30
_GRID_POINTS = 21  # W is integrated on so many points along each axis, and two more for each level.
# The other limits are rules of thumb too, set wide so that only a clear fault passes them.
_SINGULAR = 3e-7  # the inverse condition number below which rounding hides whether it is 0
# The error of ∫W, and the correlation of neighbouring residuals, may be this much plus so many
# standard errors. The correlation is found from about so many points.
_INTEGRAL_ERROR, _INTEGRAL_SIGMAS = 0.04, 3
_CORRELATION, _CORRELATION_SIGMAS, _CORRELATED_POINTS = 0.2, 5, 2000
# The condition number uses the points out to |α| = √dim plus this, and so many for each parameter.
_NEAR_MARGIN, _POINTS_PER_PARAMETER = 1.5, 4
_DIRECTIONS = np.exp(0.25j * math.pi * np.arange(8)).view(float).reshape(8, 2)


def _conditioning(alphas: Complexes, dim: int) -> float:
    """Return the least singular value of the operators over the largest, for some of the points."""
    near = alphas[abs(alphas) < math.sqrt(dim) + _NEAR_MARGIN]
    if len(near) < dim * dim - 1:
        return 0
    if len(near) > _POINTS_PER_PARAMETER * dim * dim:
        near = np.random.default_rng(0).choice(
            near, _POINTS_PER_PARAMETER * dim * dim, replace=False
        )
    basis = from_real_coordinates(np.eye(dim * dim).reshape(-1, dim, dim))
    rows = np.array([*map(points_born(dim, near).apply, basis)]).T
    gram = rows.T @ rows
    gram[:: dim + 1, :: dim + 1] += gram.trace() / dim**3  # the trace is known
    values = np.linalg.eigvalsh(gram)
    return math.sqrt(max(values[0], 0) / max(values[-1], 1e-300))


def left_open(points: Points, dim: int) -> str | None:
    """Return a sentence on the points, if they cannot fix a state of this dimension."""
    # Along each axis W is a Gaussian times a polynomial of degree 2 dim − 2.
    if points.axes and min(map(len, points.axes)) >= 2 * dim - 1:
        return None
    lead = "the points leave the state undetermined"
    if points.distinct < dim * dim - 1:
        return (
            f"{lead}: {points.distinct} cannot fix the {dim * dim - 1} parameters of {dim - 1} "
            "photons; measure more, or lower max_photons"
        )
    # Levels far beyond the points are held empty by positivity, and `beyond_reach` watches them.
    levels = min(dim, _MOST_LEVELS, max(_FEWEST_LEVELS, int(abs(points.alphas).max() ** 2 / 2)))
    if _conditioning(points.alphas, levels) > _SINGULAR:
        return None
    return (
        f"{lead}, even up to {levels - 1} photons: they lie on too few lines or rings, "
        "or do not reach far enough"
    )


def beyond_reach(alphas: Complexes, rho: Complexes) -> Caveat | None:
    """Return a caveat if a part of this fit lies where nothing was measured."""
    edge = math.sqrt(len(rho)) + 1
    axis = np.linspace(-edge, edge, _GRID_POINTS + 2 * len(rho))
    squares = wigner_grid(rho[None], math.sqrt(2) * axis, math.sqrt(2) * axis, False, int)[0] ** 2
    # The points' hull, as seen along eight directions, with a margin of half a step.
    hull = (_DIRECTIONS @ alphas.view(float).reshape(-1, 2).T).max(1) + (axis[1] - axis[0]) / 2
    places = (axis + 1j * axis[:, None]).view(float).reshape(-1, 2)
    share = squares @ (hull[:, None] < _DIRECTIONS @ places.T).any(0) / squares.sum()
    if share <= _OUTSIDE:
        return None
    if len(rho) <= _MOST_LEVELS and _conditioning(alphas, len(rho)) > 1 / _MAX_CONDITION_NUMBER:
        return None
    return Caveat(
        "limited_reach",
        f"the points do not reach far enough: {100 * share:.0f} % of the fit's Wigner function "
        "(by its square) lies beyond them, where it is a guess. Measure further out, or check the "
        "contrast and the scale of alpha",
    )


def missing_weight(points: Points, parities: Reals, errors: Reals, dim: int) -> Caveat | None:
    """Return a caveat if the integral of W over a fine grid is far from 1."""
    if points.axes is None or min(map(len, points.axes)) < 2:
        return None
    # The finest fringes of such a state have a period of about π / (2√dim). A coarser grid could
    # alias them.
    if max(np.diff(x).max() for x in points.axes) > math.pi / (2 * math.sqrt(dim) + 2):
        return None
    areas = np.outer(*map(np.gradient, points.axes)).ravel() * (2 / math.pi)
    total, error = float(areas @ parities), float(np.linalg.norm(areas * errors))
    if abs(total - 1) < _INTEGRAL_ERROR + _INTEGRAL_SIGMAS * error:
        return None
    return Caveat(
        "not_normalised",
        f"the Wigner function integrates to {total:.2f} ± {error:.2f} over the grid, and not to 1: "
        "the contrast, the offset or the scale of alpha is wrong, or the points "
        "do not reach far enough",
    )


def smooth_residuals(alphas: Complexes, residuals: Reals) -> Caveat | None:
    """Return a caveat if the residuals of neighbouring points are correlated, unlike noise."""
    from scipy.spatial import KDTree  # deferred: only records without errors need it

    places, step = alphas.view(float).reshape(-1, 2), 1 + len(alphas) // _CORRELATED_POINTS
    near = np.asarray(KDTree(places).query(places[::step], 2)[1])
    correlation = np.mean(residuals[near].prod(1)) / np.mean(residuals**2)
    if correlation < _CORRELATION + _CORRELATION_SIGMAS / math.sqrt(len(near)):
        return None
    return Caveat(
        "correlated_residuals",
        f"the residuals of neighbouring points are alike (correlation {correlation:.2f}), so they "
        "are no noise: check the contrast, the offset, the scale of alpha and max_photons",
    )
