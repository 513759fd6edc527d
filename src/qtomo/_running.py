"""Calling a compiled solver: BLAS threads, progress, and turning its status into words."""

from collections.abc import Iterator
from contextlib import contextmanager

from ._checks import warn
from ._core.runtime import Status
from ._core.solving import Solver
from ._progress import Progress
from ._threads import single_threaded_blas
from .errors import ConvergenceWarning, InputError


@contextmanager
def attended(solver: Solver) -> Iterator[None]:
    """For a solver that uses BLAS: keep that on one thread, and show the iterations if slow."""
    with single_threaded_blas(), Progress("iterations") as progress:
        solver.optimiser.watch.progress = progress
        try:
            yield
        finally:
            solver.optimiser.watch.progress = None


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
