"""The record, its problem and its result."""

from __future__ import annotations

import numpy as np

from qtomo._core.born import Born, DenseBorn
from qtomo._engine.engine import Engine
from qtomo._engine.options import FitOptions
from qtomo._engine.problem import Problem
from qtomo._engine.result import Optimum, shared_fields
from qtomo._experiment.grid import real_coordinates
from qtomo._quantum.paulis import from_bloch
from qtomo._uncertainty.goodness import Tested
from qtomo._util import ArrayLike, Complexes, Flags, InputError, Reals, Record
from qtomo._util.checks import instance, real_array
from qtomo._util.display import Summary


class AxesData(Record):
    """The counts ``up`` and ``down`` along the axes at ``theta`` and ``phi``, all of shape (K,)."""

    theta: Reals
    phi: Reals
    up: Reals
    down: Reals

    def __init__(self, theta: ArrayLike, phi: ArrayLike, up: ArrayLike, down: ArrayLike) -> None:
        self._set(theta=real_array("theta", theta), phi=real_array("phi", phi))
        self._set(up=real_array("up", up, nonnegative=True))
        self._set(down=real_array("down", down, nonnegative=True))
        if {array.shape for array in vars(self).values()} != {(self.up.size,)}:
            raise InputError("theta, phi, up and down must be lists of one length")

    def _headline(self) -> str:
        return f"{len(self.up)} axes"


class AxesProblem(Problem):
    dim, statistics = 2, "multinomial"
    axes: Reals
    counts: Reals

    def __init__(self, data: AxesData) -> None:
        across = np.sin(data.theta) * np.exp(1j * data.phi)
        self._set(axes=np.stack([across.real, across.imag, np.cos(data.theta)], 1))
        self._set(counts=np.stack([data.up, data.down], 1), shape=(len(data.up), 2))

    def born(self, whitening: Complexes | None = None) -> Born:
        operators = from_bloch(np.stack([self.axes, -self.axes], 1))
        return DenseBorn(real_coordinates(operators.reshape(-1, 2, 2)))

    def undetermined(self, measured: Flags | None) -> str | None:
        axes = self.axes if measured is None else self.axes[measured[::2]]
        return None if np.linalg.matrix_rank(axes, 1e-9) == 3 else "the axes lie in a plane"


class AxesFit(Tested):
    """The state ``rho`` (2, 2), with the gap and the goodness of fit of any result."""

    rho: Complexes

    def _pose(self) -> Optimum:
        problem = AxesProblem(self.data)
        return Optimum(problem, problem.counts, self.rho)

    def _describe(self) -> Summary:
        return "Maximum-likelihood qubit", self.rho, [("axes", str(len(self.data.up)))]


def fit_axes(
    data: AxesData,
    *,
    tol: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
) -> AxesFit:
    """The likeliest state. The options are those of ``fit``."""
    problem = AxesProblem(instance("data", data, AxesData))
    options = FitOptions.checked(2, **vars(FitOptions(tol=tol, max_iterations=max_iterations)))
    solution = Engine(problem, options, threads).solve(problem.counts)
    return AxesFit(rho=solution.rho, data=data, **shared_fields(solution))
