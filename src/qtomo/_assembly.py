"""From a model and options to a compiled solver: the choice of coordinates and of start."""

from typing import NamedTuple

import numpy as np

from ._core.runtime import Team, Watch
from ._core.solving import (
    Constraint,
    Cost,
    Inversion,
    Lanes,
    Loss,
    Method,
    Objective,
    Optimiser,
    Solver,
    TracePreserving,
    UnitTrace,
)
from ._grid import dual_rows, inverse
from ._model import Model
from ._types import Complexes, Reals
from .errors import InputError
from .forms import CORE_FORMS
from .options import FitOptions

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


def whitened_frame(model: Model, form: str = "auto") -> Frame:
    """The frame of Poisson data. Other statistics need none."""
    if model.statistics != "poisson":
        return Frame()
    d, shape = model.measurement.dim, model.measurement.shape
    exposure = np.ones(shape) if model.exposure is None else model.exposure
    total = model.measurement._grid.born().apply_adjoint(exposure)
    unit = float(np.trace(total).real) / d
    if not unit > 0:
        raise InputError("every operator with a positive exposure is zero")
    if model.inputs:
        # Whitening would spoil the constraint. This scale keeps the bounds on Tr S true without it.
        least = float(np.linalg.eigvalsh(total)[0])
        if least < 1e-9 * unit:
            raise InputError("the inputs and the measurement must each reach every direction")
        return Frame(exposure / least, least)
    total /= unit
    if abs(total - np.eye(d)).max() < 1e-14:
        return Frame(exposure / unit, unit)
    values, vectors = np.linalg.eigh(total)
    blind = vectors[:, values < 1e-14 * d]
    unseen = blind @ blind.conj().T
    # A triangular K keeps a triangular T in its form, since T = T' K†.
    flip = slice(None, None, -1 if form in ("B", "C") else 1)
    k = inverse(np.linalg.cholesky((total + unseen)[flip, flip])).conj().T[flip, flip]
    return Frame(exposure / unit, unit, k, k.conj().T @ unseen @ k if blind.size else None)


def team_for(dim: int, outcomes: int, threads: int) -> Team:
    return Team(threads if outcomes * 8 + dim**3 >= _THREADED_WORK else 1)


def watch_for(options: FitOptions) -> Watch:
    iterations = -1 if options.max_iterations is None else options.max_iterations
    return Watch(iterations, options.max_time or 0)


def build_cost(model: Model, likelihood: str, frame: Frame, free_trace: bool = False) -> Cost:
    """The cost of whitened matrices S'. With ``free_trace`` it holds at any trace, in any frame."""
    shape = model.measurement.shape
    background = np.zeros(shape) if free_trace and model.background is None else model.background
    return Cost(
        model.measurement._grid.born(frame.whitening),
        shape[0] if model.statistics == "multinomial" else 1,
        Loss.LEAST_SQUARES if model.statistics == "normal" else _LOSSES[likelihood],
        frame.exposure,
        background,
        model.errors,
    )


def build_solver(model: Model, options: FitOptions, threads: int = 1) -> tuple[Solver, Frame]:
    grid = model.measurement._grid
    frame = whitened_frame(model, options.form)
    if not options.optimises:
        frame = Frame(frame.exposure, frame.unit)
    k, start = frame.whitening, options.start
    if k is not None and start is not None:
        back = inverse(k)
        start = back @ start @ back.conj().T
        start /= np.trace(start).real
    # The plain likelihood's best intensity is known, and in the frame it makes Tr S' = 1.
    plain = options.likelihood == "poisson" and model.background is None
    fixes_trace = (plain and not model.inputs) or model.statistics != "poisson"
    constraint = UnitTrace(grid.dim) if fixes_trace else Constraint(grid.dim)
    if model.inputs:
        constraint = TracePreserving(model.inputs, grid.dim // model.inputs, fixes_trace)
    cost = build_cost(model, options.likelihood, frame, not fixes_trace)
    work = grid.size * (1 if len(grid.sites) > 1 else grid.dim**2 // 4)
    objective = Objective(
        cost,
        constraint,
        team_for(grid.dim, work, threads),
        options.beta or 0,
        None if fixes_trace else frame.unseen,  # a charge on what no count would keep finite
    )
    solver = Solver(
        Optimiser(
            objective, watch_for(options), CORE_FORMS[options.form], options.fixed_rank(grid.dim)
        ),
        Inversion(cost, grid.dual(k, model.measured())),
        model.measurement.shape,
        _METHODS.get(options.method, Method.OPTIMUM),
        options.tol or 0,
        start,
        k,
    )
    return solver, frame


def build_lanes(model: Model, options: FitOptions, frame: Frame) -> Lanes | None:
    """The solver that puts one fit in each vector lane, if it suits this problem."""
    grid = model.measurement._grid
    if (
        (options.method, options.likelihood, options.form) != ("mle", "poisson", "auto")
        or options.fixed_rank(grid.dim)
        or any(x is not None for x in (options.start, options.max_iterations, options.max_time))
        or any(x is not None for x in (model.background, model.errors))
        or model.inputs
        or grid.dim > 4
        or grid.size > 128
    ):
        return None
    rows, measured = grid.dense_rows(frame.whitening), model.measured()
    dual = dual_rows(rows if measured is None else rows * measured[:, None, None])
    return Lanes(build_cost(model, "poisson", frame), rows, dual, options.tol or 0, frame.whitening)
