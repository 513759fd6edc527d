"""The Born map of rank-one operators E = |k><k|, with one ket in each vector lane.

Both directions use only one triangle of the Hermitian matrix, which halves a matrix product's work.
A block of kets goes through forward, ratio and adjoint while it is in cache. Blocks are dealt to a
fixed number of partial sums, so the result does not depend on the number of threads.
"""

from libc.string cimport memcpy, memset

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport Tally, clear, ratio, tally_cost
from qtomo._core.vectors.simd cimport LANES, combine, splat, vec, vectors_for, vsum

import numpy as np

cdef enum:
    WIDTH = 32              # vectors of kets in a block
    STEP = 2 * WIDTH + 2    # from one amplitude to the next; the spare pair spreads the cache sets
    KET_PARTS = 8

cdef struct KetPass:
    Py_ssize_t dim, size, parts     # dim is padded to a multiple of 4
    const vec* kets                 # [block][amplitude][STEP]: real and imaginary vectors in turn
    double complex* half            # the lower triangle of S, with twice each off-diagonal entry
    vec* scratch                    # 4 STEP for each part
    double complex* sums            # a lower triangle for each part
    double cost[KET_PARTS]
    bint with_cost, predicting, summing
    const vec* frequencies          # if set, predictions p are replaced by -f / p
    double* values                  # if set, predictions go here or weights come from here


cdef inline int tile_rows() noexcept nogil:
    """Only AVX-512 has the registers for four."""
    return 4 if LANES == 8 else 2


cdef inline void predict(const KetPass* job, const vec* kets, vec* p) noexcept nogil:
    """<k|S|k> for two vectors of kets."""
    cdef vec y[4][4]
    cdef vec first = splat(0), second = splat(0)
    cdef const vec* k
    cdef const double complex* s
    cdef Py_ssize_t top = 0, i, j, c, d = job.dim
    while top < d:
        for i in range(tile_rows()):
            for c in range(4):
                y[i][c] = splat(0)
        for j in range(top + tile_rows()):
            k = kets + j * STEP
            for i in range(tile_rows()):
                s = job.half + (top + i) * d + j
                for c in range(0, 4, 2):
                    y[i][c] = (y[i][c] + s.real * k[c]) - s.imag * k[c + 1]
                    y[i][c + 1] = (y[i][c + 1] + s.real * k[c + 1]) + s.imag * k[c]
        for i in range(tile_rows()):
            k = kets + (top + i) * STEP
            first += k[0] * y[i][0] + k[1] * y[i][1]
            second += k[2] * y[i][2] + k[3] * y[i][3]
        top += tile_rows()
    p[0], p[1] = first, second


cdef inline void add_tile(
    Py_ssize_t width, const vec* weighted, const vec* kets, double complex* out, Py_ssize_t d
) noexcept nogil:
    """out[i, j] += the sum over a block of weighted[i] conj(kets[j]), for two j."""
    cdef vec y[4][4]
    cdef const vec* a
    cdef const vec* b
    cdef Py_ssize_t v, i, j
    for i in range(tile_rows()):
        for j in range(4):
            y[i][j] = splat(0)
    for v in range(width):
        for i in range(tile_rows()):
            for j in range(2):
                a, b = weighted + i * STEP + 2 * v, kets + j * STEP + 2 * v
                y[i][2 * j] = (y[i][2 * j] + a[0] * b[0]) + a[1] * b[1]
                y[i][2 * j + 1] = (y[i][2 * j + 1] + a[1] * b[0]) - a[0] * b[1]
    for i in range(tile_rows()):
        for j in range(4):
            (<double*> (out + i * d))[j] += vsum(y[i][j])


cdef void add_block(
    Py_ssize_t d, Py_ssize_t width, const vec* kets, const vec* weights, vec* weighted,
    double complex* total,
) noexcept nogil:
    cdef Py_ssize_t top = 0, i, j
    while top < d:
        for i in range(tile_rows()):
            for j in range(2 * width):
                weighted[i * STEP + j] = weights[j >> 1] * kets[(top + i) * STEP + j]
        for j in range(0, top + tile_rows(), 2):
            add_tile(width, weighted, kets + j * STEP, total + top * d + j, d)
        top += tile_rows()


cdef void run_kets(void* context, Py_ssize_t part) noexcept nogil:
    cdef KetPass* job = <KetPass*> context
    cdef Py_ssize_t d = job.dim, block = part, first, count, width, v
    cdef double complex* total = job.sums + part * d * d
    cdef const vec* kets
    cdef vec p[WIDTH]
    cdef Tally tally
    clear(&tally)
    if job.summing:
        memset(total, 0, 2 * d * d * sizeof(double))
    while block * WIDTH * LANES < job.size:
        first, kets = block * WIDTH * LANES, job.kets + block * d * STEP
        count = min(<Py_ssize_t> WIDTH * LANES, job.size - first)
        width = vectors_for(count)
        if job.predicting:
            for v in range(0, width, 2):
                predict(job, kets + 2 * v, p + v)
        else:
            p[width - 1] = splat(0)
            memcpy(p, job.values + first, count * sizeof(double))
        if job.frequencies != NULL:
            for v in range(width):
                p[v] = ratio(job.frequencies[block * WIDTH + v], p[v], &tally, job.with_cost)
        if job.summing:
            add_block(d, width, kets, p, job.scratch + part * 4 * STEP, total)
        else:
            memcpy(job.values + first, p, count * sizeof(double))
        block += job.parts
    job.cost[part] = tally_cost(&tally)


cdef class KetBorn(Born):
    """`bras` has shape (size, dim) and holds the conjugate of each ket."""

    cdef KetPass job

    def __init__(self, bras):
        self.reserve(bras.shape[1], len(bras))
        cdef Py_ssize_t d = (self.dim + 3) // 4 * 4, blocks = (self.size - 1) // (WIDTH * LANES) + 1
        cdef double* kets = <double*> self.take(blocks * d * STEP * sizeof(vec))
        self.job.dim, self.job.size, self.job.kets = d, self.size, <vec*> kets
        self.job.parts = max(1, min(<Py_ssize_t> KET_PARTS, self.size // 256))
        self.job.half, self.job.sums = self.complexes(d * d), self.complexes(self.job.parts * d * d)
        self.job.scratch = <vec*> self.take(self.job.parts * 4 * STEP * sizeof(vec))
        cdef const double complex[:, ::1] given = np.require(bras, complex, "CA")
        cdef Py_ssize_t k, i, at
        for k in range(self.size):
            at = (k // (WIDTH * LANES) * d * STEP + k // LANES % WIDTH * 2) * LANES + k % LANES
            for i in range(self.dim):
                kets[at], kets[at + LANES] = given[k, i].real, -given[k, i].imag
                at += STEP * LANES

    cdef double run(
        self, const double complex* s, const double* frequencies, double* values,
        double complex* g, Team team,
    ) noexcept nogil:
        cdef KetPass* job = &self.job
        cdef Py_ssize_t part, i, j, d = self.dim, padded = job.dim
        cdef double cost = 0
        job.frequencies, job.values = <const vec*> frequencies, values
        job.predicting, job.summing = s != NULL, g != NULL
        for i in range(d if job.predicting else 0):
            combine(2 * i, 1, s + i * d, 1, s + i * d, job.half + i * padded)
            job.half[i * padded + i] = s[i * d + i].real
        team.run(run_kets, job, job.parts)
        for part in range(job.parts):
            cost += job.cost[part]
            if part and job.summing:
                combine(2 * padded**2, 1, job.sums, 1, job.sums + part * padded**2, job.sums)
        for i in range(d if job.summing else 0):
            g[i * d + i] = job.sums[i * padded + i].real
            for j in range(i):
                g[i * d + j] = job.sums[i * padded + j]
                g[j * d + i] = job.sums[i * padded + j].conjugate()
        return cost

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.run(s, NULL, p, NULL, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.run(NULL, NULL, <double*> weights, g, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.job.with_cost = with_cost
        return self.run(s, self.frequencies, NULL, g, team)
