"""Least squares over states from displaced parity, with its cut-off and its noise."""

from __future__ import annotations

import dataclasses
import math

from ..._engine.engine import Engine, rough_fit
from ..._engine.options import FitOptions, TimeLimit, plain_options
from ..._engine.result import Optimum, shared_fields
from ..._quantum.light.plane import MAX_PLANE_PHOTONS
from ..._uncertainty.freedom import degrees_of_freedom, parameters_spent
from ..._util import Complexes, DataWarning, InputError, warn
from ..._util.checks import choice, instance, integer, number, wrong
from ..._util.threads import single_threaded_blas, thread_count
from ..light import resized
from .points import Points
from .problem import ParityProblem
from .readout import Ladder, Readout
from .record import ParityData
from .result import ParityFit

PARITY_METHODS = ("mle", "linear", "projected")
_MOST_CHOSEN = 100  # levels
_BEST = FitOptions()


def fit_wigner(
    data: ParityData,
    *,
    max_photons: int | None = None,
    contrast: float | str = 1,
    offset: float | str = 0,
    method: str = "mle",
    tol: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
) -> ParityFit:
    """The state ``rho`` (max_photons + 1, max_photons + 1) whose parities are nearest the data.

    Args:
        max_photons: The top level of the Fock basis. By default levels are dropped, from as many
            as the points could fix, for as long as the data do not miss them.
        contrast, offset: The values are  contrast · parity + offset. Each is a number, or "fit"
            to find it from the values, which must then cover the whole state.
        method: "mle", which is weighted least squares over states; "linear", without weights and
            without positivity; or "projected", the state nearest to that.

    The other options are those of ``fit``. ``tol`` is by default 0.001, or up to 0.1 for very
    precise values. ``max_time`` covers the whole call.

    >>> axis = np.linspace(-3, 3, 25)
    >>> data = qt.simulate_parity([0, 1], axis + 1j * axis[:, None], 10**4, contrast=0.8, seed=1)
    >>> fit = qt.fit_wigner(data, contrast="fit")
    >>> round(fit.contrast, 1), round(qt.fidelity(fit, [0, 1]), 1)
    (0.8, 1.0)
    """
    instance("data", data, ParityData)
    method = choice("method", method, PARITY_METHODS)
    options = plain_options(tol, max_iterations, max_time, method)
    readout = Readout(_known("contrast", contrast, 1e-20), _known("offset", offset, -1e20))
    if max_photons is not None:
        max_photons = integer("max_photons", max_photons, 1, MAX_PLANE_PHOTONS)
    points, cores, limit = Points(data), thread_count(threads), TimeLimit(options.max_time)
    most, rule = _most_levels(points) if max_photons is None else 1 + max_photons, None
    with single_threaded_blas():
        if readout.contrast is None or readout.offset is None:
            ladder = Ladder(points, most, readout, limit)
            first = ladder.steady()
            rough = _Search(points, ladder.readout(first), cores, limit).fitted(most)[0]
            chosen = ladder.holding(rough.rho, first)
            rule, known = ladder.rules[chosen], ladder.readout(chosen)
        else:
            _check_scale(points, *(known := (readout.contrast, readout.offset)))
        search = _Search(points, known, cores, limit)
        problem = search.posed(search.chosen_levels(most) if max_photons is None else most)
    remaining = dataclasses.replace(options, tol=tol or problem.default_tol, max_time=limit.left())
    solution = Engine(problem, remaining, cores).solve(problem.counts)
    errors = [0.0, 0.0] if rule is None else rule.errors(problem.errors).tolist()
    return ParityFit(
        rho=solution.rho, data=data, contrast=known[0], offset=known[1], contrast_error=errors[0],
        offset_error=errors[1], error=search.error, error_dof=problem.errors_dof,
        readout_levels=rule and rule.levels, **shared_fields(solution) | {"options": options},
    )  # fmt: skip


def _known(name: str, value: object, least: float) -> float | None:
    if not isinstance(value, str):
        return number(name, value, least, 1e20)
    if value != "fit":
        raise wrong(name, "a number or 'fit'", value)
    return None


def _check_scale(points: Points, contrast: float, offset: float) -> None:
    sizes = abs(points.values - offset) / contrast
    if sizes.max() > 1e6:
        raise InputError(
            f"a parity of {sizes.max():.3g} is impossible; give the contrast, or 'fit'"
        )
    if (sizes - (0.4 if points.errors is None else 6 * points.errors / contrast)).max() > 1.1:
        warn(
            f"the parities reach {sizes.max():.3g}, but no state gives more than 1; check their "
            "scale, or give contrast='fit'",
            DataWarning,
        )


def _most_levels(points: Points) -> int:
    """As many as the points reach, and could fix."""
    reached = (0.85 * abs(points.alphas).max() + 1.5) ** 2
    return max(2, int(min(reached, math.isqrt(points.distinct + 1), _MOST_CHOSEN)))


class _Search:
    """Rough fits that find what the record does not state. Each starts from the last."""

    def __init__(
        self, points: Points, readout: tuple[float, float], threads: int, limit: TimeLimit
    ) -> None:
        self.points, self.readout, self.threads, self.limit = points, readout, threads, limit
        self.error = 0.03 * readout[0] if points.errors is None else None
        self.rho: Complexes | None = None

    def _problem(self, dim: int, dof: int | None = None) -> ParityProblem:
        start = self.rho if self.rho is None or len(self.rho) == dim else resized(self.rho, dim)
        return ParityProblem(
            self.points, dim, self.readout, self.error, start=start, errors_dof=dof
        )

    def fitted(self, dim: int) -> tuple[Optimum, float]:
        """With its χ²."""
        problem = self._problem(dim)
        options = FitOptions(max_iterations=2000, max_time=self.limit.left(0.5))
        self.rho = rough_fit(problem, problem.counts, options, self.threads)[0]
        at = Optimum(problem, problem.counts, self.rho)
        return at, float((((at.counts - at.expected) / problem.errors) ** 2).sum())

    def _find_error(self, dim: int) -> int:
        """Returns its degrees of freedom. Exact values end at a floor, near rounding."""
        size, dof = len(self.points.values), 0
        floor = self.readout[0] * math.sqrt(1e-9 * size / dim)
        for _ in range(6):
            at, chi2 = self.fitted(dim)
            dof, old = degrees_of_freedom(at, _BEST), self.error or 0
            self.error = max(old * math.sqrt(chi2 / max(dof, 1)), floor)
            if self.error > 0.3 * old:
                break
        return dof if size > dim * dim - 1 else 0

    def posed(self, dim: int) -> ParityProblem:
        return self._problem(dim, None if self.error is None else self._find_error(dim))

    def chosen_levels(self, top: int) -> int:
        """By Akaike's criterion, and then two more, so that what it drops is well within noise."""
        if self.error is not None:
            self._find_error(top)
        best, states, dim = (math.inf, top), {}, top
        while dim >= 2 and not self.limit.passed(0.5):
            at, chi2 = self.fitted(dim)
            score, states[dim] = chi2 + 2 * parameters_spent(at, _BEST), at.rho
            if chi2 > best[0] + 30 + 2 * dim:
                break
            best, dim = min(best, (score, dim)), dim - max(1, dim // 5)
        self.rho = states.get(best[1], self.rho)
        return min(best[1] + 2, top)
