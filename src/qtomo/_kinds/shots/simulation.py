"""Simulated shots of a known state."""

from __future__ import annotations

import numpy as np

from ..._core.registers import Outcomes
from ..._quantum.inputs import density_matrix, kets_or_matrices
from ..._quantum.low_rank import LowRank
from ..._uncertainty.string_means import checked_readout
from ..._util import ArrayLike, Complexes, InputError, Seed
from ..._util.checks import MAX_KET_QUBITS, generator, integer, number, qubit_count
from ..._util.threads import thread_count
from .inputs import AXES, checked_codes, symbols
from .planes import MAX_SHOTS, Bytes
from .record import Shots

_OUTCOMES_AT_ONCE = 2**21  # whose probabilities are held at a time, which bounds the memory


def simulate_shots(
    state: object,
    shots: int,
    *,
    settings: object = None,
    noise: float = 0,
    readout: ArrayLike | None = None,
    seed: Seed = None,
) -> Shots:
    """Return random shots of a ket (2ⁿ,) of up to 24 qubits, a matrix (2ⁿ, 2ⁿ) or a fit.

    Args:
        shots: The total number of shots or, with ``settings``, the number in each setting.
        settings: The number of settings to draw at random, or their bases (S, n). By default each
            shot has its own random setting. Each distinct setting takes a time proportional to 2ⁿ.
        noise: The fraction of white noise to mix in.
        readout: The readout errors to simulate, as for ``Shots``. The result carries them.

    >>> qt.simulate_shots(qt.states.ghz(12), 100, settings=30, seed=1)
    <Shots: 3000 shots of 12 qubits, in 30 runs of one setting>
    """
    (kets, floor), noise = _factors(state), number("noise", noise, 0, 1)
    n = integer("the number of qubits", qubit_count("state", kets.shape[1]), 1, MAX_KET_QUBITS)
    shots = integer("shots", shots, 1, MAX_SHOTS)
    rng, errors = generator(seed), checked_readout(readout, n)
    each = 1 if settings is None else shots
    bases = _bases(shots if settings is None else settings, n, rng)
    integer("the number of shots", each * len(bases), 1, MAX_SHOTS)
    keys = np.einsum("sq,q->s", bases, 3 ** np.arange(n, dtype=np.int64)[::-1])  # in base 3
    order, outcomes = np.argsort(keys, kind="stable"), np.empty((len(bases), each), ">u4")
    distinct, firsts = np.unique(keys[order], return_index=True)
    groups = np.split(order, firsts[1:])
    for start in range(0, len(distinct), step := max(1, _OUTCOMES_AT_ONCE >> n)):
        cells = np.add.outer(distinct[start : start + step] << n, np.arange(2**n)).ravel()
        born = Outcomes(cells, n, len(kets), errors, False, 2, thread_count(None))
        p = np.empty(len(cells))
        p[born.order] = born.probabilities(kets * (1 - noise) ** 0.5, noise + (1 - noise) * floor)
        for rows, cdf in zip(groups[start:], p.reshape(-1, 2**n).cumsum(1), strict=False):
            outcomes[rows] = cdf.searchsorted(cdf[-1] * rng.random((len(rows), each)), "right")
    bits = np.unpackbits(outcomes[..., None].view(np.uint8), -1)[..., -n:]
    return Shots(bases, bits, readout=errors)


def _factors(state: object) -> tuple[Complexes, float]:
    """Return kets (r, d) and a weight w such that the state is Σ |ket><ket| + w · I/d."""
    if isinstance(state, LowRank):
        return state.kets * np.sqrt((1 - state.noise) * state.weights)[:, None], state.noise
    array, pure = kets_or_matrices("state", state)
    if pure and array.ndim == 1:
        return array[None], 0
    weights, vectors = np.linalg.eigh(density_matrix("state", state))
    return np.ascontiguousarray((vectors * np.sqrt(weights.clip(0))).T[weights > 1e-14]), 0


def _bases(settings: object, n: int, rng: np.random.Generator) -> Bytes:
    """Return the bases (S, n): those that were given, or the given number of random ones."""
    if isinstance(settings, int | float | np.number):
        count = integer("settings", settings, 1, MAX_SHOTS)
        return rng.integers(3, size=(count, n), dtype=np.uint8)
    given = np.atleast_2d(symbols("settings", settings, AXES))
    if given.shape[1:] != (n,) or not given.size:
        raise InputError(f"settings must be a number, or of shape (S, {n}); got {given.shape}")
    return checked_codes("settings", given, AXES)
