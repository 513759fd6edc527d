"""States that could be the truth as well as the fit could, and whose replicates show other biases.

Noise spreads equal eigenvalues apart, and positivity cuts off those that it pushes below zero. The
fit has suffered both already, so its own replicates suffer less, and show too little bias. The
stand-ins keep the fit's eigenvectors, and change only what its replicates leave unresolved: the
gaps among neighbouring eigenvalues, and the weight of the lowest group, the tail.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util import Complexes, InputError, Reals
from .._util.checks import complex_array, real_array
from .intervals import by_parts, spread
from .measuring import Quantity, Wrap
from .replicates import Aside, Repeats

_PILOTS = 12
# An eigenvalue stands out if it is so many times the noise in its row above its group's mean.
_RESOLVED = 2.5


class Biases(NamedTuple):
    """What the stand-ins show of one measure."""

    each: NDArray[Any]
    stds: NDArray[Any]
    likeliest: NDArray[Any]


class StandIns(NamedTuple):
    truths: Complexes  # (worlds, d, d)
    replicates: tuple[Complexes, ...]  # of each
    likeliest: Complexes  # the state whose replicates have the fit's tail on average
    shares: Reals  # the weight of each truth's replicates in those of that state

    @classmethod
    def checked(
        cls, shape: tuple[int, ...], truths: Any, replicates: Any, likeliest: Any, shares: Any
    ) -> "StandIns":
        """From a file, for matrices of this shape."""
        first, *stacks = (complex_array("stand_ins", x) for x in (truths, *replicates))
        state, weights = complex_array("stand_ins", likeliest), real_array("stand_ins", shares)
        shapes = {state.shape, *(x.shape[1:] for x in (first, *stacks))}
        if shapes != {shape} or not first.shape[:1] == weights.shape == (len(stacks),):
            raise InputError("the arrays of the saved ensemble do not belong together")
        return cls(first, tuple(stacks), state, weights)

    def biases(self, quantity: Quantity, wrap: Wrap) -> Biases:
        ends = np.cumsum([len(self.truths) + 1, *map(len, self.replicates)])[:-1]
        members = np.concatenate([self.likeliest[None], self.truths, *self.replicates])
        exact, *values = np.split(quantity.of_each(members, wrap), ends)
        means = np.array([each.mean(0) for each in values])
        stds = np.array([by_parts(spread, each) for each in values])
        likeliest = np.asarray(np.tensordot(self.shares, means, 1) - exact[0])
        return Biases(means - exact[1:], stds, likeliest)


def stand_ins(repeats: Repeats, aside: Aside, n: int) -> StandIns | None:
    """For a bootstrap of n replicates. None if the fit's spectrum is clear of the noise."""
    problem, rho = repeats.at.problem, repeats.at.rho
    values, vectors = np.linalg.eigh(rho)
    values, size = values.clip(0), min(n // 8, round(2 * n**0.5))
    pilots = aside.run(repeats.about(rho), _PILOTS)
    if len(pilots) < 2:
        return None
    noise = (abs(vectors.conj().T @ (pilots - rho) @ vectors) ** 2).mean(0)
    flat, k = _pooled(values, noise)
    if (flat == values).all() and values[0] ** 2 > 16 * noise[0, 0]:
        return None

    def state(spectrum: Reals) -> Complexes:
        return _trace_preserving((vectors * spectrum) @ vectors.conj().T, problem.inputs)

    def with_tail(spectrum: Reals, tail: Reals) -> Complexes:
        head = spectrum[k:] * (1 - tail.sum()) / spectrum[k:].sum()
        return state(np.concatenate([tail, head]))

    def tails(stack: Complexes) -> Reals:
        return np.asarray(np.linalg.eigvalsh(stack)[:, :k].sum(1))

    def flat_with(weight: float) -> Complexes:
        return with_tail(flat, np.full(k, weight / k))

    truths, stacks = [], []

    def add(truth: Complexes) -> Reals:
        truths.append(truth)
        stacks.append(aside.run(repeats.about(truth), size, skip=_PILOTS))
        return tails(stacks[-1])

    if k == len(rho):
        add(likeliest := state(flat))
        shares = [1.0]
    else:
        seen, most = values[:k].sum(), k * flat[k] / (k * flat[k] + flat[k:].sum())
        own = tails(pilots)
        first = min(max(2 * seen - own.mean(), 0), most)
        found = add(flat_with(first))
        spread, miss = max(found.std(), own.std()), seen - found.mean()
        centre = max(first + 1.5 * miss, 0)
        second = min(centre + 3 * spread, most)
        if abs(second - first) < 2 * spread and first > 0:
            second = min(first + 2 * spread, most)
        further = add(flat_with(second))
        step = second - first
        slope = np.clip((further.mean() - found.mean()) / step, 0.3, 1.5) if step else 1
        weight = min(max(first + miss / slope, 0), most)
        share = np.clip((weight - first) / step, -2, 2) if step else 0
        likeliest, shares = flat_with(weight), [1 - share, share, 0]
        least = max(min(first, weight) - 2 * spread, 0)
        add(with_tail(values, _lowered(values[:k], least)))
    if min(map(len, stacks)) < 2:
        return None
    finish = problem.finish
    return StandIns(
        finish(np.array(truths)),
        tuple(map(finish, stacks)),
        finish(likeliest[None])[0],
        np.array(shares),
    )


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
