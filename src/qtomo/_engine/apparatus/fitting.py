"""Fitting an apparatus and a state together.

The core minimises the cost for a linear expansion of the apparatus. The apparatus itself is then
evaluated at that minimum, and expanded again, until it is stationary there. So its function is
called once for each parameter in each of a few rounds, and never for a step of the core.
"""

import functools
import math
from typing import NamedTuple, cast

import numpy as np

from ..._core.apparatus import ApparatusSolver, ExpandedBorn
from ..._core.runtime import Status
from ..._experiment.grid import Grid
from ..._experiment.measurement import Measurement, grid_of
from ..._experiment.uncertain import MAX_PARAMETERS, Setup, Uncertain, setups_at
from ..._util import Caveat, Complexes, DataWarning, InputError, Reals, frozen, warn, warn_of
from ..._util.checks import require_size, wrong
from ..engine import Engine, check_status, long_fit
from ..measured import MeasurementModel
from ..options import FitOptions, TimeLimit
from ..problem import Optimum, Problem
from ..result import Solution
from ..worker import watch_and_team
from .expansion import Expansion, Layout, first_order, recentred, second_order
from .model import JointFit, Posterior, at_fixed_apparatus, with_free_intensity
from .solver import STRENGTH_WIDTH, joint_solver, joint_tolerance

MAX_ROUNDS = 30  # Two or three are usual. Each calls the function at most P + _HALVINGS + 1 times.
_HALVINGS = 6  # of a move that raises the true cost
# Slopes serve within this distance, in prior widths, of where they were taken. They are then as
# good as a forward difference over twice that, and err by about a percent.
_SLOPES_REACH = 0.1
# The nominal probabilities of an apparatus and of its record differ by rounding up to the first
# share of the largest. Beyond the second they are of other settings, and not another calibration.
_ROUNDING, _OTHER_SETTINGS = 1e-3, 0.3
_TEST_POINTS = 4  # at which the expansion of second order is compared with the apparatus
_DEFAULT_TOLERANCE, _TOLERANCE_PER_COUNT = 0.1, 1e-5  # as ``fit`` documents them


class _Point(NamedTuple):
    """The result of ``ApparatusSolver.descend``."""

    status: int
    x: Reals
    state: Complexes
    cost: float
    stationarity: float
    information: Reals
    steps: int


class _Operators(NamedTuple):
    """Gives an apparatus's operators in the solver's terms, for parameters in prior widths."""

    apparatus: Uncertain
    model: MeasurementModel

    def setups(self, points: Reals) -> list[Setup]:
        return setups_at(self.apparatus, points * self.apparatus.widths.ravel())

    def __call__(self, points: Reals) -> list[Grid]:
        return [grid_of(self.model.operators_with(setup)) for setup in self.setups(points)]


class _Search:
    """The rounds of one joint fit. ``point`` is the best so far, and is exact for the apparatus."""

    def __init__(
        self, problem: Problem, counts: Reals, apparatus: Uncertain, options: FitOptions,
        threads: int | None,
    ) -> None:  # fmt: skip
        model, self.own = cast(MeasurementModel, problem.model), apparatus.widths.size
        self.counts, self.options, self.threads, self.steps = counts, options, threads, 0
        self.operators_at, self.limit = _Operators(apparatus, model), TimeLimit(options.max_time)
        first = self.operators_at.setups(np.vstack([np.zeros(self.own), _probe(self.own)]))
        self.setup, self.operators = first[0], model.operators_with(first[0])
        _compare_nominal(model, self.operators)
        # Multinomial rows say nothing of their totals, so an apparatus that loses counts needs this.
        loses_counts = not all(model.operators_with(x).complete_rows for x in first)
        is_free = apparatus.has_free_source or (
            loses_counts and not problem.noise.has_free_intensity
        )
        if is_free and len(model.shape) == 1:
            raise InputError(
                "a free source strength needs several outcomes in each setting, as with two "
                "detectors for each photon; with one count a setting it would explain anything"
            )
        self.nominal, self.problem = problem, with_free_intensity(problem) if is_free else problem
        self.strength_unit = STRENGTH_WIDTH * (is_free and model.shape[0] > 1)
        count = self.own + (model.shape[0] - 1) * is_free
        if count > MAX_PARAMETERS:
            raise InputError(f"{count} parameters are beyond the limit of {MAX_PARAMETERS}")
        require_size("the derivatives of the counts", (count, counts.size), 8)
        total = float(counts.sum())
        self.tol = options.tol or min(_DEFAULT_TOLERANCE, _TOLERANCE_PER_COUNT * total)
        self.core_tol = joint_tolerance(self.tol, total)
        self._built: tuple[Layout, ExpandedBorn, ApparatusSolver] | None = None
        white = np.eye(model.dim, dtype=complex) / model.dim
        self.point = _Point(0, np.zeros(count), white, math.inf, math.inf, np.eye(count), 0)
        self.linearise()

    @property
    def solver(self) -> ApparatusSolver:
        """The solver that ran last."""
        return cast(tuple[Layout, ExpandedBorn, ApparatusSolver], self._built)[2]

    def descend(self, expansion: Expansion, x: Reals, state: Complexes, moves: bool) -> _Point:
        """Fit the state, and the parameters if it ``moves``, for an expansion and from a start."""
        if self._built is None or not self._built[0].equals(expansion.layout):
            born = expansion.born(self.strength_unit)
            parts = watch_and_team(self.problem, self.options, self.threads)
            self._built = (
                expansion.layout,
                born,
                joint_solver(self.problem, born, self.core_tol, *parts),
            )
        _, born, solver = self._built
        born.expand(*expansion[1:])
        solver.start_at(x, state)
        if not solver.uses_blas:
            return _Point(*solver.descend(self.counts, moves))
        with long_fit(solver):
            return _Point(*solver.descend(self.counts, moves))

    def linearise(self) -> None:
        """Take new slopes at the present point, and evaluate it with them."""
        x = self.point.x
        self.slopes_at, self.slopes_of = x[: self.own], grid_of(self.operators)
        self.expansion = first_order(self.operators_at, self.slopes_at, self.slopes_of)
        self.point = self.descend(self.expansion, x, self.point.state, False)
        if self.point.status > Status.OUT_OF_BUDGET:
            check_status(self.point.status, math.nan)

    def move(self) -> bool:
        """Go toward the expansion's minimum, as far as lowers the true cost. Return if that did."""
        start = self.point
        goal = self.descend(self.expansion, start.x, start.state, True)
        self.steps += goal.steps
        for halvings in range(
            _HALVINGS if goal.steps and goal.status <= Status.OUT_OF_BUDGET else 0
        ):
            share = 0.5**halvings
            x = start.x + share * (goal.x - start.x)
            own, state = x[: self.own], start.state + share * (goal.state - start.state)
            try:
                setup = self.operators_at.setups(own[None])[0]
            except InputError:  # such as a probability below zero
                continue
            operators = self.operators_at.model.operators_with(setup)
            here = grid_of(operators)
            expansion = recentred(self.expansion, self.slopes_of, own, here)
            expansion = expansion or first_order(self.operators_at, own, here)
            point = self.descend(expansion, x, state, False)
            if point.status <= Status.OUT_OF_BUDGET and point.cost < start.cost + self.core_tol:
                self.point, self.expansion = point, expansion
                self.setup, self.operators = setup, operators
                return True
        return False

    def has_fresh_slopes(self) -> bool:
        return bool(abs(self.point.x[: self.own] - self.slopes_at).max(initial=0) <= _SLOPES_REACH)

    def run(self) -> None:
        """Make rounds until the point is stationary, no move helps, or the budget is spent."""
        most = self.options.max_iterations
        for _ in range(MAX_ROUNDS):
            is_spent = self.limit.passed() or (most is not None and self.steps >= most)
            if self.point.stationarity <= self.core_tol or is_spent:
                return
            was_exact = np.array_equal(self.point.x[: self.own], self.slopes_at)
            if not self.move():
                self.linearise()  # which also leaves the solver at the present point
                if was_exact:
                    return
            elif not self.has_fresh_slopes():
                self.linearise()
            elif self.point.stationarity <= self.tol:
                return


def _probe(count: int) -> Reals:
    """Return a point close to the nominal one, at which every parameter has changed."""
    return np.full((min(count, 1), count), 1e-3)


@functools.lru_cache(4)
def _test_state(dim: int) -> Complexes:
    ket = np.random.default_rng(0).normal(size=2 * dim).view(complex)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def _compare_nominal(model: MeasurementModel, operators: Measurement) -> None:
    """Refuse an apparatus that is not of the record's settings, and warn if it differs at all."""
    own, given = model.probabilities(rho := _test_state(model.dim)), operators.probabilities(rho)
    if (difference := abs(given - own).max() / own.max()) <= _ROUNDING:
        return
    text = "the data have another measurement than the apparatus at x = 0"
    if difference > _OTHER_SETTINGS:
        raise InputError(f"{text}; make them with apparatus.measurement, in its order")
    warn(f"{text}; the apparatus's is used", DataWarning)


def require_joint_options(problem: Problem, counts: Reals, options: FitOptions) -> None:
    """Raise an InputError unless these observations and options allow a joint fit."""
    if not problem.noise.nonnegative:
        raise InputError("a fitted apparatus needs counts, and these are expectation values")
    problem.noise.require_shots(counts, "to weigh them against a prior, a fitted apparatus needs")
    for name in ("method", "likelihood", "form", "rank", "start"):
        if (value := getattr(options, name)) is not None and not (
            isinstance(value, str) and value == getattr(FitOptions, name)
        ):
            raise InputError(
                f"an apparatus or a drift is fitted by maximum likelihood alone; leave out {name}="
            )


def fit_jointly(
    problem: Problem, counts: Reals, apparatus: object, options: FitOptions, threads: int | None
) -> tuple[Solution, JointFit]:
    """Return the state's fit at the best parameters of an apparatus, and what was found of those."""
    if not isinstance(apparatus, Uncertain):
        raise wrong("apparatus", "a qt.apparatus.Uncertain, such as WavePlates", apparatus)
    require_joint_options(problem, counts, options)
    search = _Search(problem, counts, apparatus, options, threads)
    search.run()
    point, own = search.point, search.own
    gradient, information, derivatives = search.solver.without_positivity()
    covariance, size = np.linalg.inv(information), np.trace(point.state).real
    derivatives -= derivatives.trace(0, 1, 2)[:, None, None] * (point.state / size)
    labels = problem.model.row_names()[1] if problem.model.is_state else None
    rows = range(1, len(point.x) - own + 1)
    joint = JointFit(
        names=(*apparatus.names, *(f"log strength of setting {labels[i] if labels else i}" for i in rows)),
        widths=np.append(apparatus.widths, [STRENGTH_WIDTH] * len(rows)),
        shape=apparatus.widths.shape, x=point.x, stationarity=point.stationarity,
        spent=len(point.x) - float(np.trace(np.linalg.inv(point.information))),
        posterior=Posterior(*map(frozen, (covariance, -covariance @ gradient, derivatives / size))),
        setup=search.setup, operators=search.operators, state=point.state,
    )  # fmt: skip
    fixed = at_fixed_apparatus(search.nominal, joint.operators, joint.strengths)
    solution = Engine(fixed, options, threads).solve(counts)
    at = Optimum(fixed, counts, solution.rho, solution.intensity)
    vars(joint)["_expand"] = functools.partial(
        _expand, search.operators_at, point.x[:own], covariance[:own, :own], at
    )
    solution.iterations += search.steps
    if solution.converged and not point.stationarity <= max(search.tol, search.core_tol):
        text = f"the apparatus did not converge: its stationarity is {point.stationarity:.3g} nats"
        solution.converged, vars(solution)["_recorded"] = (
            False,
            warn_of(Caveat("not_converged", text)),
        )
    return solution, joint


def _expand(
    operators_at: _Operators, x: Reals, covariance: Reals, at: Optimum
) -> tuple[Expansion, float]:
    """Return ``JointFit.expanded`` for a fit at the parameters x."""
    model = cast(MeasurementModel, at.problem.model)
    grid, fitted = operators_at(x[None])[0], model.probabilities(at.rho).ravel()
    if not np.allclose(grid.born().apply(at.rho), fitted, 1e-9, 1e-9 * fitted.max()):
        raise InputError(
            "the apparatus no longer gives what it gave in the fit, so a variable that its function "
            "uses has changed; fit again, and bind such variables with functools.partial"
        )
    expansion, errors = second_order(operators_at, x, grid, covariance), []
    born, weights = expansion.born(0), at.gains**2 / at.problem.noise.variance(at.expected, 1)
    rng = np.random.default_rng(0)
    for point in rng.multivariate_normal(x, covariance, _TEST_POINTS) if len(x) else ():
        try:
            exact = operators_at(point[None])[0].born().apply(at.rho)
        except InputError:  # the prior reaches beyond what the apparatus allows
            continue
        errors.append(np.mean(weights.ravel() * (born.probabilities(point, at.rho) - exact) ** 2))
    return expansion, float(np.mean(errors or 0))
