"""Signs that a record is not what it claims to be, and what it says of the photon number."""

import math

import numpy as np

from ..._util import DataWarning, Reals, warn
from .record import HomodyneData, scaled_quadratures


def warn_of_mistakes(data: HomodyneData) -> None:
    for doubt in (_about_phases(data.phases), _about_quadratures(data)):
        if doubt:
            warn(doubt, DataWarning)


def _about_phases(phases: Reals) -> str | None:
    sizes = abs(phases)
    largest = sizes.max()
    if largest > 100:
        repeats, rest = np.count_nonzero(sizes == largest), sizes[sizes < largest]
        if largest > 20 * rest.max(initial=18) and repeats:
            return (
                f"{repeats} phases are {phases[sizes.argmax()]:g}, which looks like a placeholder; "
                "they are taken literally, so remove those samples"
            )
    if 4 * math.pi + 0.1 < largest <= 720.5:
        halves = phases[:1000] * 2
        if (halves == halves.round()).all() or any(
            0.9 * full <= largest <= 1.005 * full for full in (180, 360)
        ):
            return f"the phases reach {largest:g} and look like degrees; they must be in radians"
    return None


def _about_quadratures(data: HomodyneData) -> str | None:
    x = scaled_quadratures(data)
    sizes = abs(x)
    if sizes.max() > 6 + 4 * (usual := np.quantile(sizes[:: 1 + len(x) // 20000], 0.9)):
        return (
            f"{np.count_nonzero(sizes > 6 + 4 * usual)} quadratures, such as "
            f"{data.quadratures[sizes.argmax()]:g}, lie far from the rest, as placeholders do"
        )
    if _gaps(data.phases).max() < 1.6:
        # <x²> at two phases a right angle apart sums to at least twice the vacuum's.
        squares = x**2
        angles = (data.phases % math.pi * (6 / math.pi)).astype(np.intp)
        counts = np.bincount(angles)
        most = (np.bincount(angles, squares)[counts > 0] / counts[counts > 0]).max()
        if most < 0.5 * (0.95 - 5 / math.sqrt(len(x))):
            return (
                f"the quadratures vary at most {2 * most:.2g} times as much as the vacuum at any "
                f"phase, which no state does; check the scale and vacuum_variance="
                f"{data.vacuum_variance:g}"
            )
    if (photons := np.mean(x**2) - 0.5) > 100:
        return f"the quadratures imply {photons:.3g} photons; check the scale (see calibrate)"
    return None


def _gaps(phases: Reals) -> Reals:
    angles = np.sort(phases % math.pi)
    return np.diff(angles, append=angles[0] + math.pi)


def missing_phases(phases: Reals, dim: int) -> str | None:
    """A sentence on the phases, if they cannot fix a state of this dimension."""
    gaps = _gaps(phases)
    if (distinct := np.count_nonzero(gaps > 1e-6)) < dim:
        return (
            f"there are {distinct} distinct phases (modulo pi), too few for {dim - 1} photons: "
            f"{dim} are needed for the estimate to be unique"
        )
    if dim > 2 and gaps.max() > math.pi / 2 + 1e-6:
        return f"too few phases: none lies in a range of {gaps.max():.2f} radians (modulo pi)"
    return None


def coarse_bins(data: HomodyneData, dim: int, rows: int, columns: int) -> str | None:
    """A sentence on the bins, if they blur what a state of this dimension may hold."""
    # Opposite bins of phase measure the same, and the finest fringe has a period of π / √(2 dim).
    width = 2 * abs(scaled_quadratures(data)).max() / columns
    if (rows if rows % 2 else rows // 2) >= dim and width <= math.pi / math.sqrt(2 * dim):
        return None
    return (
        f"bins of {rows} phases and {columns} quadratures are too coarse for {dim - 1} photons, so "
        "the estimate is not unique; take more, or bins=True"
    )


def likely_photons(data: HomodyneData) -> int:
    """A first cut-off, from the photon number's mean and variance before the loss."""
    x, eta = scaled_quadratures(data), data.efficiency
    second, fourth = np.mean(x**2), np.mean(x**4)
    mean = max(second - 0.5, 0) / eta
    pairs = (fourth / 1.5 - 2 * second + 0.5) / eta**2
    return max(3, math.ceil(mean + 3 * math.sqrt(max(pairs + mean - mean**2, 0)) + 2))
