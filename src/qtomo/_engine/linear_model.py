"""Models that are linear in ρ, and the choice of coordinates and start for their solver.

Such a model is a Born map. Its problem is convex, so a fit of it has an optimality gap.
"""

import math
from abc import abstractmethod

import numpy as np

from .._core.born import Born
from .._core.newton import LARGEST, Tables
from .._core.runtime import Team, Watch
from .._core.solving import ArraySolver, Cost, Inversion, Method, Objective, Optimiser, Solver
from .._experiment.grid import inverse
from .._quantum.forms import CORE_FORMS
from .._util import Complexes, Flags, InputError, Reals
from .options import FitOptions
from .problem import Model, Problem, Whitening

# Newton's method does not watch a budget. It always ends within so many iterations and seconds.
_NEWTON_ITERATIONS, _NEWTON_SECONDS = 200, 2e-4


class LinearModel(Model):
    """The probabilities Tr(E ρ). A kind sets ``dim`` and ``shape``, and writes ``born``."""

    start: Complexes | None = None  # where fits begin, unless their options say
    # A matrix C such that Tr(C ρ) is added to the cost per count. It lets a cheap model stand for
    # an expensive one, whose gradient it then has.
    linear_term: Complexes | None = None

    @abstractmethod
    def born(self, whitening: Complexes | None = None) -> Born:
        """Return a new map S → Tr(E K S K†). Only Poisson counts are given a whitening K."""

    def probabilities(self, rho: Complexes) -> Reals:
        return self.born().apply(rho).reshape(self.shape)

    def derivative(self, rho: Complexes | None = None) -> Born:
        return self.born()

    def inversion(
        self, cost: Cost, whitening: Complexes | None, measured: Flags | None
    ) -> Inversion | None:
        """Return what finds the linear estimate, where fits begin. With None they begin at I/d."""
        return Inversion(cost)

    def newton_tables(self, whitening: Complexes | None, measured: Flags | None) -> Tables | None:
        """Return the operators as Newton's method needs them, if the model offers that."""
        return None

    def solver(
        self, problem: Problem, options: FitOptions, watch: Watch, team: Team
    ) -> tuple[Solver, Whitening]:
        noise, constraint, d = problem.noise, problem.constraint, self.dim
        whitening = whitening_for(problem, options.form)
        if not options.optimises:
            whitening = Whitening(whitening.exposure, whitening.unit)
        k, start = whitening.matrix, self.start if options.start is None else options.start
        if k is not None and start is not None:
            back = inverse(k)
            start = back @ start @ back.conj().T
            start /= np.trace(start).real
        # Without a background the likelihood's best intensity is known, and makes Tr S' = 1.
        known = options.likelihood == "poisson" and noise.background is None
        fixes_trace = not noise.has_free_intensity or (known and constraint.is_trace_only)
        cost = noise.cost(self.born(k), options.likelihood, whitening.exposure, not fixes_trace)
        # With a free trace, what no operator sees must cost something, or it could grow for ever.
        linear_term = self.linear_term if fixes_trace else whitening.unseen
        compiled = constraint.compiled(d, fixes_trace)
        objective = Objective(cost, compiled, team, options.beta or 0, linear_term)
        optimiser = Optimiser(objective, watch, CORE_FORMS[options.form], options.fixed_rank(d))
        projects = options.method == "projected" and constraint.is_trace_only
        linear = Method.PROJECTED if projects else Method.LINEAR
        method = Method.OPTIMUM if options.optimises else linear
        measured = noise.measured()
        inversion = self.inversion(cost, k, measured)  # first, since the tables reuse its dual
        suits = constraint.is_trace_only and cost.has_newton_form and self._suits_newton(options)
        tables = self.newton_tables(k, measured) if suits else None
        tol = options.tol or 0
        return ArraySolver(self.shape, optimiser, inversion, method, tol, start, k, tables), whitening

    def _suits_newton(self, options: FitOptions) -> bool:
        """Return whether Newton's method can make this fit, which must be small and ordinary."""
        return (
            (options.method, options.form) == ("mle", "auto")
            and not options.fixed_rank(self.dim)
            and options.start is None
            and self.start is None
            and self.linear_term is None
            and (options.max_iterations is None or options.max_iterations >= _NEWTON_ITERATIONS)
            and (options.max_time is None or options.max_time >= _NEWTON_SECONDS)
            and self.dim <= LARGEST[0]
            and math.prod(self.shape) <= LARGEST[1]
        )


def whitening_for(problem: Problem, form: str = "auto") -> Whitening:
    """Return the solver's coordinates. Only a noise with a free intensity needs other than ρ's."""
    noise = problem.noise
    if not noise.has_free_intensity:
        return Whitening(noise.exposure)
    d, total = problem.model.dim, problem.operator_sum
    exposure = np.ones(problem.model.shape) if noise.exposure is None else noise.exposure
    unit = float(np.trace(total).real) / d
    if not unit > 0:
        raise InputError("every operator with a positive exposure is zero")
    if not problem.constraint.is_trace_only:
        # Dividing by the least eigenvalue keeps the solver's bounds on Tr S true all the same.
        least = float(np.linalg.eigvalsh(total)[0])
        if least < 1e-9 * unit:
            raise InputError("the inputs and the measurement must each reach every direction")
        return Whitening(exposure / least, least)
    total = total / unit
    if abs(total - np.eye(d)).max() < 1e-14:
        return Whitening(exposure / unit, unit)
    values, vectors = np.linalg.eigh(total)
    blind = vectors[:, values < 1e-14 * d]
    unseen = blind @ blind.conj().T
    # A triangular K keeps a triangular T in its form, since T = T' K†.
    flip = slice(None, None, -1 if form in ("B", "C") else 1)
    k = inverse(np.linalg.cholesky((total + unseen)[flip, flip])).conj().T[flip, flip]
    return Whitening(exposure / unit, unit, k, k.conj().T @ unseen @ k if blind.size else None)
