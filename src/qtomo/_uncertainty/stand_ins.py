"""States that could be the truth as well as the fit could, and whose replicates show other biases.

Noise spreads equal eigenvalues apart, and positivity cuts off those that it pushes below zero. The
fit has suffered both already, so its own replicates suffer less, and show too little bias. The
stand-ins keep the fit's eigenvectors, and change only what its replicates leave unresolved: the
gaps among neighbouring eigenvalues, and the weight of the lowest group, the tail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.measures import eigenvalues
from .._util import Complexes, InputError, Reals
from .._util.checks import complex_array, real_array
from .intervals import by_parts, spread
from .measuring import Quantity, Wrap
from .replicates import Aside, Repeats

_PILOTS = 12
# An eigenvalue stands out if it is so many times the noise in its row above its group's mean.
_RESOLVED = 2.2
# In standard deviations: what is too slight to count, and how much flatter a tail may be.
_SLIGHT, _FLATTER = 0.7, 3.0


class Biases(NamedTuple):
    """What the stand-ins show of one measure."""

    each: NDArray[Any]
    stds: NDArray[Any]
    likeliest: NDArray[Any]


class StandIns(NamedTuple):
    truths: Complexes  # (worlds, d, d)
    replicates: tuple[Complexes, ...]  # of each
    likeliest: Complexes  # the state whose replicates have the fit's tail on average
    # The weight of each truth in that state, and then in each mixture that the counts allow.
    shares: Reals  # (1 + worlds, worlds)

    @classmethod
    def checked(
        cls, shape: tuple[int, ...], truths: Any, replicates: Any, likeliest: Any, shares: Any
    ) -> "StandIns":
        """From a file, for matrices of this shape."""
        first, *stacks = (complex_array("stand_ins", x) for x in (truths, *replicates))
        state, weights = complex_array("stand_ins", likeliest), real_array("stand_ins", shares)
        shapes = {state.shape, *(x.shape[1:] for x in (first, *stacks))}
        if shapes != {shape} or not (len(first) + 1, len(stacks)) == weights.shape == (
            len(stacks) + 1,
            len(first),
        ):
            raise InputError("the arrays of the saved ensemble do not belong together")
        return cls(first, tuple(stacks), state, weights)

    def biases(self, quantity: Quantity, wrap: Wrap) -> Biases:
        ends = np.cumsum([len(self.truths) + 1, *map(len, self.replicates)])[:-1]
        members = np.concatenate([self.likeliest[None], self.truths, *self.replicates])
        exact, *values = np.split(quantity.of_each(members, wrap), ends)
        means = np.array([each.mean(0) for each in values])
        stds = np.array([by_parts(spread, each) for each in values])
        likeliest = np.asarray(np.tensordot(self.shares[0], means, 1) - exact[0])
        return Biases(np.tensordot(self.shares[1:], means - exact[1:], 1), stds, likeliest)


def stand_ins(repeats: Repeats, aside: Aside, n: int) -> StandIns | None:
    """For a bootstrap of n replicates. None if the fit's own serve as well."""
    problem, rho = repeats.at.problem, repeats.at.rho
    if len(rho) == 2:  # a tail of one value has no shape to get wrong
        return None
    values, vectors = np.linalg.eigh(rho)
    values, size = values.clip(0), min(n // 10, round(1.5 * n**0.5))
    pilots = aside.run(repeats.about(rho), _PILOTS)
    if len(pilots) < 2:
        return None
    noise = (abs(vectors.conj().T @ (pilots - rho) @ vectors) ** 2).mean(0)
    flat, k = _pooled(values, noise)
    if (flat == values).all() and values[0] ** 2 > 16 * noise[0, 0]:
        return None
    truths, stacks = [], []

    def state(tail: Reals, head: Reals) -> Complexes:
        spectrum = np.concatenate([tail, head * (1 - tail.sum()) / (head.sum() or 1)])
        return _trace_preserving((vectors * spectrum) @ vectors.conj().T, problem.inputs)

    def simulate(tail: Reals, head: Reals) -> Reals:
        truths.append(state(tail, head))
        stacks.append(aside.run(repeats.about(truths[-1]), size, skip=_PILOTS))
        if len(stacks[-1]) < 2:
            raise _NoReplicates
        return eigenvalues(stacks[-1])[:, :k]

    try:
        if k == len(rho):
            simulate(tail := flat, flat[k:])
            shares = np.ones((2, 1))
        else:
            own, rows = eigenvalues(pilots)[:, :k], np.sqrt(noise[:k, :k].sum(1))
            tail, shares = _matched(values, flat[k:], own, rows, simulate)
    except _NoReplicates:
        return None
    finished = problem.finish(np.array([state(tail, flat[k:]), *truths]))
    return StandIns(finished[1:], tuple(map(problem.finish, stacks)), finished[0], shares)


class _NoReplicates(Exception):
    """The counts are so few that a stand-in's repeats give no states."""


def _matched(
    values: Reals, head: Reals, own: Reals, rows: Reals, simulate: Callable[[Reals, Reals], Reals]
) -> tuple[Reals, Reals]:
    """The tail whose replicates look like the fit's, and the shares of those that are simulated.

    Two are flat, as from white noise, with weights on either side of what seems likely. The third
    is the fit's own, lowered, and the fourth lacks those values of it that are within the noise of
    their ``rows``. ``own`` are the tails of the fit's replicates.
    """
    k = own.shape[1]
    tail, level = values[:k], np.full(k, 1 / k)
    seen, most = tail.sum(), k * head[0] / (k * head[0] + head.sum())
    first = min(max(2 * seen - own.sum(1).mean(), 0), most)
    found = simulate(first * level, head)
    scatter, miss = max(found.sum(1).std(), own.sum(1).std()), seen - found.sum(1).mean()
    second = min(max(first + 1.5 * miss, 0) + 3 * scatter, most)
    if abs(second - first) < 2 * scatter and first > 0:
        second = min(first + 2 * scatter, most)
    further, step = simulate(second * level, head), second - first
    slope = np.clip((further.sum(1).mean() - found.sum(1).mean()) / step, 0.3, 1.5) if step else 1
    lowered = _lowered(tail, max(min(first, first + miss / slope) - 2 * scatter, 0))
    cut = np.where(lowered > rows, lowered, 0)
    uneven = simulate(lowered, values[k:]) if first > 0 else found
    if sharper := k > 1 and cut.sum() < lowered.sum():
        simulate(cut, values[k:])
    part, shares = 0.0, np.eye(2 + int(first > 0) + int(sharper))
    if k > 1 and lowered.any():
        part, surely = _uneven_share(tail, np.concatenate([found, further]), uneven)
        shares[:2] = (1 - surely) * shares[:2] + surely * shares[2]
    part = min(part, max(first, first + miss / slope) / (lowered.sum() + 1e-300))
    # The mean weight of the replicates' tail is taken as linear in the truth.
    added = part * (uneven.sum(1).mean() - found.sum(1).mean() + slope * first)
    weight = max(min(first + (miss - added) / slope, most - part * lowered.sum()), 0)
    weight = _shrunk(weight, scatter / slope)
    share = np.clip((weight - (1 - part) * first) / step, -2, 2) if step else 0
    likeliest = [1 - share - part, share, part, 0][: len(shares)]
    return weight * level + part * lowered, np.vstack([likeliest, shares])


def _uneven_share(tail: Reals, even: Reals, uneven: Reals) -> tuple[float, float]:
    """How far a tail's norm, for its weight, is from even to uneven: likely, and at least."""
    tails = np.concatenate([even, uneven, tail[None]])
    terms, norms = np.stack([tails.sum(1), np.ones(len(tails))], 1), np.linalg.norm(tails, axis=1)
    residuals = norms - terms @ np.linalg.lstsq(terms[: len(even)], norms[: len(even)], None)[0]
    noise, gap = residuals[: len(even)].std() + 1e-9, residuals[len(even) : -1].mean()
    if not _shrunk(gap, noise):
        return 0, 0
    likely, least = _shrunk(residuals[-1], noise), residuals[-1] - _FLATTER * noise
    return min(likely / gap, 2), np.clip(least / gap, 0, 1)


def _shrunk(found: float, noise: float) -> float:
    """An estimate of what cannot be negative. Only clipping it would bias it where it is 0."""
    return found - (_SLIGHT * noise) ** 2 / found if found > _SLIGHT * noise else 0


def _pooled(values: Reals, noise: Reals) -> tuple[Reals, int]:
    """The rising spectrum with each unresolved group made equal, and the size of the lowest."""
    flat, ends = values.copy(), [0]
    while (start := ends[-1]) < len(values):
        rest = values[start:]
        above = rest - rest.cumsum() / np.arange(1, len(rest) + 1)
        rows = noise[start:, start:].cumsum(1).diagonal()
        ends.append(start + 1 + int(np.flatnonzero(above <= _RESOLVED * np.sqrt(rows) + 1e-12)[-1]))
        flat[start : ends[-1]] = values[start : ends[-1]].mean()
    return flat, ends[1]


def _lowered(tail: Reals, total: float) -> Reals:
    """Each value less the same amount, and at least 0, so that they have at most this total."""
    levels = (tail[::-1].cumsum() - total) / np.arange(1, len(tail) + 1)
    return (tail - max(levels.max(), 0)).clip(0)


def _trace_preserving(rho: Complexes, inputs: int) -> Complexes:
    """A Choi state with its input rescaled to make it so. Any other state is left alone."""
    if not inputs:
        return rho
    outputs = len(rho) // inputs
    values, vectors = np.linalg.eigh(rho.reshape(inputs, outputs, inputs, outputs).trace(0, 1, 3))
    scale = np.kron(
        vectors / np.sqrt(inputs * values.clip(1e-12)) @ vectors.conj().T, np.eye(outputs)
    )
    return scale @ rho @ scale
