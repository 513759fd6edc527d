"""Looking for further minima of a joint fit, by searches from random starts (multistart).

Most fits have one minimum within the prior. But a product state may feel a parameter only through
its square, and then both signs fit, or the search from zero takes the wrong one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._experiment.uncertain import Setup
from ..._util import Complexes, Reals
from .search import Found, Search

# More starts are tried if the information on some combination grew by this factor in the search. It
# was at most 2.2 in fits of noisy entangled pairs, and above 3 in most with several minima.
_INFORMATION_GROWTH = 2.5
# They are also tried if the apparatus is not linear, and either the deviance is so many standard
# deviations above the number of outcomes, or some qubit alone has a purity above the second.
_POOR_FIT, _NEARLY_PURE = 3, 0.905
# Two opposite starts end the matter if they find nothing new. Two photons can have four minima, so
# the most starts miss a given one in 1 % of fits.
_FEW_STARTS, _MOST_STARTS = 2, 16
_START_DISTANCE = 1.5  # prior widths, in each parameter; minima of both signs lie mostly within it
_DISTINCT = 2  # standard deviations between two minima
_RIVAL_COST = math.log(20)  # Another minimum is a rival if it is at least a twentieth as likely.


class Minima(NamedTuple):
    """The best minimum, and ``JointFit.rivals``."""

    best: Found
    rivals: Reals


def find_minima(search: Search, nominal: Setup, own: int, count: int) -> Minima:
    """Search from zero and, if there are signs of other minima, from random starts."""
    held = np.empty((0, count))
    found = [search.run(nominal, np.zeros(count), held)]
    if _may_have_others(search, found[0]):
        starts = np.zeros((_MOST_STARTS, count))
        # Opposite starts reach both signs of a parameter sooner than independent ones.
        signs = np.random.default_rng(0).choice([-1, 1], (_MOST_STARTS // 2, own))
        starts[::2, :own] = _START_DISTANCE * signs
        starts[1::2] = -starts[::2]
        for tried, x in enumerate(starts):
            if search.is_out_of_budget() or (tried == _FEW_STARTS and len(found) == 1):
                break
            other = search.run_if_allowed(x, held)
            if other is None or not other.point.stationarity <= search.tol:
                continue
            if all(_are_distinct(other, each) for each in found):
                found.append(other)
    best, *others = sorted(found, key=lambda each: each.point.cost)
    rivals = [
        (each.point.x, np.sqrt(each.posterior.covariance.diagonal()))
        for each in others
        if each.point.cost < best.point.cost + _RIVAL_COST
    ]
    return Minima(best, np.reshape(rivals, (len(rivals), 2, count)))


def _may_have_others(search: Search, found: Found) -> bool:
    if search.first_information is None:  # only the source is fitted
        return False
    shrinkage = np.linalg.eigvals(found.posterior.covariance @ search.first_information).real.min()
    excess = (2 * found.point.cost - search.outcomes) / math.sqrt(2 * search.outcomes)
    if shrinkage < 1 / _INFORMATION_GROWTH:
        return True
    return search.is_nonlinear and (excess > _POOR_FIT or _has_pure_qubit(found.point.state))


def _has_pure_qubit(state: Complexes) -> bool:
    d = len(state)
    for before in (2**i for i in range(d.bit_length()) if d % 2 ** (i + 1) == 0):
        shape = before, 2, d // (2 * before)
        qubit = np.einsum("aibajb->ij", state.reshape(*shape, *shape))
        if np.vdot(qubit, qubit).real > _NEARLY_PURE * qubit.trace().real ** 2:
            return True
    return False


def _are_distinct(one: Found, other: Found) -> bool:
    step = one.point.x - other.point.x
    distance = step @ np.linalg.pinv(other.posterior.covariance, hermitian=True) @ step
    return bool(distance > _DISTINCT**2)
