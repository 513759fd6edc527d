"""What the starts and the held-out shots say against a fit.

Throughout, ``p`` are the probabilities that the best start's kets give to all the outcomes.
"""

from __future__ import annotations

import numpy as np

from ..._util import Complexes, Reals
from .likelihood import Likelihood, scaled
from .starts import End, Search, overlap, principal

_LANCZOS_STEPS = 8
_SIGNIFICANT = 4.0  # standard errors
_LEAST_WEIGHT = 0.01  # of a further ket that is worth a warning
_BEYOND_CHANCE = 12  # nats for each amplitude, far more than fitting noise gains
_CARRIED_OVER = 0.7  # of the gain on the fitted shots, at least, to the others


def too_few(data: Likelihood, end: End, p: Reals) -> str | None:
    """Whether the kets describe the shots that they were fitted to far better than any others."""
    gain, error = data.held.mean(np.log(end.held / data.white[data.held.places]))
    every = slice(None, None, 1 + len(p) // 2**18)
    ratio = end.noise + (1 - end.noise) * p[every] / data.white[every]
    own = data.fitted[every] @ np.log(ratio) / data.fitted[every].sum()
    if own * data.shots > _BEYOND_CHANCE * (end.kets.size + 2):
        return None
    if gain < _SIGNIFICANT * error:
        return (
            "the held-out shots cannot tell this state from white noise, so its kets mean nothing: "
            f"the shots are too few for {end.kets.size} amplitudes, or the state is far from pure"
        )
    if gain + 2 * error < _CARRIED_OVER * own:
        return (
            f"the shots are too few for {end.kets.size} amplitudes: over white noise, the state "
            f"gains {own:.2g} nats on a shot that it was fitted to, but {gain:.2g} on another"
        )
    return None


def left_open(search: Search, misfit: bool) -> str | None:
    if (rival := search.rival) is None:
        return None
    cause = ", or the rank is too low" if misfit else ""
    return (
        f"the settings leave something open, such as a phase{cause}: another start gave a state "
        "that explains the held-out shots as well, though its squared fidelity with this one is "
        f"{overlap(rival.kets, search.best.kets):.2f}; add settings that tell them apart"
    )


def rank_too_low(search: Search, p: Reals) -> str | None:
    """The fitted shots propose a further ket, and the held-out ones judge it."""
    data, end = search.data, search.best
    rank, d = end.kets.shape
    if rank + 1 >= d:  # white noise then gives the last ket its weight
        return None
    data.outcomes.load(data.fitted / (p + max(end.noise, 0.02) * (data.white - p)))
    thorough = d <= 2**14 or not all(map(search.agrees, search.ends))  # cheap, or suspect
    steps = min(_LANCZOS_STEPS * (3 if thorough else 1), d - rank)
    further = data.probabilities(_top_ket(data, principal(end.kets)[0], steps, search.rng)[None])
    own, white, other = (x[data.held.places] for x in (p, data.white, further))
    # It takes its weight from the noise, and then the noise is chosen again.
    share = data.held.best_share(end.held, end.held + end.noise * (other - white))
    rest = white + share * (other - white)
    weight = data.held.best_share(own, rest)
    gain = data.held.loss(own + weight * (rest - own), end.held)
    if gain < _SIGNIFICANT or weight * share < _LEAST_WEIGHT:
        return None
    return (
        f"rank {rank} is too low, or the noise is not white: the held-out shots favour a further "
        f"ket, of weight {weight * share:.2f} at least, by {gain:.0f} standard errors"
    )


def _top_ket(data: Likelihood, known: Complexes, steps: int, rng: np.random.Generator) -> Complexes:
    """Lanczos's estimate of the leading eigenvector of ``data.apply``, beside the known kets."""
    rank, d = known.shape
    basis, small = np.empty((rank + steps, d), complex), np.zeros((steps, steps), complex)
    basis[:rank], ket = known, rng.standard_normal(2 * d).view(complex)
    for i in range(steps):
        held = basis[: rank + i]
        for _ in range(2):
            ket = ket - (held @ ket.conj()).conj() @ held
        basis[rank + i] = scaled(ket)
        ket = data.apply(basis[rank + i])
        small[i, : i + 1] = basis[rank : rank + i + 1] @ ket.conj()
    top: Complexes = np.linalg.eigh(small)[1][:, -1] @ basis[rank:]
    return top
