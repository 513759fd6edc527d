"""What the results of all kinds share."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from .._util import Complexes, Immutable, Reals, frozen
from .._util.display import Rows, Summarised, Summary, gap_row
from .options import FitOptions
from .problem import Problem

SHARED = ("gap", "tol", "converged", "iterations", "undetermined", "options")


class Solution(SimpleNamespace):
    """What the engine found. The fields are those of ``Fit``."""

    rho: Complexes
    gap: float
    tol: float
    converged: bool
    iterations: int
    intensity: float
    t: Reals | None
    left_form: bool
    undetermined: str | None
    options: FitOptions


def shared_fields(solution: object) -> dict[str, Any]:
    """Those that every result has."""
    return {name: getattr(solution, name) for name in SHARED}


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """A result in the solver's terms, which is all that statistics need of it."""

    problem: Problem
    counts: Reals
    rho: Complexes
    intensity: float = 1.0

    @cached_property
    def expected(self) -> Reals:
        return frozen(self.problem.expected(self.counts, self.intensity, self.rho))

    @cached_property
    def tabled(self) -> tuple[Reals, Reals]:
        observed, expected = self.problem.tabled(self.counts, self.intensity, self.rho)
        return observed, frozen(expected)


class Result(Immutable, Summarised):
    """The fit of a record. A kind adds its estimate, and writes ``_pose`` and ``_describe``."""

    gap: float
    tol: float
    converged: bool
    iterations: int
    undetermined: str | None
    options: FitOptions
    data: Any

    def __init__(self, **fields: Any) -> None:
        self._set(**fields)

    def _pose(self) -> Optimum:
        """The problem that this solves, made again from the record so as not to store it."""
        raise NotImplementedError

    def _describe(self) -> Summary:
        """What to print, above the fit's health."""
        raise NotImplementedError

    def _evidence(self) -> Rows:
        """What to print on whether the model suits the data."""
        return []

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_optimum"}

    @cached_property
    def _optimum(self) -> Optimum:
        return self._pose()

    @property
    def criterion(self) -> str:
        """What ``gap`` is: "gap" (a proof), "stationarity" (fixed rank) or "none" (linear)."""
        if self.options.rank and self.options.fixed_rank(self._optimum.problem.dim):
            return "stationarity"
        return "gap" if self.options.optimises else "none"

    def _summary(self) -> Summary:
        title, matrix, rows = self._describe()
        if self.criterion == "gap":
            rows.append(gap_row(self.gap, self.tol, self.converged, "optimality gap"))
        elif self.criterion == "stationarity":
            rows.append(gap_row(self.gap, self.tol, self.converged, "stationarity"))
            rows.append(("note", "a fixed rank is not convex, so this may be a local optimum"))
        elif not self.converged:
            rows.append(("inversion", "NOT CONVERGED"))
        rows += self._evidence()
        return title, matrix, [*rows, ("warning", self.undetermined)] if self.undetermined else rows


def optimum_of(result: Result) -> Optimum:
    return result._optimum
