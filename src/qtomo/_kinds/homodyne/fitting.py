"""Maximum likelihood from homodyne samples."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..._engine.engine import Engine, rough_fit
from ..._engine.options import FitOptions, TimeLimit, plain_options
from ..._engine.result import shared_fields
from ..._quantum.light.fock_basis import MAX_PHOTONS
from ..._util import Complexes, InputError
from ..._util.checks import instance, integer, wrong
from ..._util.threads import thread_count
from ..light import noticeable
from .problem import Bins, HomodyneProblem, default_bins
from .record import HomodyneData, scaled_quadratures
from .result import HomodyneFit
from .screening import likely_photons, warn_of_mistakes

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
    """The likeliest state before the detector's loss, ``rho`` (max_photons + 1, max_photons + 1).

    Args:
        max_photons: The top level of the Fock basis. By default it starts from the samples'
            moments, and grows until the top two levels are empty.
        bins: True, or the numbers of (phase, quadrature) bins, fits a histogram, whose operators
            are integrated over each bin. An iteration then takes the same time for any record.

    The other options are those of ``fit``. ``max_time`` covers the whole call, but the gap takes
    a pass over all the samples however short that is.

    >>> data = qt.simulate_homodyne([0, 1], 10**4, efficiency=0.8, seed=1)
    >>> qt.fit_homodyne(data, max_photons=4).rho.diagonal().real.round(1)
    array([0., 1., 0., 0., 0.])
    """
    instance("data", data, HomodyneData)
    options = plain_options(tol, max_iterations, max_time)
    cores, layout = thread_count(threads), _checked_bins(bins)
    limit = TimeLimit(options.max_time)
    if max_photons is not None:
        max_photons = integer("max_photons", max_photons, 1, MAX_PHOTONS)
    warn_of_mistakes(data)
    few, start = _thinned(data, options.max_time), None
    if max_photons is None:
        max_photons, start = _chosen_photons(few, cores, limit)
    dim = 1 + max_photons
    layout = default_bins(dim) if bins is True else layout
    # A histogram's optimum is cheap and close, so it saves most of the passes over the samples.
    rough = layout is None and len(data) > math.prod(default_bins(dim)) // 6
    if not (rough or options.max_time):
        start = None
    elif start is None and (rough or few is not data) and _binnable(few, dim):
        # Fine bins save passes over the samples, which pays only if those are the more numerous.
        coarser = 2 if len(data) < 2 * math.prod(default_bins(dim)) else 1
        start = _binned_state(few, dim, cores, limit, coarser)
    problem = HomodyneProblem(data, dim, layout, start)
    remaining = dataclasses.replace(options, max_time=limit.left())
    solution = Engine(problem, remaining, cores).solve(problem.counts)
    fields = shared_fields(solution) | {"options": options}
    return HomodyneFit(rho=solution.rho, bins=layout, data=data, **fields)


def _thinned(data: HomodyneData, seconds: float | None) -> HomodyneData:
    """As many of the samples as there is time to choose a cut-off and a start from."""
    if seconds is None or len(data) <= (size := int(min(1e4 + 2e5 * seconds, 1e9))):
        return data
    picks = np.random.default_rng(0).integers(len(data), size=size)
    detector = {"efficiency": data.efficiency, "vacuum_variance": data.vacuum_variance}
    return HomodyneData(data.phases[picks], data.quadratures[picks], **detector)


def _checked_bins(bins: object) -> Bins:
    if isinstance(bins, bool):
        return None
    if not isinstance(bins, tuple | list) or len(bins) != 2:
        raise wrong("bins", "True, False or two numbers", bins)
    return integer("bins[0]", bins[0], 1, 2**16), integer("bins[1]", bins[1], 2, 2**16)


def _binnable(data: HomodyneData, dim: int) -> bool:
    return dim <= 128 and bool(abs(scaled_quadratures(data)).max() < math.sqrt(2 * dim) + 10)


def _binned_state(
    data: HomodyneData, dim: int, threads: int, limit: TimeLimit, coarser: int = 1
) -> Complexes:
    phases, places = default_bins(dim)
    problem = HomodyneProblem(data, dim, (phases // coarser, places // coarser))
    options = FitOptions(tol=1.0, max_iterations=2000, max_time=limit.left(0.5))
    return rough_fit(problem, problem.counts, options, threads)[0]


def _chosen_photons(
    data: HomodyneData, threads: int, limit: TimeLimit
) -> tuple[int, Complexes | None]:
    """The cut-off and, if one was fitted on the way, a rough state that has it."""
    if (photons := likely_photons(data)) > _MOST_CHOSEN:
        raise InputError(
            f"the quadratures call for {photons} photons or more; check their scale and "
            f"vacuum_variance, or give max_photons"
        )
    while photons < _MOST_CHOSEN and _binnable(data, photons + 1):
        rho = _binned_state(data, photons + 1, threads, limit)
        # Two levels, since squeezed and cat states leave every other one empty.
        empty = np.diagonal(rho)[-2:].real.sum() < noticeable(len(data)) / 2
        if empty or limit.passed(0.5):
            return photons, rho
        photons += max(2, photons // 4)
        if photons > 3 * likely_photons(data):
            break
    return min(photons, _MOST_CHOSEN), None
