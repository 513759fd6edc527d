"""The bias of a fit near the boundary, from simulations of other spectra that could be the truth.

Noise spreads equal eigenvalues apart, and positivity cuts off those that it pushes below zero. Both
have already happened to the fit, so its own replicates suffer less and show too little bias. For
entropy that lowers the coverage to 2 %.

So a few candidate states are simulated too. They keep the fit's eigenvectors, and change only what
its replicates leave unresolved: the differences among neighbouring eigenvalues, and the weight of
the lowest group of them, called the tail. The other eigenvalues are called the head.

The constants are rules of thumb. What supports them is the coverage in bench/coverage.py.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.inference import Eigenbasis, Scatter, Tails, pooled, unevenness
from .._util import Complexes, InputError, Reals
from .._util.checks import complex_array, real_array
from .measuring import Quantity, Wrap
from .replicates import AuxiliaryRuns, Repeats

Spectrum: TypeAlias = list[float]  # rising eigenvalues

_PILOTS = 12  # replicates of the fit, which measure the noise in each element of it
# An eigenvalue is resolved if it is above its group's mean by so many times the noise in its row.
# Noise alone spreads equal eigenvalues by up to twice that, the edge of Wigner's semicircle.
_RESOLVED = 2.2
_CLEAR_OF_ZERO = 4  # standard deviations. Positivity never cuts off an eigenvalue so far up.
# In standard deviations: a weight that is taken for 0, and how much flatter a tail may really be.
_NEGLIGIBLE, _FLATTER = 0.7, 3.0
# Each candidate has this share of the bootstrap's replicates, and at most this factor times √n.
_REPLICATE_DIVISOR, _REPLICATE_FACTOR = 10, 1.5
# The fitted weight of the tail follows the true one with a slope that is taken to be in this range.
_SLOPES = 0.3, 1.5
# The second flat tail should be heavier than the truth. It exceeds the first by this factor times
# the weight that the first one's replicates lack, and by so many of their standard deviations.
_OVERSHOOT, _MARGIN = 1.5, 3
# In standard deviations: the least distance between the two flat tails, from which a slope can be
# told, and how far the uneven tail is lowered below the likeliest weight.
_SEPARATION = 2
_MOST_SHARE = 2  # A candidate's share in a mixture may be extrapolated up to ± this.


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

    def simulate(tail: Spectrum, head: Spectrum) -> Complexes:
        """Add a candidate with this spectrum, and return its replicates."""
        truths.append(truth := restored(basis.state(tail, head)))
        stacks.append(stack := runs.run(repeats.about(truth), size, skip=_PILOTS))
        if len(stack) < 2:
            raise _NoReplicates
        return stack

    def tails_of(tail: Spectrum, head: Spectrum) -> Tails:
        return basis.tails(simulate(tail, head), k)

    try:
        if k == len(rho):
            simulate(tail := flat, [])
            shares = np.ones((2, 1))
        else:
            tail, shares = _matched(values, flat[k:], basis.tails(pilots, k), rows, tails_of)
    except _NoReplicates:
        return None
    states = reported(np.array([restored(basis.state(tail, flat[k:])), *truths]))
    return SimulatedSpectra(states[1:], tuple(map(reported, stacks)), states[0], shares)


class _NoReplicates(Exception):
    """The counts are so few that a candidate's repeats give no states."""


def _matched(
    values: Spectrum,
    head: Spectrum,
    own: Tails,
    rows: list[float],
    simulate: Callable[[Spectrum, Spectrum], Tails],
) -> tuple[Spectrum, Reals]:
    """Return the true tail whose replicates look like the fit, and each candidate's share in it.

    Up to four candidates are simulated. Two have flat tails, as white noise gives, with weights on
    either side of what seems likely. The third has the fit's own tail, lowered. The fourth also
    drops those of its eigenvalues that are within the noise of their ``rows`` of the matrix.
    ``own`` are the tails of the fit's replicates.
    """
    k = len(rows)
    tail = values[:k]
    seen, most = sum(tail), k * head[0] / (k * head[0] + sum(head))
    # The first weight is the fit's own, less the bias that its replicates show.
    first = _clipped(2 * seen - own.mean, 0, most)
    found = simulate([first / k] * k, head)
    scatter, shortfall = max(found.std, own.std), seen - found.mean
    second = min(max(first + _OVERSHOOT * shortfall, 0) + _MARGIN * scatter, most)
    if abs(second - first) < _SEPARATION * scatter and first > 0:
        second = min(first + _SEPARATION * scatter, most)
    further, step = simulate([second / k] * k, head), second - first
    slope = _clipped((further.mean - found.mean) / step, *_SLOPES) if step else 1
    lowered = _lowered(tail, max(min(first, first + shortfall / slope) - _SEPARATION * scatter, 0))
    cut, left = [x if x > row else 0 for x, row in zip(lowered, rows, strict=True)], sum(lowered)
    uneven = simulate(lowered, values[k:]) if first > 0 else found
    if sharper := k > 1 and sum(cut) < left:
        simulate(cut, values[k:])
    part, least = _uneven_share(tail, found, further, uneven) if k > 1 and left else (0, 0)
    part = min(part, max(first, first + shortfall / slope) / (left + 1e-300))
    # The mean weight of the replicates' tail is taken as linear in the truth.
    added = part * (uneven.mean - found.mean + slope * first)
    weight = max(min(first + (shortfall - added) / slope, most - part * left), 0)
    weight = _shrunk(weight, scatter / slope)
    share = _clipped((weight - (1 - part) * first) / step, -_MOST_SHARE, _MOST_SHARE) if step else 0
    shares = np.array([
        [1 - share - part, share, part, 0.0],  # the likeliest mixture
        [1 - least, 0.0, least, 0.0],
        [0.0, 1 - least, least, 0.0],
        [0.0, 0.0, 1.0, 0.0],
        [0.0, 0.0, 0.0, 1.0],
    ])  # fmt: skip
    count = 2 + (first > 0) + sharper
    return [weight / k + part * x for x in lowered], shares[: count + 1, :count].copy()


def _uneven_share(tail: Spectrum, first: Tails, second: Tails, third: Tails) -> tuple[float, float]:
    """Return where the fit's tail lies between even (0) and uneven (1): likely, and at least.

    The first two candidates are even, and the third is uneven.
    """
    own, gap, scatter = unevenness(tail, first, second, third)
    if not _shrunk(gap, noise := scatter + 1e-9):
        return 0, 0
    likely, least = _shrunk(own, noise), own - _FLATTER * noise
    return min(likely / gap, _MOST_SHARE), _clipped(least / gap, 0, 1)


def _clipped(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


def _shrunk(found: float, noise: float) -> float:
    """Return an estimate of a weight, shrunk toward 0. Clipping alone would bias a true 0."""
    return found - (_NEGLIGIBLE * noise) ** 2 / found if found > _NEGLIGIBLE * noise else 0


def _lowered(tail: Spectrum, total: float) -> Spectrum:
    """Return the values, all lowered by one amount and cut at 0, to a sum of at most ``total``."""
    amount = above = 0.0
    for count, value in enumerate(reversed(tail), 1):
        above += value
        amount = max(amount, (above - total) / count)
    return [x - amount if x > amount else 0.0 for x in tail]
