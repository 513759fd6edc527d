"""Constraints: which matrices are physical."""

import numpy as np

from .._core import solving
from .._core.inference import lagrange_multiplier, rescaled_to_preserve_trace
from .._util import Complexes, Indices
from .options import FitOptions


class Constraint:
    """The constraint of a state: ρ is positive and has trace 1. Subclasses add to it."""

    inputs = 1  # Tr_out ρ = I / inputs, which for a state is Tr ρ = 1
    # Whether the trace is the only equation. The compiled solver may then whiten, S → K S K†, and
    # can project a linear estimate itself.
    is_trace_only = True

    def compiled(self, dim: int, fixes_trace: bool) -> solving.Constraint:
        """Return the solver's constraint. Unless it ``fixes_trace``, Tr S is the intensity."""
        return solving.UnitTrace(dim) if fixes_trace else solving.Constraint(dim)

    def shape(self, dim: int) -> tuple[int, int]:
        """Return the shape of the solver's estimate."""
        return dim, dim

    def blocks(self, dim: int) -> list[Indices]:
        """Return the indices of each diagonal block of ρ that is a positive matrix."""
        return [np.arange(dim)]

    def extra_parameters(self, rho: Complexes, resolution: float) -> float:
        """Return what to add to the parameters of the ``blocks``: −1 for each equation.

        Entries below ``resolution`` count as zero.
        """
        return -(self.inputs**2)

    def multiplier(self, gradient: Complexes, rho: Complexes) -> Complexes:
        """Return the Lagrange multiplier: the part of the gradient that the equations balance.

        It is Λ ⊗ I, where Λ is ``inputs`` times the Hermitian part of Tr_out(gradient · ρ).
        """
        return lagrange_multiplier(gradient, rho, self.inputs)

    def restored(self, rho: Complexes) -> Complexes:
        """Return a positive matrix of trace 1, rescaled so that it meets the other equations."""
        return rho

    def finish_linear(self, rho: Complexes, options: FitOptions) -> Complexes:
        """Finish a linear or a projected estimate, or a stack of them, after the solver."""
        return rho


class TracePreserving(Constraint):
    """ρ is the Choi state of a channel from ``inputs`` levels: Tr_out ρ = I / inputs."""

    is_trace_only = False

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs

    def compiled(self, dim: int, fixes_trace: bool) -> solving.Constraint:
        return solving.TracePreserving(self.inputs, dim // self.inputs, fixes_trace)

    def restored(self, rho: Complexes) -> Complexes:
        return rescaled_to_preserve_trace(rho, self.inputs)

    def finish_linear(self, rho: Complexes, options: FitOptions) -> Complexes:
        """Make each estimate trace preserving and, if it is to be projected, positive too."""
        from .._quantum.channels import projection  # deferred: fits of states need no channels

        projected = options.method == "projected"
        project = projection.nearest_choi if projected else projection.trace_preserving_part
        stack = self.inputs * rho.reshape(-1, *rho.shape[-2:])
        for i in np.flatnonzero(~np.isnan(stack[:, 0, 0])):  # a bad row of a batch stays NaN
            stack[i] = project(stack[i], self.inputs) / self.inputs
        return stack.reshape(rho.shape)


class BlockDiagonal(TracePreserving):
    """A channel whose output is classical, so that ρ has one block for each output level."""

    def blocks(self, dim: int) -> list[Indices]:
        return list(np.arange(dim).reshape(self.inputs, -1).T)


class Stochastic(Constraint):
    """The estimate is no positive matrix, but a table whose rows are probability distributions."""

    def __init__(self, outcomes: int) -> None:
        self.outcomes = outcomes

    def shape(self, dim: int) -> tuple[int, int]:
        return dim, self.outcomes

    def blocks(self, dim: int) -> list[Indices]:
        return []

    def extra_parameters(self, rho: Complexes, resolution: float) -> float:
        return float((rho.real > resolution).sum() - len(rho))


UNIT_TRACE = Constraint()
