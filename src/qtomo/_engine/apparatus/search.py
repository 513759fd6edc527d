"""The search for the parameters of an apparatus, in units of their prior widths.

The core minimises the cost for a linear expansion of the apparatus. The apparatus itself is then
evaluated at that minimum, and expanded again, until it is stationary there. So its function is
called about once for each parameter in each of a few rounds, and never for a step of the core.
"""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ..._core.apparatus import ApparatusSolver, ExpandedBorn
from ..._core.runtime import Status
from ..._experiment.grid import Grid
from ..._experiment.measurement import grid_of
from ..._experiment.uncertain import Setup, Uncertain, setups_at
from ..._util import Complexes, InputError, Reals, frozen
from ..engine import check_status, long_fit
from ..measured import MeasurementModel
from ..options import LARGEST_DEFAULT_TOLERANCE, FitOptions, TimeLimit, default_tolerance
from ..problem import Problem
from ..worker import watch_and_team
from .expansion import Expansion, Layout, first_order, recentred
from .model import Posterior, precision_holding
from .solver import STRENGTH_WIDTH, joint_solver, joint_tolerance

# These rules of thumb bound the calls of the function: the rounds, of which two or three are usual;
# the halvings of a move that raises the true cost; and the points that the function may refuse.
_MAX_ROUNDS, _HALVINGS, _MAX_REFUSALS = 30, 6, 12
# Slopes serve up to this distance, in prior widths, from where they were taken; and only while a
# bound on their error in the counts stays below the second figure, in standard deviations. In 450
# fits of two photons' plates, fresh slopes then changed no parameter's error bar by over 2.4 %.
_SLOPES_REACH, _MOST_SLOPE_ERROR = 0.5, 1.0
# The step of a forward difference, at most. It leaves three digits of a function that is computed
# in single precision. It shrinks to a quarter of the slopes' reach, while rounding allows.
_SLOPE_STEP, _LEAST_SLOPE_STEP = 1e-3, 1e-7


class Operators(NamedTuple):
    """Gives an apparatus's operators in the solver's terms, for parameters in prior widths."""

    apparatus: Uncertain
    model: MeasurementModel

    def setups(self, points: Reals) -> list[Setup]:
        return setups_at(self.apparatus, points * self.apparatus.widths.ravel())

    def grid(self, setup: Setup) -> Grid:
        return grid_of(self.model.operators_with(setup))

    def grids(self, points: Reals) -> list[Grid]:
        return [*map(self.grid, self.setups(points))]


class Point(NamedTuple):
    """What ``ApparatusSolver.descend`` returns."""

    status: int
    x: Reals
    state: Complexes
    cost: float
    stationarity: float
    information: Reals
    steps: int


class Found(NamedTuple):
    """Where a search ended."""

    point: Point
    setup: Setup
    posterior: Posterior
    held: Reals


class Search:
    """The searches of one fit. ``_point`` is the best so far, and is exact for the apparatus."""

    _point: Point
    _setup: Setup
    _precision: Reals
    is_nonlinear: bool  # Terms of second order can show in the counts within one prior width.
    first_information: Reals | None = None  # of the counts and the prior, where the first one began

    def __init__(
        self,
        problem: Problem,
        counts: Reals,
        operators: Operators,
        has_free_source: bool,
        options: FitOptions,
        threads: int | None,
    ) -> None:
        self._problem, self._counts, self._operators = problem, counts, operators
        self._options, self._threads, self._limit = options, threads, TimeLimit(options.max_time)
        self._own = operators.apparatus.widths.size
        self._strength_unit = STRENGTH_WIDTH * has_free_source
        self.total, self._step, self.steps = float(counts.sum()), _SLOPE_STEP, 0
        self.outcomes = counts.size
        asked = options.tol or default_tolerance(self.total)
        self._core_tol = joint_tolerance(asked, self.total)
        self.tol = max(asked, self._core_tol)
        self._layout: Layout | None = None
        self._born: ExpandedBorn
        self._solver: ApparatusSolver

    def run(self, setup: Setup, x: Reals, held: Reals) -> Found:
        """Search from the setup of x, while the combinations ``held`` (M, P) are held at 0."""
        d, self._refusals = self._problem.model.dim, 0
        white = np.diag(np.full(d, 1 / d, complex))
        self._point = Point(0, x, white, math.inf, math.inf, held, 0)
        self._setup, self._precision = setup, precision_holding(held)
        self._linearise()
        if self._own and self.first_information is None:
            self.first_information = self._solver.without_positivity()[1] + np.eye(len(x))
        for _ in range(_MAX_ROUNDS):
            if self._point.stationarity <= self._core_tol or self._is_spent() or self._round():
                break
        return self._found(held)

    def run_if_allowed(self, x: Reals, held: Reals) -> Found | None:
        """Search from x, unless the apparatus refuses it or the counts are impossible there."""
        try:
            return self.run(self._operators.setups(x[None, : self._own])[0], x, held)
        except InputError:
            return None

    def _found(self, held: Reals) -> Found:
        """Return the present point, with the normal approximation about it."""
        gradient, information, derivatives = self._solver.without_positivity()
        x, state = self._point.x, self._point.state
        covariance, size = np.linalg.inv(information + np.eye(len(x))), np.trace(state).real
        derivatives = (
            derivatives - derivatives.trace(0, 1, 2)[:, None, None] * state / size
        ) / size
        step, point = -covariance @ (gradient + x), self._point
        if self._strength_unit:  # a factor that all strengths share belongs to the state's trace
            centring, strengths = np.eye(len(x)), x[self._own :]
            centring[self._own :, self._own :] -= 1 / len(strengths)
            covariance, step = centring @ covariance @ centring, centring @ step
            shared = math.exp(self._strength_unit * strengths.mean())
            point = point._replace(x=centring @ x, state=shared * state)
        posterior = Posterior(*map(frozen, (covariance, step, derivatives)))
        return Found(point, self._setup, posterior, held)

    def is_out_of_budget(self) -> bool:
        most = self._options.max_iterations
        return self._limit.passed() or (most is not None and self.steps >= most)

    def _is_spent(self) -> bool:
        return self.is_out_of_budget() or self._refusals >= _MAX_REFUSALS

    def _round(self) -> bool:
        """Make one round, which leaves the solver at the point. Return whether it is the last."""
        had_exact_slopes = not self._distance_from_slopes()
        has_moved = self._move()
        if has_moved and self._distance_from_slopes() <= self._reach:
            return self._point.stationarity <= self.tol
        # A second move costs one call, and corrects the first for the apparatus's curvature.
        if has_moved and self._point.stationarity > self.tol:
            self._move()
        self._linearise()
        return had_exact_slopes and not has_moved

    def _distance_from_slopes(self) -> float:
        return float(abs(self._point.x[: self._own] - self._slopes_at).max(initial=0))

    def _descend(self, expansion: Expansion, x: Reals, state: Complexes, moves: bool) -> Point:
        """Fit the state, and the parameters if it ``moves``, for an expansion and from a start."""
        if self._layout is None or not self._layout.equals(expansion.layout):
            self._layout, self._born = expansion.layout, expansion.born(self._strength_unit)
            parts = watch_and_team(self._problem, self._options, self._threads)
            self._solver = joint_solver(self._problem, self._born, self._core_tol, *parts)
        self._born.expand(*expansion[1:])
        self._solver.start_at(x, state, self._precision)
        with long_fit(self._solver) if self._solver.uses_blas else nullcontext():
            return Point(*self._solver.descend(self._counts, moves))

    def _linearise(self) -> None:
        """Take new slopes at the present point, and evaluate it with them."""
        x, self._slopes_of = self._point.x, self._operators.grid(self._setup)
        self._slopes_at = x[: self._own]
        self._expansion = first_order(
            self._operators.grids, self._slopes_at, self._slopes_of, self._step
        )
        # A change by the share θ in each prior width changes the slopes by about θ² in each.
        error = self._expansion.largest_change() ** 2 * math.sqrt(self.total)
        self.is_nonlinear = error > _MOST_SLOPE_ERROR
        self._reach = min(_SLOPES_REACH, _MOST_SLOPE_ERROR / max(error, 1e-300))
        # The stationarity is the square of an error in the slopes.
        self._reach *= math.sqrt(min(self.tol / LARGEST_DEFAULT_TOLERANCE, 1))
        self._step = min(_SLOPE_STEP, max(self._reach / 4, _LEAST_SLOPE_STEP))
        self._point = self._descend(self._expansion, x, self._point.state, False)
        if self._point.status > Status.OUT_OF_BUDGET:
            check_status(self._point.status, math.nan)

    def _move(self) -> bool:
        """Go toward the expansion's minimum, as far as lowers the true cost. Return if that did."""
        start = self._point
        goal = self._descend(self._expansion, start.x, start.state, True)
        self.steps += goal.steps
        if not goal.steps or goal.status > Status.OUT_OF_BUDGET:
            return False
        for share in 0.5 ** np.arange(_HALVINGS):
            x = start.x + share * (goal.x - start.x)
            own, state = x[: self._own], start.state + share * (goal.state - start.state)
            try:
                setup = self._operators.setups(own[None])[0]
            except InputError:  # such as for a probability below zero
                self._refusals += 1
                continue
            here = self._operators.grid(setup)
            expansion = recentred(self._expansion, self._slopes_of, own, here)
            expansion = expansion or first_order(self._operators.grids, own, here, self._step)
            point = self._descend(expansion, x, state, False)
            if point.status <= Status.OUT_OF_BUDGET and point.cost < start.cost + self._core_tol:
                self._point, self._expansion, self._setup = point, expansion, setup
                return True
        return False
