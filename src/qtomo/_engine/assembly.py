"""From a problem and options to a compiled solver: the choice of coordinates and of start."""

import math
from typing import NamedTuple

import numpy as np

from .._core.newton import LARGEST, Tables
from .._core.runtime import Team, Watch
from .._core.solving import (
    Constraint,
    Cost,
    Loss,
    Method,
    Objective,
    Optimiser,
    Solver,
    TracePreserving,
    UnitTrace,
)
from .._experiment.grid import inverse
from .._quantum.forms import CORE_FORMS
from .._util import Complexes, InputError, Reals
from .options import FitOptions
from .problem import AnySolver, Problem

_LOSSES = {"poisson": Loss.POISSON, "gaussian": Loss.GAUSSIAN, "lstsq": Loss.LEAST_SQUARES}
_METHODS = {"linear": Method.LINEAR, "projected": Method.PROJECTED}
# Multiply-adds in an iteration, above which threads gain more than waking them costs.
_THREADED_WORK = 2**21


class Frame(NamedTuple):
    """Coordinates in which the exposed operators sum to the identity: S = K S' K†."""

    exposure: Reals | None = None  # divided by `unit`
    unit: float = 1.0  # the mean eigenvalue of Σ exposure · E
    whitening: Complexes | None = None  # K, or None for the identity
    unseen: Complexes | None = None  # the projector on what no operator sees, in these coordinates


def whitened_frame(problem: Problem, form: str = "auto") -> Frame:
    """The frame of Poisson data. Other statistics need none."""
    if problem.statistics != "poisson":
        return Frame(problem.exposure)
    d, total = problem.dim, problem.exposed
    exposure = np.ones(problem.shape) if problem.exposure is None else problem.exposure
    unit = float(np.trace(total).real) / d
    if not unit > 0:
        raise InputError("every operator with a positive exposure is zero")
    if problem.inputs:
        # Whitening would spoil the constraint. This scale keeps the bounds on Tr S true without it.
        least = float(np.linalg.eigvalsh(total)[0])
        if least < 1e-9 * unit:
            raise InputError("the inputs and the measurement must each reach every direction")
        return Frame(exposure / least, least)
    total = total / unit
    if abs(total - np.eye(d)).max() < 1e-14:
        return Frame(exposure / unit, unit)
    values, vectors = np.linalg.eigh(total)
    blind = vectors[:, values < 1e-14 * d]
    unseen = blind @ blind.conj().T
    # A triangular K keeps a triangular T in its form, since T = T' K†.
    flip = slice(None, None, -1 if form in ("B", "C") else 1)
    k = inverse(np.linalg.cholesky((total + unseen)[flip, flip])).conj().T[flip, flip]
    return Frame(exposure / unit, unit, k, k.conj().T @ unseen @ k if blind.size else None)


def build_cost(problem: Problem, likelihood: str, frame: Frame, free_trace: bool = False) -> Cost:
    """The cost of whitened matrices S'. With ``free_trace`` it holds at any trace, in any frame."""
    shape = problem.shape
    background = (
        np.zeros(shape) if free_trace and problem.background is None else problem.background
    )
    return Cost(
        problem.born(frame.whitening),
        shape[0] if problem.statistics == "multinomial" else 1,
        Loss.LEAST_SQUARES if problem.statistics == "normal" else _LOSSES[likelihood],
        frame.exposure,
        background,
        problem.errors,
    )


def build_solver(
    problem: Problem, options: FitOptions, threads: int = 1
) -> tuple[AnySolver, Frame]:
    steps = -1 if options.max_iterations is None else options.max_iterations
    watch = Watch(steps, options.max_time or 0)
    team = Team(threads if problem.work() * 8 + problem.dim**3 >= _THREADED_WORK else 1)
    if own := problem.solver(options, watch, team):
        return own, Frame()
    d, frame = problem.dim, whitened_frame(problem, options.form)
    if not options.optimises:
        frame = Frame(frame.exposure, frame.unit)
    k, start = frame.whitening, problem.start if options.start is None else options.start
    if k is not None and start is not None:
        back = inverse(k)
        start = back @ start @ back.conj().T
        start /= np.trace(start).real
    # The plain likelihood's best intensity is known, and in the frame it makes Tr S' = 1.
    plain = options.likelihood == "poisson" and problem.background is None
    fixes_trace = (plain and not problem.inputs) or problem.statistics != "poisson"
    constraint = UnitTrace(d) if fixes_trace else Constraint(d)
    method = _METHODS.get(options.method, Method.OPTIMUM)
    if problem.inputs:
        constraint = TracePreserving(problem.inputs, d // problem.inputs, fixes_trace)
        # The compiled projection is on states. That of channels follows, in `constrained`.
        method = min(method, Method.LINEAR)
    cost = build_cost(problem, options.likelihood, frame, not fixes_trace)
    # A free trace needs a charge on what no count would keep finite.
    tilt = problem.tilt if fixes_trace else frame.unseen
    objective = Objective(cost, constraint, team, options.beta or 0, tilt)
    optimiser = Optimiser(objective, watch, CORE_FORMS[options.form], options.fixed_rank(d))
    inversion = problem.inversion(cost, k)
    tables, tol = newton_tables(problem, options, frame, cost), options.tol or 0
    return Solver(optimiser, inversion, problem.shape, method, tol, start, k, tables), frame


def constrained(problem: Problem, options: FitOptions, linear: Complexes) -> Complexes:
    """A channel's linear estimate made trace preserving and, if it is projected, positive."""
    from .._quantum.channels import projection  # deferred: fits of states do without channels

    project = (
        projection.nearest_choi
        if options.method == "projected"
        else projection.trace_preserving_part
    )
    return project(problem.inputs * linear, problem.inputs) / problem.inputs


def newton_tables(problem: Problem, options: FitOptions, frame: Frame, cost: Cost) -> Tables | None:
    """What Newton's method needs, if it suits this problem."""
    # It has no budget of its own, since it ends within these.
    steps, seconds = options.max_iterations, options.max_time
    if (
        (options.method, options.form) != ("mle", "auto")
        or not cost.has_shares
        or options.fixed_rank(problem.dim)
        or options.start is not None
        or problem.start is not None
        or problem.tilt is not None
        or (steps is not None and steps < 200)
        or (seconds is not None and seconds < 2e-4)
        or problem.inputs
        or problem.dim > LARGEST[0]
        or math.prod(problem.shape) > LARGEST[1]
    ):
        return None
    return problem.newton_tables(frame.whitening)
