"""Random counts for replicates: multinomial, Poisson and normal.

Small means are drawn by inversion, and large ones by rejection, which takes constant time. Both are
exact.
"""

from libc.math cimport exp, log1p, rint
from libc.stdint cimport uint64_t

from qtomo._core.runtime cimport Workspace
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for
from qtomo._core.sampling cimport (
    BLOCK,
    Block,
    Stream,
    draw_by_rejection,
    keep_stream,
    normal,
    open_stream,
    stream_of,
    uniform,
)

import numpy as np

cdef const double DRAW_WORK = 100  # drawing a count takes about as long as so many multiply-adds
cdef double LARGE_MEAN = 10  # Hörmann's rejection methods are valid from this mean on
cdef const double MAX_SMALL_COUNT = 100  # a mean below 10 gives more with a probability below 1e-60


cdef inline double small_binomial(
    Stream* stream, double n, double odds, double log_q
) noexcept nogil:
    """Return a binomial variate, given p / q and log q for q = 1 - p."""
    cdef double k, u, term, first = exp(n * log_q)
    while True:  # rounding can leave u above the sum of all terms
        k, u, term = 0, uniform(stream), first
        while u > term and k < min(n, MAX_SMALL_COUNT):
            u -= term
            term *= odds * (n - k) / (k + 1)
            k += 1
        if u <= term:
            return k


cdef inline double small_poisson(Stream* stream, double mean) noexcept nogil:
    cdef double k, u, term, first = exp(-mean)
    while True:
        k, u, term = 0, uniform(stream), first
        while u > term and k < MAX_SMALL_COUNT:
            u -= term
            k += 1
            term *= mean / k
        if u <= term:
            return k


cdef void binomials(Block* block, int count, double p) noexcept nogil:
    """Set `drawn` to binomial variates with the probability p, and `parameter` trials each."""
    cdef double rare = min(p, 1 - p), odds = rare / (1 - rare), log_q = 0
    cdef Stream stream
    cdef int i, large = 0
    for i in range(count):  # this loop vectorises, and usually shows that all means are large
        large += block.parameter[i] * rare >= LARGE_MEAN
        block.pending[i], block.drawn[i] = i, 0
    if large < count and rare > 0:
        large, log_q = 0, log1p(-rare)
        for i in range(count):
            if block.parameter[i] * rare >= LARGE_MEAN:
                block.pending[large] = i
                large += 1
            elif block.parameter[i] * rare > 0:
                stream = stream_of(block, i)
                block.drawn[i] = small_binomial(&stream, block.parameter[i], odds, log_q)
                keep_stream(block, i, stream)
    draw_by_rejection(True, block, large, rare)
    for i in range(0 if p <= 0.5 else count):
        block.drawn[i] = block.parameter[i] - block.drawn[i]


cdef void poissons(Block* block, int count, double mean) noexcept nogil:
    """Set `drawn` to Poisson variates of one mean."""
    cdef Stream stream
    cdef int i
    for i in range(count):
        block.pending[i], block.parameter[i] = i, mean
        if mean < LARGE_MEAN:
            stream = stream_of(block, i)
            block.drawn[i] = small_poisson(&stream, mean)
            keep_stream(block, i, stream)
    draw_by_rejection(False, block, 0 if mean < LARGE_MEAN else count, 0)


cdef class Sampler(Workspace):
    """The sampler of `size` counts, each of which is the sum of the parts that are given.

    `multinomial` holds expected counts in rows. Each row's sum, rounded, is its number of shots,
    unless `shots` gives those. A negative entry counts as zero.
    `means` gives Poisson counts, or normal values if `sigmas` is given too. All must be finite.
    `weights` multiply the counts, so that each event that is drawn can stand for several.
    """

    def __init__(
        self, Py_ssize_t size, multinomial=None, means=None, sigmas=None, weights=None, shots=None
    ):
        cdef const double* table = NULL
        cdef const double* given = NULL
        cdef double* totals = NULL
        cdef double* conditionals = NULL
        cdef Py_ssize_t row, k
        cdef double remaining
        self.size, self.scratch_bytes = size, sizeof(Block)
        self.means = <double*> self.optional(means, float, size)
        self.sigmas = <double*> self.optional(sigmas, float, size)
        self.weights = <double*> self.optional(weights, float, size)
        if multinomial is not None:
            self.columns = multinomial.shape[multinomial.ndim - 1]
            self.rows = size // self.columns
            table = <double*> self.require(multinomial, float, size)
            given = <double*> self.optional(shots, float, self.rows)
            self.shots = totals = self.reals(self.rows)
            self.conditionals = conditionals = self.reals(size)
        for row in range(self.rows):
            remaining = 0
            for k in range((row + 1) * self.columns - 1, row * self.columns - 1, -1):
                if table[k] > 0:
                    remaining += table[k]
                    conditionals[k] = table[k] / remaining
            totals[row] = rint(remaining if given == NULL or remaining == 0 else given[row])

    cdef void draw_block(self, void* scratch, int count, double* counts) noexcept nogil:
        """Draw `count` replicates. A multinomial row is a sequence of conditional binomials."""
        cdef Block* block = <Block*> scratch
        cdef Py_ssize_t row, k, size = self.size
        cdef Stream stream
        cdef double drawn
        cdef int i
        for row in range(self.rows):
            for i in range(count):
                block.parameter[i] = self.shots[row]
            for k in range(row * self.columns, (row + 1) * self.columns):
                binomials(block, count, self.conditionals[k])
                for i in range(count):
                    counts[i * size + k] = block.drawn[i]
                    block.parameter[i] -= block.drawn[i]
        for k in range(size if self.means != NULL and self.sigmas == NULL else 0):
            poissons(block, count, self.means[k])
            for i in range(count):
                counts[i * size + k] = block.drawn[i] + (counts[i * size + k] if self.rows else 0)
        for i in range(count if self.means != NULL and self.sigmas != NULL else 0):
            stream = stream_of(block, i)
            for k in range(size):
                drawn = self.means[k] + self.sigmas[k] * normal(&stream)
                counts[i * size + k] = drawn + (counts[i * size + k] if self.rows else 0)
        for i in range(count if self.weights != NULL else 0):
            for k in range(size):
                counts[i * size + k] *= self.weights[k]

    cdef void fill(
        self, uint64_t key, uint64_t first, Py_ssize_t count, double* counts, void* scratch
    ) noexcept nogil:
        """Write replicates first, first + 1, ... as rows, each from the stream of its index.

        `scratch` is `scratch_bytes` from take(). With their own, several threads may draw at once.
        """
        cdef Stream stream
        cdef Py_ssize_t top = 0
        cdef int i, rows
        while top < count:
            rows = <int> min(count - top, <Py_ssize_t> BLOCK)
            for i in range(rows):
                open_stream(&stream, key, first + top + i)
                keep_stream(<Block*> scratch, i, stream)
            self.draw_block(scratch, rows, counts + top * self.size)
            top += rows

    def draw(self, uint64_t key, uint64_t first, Py_ssize_t count):
        """Return what fill() writes, with shape (count, size)."""
        cdef double[:, ::1] counts = np.empty((count, self.size))
        cdef Workspace held = Workspace()
        cdef void* scratch = held.take(self.scratch_bytes)
        cdef double* out = &counts[0, 0] if count else NULL
        cdef PyThreadState* state = release_gil_for(DRAW_WORK * count * self.size)
        self.fill(key, first, count, out, scratch)
        regain_gil(state)
        return counts.base

    def __call__(self, key, first, count):
        return self.draw(key, first, count)
