"""Solving one problem for one set of counts after another, and saying what went wrong."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime import Status
from .._quantum.forms import t_of_factor
from .._util import (
    Complexes,
    ConvergenceWarning,
    DataWarning,
    IncompleteWarning,
    InputError,
    Reals,
    frozen,
    warn,
)
from .._util.progress import Progress
from .._util.threads import single_threaded_blas, thread_count
from .assembly import build_solver, constrained
from .batch import Worker, chunk_for, fit_rows
from .batch_result import Batch, Fits, source_of
from .crew import Crew
from .options import FitOptions
from .problem import HEDGED_PROBABILITIES, AnySolver, Problem, are_probabilities
from .result import Solution


@contextmanager
def attending(solver: AnySolver) -> Iterator[None]:
    """For a solver that may take long: keep BLAS on one thread, and show the iterations."""
    with single_threaded_blas(), Progress("iterations") as progress:
        solver.watch.progress = progress
        try:
            yield
        finally:
            solver.watch.progress = None


def report(status: int, gap: float, *, budget_is_news: bool = True) -> None:
    """Raise if there is no estimate, and warn if there is one that did not converge."""
    if status == Status.BUSY:
        raise RuntimeError(
            "this fitter is in use by another thread; give each thread its own, with copy.copy"
        )
    if status > Status.OUT_OF_BUDGET:
        raise InputError(
            "no state gives these counts: they hold no signal above the background, "
            "or an outcome was counted whose operator is zero"
        )
    if status == Status.UNFINISHED or (status == Status.OUT_OF_BUDGET and budget_is_news):
        cause = "made no more progress" if status == Status.UNFINISHED else "ran out of its budget"
        warn(f"the fit did not converge: it {cause} at a gap of {gap:.3g} nats", ConvergenceWarning)


def rough_fit(
    problem: Problem, counts: Reals, options: FitOptions, threads: int = 1
) -> tuple[Complexes, float]:
    """A state and its intensity, converged or not, with no word on their health."""
    solver, frame = build_solver(problem, options, threads)
    with attending(solver):
        status, rho, gap, _, intensity, *_ = solver.fit(counts)
    if status > Status.OUT_OF_BUDGET:
        report(status, gap)
    return rho, 1.0 if problem.statistics == "normal" else intensity / frame.unit


class Engine:
    """All set-up and allocation happen when it is made. It serves one thread at a time."""

    def __init__(self, problem: Problem, options: FitOptions, threads: int | None) -> None:
        self.problem, self.options, self.threads = problem, options, threads
        self.solver, self._frame = build_solver(problem, options, thread_count(threads))
        self.attended = self.solver.uses_blas or problem.slow
        self._undetermined = problem.undetermined(problem.measured())
        self._crew = Crew(functools.partial(Worker, problem, options), chunk_for(problem))

    def warn_if_incomplete(self, counts: Reals | None = None) -> None:
        """Of the problem as it is or, given counts, without their empty rows."""
        if missing := self._missing(counts):
            warn(missing, IncompleteWarning)

    def _missing(self, counts: Reals | None) -> str | None:
        problem = self.problem
        return (
            self._undetermined if counts is None else problem.undetermined(problem.measured(counts))
        )

    def solve(self, counts: Reals, warm: bool = False, quiet: bool = False) -> Solution:
        """Fit checked counts. A ``quiet`` fit warns only if it makes no progress."""
        problem, options = self.problem, self.options
        if self.attended:
            with attending(self.solver):
                outcome = self.solver.fit(counts, warm)
        else:
            outcome = self.solver.fit(counts, warm)
        status, rho, gap, tol, intensity, steps, empty_rows, factor, left = outcome
        if status:
            report(status, gap, budget_is_news=not quiet)
        missing = self._missing(counts) if empty_rows else self._undetermined
        if problem.statistics == "multinomial":
            intensity /= len(counts) - empty_rows
        else:
            intensity = 1.0 if problem.statistics == "normal" else intensity / self._frame.unit
        if missing and not quiet:
            warn(missing, IncompleteWarning)
        if not quiet and (doubt := problem.doubt(counts, intensity, rho)):
            warn(doubt, DataWarning)
        if options.beta and not quiet and problem.errors is None and are_probabilities(counts):
            warn(HEDGED_PROBABILITIES, DataWarning)
        if problem.inputs and not options.optimises:
            rho = constrained(problem, options, rho)
        if factor is not None and self._frame.whitening is not None:
            factor = factor @ self._frame.whitening.conj().T
        t = None if factor is None else frozen(t_of_factor(factor, options.form))
        return Solution(
            rho=rho, gap=gap, tol=tol, converged=not status, iterations=steps, intensity=intensity,
            t=t, left_form=left, undetermined=missing, options=options,
        )  # fmt: skip

    def solve_many(self, counts: NDArray[Any]) -> Fits:
        """Fit a stack (B, *shape), each cold. A bad row is NaN, and spoils no other."""
        return fit_rows(self._crew, self.problem, self.options, counts, thread_count(self.threads))


def row_solution(batch: Batch, row: int) -> tuple[Reals, Solution]:
    """A valid row's counts, and the batch's own state and gap for them.

    A batch keeps no more than those, so the other fields come from fitting the row alone.
    """
    problem, options, stack, states = source_of(batch)
    counts, rho = frozen(stack[row].copy()), frozen(states[row].copy())
    solution = Engine(problem, options, None).solve(counts, quiet=True)
    if problem.statistics == "poisson":
        old, new = (np.vdot(problem.exposed, x).real for x in (solution.rho, rho))
        solution.intensity *= float(old / new)
    solution.rho, solution.gap = rho, float(batch.gap[row])
    solution.converged = bool(batch.converged[row])
    return counts, solution
