"""Maximum likelihood from homodyne samples."""

import math
import reprlib

import numpy as np

from .._checks import integer, warn
from .._running import attended, report
from .._threads import thread_count
from .._types import Complexes
from ..errors import DataWarning, IncompleteWarning, InputError
from ..options import FitOptions
from .data import HomodyneData, require_record
from .fock_basis import MAX_PHOTONS
from .likelihood import Bins, born_and_counts, default_bins, solver_for
from .results import HomodyneFit
from .screening import likely_photons, missing_phases, warn_of_mistakes

_MOST_CHOSEN = 150


def fit_homodyne(
    data: HomodyneData,
    *,
    max_photons: int | None = None,
    tol: float | None = None,
    bins: bool | tuple[int, int] = False,
    threads: int | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
) -> HomodyneFit:
    """The state, before the detector's loss, that makes the samples likeliest.

    Args:
        max_photons: The top level of the Fock basis. By default it starts from the samples'
            moments, and grows until the top two levels are empty.
        bins: True, or the numbers of (phase, quadrature) bins, fits a histogram, whose operators
            are integrated over each bin. An iteration then takes the same time for any record.

    The other options are those of ``fit``.
    """
    require_record(data)
    options = FitOptions.checked(
        2, "mle", "poisson", "auto", None, None, tol, None, max_iterations, max_time
    )
    cores, layout = thread_count(threads), _checked_bins(bins)
    if max_photons is not None:
        max_photons = integer("max_photons", max_photons, 1, MAX_PHOTONS)
    warn_of_mistakes(data)
    dim = 1 + (max_photons or _chosen_photons(data, cores))
    layout = default_bins(dim) if bins is True else layout
    # A histogram's optimum is cheap and close, so it saves most of the passes over the samples.
    rough = layout is None and len(data) > math.prod(default_bins(dim)) // 6
    start = _rough_fit(data, dim, cores) if rough and _binnable(data, dim) else None
    born, counts = born_and_counts(
        data.phases, data._x, np.ones(len(data)), dim, data.efficiency, layout
    )
    solver = solver_for(born, options, start, cores)
    with attended(solver):
        status, rho, gap, reached, _, iterations, *_ = solver.fit(counts)
    report(status, gap)
    if missing := missing_phases(data.phases, dim):
        warn(missing, IncompleteWarning)
    if rho[-1, -1].real > _noticeable(data):
        warn(
            f"the top level, {dim - 1} photons, is populated ({rho[-1, -1].real:.2g}): "
            "raise max_photons, or check the scale and the efficiency",
            DataWarning,
        )
    return HomodyneFit(
        rho=rho, gap=gap, tol=reached, converged=not status, iterations=iterations,
        undetermined=missing, bins=layout, data=data, options=options,
    )  # fmt: skip


def _checked_bins(bins: object) -> Bins:
    if isinstance(bins, bool):
        return None
    if not isinstance(bins, tuple | list) or len(bins) != 2:
        raise InputError(f"bins must be True, False or two numbers, got {reprlib.repr(bins)}")
    return integer("bins[0]", bins[0], 1, 2**16), integer("bins[1]", bins[1], 2, 2**16)


def _noticeable(data: HomodyneData) -> float:
    """A population that chance alone seldom puts in an empty level."""
    return max(2e-3, 0.5 / math.sqrt(len(data)))


def _binnable(data: HomodyneData, dim: int) -> bool:
    return dim <= 128 and bool(abs(data._x).max() < math.sqrt(2 * dim) + 10)


def _rough_fit(data: HomodyneData, dim: int, threads: int) -> Complexes:
    born, counts = born_and_counts(
        data.phases, data._x, np.ones(len(data)), dim, data.efficiency, default_bins(dim)
    )
    solver = solver_for(born, FitOptions(tol=1.0, max_iterations=2000), None, threads)
    with attended(solver):
        status, rho, gap, *_ = solver.fit(counts)
    if math.isnan(gap):
        report(status, gap)
    return rho


def _chosen_photons(data: HomodyneData, threads: int) -> int:
    if (photons := likely_photons(data)) > _MOST_CHOSEN:
        raise InputError(
            f"the quadratures call for {photons} photons or more; check their scale and "
            f"vacuum_variance, or give max_photons"
        )
    while photons < _MOST_CHOSEN and _binnable(data, photons + 1):
        rho = _rough_fit(data, photons + 1, threads)
        # Two levels, since squeezed and cat states leave every other one empty.
        if np.diagonal(rho)[-2:].real.sum() < _noticeable(data) / 2:
            break
        photons += max(2, photons // 4)
        if photons > 3 * likely_photons(data):
            break
    return min(photons, _MOST_CHOSEN)
