"""A fitted apparatus as a model, whose replicates fit the apparatus again."""

import copy
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple, cast

import numpy as np

from ..._core.apparatus import ApparatusSolver
from ..._core.born import Born
from ..._core.runtime import Team, Watch
from ..._core.sampling import Sampler
from ..._experiment.measurement import Measurement
from ..._experiment.uncertain import Setup
from ..._util import Caveat, Complexes, Flags, Immutable, Indices, InputError, Reals
from ..._util.immutable import cached_property, forwarded
from ..measured import MeasurementModel
from ..noise.base import Draw, Replicates
from ..noise.counting import Poisson
from ..options import FitOptions
from ..problem import Model, Optimum, Problem, Whitening
from .expansion import Expansion
from .solver import STRENGTH_WIDTH, joint_solver, joint_tolerance

# The expansion may miss the counts by this mean square, in units of their variance. An error bar is
# then wrong by about a tenth at most.
_MOST_EXPANSION_ERROR = 0.25
# A combination counts as fixed by the prior alone if the counts leave more than this share of its
# prior variance. They then say less about it than the prior does.
_PRIOR_SHARE = 0.5
_FALSE_ALARMS = 1e-3  # the share of fits in which a true prior seems refuted
_HOLDING = 1e6  # A pull of 1,000 nats for each width then moves a held combination by 0.001.
_FITS_PER_REPLICATE = 50  # about the time of a joint fit over that of a plain one in a batch


class Posterior(NamedTuple):
    """The normal approximation about a joint fit, in prior widths. It ignores positivity."""

    covariance: Reals  # (P, P)
    step: Reals  # (P,), from the fit to the one-step estimate
    derivatives: Complexes  # (P, d, d), of the solver's ρ by each parameter

    def prior_only(self, free: Indices) -> Reals:
        """Return the orthonormal combinations (M, P) of these that only the prior fixes."""
        variances, vectors = np.linalg.eigh(self.covariance[free][:, free])
        rows = np.zeros((np.count_nonzero(variances > _PRIOR_SHARE), len(self.step)))
        rows[:, free] = vectors.T[variances > _PRIOR_SHARE]
        return rows


class JointFit(Immutable):
    """What a fit found of its apparatus.

    The first parameters are those of the apparatus, in the ``shape`` of its widths. Any others are
    the logarithms of the source's strength in each setting, less their mean.
    """

    names: tuple[str, ...]
    widths: Reals
    shape: tuple[int, ...]
    has_free_source: bool
    x: Reals  # in units of the widths
    stationarity: float
    spent: float  # the parameters that the counts fixed, in effect
    posterior: Posterior
    held: Reals  # (M, P): the orthonormal combinations that stayed at the centre of their prior
    # The parameters that positivity would have given instead, if the counts prefer those clearly.
    pulled: Reals | None
    rivals: Reals  # (R, 2, P): x and its standard deviations at other minima that fit about as well
    setup: Setup  # at x
    operators: Measurement  # the same, as the solver has them
    state: Complexes  # at the solver's scale
    _expand: Callable[[], tuple[Expansion, float]]

    def __init__(self, **fields: Any) -> None:
        self._set(**fields)

    @cached_property
    def expanded(self) -> tuple[Expansion, float]:
        """The expansion of second order, and the mean squared error of its counts in variances."""
        return self._expand()

    def __getstate__(self) -> dict[str, Any]:
        """Keep the expansion in place of the function, which pickle may not be able to carry."""
        return {k: x for k, x in vars(self).items() if k != "_expand"} | {"expanded": self.expanded}

    @property
    def own(self) -> int:
        """The number of parameters on which the operators depend."""
        return int(np.prod(self.shape))

    @property
    def errors(self) -> Reals:
        """The root mean square errors of x, if this minimum and its rivals are equally likely."""
        others = (self.rivals[:, 0] - self.x) ** 2 + self.rivals[:, 1] ** 2
        return np.asarray(np.sqrt(np.mean([self.posterior.covariance.diagonal(), *others], axis=0)))

    @property
    def precision(self) -> Reals:
        return precision_holding(self.held)

    @property
    def strengths(self) -> Reals | None:
        """The source's strength in each setting over their geometric mean, if that was fitted."""
        if not self.has_free_source:
            return None
        return np.asarray(np.exp(STRENGTH_WIDTH * self.x[self.own :]))


def precision_holding(held: Reals) -> Reals:
    """Return the precision of a prior that holds these combinations (M, P) at its centre."""
    return np.eye(held.shape[1]) + _HOLDING * held.T @ held


def prior_limit(count: int) -> float:
    """Return the distance, in widths, beyond which one of so many parameters refutes its prior."""
    return -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * max(count, 1)))


def with_free_intensity(problem: Problem) -> Problem:
    """Return the problem with Poisson noise, as rows need whose total the state may change."""
    if problem.noise.has_free_intensity:
        return problem
    return Problem(problem.model, Poisson(None, problem.noise.background), problem.constraint)


def at_fixed_apparatus(
    nominal: Problem, operators: Measurement, strengths: Reals | None
) -> Problem:
    """Return the convex problem of the state alone, with these operators and source strengths."""
    model, noise = copy.copy(nominal.model), nominal.noise
    # A slight turn of the settings does not measure what the nominal ones leave open.
    vars(model).update(measurement=operators, undetermined=nominal.model.undetermined)
    vars(model)["wrap"] = nominal.model.wrap
    if strengths is not None:
        exposure = np.ones(model.shape) if noise.exposure is None else noise.exposure
        noise = Poisson(exposure * strengths[:, None], noise.background)
    return Problem(model, noise, nominal.constraint)


class ApparatusModel(Model):
    """The Born map at a fitted apparatus. Its solver fits the apparatus too, from that point."""

    joint: JointFit
    fixed: Problem  # of the state alone
    _nominal: Problem
    _total: float  # of the counts
    _tol: float
    fits_per_replicate = _FITS_PER_REPLICATE
    wrap = forwarded("fixed.model.wrap")
    is_state = forwarded("fixed.model.is_state")
    tests_all_parameters = forwarded("fixed.model.tests_all_parameters")
    measures_evenly = forwarded("fixed.model.measures_evenly")
    extra_parameters = forwarded("joint.spent")

    def __init__(self, nominal: Problem, joint: JointFit, total: float, tol: float) -> None:
        fixed = at_fixed_apparatus(nominal, joint.operators, joint.strengths)
        self._set(joint=joint, fixed=fixed, dim=fixed.model.dim, shape=fixed.model.shape)
        self._set(_nominal=with_free_intensity(nominal) if joint.has_free_source else nominal)
        self._set(_total=total, _tol=tol)

    @property
    def bias(self) -> Caveat | None:  # type: ignore[override]
        if (error := self.joint.expanded[1]) <= _MOST_EXPANSION_ERROR:
            return None
        return Caveat(
            "nonlinear_apparatus",
            "the apparatus changes too much within its uncertainty for the expansion of second "
            f"order that error bars use, which misses the counts by {error**0.5:.2g} standard "
            "deviations; narrow the priors that the counts do not improve",
        )

    def probabilities(self, rho: Complexes) -> Reals:
        return self.fixed.model.probabilities(rho)

    def derivative(self, rho: Complexes | None = None) -> Born:
        return self.fixed.model.derivative(rho)

    def dual(self) -> Born | None:
        return self.fixed.model.dual()

    def work(self) -> int:
        return self.fixed.model.work()

    def cache(self) -> dict[Any, Any]:
        return self.fixed.model.cache()

    def undetermined(self, measured: Flags | None) -> str | None:
        return self.fixed.model.undetermined(measured)

    def in_record_shape(self, values: Reals) -> Reals:
        return self.fixed.model.in_record_shape(values)

    def row_names(self) -> tuple[str, tuple[str, ...] | None]:
        return self.fixed.model.row_names()

    def reported(self, fitted: Complexes) -> Complexes:
        return self.fixed.model.reported(fitted)

    def probabilities_with(self, apparatus: object, rho: Complexes) -> Reals:
        if self.joint.own:
            raise InputError(
                "this fit has its own apparatus, which its error bars include; leave out "
                "apparatus=, or add the further errors to the apparatus that was fitted"
            )
        return cast(MeasurementModel, self.fixed.model).probabilities_with(apparatus, rho)

    def solver(
        self, problem: Problem, options: FitOptions, watch: Watch, team: Team
    ) -> tuple[ApparatusSolver, Whitening]:
        joint, tol = self.joint, joint_tolerance(self._tol, self._total)
        born = joint.expanded[0].born(STRENGTH_WIDTH * joint.has_free_source)
        solver = joint_solver(self._nominal, born, tol, watch, team)
        solver.start_at(joint.x, joint.state, joint.precision)
        return solver, Whitening()

    def with_priors(self, draw: Draw) -> Draw:
        """The prior is one more measurement of each parameter, so each replicate repeats it."""
        x, is_measured = self.joint.x, np.arange(len(self.joint.x)) < self.joint.own
        sampler = Sampler(len(x), None, x * is_measured, is_measured.astype(float))

        def draw_both(key: int, first: int, count: int) -> Replicates:
            # The next key gives numbers that are independent of the counts.
            return draw(key, first, count)._replace(priors=sampler(key ^ 1, first, count))

        return draw_both


def with_joint_fit(at: Optimum, joint: JointFit, tol: float) -> Optimum:
    """Return a fit of a record's nominal problem as one of the apparatus that was fitted."""
    model = ApparatusModel(at.problem, joint, float(at.counts.sum()), tol)
    problem = Problem(model, model.fixed.noise, model.fixed.constraint)
    vars(problem)["measurement"] = joint.operators  # as a CountProblem has it
    return Optimum(problem, at.counts, at.rho, at.intensity)
