"""The bias of a fit near the boundary, from simulations of other spectra that could be the truth.

Noise spreads equal eigenvalues apart, and positivity cuts off those that it pushes below zero. Both
have already happened to the fit, so its own replicates suffer less and show too little bias. For
entropy that lowers the coverage to 2 %.

So a few candidate states are simulated too. They keep the fit's eigenvectors, and change only what
its replicates leave unresolved: the differences among neighbouring eigenvalues, and the weight of
the lowest group of them, called the tail. The other eigenvalues are called the head.

The constants are rules of thumb. What supports them is the coverage in bench/coverage.py.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.inference import Eigenbasis, Scatter, matched_tail, pooled
from .._util import Complexes, InputError, Reals
from .._util.checks import complex_array, real_array
from .measuring import Quantity, Wrap
from .replicates import AuxiliaryRuns, Repeats

_PILOTS = 12  # replicates of the fit, which measure the noise in each element of it
# An eigenvalue is resolved if it is above its group's mean by so many times the noise in its row.
# Noise alone spreads equal eigenvalues by up to twice that, the edge of Wigner's semicircle.
_RESOLVED = 2.2
_CLEAR_OF_ZERO = 4  # standard deviations. Positivity never cuts off an eigenvalue so far up.
# Each candidate has this share of the bootstrap's replicates, and at most this factor times √n.
_REPLICATE_DIVISOR, _REPLICATE_FACTOR = 10, 1.5


def require_together(condition: bool) -> None:
    """Refuse a saved ensemble whose arrays do not meet this condition."""
    if not condition:
        raise InputError("the arrays of the saved ensemble do not belong together")


class Biases(NamedTuple):
    """What the simulations show of one measure."""

    each: NDArray[Any]  # the bias for each mixture of candidates that the counts allow
    stds: NDArray[Any]  # the standard deviation for each candidate
    likeliest: NDArray[Any]  # the bias for the likeliest mixture


class SimulatedSpectra(NamedTuple):
    """The candidates for the true state, with their replicates."""

    truths: Complexes  # (candidates, d, d)
    replicates: tuple[Complexes, ...]  # of each
    likeliest: Complexes  # the state whose replicates have the fit's tail on average
    # The weight of each truth in that state, and then in each mixture that the counts allow.
    shares: Reals  # (1 + candidates, candidates)

    @classmethod
    def checked(
        cls, shape: tuple[int, ...], truths: Any, replicates: Any, likeliest: Any, shares: Any
    ) -> "SimulatedSpectra":
        """Return them from the fields of a saved file, whose matrices must have this shape."""
        first, *stacks = (complex_array("stand_ins", x) for x in (truths, *replicates))
        state, weights = complex_array("stand_ins", likeliest), real_array("stand_ins", shares)
        shapes = {state.shape, *(x.shape[1:] for x in (first, *stacks))}
        n = len(first)
        require_together(shapes == {shape} and len(stacks) == n and weights.shape == (n + 1, n))
        return cls(first, tuple(stacks), state, weights)

    def biases(self, quantity: Quantity, wrap: Wrap) -> Biases:
        """Return the biases of one measure."""
        members = np.concatenate((self.likeliest[None], self.truths, *self.replicates))
        sizes = [*map(len, self.replicates)]
        return Biases(*Scatter(quantity.of_each(members, wrap)).biases(sizes, self.shares))


def simulate_spectra(repeats: Repeats, runs: AuxiliaryRuns, n: int) -> SimulatedSpectra | None:
    """Simulate candidates for a bootstrap of n replicates. Return None if it needs none."""
    problem, rho = repeats.at.problem, repeats.at.rho
    if len(rho) == 2:  # a tail of one value has no shape to get wrong
        return None
    pilots = runs.run(repeats.about(rho), _PILOTS)
    if len(pilots) < 2:
        return None
    basis = Eigenbasis(rho)
    values, noise = basis.values, basis.noise(pilots)
    flat, rows = pooled(values, noise, _RESOLVED)
    if flat == values and values[0] ** 2 > _CLEAR_OF_ZERO**2 * noise[0, 0]:
        return None
    k, size = len(rows), min(n // _REPLICATE_DIVISOR, round(_REPLICATE_FACTOR * n**0.5))
    restored, reported, truths, stacks = problem.constraint.restored, problem.model.reported, [], []

    def simulate(tail: list[float], head: list[float]) -> Complexes:
        """Add a candidate with this spectrum, and return its replicates."""
        truths.append(truth := restored(basis.state(tail, head)))
        stacks.append(stack := runs.run(repeats.about(truth), size, skip=_PILOTS))
        if len(stack) < 2:
            raise _NoReplicates
        return stack

    try:
        if k == len(rho):
            simulate(tail := flat, [])
            shares = np.ones((2, 1))
        else:
            tail, shares = matched_tail(basis, flat[k:], rows, pilots, simulate)
    except _NoReplicates:
        return None
    states = reported(np.array([restored(basis.state(tail, flat[k:])), *truths]))
    return SimulatedSpectra(states[1:], tuple(map(reported, stacks)), states[0], shares)


class _NoReplicates(Exception):
    """The counts are so few that a candidate's repeats give no states."""
