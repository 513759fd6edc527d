"""The likelihood along the line from a fit to the maximally mixed state.

Let a share w of the expected counts come from white noise. That multiplies each expected count by
1 + w r, and the log-likelihood falls by the loss -sum n log(1 + w r), which is convex in w.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport exp2, floor, log1p, log2, sqrt

from qtomo._core.inference cimport complexes_of, new_table, real_entries, reals_of, square_matrix
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for

# The share is rounded down to one of SHARES values, whose logarithms are evenly spaced from
# LEAST_LOG2_SHARE up to 0. Neighbours differ by 2.5 parts in a million.
cdef const double LEAST_LOG2_SHARE = -60
cdef enum:
    SHARES = 1 << 24
    PARABOLAS = 12  # so many steps seldom fail to end the search, and bisection then takes over
cdef const double LOSS_COST = 100  # the operations that a whole search spends on one outcome


cdef inline double share_of(int number) noexcept nogil:
    return exp2(LEAST_LOG2_SHARE * (SHARES - number) / SHARES)


@cython.final
cdef class WhiteNoiseLine:
    """The mixtures of a fit with white noise, from the counts that each of the two predicts."""

    # Whether white noise makes an outcome likelier that was neither seen nor expected.
    cdef readonly bint reveals_unseen
    cdef cnp.ndarray table
    cdef double* terms     # n and r of each outcome that was seen
    cdef Py_ssize_t seen
    cdef double scale      # what gives white noise the fit's total counts

    def __init__(self, counts, expected, expected_of_white):
        cdef cnp.ndarray observed = real_entries(counts)
        cdef Py_ssize_t i, size = cnp.PyArray_SIZE(observed)
        cdef cnp.ndarray near = real_entries(expected, size)
        cdef cnp.ndarray far = real_entries(expected_of_white, size)
        cdef const double* n = reals_of(observed)
        cdef const double* fitted = reals_of(near)
        cdef const double* white = reals_of(far)
        cdef double mu, change, total = 0, white_total = 0
        for i in range(size):
            total, white_total = total + max(fitted[i], 0.0), white_total + white[i]
        self.scale, self.table = total / white_total, new_table(size, 2, cnp.NPY_DOUBLE)
        self.terms, self.seen = reals_of(self.table), 0
        for i in range(size):
            mu = max(fitted[i], 0.0)
            change = white[i] * self.scale - mu
            if n[i] > 0:
                self.terms[2 * self.seen] = n[i]
                self.terms[2 * self.seen + 1] = change / max(mu, 1e-100)
                self.seen += 1
            elif n[i] == 0 and mu < 1 and change > 0:
                self.reveals_unseen = True

    cdef (double, double, double) loss(self, double share) noexcept nogil:
        """Return the loss at this share, and its first two derivatives."""
        cdef double n, r, value = 0, slope = 0, curvature = 0
        cdef Py_ssize_t i
        for i in range(self.seen):
            n, r = self.terms[2 * i], self.terms[2 * i + 1]
            if share > 0:
                value -= n * log1p(share * r)
                r /= 1 + share * r
            slope, curvature = slope - n * r, curvature + n * r * r
        return value, slope, curvature

    cdef double search(self, double allowed) noexcept nogil:
        """Return the largest share whose loss is allowed, or the least share if none is.

        Each step goes to where the parabola through the last point reaches the allowed loss.
        """
        cdef int number, steps = 0, accepted = 0, rejected = SHARES
        cdef double value, slope, curvature, root, place, share = 0
        value, slope, curvature = self.loss(0)
        while rejected - accepted > 1:
            root = sqrt(slope * slope + 2 * curvature * (allowed - value))
            if slope > 0:
                share += 2 * (allowed - value) / (slope + root)
            else:
                share += (root - slope) / curvature
            place = floor(SHARES * (1 - log2(share) / LEAST_LOG2_SHARE))
            steps += 1
            if steps > PARABOLAS or place != place:
                place = (accepted + rejected) // 2
            number = <int> min(max(place, accepted + 1.0), rejected - 1.0)
            share = share_of(number)
            value, slope, curvature = self.loss(share)
            if value <= allowed:
                accepted = number
            else:
                rejected = number
        return share_of(accepted)

    def largest_weight(self, double loss):
        """Return the most white noise that costs at most this loss, as its weight in the state."""
        cdef PyThreadState* thread = release_gil_for(LOSS_COST * self.seen)
        cdef double share = self.search(loss)
        regain_gil(thread)
        return share * self.scale / (1 - share + share * self.scale)


def with_white_noise(rho, double weight):
    """Return (1 - weight) rho + weight I / d."""
    cdef cnp.ndarray state = square_matrix(rho)
    cdef Py_ssize_t i, d = state.shape[0]
    cdef cnp.ndarray result = new_table(d, d, cnp.NPY_CDOUBLE)
    cdef const double* entries = <const double*> complexes_of(state)
    cdef double* mixed = <double*> complexes_of(result)
    for i in range(2 * d * d):
        mixed[i] = (1 - weight) * entries[i]
    for i in range(d):
        mixed[2 * i * (d + 1)] += weight / d
    return result
