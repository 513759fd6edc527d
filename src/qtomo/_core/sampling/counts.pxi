"""Random counts for replicates: multinomial, Poisson and normal.

Small means are drawn by inversion, and large ones by Hörmann's transformed rejection (BTRS for the
binomial, PTRS for the Poisson), which takes constant time. Both are exact.
"""

from libc.math cimport M_PI, exp, fabs, floor, lgamma, log, log1p, sqrt
from libc.stdint cimport uint64_t

from qtomo._core.runtime cimport Workspace

import numpy as np

cdef enum:
    TABLED = 32

cdef double LARGE_MEAN = 10
cdef double tails[TABLED]


cdef void build_tails() noexcept:
    cdef int k
    for k in range(TABLED):
        tails[k] = lgamma(k + 1) - (k + 0.5) * log(k + 1) + k + 1 - 0.5 * log(2 * M_PI)


build_tails()


cdef inline double stirling_tail(double k) noexcept nogil:
    """log k!, less (k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2."""
    if k < TABLED:
        return tails[<int> k]
    cdef double x = 1 / (k + 1)
    return x * (1.0 / 12 - x * x * (1.0 / 360 - x * x / 1260))


cdef inline double small_binomial(Stream* stream, double n, double p) noexcept nogil:
    cdef double k, u, term, odds = p / (1 - p), first = exp(n * log1p(-p))
    while True:  # rounding can leave u above the sum of all terms
        k, u, term = 0, uniform(stream), first
        while u > term and k < min(n, 100.0):
            u -= term
            term *= odds * (n - k) / (k + 1)
            k += 1
        if u <= term:
            return k


cdef inline double large_binomial(Stream* stream, double n, double p) noexcept nogil:
    cdef double spread = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * spread
    cdef double a = -0.0873 + 0.0248 * b + 0.01 * p, u, v, edge, k, mode, odds
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - fabs(u)
        k = floor((2 * a / edge + b) * u + n * p + 0.5)
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return k
        if not 0 <= k <= n:
            continue
        mode, odds = floor((n + 1) * p), p / (1 - p)
        # The ratio of the probabilities of k and the mode, in terms that stay small for huge n.
        if log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= (
            (n - k + 0.5) * log1p((k - mode) / (n - k + 1))
            - (k + 0.5) * log1p((k - mode) / (mode + 1))
            + (k - mode) * log(odds * (n - mode + 1) / (mode + 1))
            + stirling_tail(mode) + stirling_tail(n - mode)
            - stirling_tail(k) - stirling_tail(n - k)
        ):
            return k


cdef inline double binomial(Stream* stream, double n, double p) noexcept nogil:
    cdef double k = 0, rare = min(p, 1 - p)
    if n * rare >= LARGE_MEAN:
        k = large_binomial(stream, n, rare)
    elif n * rare > 0:
        k = small_binomial(stream, n, rare)
    return k if p <= 0.5 else n - k


cdef double poisson(Stream* stream, double mean) noexcept nogil:
    cdef double k, u, v, term, edge, a, b
    while mean < LARGE_MEAN:
        k, u, term = 0, uniform(stream), exp(-mean)
        while u > term and k < 100:
            u -= term
            k += 1
            term *= mean / k
        if u <= term:
            return k
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - fabs(u)
        k = floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0 and log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= (
            k + 1 - mean - k * log1p((k + 1 - mean) / mean)
            - 0.5 * log(2 * M_PI * (k + 1)) - stirling_tail(k)
        ):
            return k


cdef class Sampler(Workspace):
    """Draws `size` counts, each the sum of the parts that are given.

    `multinomial` holds expected counts in rows, whose sums, rounded, are the shots. `means` alone
    are Poisson, and with `sigmas` normal. All must be finite.
    """

    cdef Py_ssize_t size, rows, columns
    cdef const double* shots
    cdef const double* shares
    cdef const double* means
    cdef const double* sigmas

    def __init__(self, Py_ssize_t size, multinomial=None, means=None, sigmas=None):
        self.size = size
        self.means = <double*> self.optional(means, float, size)
        self.sigmas = <double*> self.optional(sigmas, float, size)
        if multinomial is not None:
            table = multinomial.reshape(-1, multinomial.shape[multinomial.ndim - 1])
            self.rows, self.columns = table.shape
            remaining = np.flip(np.flip(table, 1).cumsum(1), 1)
            self.shots = <double*> self.require(remaining[:, 0].round(), float, self.rows)
            self.shares = <double*> self.require(table / np.maximum(remaining, 5e-324), float, size)

    cdef void draw_one(self, Stream* stream, double* counts) noexcept nogil:
        cdef Py_ssize_t row, k
        cdef double left
        for row in range(self.rows):
            left = self.shots[row]
            for k in range(row * self.columns, (row + 1) * self.columns):
                counts[k] = binomial(stream, left, self.shares[k])
                left -= counts[k]
        for k in range(self.size if self.means != NULL else 0):
            left = counts[k] if self.rows else 0
            if self.sigmas == NULL:
                counts[k] = left + poisson(stream, self.means[k])
            else:
                counts[k] = left + self.means[k] + self.sigmas[k] * normal(stream)

    def draw(self, uint64_t key, uint64_t first, Py_ssize_t count):
        """Replicates first, first + 1, ... as rows. Each comes from the stream of its own index."""
        cdef double[:, ::1] counts = np.empty((count, self.size))
        cdef Stream stream
        cdef Py_ssize_t i
        with nogil:
            for i in range(count):
                open_stream(&stream, key, first + i)
                self.draw_one(&stream, &counts[i, 0])
        return counts.base
