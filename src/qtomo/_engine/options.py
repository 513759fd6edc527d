"""The options of a fit, checked once and kept with its result."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Self

from .._quantum.forms import FORMS
from .._quantum.inputs import density_matrix
from .._util import Complexes, InputError, frozen
from .._util.checks import choice, integer, number

# These are the core's own, and _core/solving/cost.pxi gives their basis.
LARGEST_DEFAULT_TOLERANCE, _TOLERANCE_PER_COUNT = 0.1, 1e-5
METHODS = ("mle", "hedged", "linear", "projected")
LIKELIHOODS = ("poisson", "gaussian", "lstsq")
DEFAULT_BETA = 0.5  # as recommended by Blume-Kohout, Phys. Rev. Lett. 105, 200504 (2010)


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The options of ``qtomo.fit``, except for ``threads``, which never affects a result.

    >>> options = qt.FitOptions(rank=1)
    >>> options.optimises, options.fixed_rank(4)
    (True, 1)
    >>> qt.FitOptions.checked(2, **vars(qt.FitOptions("hedged"))).beta
    0.5
    """

    method: str = "mle"
    likelihood: str = "poisson"
    form: str = "auto"
    rank: int | None = None
    start: Complexes | None = None
    tol: float | None = None
    beta: float | None = None
    max_iterations: int | None = None
    max_time: float | None = None

    @classmethod
    def checked(
        cls,
        dim: int,
        method: str,
        likelihood: str,
        form: str,
        rank: int | None,
        start: object,
        tol: float | None,
        beta: float | None,
        max_iterations: int | None,
        max_time: float | None,
    ) -> Self:
        """Return these options for states (dim, dim), or raise an InputError on a wrong one."""
        if method == "hedged" and beta is None:
            beta = DEFAULT_BETA
        options = cls(
            choice("method", method, METHODS),
            choice("likelihood", likelihood, LIKELIHOODS),
            choice("form", form, ("auto", *FORMS)),
            None if rank is None else integer("rank", rank, 1, dim),
            None if start is None else frozen(density_matrix("start", start, dim)),
            None if tol is None else number("tol", tol, 0, strict=True),
            None if beta is None else number("beta", beta, 1e-12, 1e12),
            None if max_iterations is None else integer("max_iterations", max_iterations, 0, 10**9),
            None if max_time is None else number("max_time", max_time, 0, strict=True),
        )
        if beta is not None and method != "hedged":
            raise InputError(f"beta is for method='hedged', but method is {method!r}")
        if rank is not None and method != "mle":
            raise InputError(f"rank is for method='mle', but method is {method!r}")
        if form != "auto" and not options.optimises:
            raise InputError(f"form={form!r} has no meaning for method={method!r}")
        if form != "auto" and options.fixed_rank(dim):
            raise InputError(f"rank={rank} needs form='auto', since form {form} is of full rank")
        return options

    @property
    def optimises(self) -> bool:
        """Whether the method minimises a cost, and does not only invert the counts."""
        return self.method in ("mle", "hedged")

    def fixed_rank(self, dim: int) -> int:
        """Return the rank if it restricts a fit in this dimension, and else 0."""
        return self.rank if self.rank is not None and self.rank < dim else 0


def plain_options(
    tol: float | None,
    max_iterations: int | None,
    max_time: float | None,
    method: str = "mle",
    likelihood: str = "poisson",
) -> FitOptions:
    """Return checked options for a kind that offers no form, rank or start."""
    return FitOptions.checked(
        2, method, likelihood, "auto", None, None, tol, None, max_iterations, max_time
    )


class TimeLimit:
    """A ``max_time`` that covers a whole call: choosing a cut-off and a start, and then the fit."""

    def __init__(self, seconds: float | None) -> None:
        self._start, self._seconds = time.perf_counter(), seconds or math.inf

    def left(self, share: float = 1) -> float | None:
        """Return the seconds until this share of the time has gone, as a ``max_time``."""
        left = self._start + share * self._seconds - time.perf_counter()
        return None if left == math.inf else max(left, 1e-9)

    def passed(self, share: float = 1) -> bool:
        return time.perf_counter() > self._start + share * self._seconds


def default_tolerance(total: float) -> float:
    """Return the gap, in nats, to which so many counts are fitted if no ``tol`` is given."""
    return min(LARGEST_DEFAULT_TOLERANCE, _TOLERANCE_PER_COUNT * total)
