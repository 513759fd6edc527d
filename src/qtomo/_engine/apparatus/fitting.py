"""Fitting an apparatus and a state together: the checks, the estimator, and the final proof.

The estimate is the maximum of the likelihood times the prior, with one exception. Some combinations
of the parameters, such as a readout error and the state's purity, only positivity tells apart. If
the state is near the boundary, the maximum then moves them until the state has room to fit the
noise, which for a two-qubit gate is many prior widths. So they are held at the centre of their
prior, unless the counts prefer the maximum by more than noise explains and the prior allows it.
"""

import copy
import functools
import math
from typing import cast

import numpy as np

from ..._experiment.measurement import Measurement
from ..._experiment.uncertain import MAX_PARAMETERS, Setup, Uncertain
from ..._quantum.states import random_state
from ..._util import Caveat, Complexes, DataWarning, InputError, Reals, warn, warn_of
from ..._util.checks import require_size, wrong
from ..engine import Engine
from ..measured import MeasurementModel
from ..options import FitOptions
from ..problem import Optimum, Problem
from ..result import Solution
from .expansion import Expansion, second_order
from .minima import find_minima
from .model import JointFit, at_fixed_apparatus, precision_holding, prior_limit, with_free_intensity
from .search import Found, Operators, Search
from .solver import STRENGTH_WIDTH

# The nominal probabilities of an apparatus and of its record differ by rounding up to the first
# share of the largest. Beyond the second they are of other settings, and not another calibration.
_ROUNDING, _OTHER_SETTINGS = 1e-3, 0.3
_PROBE = 0.1  # prior widths: far enough for any loss of counts to show, and near enough to be valid
# A pull by positivity of up to so many prior widths is let pass. A bias of that size lowers the
# coverage of a 95 % interval to 92 %.
_HARMLESS_PULL = 0.5
_NOISE_MARGIN = 3  # standard deviations of the χ² that freeing a state's parameters can gain
_TEST_POINTS = 4  # at which the expansion of second order is compared with the apparatus


def fit_jointly(
    problem: Problem, counts: Reals, apparatus: object, options: FitOptions, threads: int | None
) -> tuple[Solution, JointFit]:
    """Return the state's fit at the best parameters of an apparatus, and what was found of them."""
    if not isinstance(apparatus, Uncertain):
        raise wrong("apparatus", "a qt.apparatus.Uncertain, such as WavePlates", apparatus)
    require_ordinary_fit(problem, counts, options)
    model, own = cast(MeasurementModel, problem.model), apparatus.widths.size
    operators = Operators(apparatus, model)
    nominal = operators.setups(np.zeros((1, own)))[0]
    if (at_nominal := model.operators_with(nominal)) is not model.measurement:
        _compare_nominal(model, at_nominal)
    is_free = apparatus.has_free_source or _needs_free_source(problem, operators, nominal)
    names = (*apparatus.names, *(_strength_names(model) if is_free else ()))
    if own and not apparatus.widths.any() and not is_free:
        warn(
            "every width of the apparatus is 0, so nothing of it is fitted; for a table's "
            "plates, use data.plates.with_errors",
            DataWarning,
        )
    if len(names) > MAX_PARAMETERS:
        raise InputError(f"{len(names)} parameters are beyond the limit of {MAX_PARAMETERS}")
    require_size("the derivatives of the counts", (len(names), counts.size), 8)
    solved = with_free_intensity(problem) if is_free else problem
    search = Search(solved, counts, operators, is_free, options, threads)
    free, rivals = find_minima(search, nominal, own, len(names))
    (point, setup, posterior, held), pulled = _estimate(search, free, nominal, apparatus)
    unspent = np.trace(np.linalg.solve(point.information, precision_holding(held)))
    joint = JointFit(
        names=names, widths=np.append(apparatus.widths, [STRENGTH_WIDTH] * (len(names) - own)),
        shape=apparatus.widths.shape, has_free_source=is_free, x=point.x, state=point.state,
        stationarity=abs(point.stationarity), spent=len(names) - float(unspent), held=held,
        posterior=posterior, pulled=pulled, rivals=rivals, setup=setup,
        operators=model.operators_with(setup),
    )  # fmt: skip
    # The ordinary solver proves the state, for the apparatus's own operators and not an expansion.
    fixed = at_fixed_apparatus(problem, joint.operators, joint.strengths)
    solution = Engine(_starting_at(fixed, point.state), options, threads).solve(counts)
    solution.iterations += search.steps
    if solution.converged and not point.stationarity <= search.tol:
        text = f"the apparatus did not converge: its stationarity is {point.stationarity:.3g} nats"
        vars(solution).update(converged=False, _recorded=warn_of(Caveat("not_converged", text)))
    at = Optimum(fixed, counts, solution.rho, solution.intensity)
    scatter = point.x[:own], posterior.covariance[:own, :own]
    vars(joint)["_expand"] = functools.partial(_expand, operators, *scatter, at)
    return solution, joint


def require_ordinary_fit(problem: Problem, counts: Reals, options: FitOptions) -> None:
    """Raise an InputError unless these observations and options allow a joint fit."""
    if not problem.noise.nonnegative:
        raise InputError("a fitted apparatus needs counts, and these are expectation values")
    problem.noise.require_shots(counts, "to weigh them against a prior, a fitted apparatus needs")
    for name in ("method", "likelihood", "form", "rank", "start"):
        value, default = getattr(options, name), getattr(FitOptions, name)
        if value is not None and (default is None or value != default):
            raise InputError(
                f"an apparatus or a drift is fitted by plain maximum likelihood; leave out {name}="
            )


@functools.lru_cache(4)
def _test_state(dim: int) -> Complexes:
    return random_state(dim, rank=1, seed=0)


def _compare_nominal(model: MeasurementModel, operators: Measurement) -> None:
    """Refuse an apparatus that is not of the record's settings, and warn if it differs at all."""
    own, given = model.probabilities(rho := _test_state(model.dim)), operators.probabilities(rho)
    if (difference := abs(given - own).max() / own.max()) <= _ROUNDING:
        return
    text = "the data have another measurement than the apparatus at x = 0"
    if difference > _OTHER_SETTINGS:
        raise InputError(f"{text}; make them with apparatus.measurement, in its order")
    warn(f"{text}; the apparatus's is used", DataWarning)


def _needs_free_source(problem: Problem, operators: Operators, nominal: Setup) -> bool:
    """Return whether the rows have fixed totals, which say nothing of the counts that are lost."""
    if problem.noise.has_free_intensity:
        return False
    own = operators.apparatus.widths.size
    setups = nominal, *operators.setups(np.full((1, own), _PROBE))
    return not all(operators.model.operators_with(setup).complete_rows for setup in setups)


def _strength_names(model: MeasurementModel) -> list[str]:
    if len(model.shape) == 1:
        raise InputError(
            "a free source needs several outcomes in each setting, as with two detectors for each "
            "photon; with one count in each it would explain anything"
        )
    labels = (model.is_state and model.row_names()[1]) or range(model.shape[0])
    return [f"log strength of setting {label}" for label in labels]


def _estimate(
    search: Search, free: Found, nominal: Setup, apparatus: Uncertain
) -> tuple[Found, Reals | None]:
    """Return the estimate that the module describes, and any ``JointFit.pulled``."""
    x = free.point.x
    combinations = free.posterior.prior_only(np.flatnonzero(apparatus.widths))
    distance = float(np.linalg.norm(combinations @ x))
    is_stationary = free.point.stationarity <= search.tol
    is_allowed = abs(x[: apparatus.widths.size]).max(initial=0) <= prior_limit(len(x))
    is_pulled = np.linalg.norm(combinations @ free.posterior.step) > _HARMLESS_PULL
    if distance <= _HARMLESS_PULL or (is_stationary and is_allowed and not is_pulled):
        return free, None
    held = search.run_if_allowed(x - combinations.T @ (combinations @ x), combinations)
    held = held or search.run(nominal, np.zeros(len(x)), combinations)
    values = np.linalg.eigvalsh(held.point.state)
    freed = len(values) ** 2 - np.count_nonzero(values > values.sum() / search.total) ** 2
    gain = 2 * (held.point.cost - free.point.cost)
    if gain <= freed + _NOISE_MARGIN * math.sqrt(2 * freed + 1):
        return held, None
    return (free, None) if is_stationary and is_allowed else (held, x)


def _starting_at(problem: Problem, state: Complexes) -> Problem:
    """Return the problem with a model that starts at a state, and so needs no linear estimate."""
    model = copy.copy(problem.model)
    vars(model).update(start=state / np.trace(state).real, inversion=lambda *_: None)
    return Problem(model, problem.noise, problem.constraint)


def _expand(
    operators: Operators, x: Reals, covariance: Reals, at: Optimum
) -> tuple[Expansion, float]:
    """Return ``JointFit.expanded`` for a fit at the parameters x."""
    grid, fitted = operators.grids(x[None])[0], at.problem.model.probabilities(at.rho).ravel()
    if not np.allclose(grid.born().apply(at.rho), fitted, 1e-9, 1e-9 * fitted.max()):
        raise InputError(
            "the apparatus no longer gives what it gave in the fit, so a variable that its "
            "function uses has changed; fit again, and bind such variables with functools.partial"
        )
    expansion, errors = second_order(operators.grids, x, grid, covariance), []
    born, weights = expansion.born(0), at.gains**2 / at.problem.noise.variance(at.expected, 1)
    rng = np.random.default_rng(0)
    for point in rng.multivariate_normal(x, covariance, _TEST_POINTS) if len(x) else ():
        try:
            exact = operators.grids(point[None])[0].born().apply(at.rho)
        except InputError:  # the prior reaches beyond what the apparatus allows
            continue
        errors.append(np.mean(weights.ravel() * (born.probabilities(point, at.rho) - exact) ** 2))
    return expansion, float(np.mean(errors or 0))
