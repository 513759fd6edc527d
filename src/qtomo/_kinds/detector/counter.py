"""A photon counter as a Problem. Its estimate is the response, P(outcome | photons)."""

import math

import numpy as np

from ..._core.photon_counter import ResponseSolver
from ..._core.runtime import Team, Watch
from ..._engine.constraints import Stochastic
from ..._engine.noise.counting import UNIT_TOTAL, Multinomial
from ..._engine.options import FitOptions
from ..._engine.problem import Model, Problem, Whitening
from ..._quantum.light.fock_basis import log_factorials
from ..._util import Caveat, Complexes, Flags, Reals
from ..._util.checks import require_size
from ..._util.immutable import cached_property

MAX_LEVELS = 2048  # The solver factorises matrices of this size at every step.
_TAIL_SIGMAS = 6  # A probe's levels reach so many standard deviations, and so many more levels.
_LEAST_LOG = -46  # Probabilities below 1e-20 are 0, or their products would be slow subnormals.
_EXACT_SHOTS = 1e12  # what a probe counts for if its counts are probabilities
_SMOOTHING_BIAS = Caveat("smoothing", "smoothing blurs any sharp feature, which no error bar shows")


def levels_for(brightest: float) -> int:
    """Return the number of levels that hold all but 1e-8 of a probe with this mean."""
    return math.ceil(brightest + _TAIL_SIGMAS * math.sqrt(brightest) + _TAIL_SIGMAS)


def photon_probabilities(means: Reals, levels: int) -> Reals:
    """Return Poisson distributions (probes, levels), whose last level holds all further ones."""
    require_size("the probes' photon numbers", (len(means), levels), 8)
    logs = np.log(means.clip(1e-300))[:, None] * np.arange(levels) - log_factorials(levels)
    logs -= means[:, None]
    probabilities: Reals = np.exp(logs, np.zeros(logs.shape), where=logs > _LEAST_LOG)
    probabilities[:, -1] = (1 - probabilities[:, :-1].sum(1)).clip(probabilities[:, -1])
    return probabilities


class CounterModel(Model):
    """The probabilities  Σₙ Poisson(n | probe) · P(outcome | n), with a solver of their own."""

    slow = True
    tests_all_parameters = False
    smoothing: float
    _photons: Reals  # the distribution in each probe
    _shots: Reals

    def __init__(self, means: Reals, counts: Reals, levels: int, smoothing: float) -> None:
        require_size("the counter's matrices", (2 * counts.shape[1] + 2, levels, levels), 8)
        self._set(dim=levels, shape=counts.shape, smoothing=smoothing, _shots=counts.sum(1))
        self._set(
            _photons=photon_probabilities(means, levels),
            bias=_SMOOTHING_BIAS if smoothing else None,
        )

    def solver(
        self, problem: Problem, options: FitOptions, watch: Watch, team: Team
    ) -> tuple[ResponseSolver, Whitening]:
        cost = self.smoothing, options.likelihood == "lstsq", options.tol or 0
        return ResponseSolver(self._photons, self.shape[1], *cost, watch, team), Whitening()

    def probabilities(self, rho: Complexes) -> Reals:
        return self._photons @ rho.real

    @cached_property
    def _resolved(self) -> int:
        """How many combinations of levels have a standard error below that of a guess."""
        shots = np.where(self._shots > UNIT_TOTAL, self._shots, _EXACT_SHOTS)
        weighted = (self._photons * np.sqrt(shots)[:, None])[self._shots > 0]
        return int((np.linalg.eigvalsh(weighted.T @ weighted) > 1).sum())

    def undetermined(self, measured: Flags | None) -> str | None:
        if self.smoothing or self._resolved == self.dim:
            return None
        return (
            f"coherent probes fix only about {self._resolved} combinations of the {self.dim} "
            "levels, so the response is erratic beyond the first few; give smoothing, such as 0.01"
        )

    def row_names(self) -> tuple[str, None]:
        return "probe", None

    def reported(self, fitted: Complexes) -> Complexes:
        return np.ascontiguousarray(fitted.real)


def counter_problem(means: Reals, counts: Reals, levels: int, smoothing: float) -> Problem:
    """Return the problem of a counter's counts (probes, outcomes), for coherent probes."""
    model = CounterModel(means, counts, levels, smoothing)
    return Problem(model, Multinomial(len(counts)), Stochastic(counts.shape[1]))
