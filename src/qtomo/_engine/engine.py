"""Solving one problem for one set of counts after another, and saying what went wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import NDArray

from .._core.photon_counter import ResponseSolver
from .._core.runtime import Status
from .._core.solving import ArraySolver
from .._quantum.forms import t_of_factor
from .._util import Caveat, InputError, Reals, frozen, warn_of
from .._util.caveats import recorded_caveats, with_caveats
from .._util.immutable import cached_property
from .._util.progress import Progress
from .._util.threads import single_threaded_blas, thread_count
from .batch import fit_rows
from .batch_result import Batch, Fits, RowFit, source_of
from .linear_model import whitening_for
from .options import FitOptions
from .pool import WorkerPool
from .problem import AnySolver, Optimum, Problem, Whitening
from .result import Solution, hedging_caveat, incomplete
from .worker import build_solver, watch_and_team

if TYPE_CHECKING:
    from .._core.solving import Outcome


@contextmanager
def long_fit(solver: AnySolver) -> Iterator[None]:
    """Keep BLAS on one thread and show the iterations, while a solver that may take long runs."""
    with single_threaded_blas(), Progress("iterations") as progress:
        solver.watch.report_to(progress)
        try:
            yield
        finally:
            solver.watch.report_to(None)


def check_status(status: int, gap: float, *, warn_of_budget: bool = True) -> tuple[Caveat, ...]:
    """Raise if there is no estimate. If it did not converge, warn and return that caveat."""
    if status == Status.BUSY:
        raise RuntimeError(
            "this fitter is in use by another thread; give each thread its own, with copy.copy"
        )
    if status > Status.OUT_OF_BUDGET:
        raise InputError(
            "no state gives these counts: they hold no signal above the background, "
            "or an outcome was counted whose operator is zero"
        )
    if status == Status.CONVERGED:
        return ()
    stalled = status == Status.UNFINISHED
    cause = "made no more progress" if stalled else "ran out of its budget"
    text = f"the fit did not converge: it {cause} at a gap of {gap:.3g} nats"
    caveat = Caveat("not_converged", text)
    return warn_of(caveat) if stalled or warn_of_budget else (caveat,)


def unchecked_fit(
    problem: Problem, counts: Reals, options: FitOptions, threads: int = 1
) -> Optimum:
    """Return a fit for the library's own use, converged or not, without any warning."""
    solver, whitening = build_solver(problem, options, threads)
    with long_fit(solver):
        status, rho, gap, _, total, *_ = cast(ArraySolver, solver).fit(counts)
    if status > Status.OUT_OF_BUDGET:
        check_status(status, gap)
    intensity = problem.noise.intensity(total, whitening.unit, len(counts))
    return Optimum(problem, counts, rho, intensity)


class Engine:
    """Fits one problem. It allocates all when it is made, and serves one thread at a time.

    An ``adjustable`` one also fits states with other values of the exposure and the background.
    """

    solver: ArraySolver | ResponseSolver

    def __init__(
        self, problem: Problem, options: FitOptions, threads: int | None, adjustable: bool = False
    ) -> None:
        self.problem, self.options, self.threads = problem, options, threads
        self.adjustable, model = adjustable or problem.adjusts_freely, problem.model
        parts = problem, options, *watch_and_team(problem, options, threads)
        if adjustable:
            self.solver, whitening = model.adjustable_solver(*parts), Whitening()
        else:
            self.solver, whitening = model.solver(*parts)  # type: ignore[assignment]
        self.unit, self._is_linear = whitening.unit, not options.optimises
        self.may_be_long = self.solver.uses_blas or model.slow
        newton = getattr(self.solver, "newton", None)
        self._tables = None if newton is None else newton.tables
        # Most fits can fail none of the checks, which would take as long as a small fit does.
        self._has_checks = bool(model.check or options.beta)
        self.least_signal = problem.noise.least_signal(model.dim)

    @cached_property
    def _undetermined(self) -> str | None:
        """What the engine's own problem leaves open."""
        return self.problem.undetermined()

    @cached_property
    def pool(self) -> WorkerPool:
        return WorkerPool(self.problem, self.options)

    @property
    def can_replace_operators(self) -> bool:
        """Whether its solver can be given other operators, which is so for Newton's method."""
        return self._tables is not None

    def warn_if_incomplete(self) -> None:
        """Warn of what the settings leave open."""
        warn_of(incomplete(self._undetermined))

    def run(self, counts: Reals, warm: bool, *conditions: Reals | None) -> "Outcome":
        """Return the solver's own outcome. The conditions are any exposure and background."""
        if not self.may_be_long:
            return cast(ArraySolver, self.solver).fit(counts, warm, *conditions)
        with long_fit(self.solver):
            return self.solver.fit(counts, warm, *conditions)

    def solve(
        self, counts: Reals, warm: bool = False, quiet: bool = False, problem: Problem | None = None
    ) -> Solution:
        """Fit checked counts. A ``quiet`` fit warns only if it makes no progress.

        Give the ``problem`` of these counts if its exposure, background or operators are new.
        """
        is_own = problem is None
        problem, options = problem or self.problem, self.options
        noise = problem.noise
        if self.adjustable and not is_own:
            outcome = self.run(counts, warm, noise.exposure, noise.background)
        else:
            outcome = self.run(counts, warm) if self.may_be_long else self.solver.fit(counts, warm)
        status, rho, gap, tol, total, steps, empty_rows, is_partial, signal, factor, left = outcome
        if status and self.adjustable:
            whitening_for(problem)  # which raises, if the exposure is the cause
        recorded = check_status(status, gap, warn_of_budget=not quiet) if status else ()
        if is_partial:
            missing = problem.undetermined(counts)
        elif self._tables is not None and self._tables.is_complete:  # which is quicker to know
            missing = None
        else:
            missing = self._undetermined if is_own else problem.model.undetermined(None)
        intensity = noise.intensity(total, self.unit, len(counts) - empty_rows)
        if self._is_linear:
            rho = problem.constraint.finish_linear(rho, options)
        if missing and not quiet:
            warn_of(incomplete(missing))
        if (self._has_checks or signal < self.least_signal) and not quiet:
            caveat = Optimum(problem, counts, rho, intensity).caveat()
            if caveat or options.beta:
                warn_of(caveat, hedging_caveat(problem, options, counts))
        t = None if factor is None else frozen(t_of_factor(factor, options.form))
        return Solution(
            rho=rho, gap=gap, tol=tol, converged=not status, iterations=steps, intensity=intensity,
            t=t, left_form=left, undetermined=missing, options=options, _recorded=recorded,
        )  # fmt: skip

    def solve_many(self, counts: NDArray[Any], one: RowFit | None = None) -> Fits:
        """Fit a stack (B, *shape) from cold starts. A bad row is NaN, and spoils no other."""
        fits = fit_rows(self.pool, counts, thread_count(self.threads), one)
        if self._undetermined:  # of which the fitter warned when it was made
            with_caveats(fits, [incomplete(self._undetermined), *recorded_caveats(fits)])
        return fits


def row_solution(batch: Batch, row: int) -> tuple[Reals, Solution]:
    """Return the counts of a valid row, and the solution with the batch's own state and gap.

    A batch keeps no more than those, so the other fields come from fitting the row alone.
    """
    problem, options, stack, states = source_of(batch)
    counts, rho = frozen(stack[row].copy()), frozen(states[row].copy())
    solution = Engine(problem, options, None).solve(counts, quiet=True)
    if problem.noise.has_free_intensity:  # the total signal stays the same
        solution.intensity *= problem.signal(solution.rho) / problem.signal(rho)
    solution.rho, solution.gap = rho, float(batch.gap[row])
    solution.converged = bool(batch.converged[row])
    vars(solution)["_recorded"] = ()  # they were of the other fit
    return counts, solution
