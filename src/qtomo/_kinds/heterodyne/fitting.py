"""Maximum likelihood from heterodyne samples."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..._engine.engine import Engine, rough_fit
from ..._engine.options import FitOptions, TimeLimit, plain_options
from ..._engine.result import shared_fields
from ..._quantum.light.plane import MAX_PLANE_PHOTONS, plane_reach
from ..._util import Complexes, DataWarning, InputError, warn
from ..._util.checks import instance, integer
from ..._util.threads import single_threaded_blas, thread_count
from ..light import resized
from .problem import BinnedProblem, Histogram, SampleProblem, noticeable_in
from .record import HeterodyneData
from .result import HeterodyneFit

_MOST_CHOSEN, _ROUNDS = 100, 12


def fit_heterodyne(
    data: HeterodyneData,
    *,
    max_photons: int | None = None,
    tol: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
) -> HeterodyneFit:
    """The likeliest state before the receiver's noise, ``rho`` (max_photons + 1, max_photons + 1).

    Args:
        max_photons: The top level of the Fock basis. By default it starts from the samples'
            moments, and grows until the top two levels are empty.

    The other options are those of ``fit``. ``max_time`` covers the whole call, but the gap takes
    a pass over all the samples however short that is.

    >>> data = qt.simulate_heterodyne([0, 1], 10**5, noise_photons=0.5, seed=1)
    >>> qt.fit_heterodyne(data, max_photons=3).rho.diagonal().real.round(1)
    array([0., 1., 0., 0.])
    """
    instance("data", data, HeterodyneData)
    options = plain_options(tol, max_iterations, max_time)
    cores, limit = thread_count(threads), TimeLimit(options.max_time)
    if max_photons is not None:
        max_photons = integer("max_photons", max_photons, 1, MAX_PLANE_PHOTONS)
        _require_possible(data, max_photons + 1)
    histogram = Histogram.of(data)
    _warn_if_narrow(data, histogram)
    photons, start = (max_photons, None) if max_photons else _chosen_photons(data, histogram, limit)
    problem: BinnedProblem | SampleProblem
    if data.counts is None:
        if 2 * data.alphas.size > histogram.counts.size and options.max_iterations is None:
            start = _through_bins(data, histogram, photons + 1, start, options.tol, limit)
        problem = SampleProblem(data, photons + 1, start)
    else:
        problem = BinnedProblem(data, histogram, photons + 1, start)
    remaining = dataclasses.replace(options, max_time=limit.left())
    solution = Engine(problem, remaining, cores).solve(problem.counts)
    fields = shared_fields(solution) | {"options": options}
    return HeterodyneFit(rho=solution.rho, data=data, **fields)


def _moments(data: HeterodyneData) -> tuple[float, float]:
    """Of |α|² and of its square."""
    squares = (data.alphas.real**2 + data.alphas.imag**2).clip(0, 1e100)
    mean, second = (np.average(x, weights=data.counts) for x in (squares, squares**2))
    return float(mean), float(second)


def _likely_photons(data: HeterodyneData) -> int:
    """A first cut-off, from the photon number's mean and variance."""
    (first, second), added = _moments(data), 1 + data.noise_photons
    mean = max(first - added, 0)
    pairs = second - 4 * added * mean - 2 * added**2
    return max(3, math.ceil(mean + 3 * math.sqrt(max(pairs + mean - mean**2, 0)) + 2))


def _fewest_levels(data: HeterodyneData) -> tuple[float, float]:
    """That could give the furthest sample, and its size."""
    furthest = float(
        abs(data.alphas if data.counts is None else data.alphas[data.counts > 0]).max()
    )
    return max(furthest - plane_reach(0, 1 + 2 * data.noise_photons), 0) ** 2, furthest


def _require_possible(data: HeterodyneData, dim: int) -> None:
    if (needs := _fewest_levels(data))[0] >= dim:
        raise InputError(
            f"a sample at |α| = {needs[1]:.3g} is impossible with {dim - 1} photons; check the "
            "scale and noise_photons, or remove placeholders"
        )


def _warn_if_narrow(data: HeterodyneData, histogram: Histogram) -> None:
    mean = np.average(data.alphas, weights=data.counts)
    spread = float(_moments(data)[0] - abs(mean) ** 2) / (1 + data.noise_photons)
    samples = data.samples if data.samples > 1.01 else math.inf  # a density has no number
    if histogram.is_whole and spread < 0.99 - 5 / math.sqrt(samples):
        warn(
            f"the samples vary only {spread:.3g} times as much as the vacuum's would, which no "
            "state does; check the scale and noise_photons",
            DataWarning,
        )


def _binned_state(problem: BinnedProblem, tol: float, limit: TimeLimit, share: float) -> Complexes:
    options = FitOptions(tol=tol, max_time=limit.left(share))
    return rough_fit(problem, problem.counts, options)[0]


def _chosen_photons(
    data: HeterodyneData, histogram: Histogram, limit: TimeLimit
) -> tuple[int, Complexes]:
    """The cut-off, and a rough state that has it."""
    if (photons := _likely_photons(data)) > _MOST_CHOSEN:
        raise InputError(
            f"the samples call for {photons:.3g} photons or more; check their scale and "
            "noise_photons, or give max_photons"
        )
    most, start = min(3 * photons, _MOST_CHOSEN), None
    _require_possible(data, most + 1)
    photons = max(photons, int(_fewest_levels(data)[0]))
    while True:
        problem = BinnedProblem(data, histogram, photons + 1, start)
        rho = _binned_state(problem, min(1.0, 1e-4 * data.samples), limit, 0.5)
        # Two levels, since squeezed and cat states leave every other one empty.
        empty = rho.diagonal()[-2:].real.sum() < noticeable_in(data) / 2
        if empty or photons >= most or limit.passed(0.5):
            return photons, rho
        photons = min(photons + max(2, photons // 4), most)
        start = resized(rho, photons + 1)


def _through_bins(
    data: HeterodyneData,
    histogram: Histogram,
    dim: int,
    start: Complexes | None,
    tol: float | None,
    limit: TimeLimit,
) -> Complexes:
    """The samples' optimum, in a few passes over them.

    The cost of fine bins curves almost as theirs does. Each round tilts it to have their gradient
    at the last state, and finds its optimum.
    """
    size = data.alphas.size
    tol = tol or min(0.1, 1e-5 * size)
    problem = BinnedProblem(data, histogram, dim, start)
    exact, binned, counts = SampleProblem(data, dim).born(), problem.born(), problem.counts[0]
    rho, best = _binned_state(problem, 10 * tol, limit, 0.6), math.inf
    for _ in range(_ROUNDS):
        if limit.passed(0.6):
            break
        with single_threaded_blas():
            # The floors keep a sample that the bins all but exclude from taking over.
            pull = exact.apply_adjoint(1 / exact.apply(rho).clip(1e-100))
            own = binned.apply_adjoint(counts / binned.apply(rho).clip(1e-100))
        gap = np.linalg.eigvalsh(pull)[-1] - size
        if gap < best:
            best, start = gap, rho
        if gap < 0.9 * tol or gap > 10 * best:
            break
        problem = BinnedProblem(data, histogram, dim, rho, (own - pull) / size)
        rho = _binned_state(problem, max(0.4 * tol, 0.003 * gap), limit, 0.8)
    return rho if best == math.inf or start is None else start
