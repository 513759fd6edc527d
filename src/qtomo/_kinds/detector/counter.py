"""A photon counter as a Problem. Its estimate is the response, P(outcome | photons)."""

import math
from functools import cached_property

import numpy as np

from ..._core.runtime import Team, Watch
from ..._core.solving import ResponseSolver
from ..._engine.options import FitOptions
from ..._engine.problem import Problem
from ..._quantum.light.fock_basis import log_factorials
from ..._util import Complexes, Flags, Reals
from ..._util.checks import require_size

MAX_LEVELS = 2048


def levels_for(brightest: float) -> int:
    """So many hold all but 1e-8 of the photon numbers of this probe."""
    return math.ceil(brightest + 6 * math.sqrt(brightest) + 6)


def photon_chances(means: Reals, levels: int) -> Reals:
    """Poisson distributions (probes, levels), whose last level stands for all from there on."""
    require_size("the probes' photon numbers", (len(means), levels), 8)
    logs = np.log(means.clip(1e-300))[:, None] * np.arange(levels) - log_factorials(levels)
    logs -= means[:, None]
    # Without the floor, products of far tails would be subnormal numbers, which are slow.
    chances: Reals = np.exp(logs, np.zeros(logs.shape), where=logs > -46)
    chances[:, -1] = (1 - chances[:, :-1].sum(1)).clip(chances[:, -1])
    return chances


class CounterProblem(Problem):
    statistics = "multinomial"
    slow = True
    smoothing: float
    _chances: Reals
    _shots: Reals

    def __init__(self, means: Reals, counts: Reals, levels: int, smoothing: float) -> None:
        require_size("the counter's matrices", (2 * counts.shape[1] + 2, levels, levels), 8)
        self._set(dim=levels, shape=counts.shape, smoothing=smoothing, _shots=counts.sum(1))
        self._set(_chances=photon_chances(means, levels))
        if smoothing:
            self._set(caveat="smoothing blurs any sharp feature, which no error bar shows")

    def solver(self, options: FitOptions, watch: Watch, team: Team) -> ResponseSolver:
        squares, tol = options.likelihood == "lstsq", options.tol or 0
        return ResponseSolver(
            self._chances, self.shape[1], self.smoothing, squares, tol, watch, team
        )

    @property
    def estimate_shape(self) -> tuple[int, int]:
        return self.dim, self.shape[1]

    def probabilities(self, rho: Complexes) -> Reals:
        return self._chances @ rho.real

    @cached_property
    def _resolved(self) -> int:
        """How many combinations of levels have a standard error below that of a guess."""
        weighted = self._chances * np.sqrt(np.where(self._shots > 1.01, self._shots, 1e12))[:, None]
        weighted = weighted[self._shots > 0]
        return int((np.linalg.eigvalsh(weighted.T @ weighted) > 1).sum())

    def undetermined(self, measured: Flags | None) -> str | None:
        if self.smoothing or self._resolved == self.dim:
            return None
        return (
            f"coherent probes fix only about {self._resolved} combinations of the {self.dim} "
            "levels, so the response is erratic beyond the first few; give smoothing, such as 0.01"
        )

    @property
    def sees_all(self) -> bool:
        return False

    def row_names(self) -> tuple[str, None]:
        return "probe", None

    def finish(self, fitted: Complexes) -> Complexes:
        return np.ascontiguousarray(fitted.real)
