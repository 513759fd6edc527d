"""The fewest shots that give some functions of a state their wanted standard deviations.

This is the c-optimal design, found by multiplicative updates of each setting's share (Silvey,
Titterington and Torsney, Commun. Stat. A 7, 1379, 1978). At the optimum, each setting's part in the
variance equals its share of the shots.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, ceil, fabs, sqrt

from qtomo._core.inference cimport Propagator, complex_entries, complexes_of, real_entries, reals_of

import numpy as np

cdef enum:
    MOST_UPDATES = 300  # Shares that have not settled by then still give a valid plan.

cdef const double SETTLED_TOTAL = 2e-4  # its relative change in one update
cdef const double LEAST_RAISE = 1.002  # of the total, while whole shots still miss the goal
cdef const double LEAST_WEIGHT = 1e-9  # of a function, so that it can gain weight again
cdef const double MOST_PLANNED = 1e15  # A double holds every whole number up to here.


cdef double worst_ratio(
    Propagator propagator, cnp.ndarray rho, gradients, wanted, cnp.ndarray shots,
    cnp.ndarray weights, cnp.ndarray parts,
) except -1:
    """Return the largest std over its wanted value, and set each setting's part in the variance.

    The variances are summed with `weights`, which shift toward the functions that lag behind.
    """
    cdef Py_ssize_t i, k, settings = cnp.PyArray_SIZE(shots)
    cdef Py_ssize_t width = propagator.equations // settings
    cdef double goal, ratio, term, worst = 0
    propagator.take_fit(complexes_of(rho), NULL, reals_of(shots), settings, NULL, NULL, -1)
    parts[:] = 0
    for i in range(len(weights)):
        propagator.set_gradient(gradients[i])
        goal = wanted[i]
        ratio = propagator.interval(0, 1)[1] / goal
        if ratio == INFINITY:
            return ratio
        worst = max(worst, ratio)
        for k in range(propagator.equations):
            if propagator.scales[k] > 0:
                term = propagator.weighted[k] / (propagator.scales[k] * goal)
                reals_of(parts)[k // width] += reals_of(weights)[i] * term * term
        reals_of(weights)[i] = max(reals_of(weights)[i] * ratio, LEAST_WEIGHT)
    weights[:] = weights / weights.max()
    return worst


def fewest_shots(
    Propagator propagator not None, rho, gradients, wanted, Py_ssize_t settings, double reserve
):
    """Return whole shots (settings,) with which each gradient has at most its `wanted` std.

    A share `reserve` of them is spread evenly. Return None if no number of shots would do.
    """
    if settings < 1 or propagator.equations % settings:
        raise ValueError("the settings must divide the outcomes into equal rows")
    cdef cnp.ndarray state = complex_entries(rho, propagator.unknowns // 2)
    cdef cnp.ndarray parts = np.empty(settings), weights = np.ones(len(gradients))
    cdef double ratio, total = 1000.0 * settings
    shares = np.full(settings, 1.0 / settings)
    propagator.ratios = None
    for _ in range(MOST_UPDATES):
        ratio = worst_ratio(propagator, state, gradients, wanted, total * shares, weights, parts)
        if not 0 < ratio < INFINITY:
            return None
        # A std falls as 1 / sqrt(total) or, if all shots agree, as 1 / total. This suits both.
        total = max(total * ratio, <double> settings)
        if total > MOST_PLANNED:
            return None
        updated = np.sqrt(parts * shares)
        updated = np.maximum(updated / updated.sum(), reserve / settings)
        updated, shares = shares, updated / updated.sum()
        if (fabs(ratio - 1) < SETTLED_TOTAL or total == settings) and (
            abs(updated - shares).sum() < sqrt(SETTLED_TOTAL)
        ):
            break
    while total <= MOST_PLANNED:
        shots = real_entries(np.ceil(total * shares))
        ratio = worst_ratio(propagator, state, gradients, wanted, shots, weights, parts)
        if ratio <= 1:
            return shots
        total = ceil(total * max(ratio, LEAST_RAISE))
    return None
