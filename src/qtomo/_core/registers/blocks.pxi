"""How far the means of Pauli strings differ between blocks of shots."""

from libc.math cimport sqrt

import numpy as np


def compare_blocks(
    const double[:, :, ::1] table, const double[:, ::1] totals, const double[::1] weights
):
    """Compare the blocks of a table from string_sums() with its totals (strings, 3).

    A block has the fraction f of a string's shots. Its residual is f times the difference of its
    mean from the whole mean. That is divided by √(1 − f), since the whole mean has absorbed a part
    of it. Return each string's sums of residual² and of f², and each block's sum of weight times
    residual. The first two are filled in only without weights, and the last only with them.
    """
    cdef Py_ssize_t blocks = table.shape[0], count = table.shape[1], block, k
    cdef double[::1] squares = np.zeros(count), concentration = np.zeros(count)
    cdef double[::1] weighted = np.zeros(blocks), inverse = 1 / np.asarray(totals)[:, 0]
    cdef double fraction, difference, rest, total
    cdef bint summing = weights is not None
    with nogil:
        for block in range(blocks):
            total = 0
            for k in range(count):
                fraction = table[block, k, 0] * inverse[k]
                difference = (table[block, k, 1] - fraction * totals[k, 1]) * inverse[k]
                rest = max(1 - fraction, 1e-9)
                if summing:
                    total += weights[k] * difference / sqrt(rest)
                else:
                    squares[k] += difference * difference / rest
                    concentration[k] += fraction * fraction
            weighted[block] = total
    return squares.base, concentration.base, weighted.base
