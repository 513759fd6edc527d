"""The Born map of rank-one operators E = |k><k|, with one ket in each vector lane.

Both directions use only one triangle of the Hermitian matrix, which halves a matrix product's work.
A block of kets goes through forward, ratio and adjoint while it is in cache. Blocks are dealt to a
fixed number of partial sums, so the result does not depend on the number of threads.
"""

from libc.string cimport memcpy, memset

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport anchor_of, anchored_ratio, ratio_change
from qtomo._core.vectors.simd cimport FLANES, V, after, fvec, get, like, pick, put, vsum, width

import numpy as np

cdef enum:
    WIDTH = 32              # vectors of kets in a block
    STEP = 2 * WIDTH + 2    # from one amplitude to the next; the spare pair spreads the cache sets
    KET_PARTS = 8

cdef struct KetPass:
    Py_ssize_t dim, size, parts     # dim is padded to a multiple of 4
    const void* kets[2]             # [block][amplitude][STEP]: real and imaginary vectors in turn
    void* half                      # the lower triangle of S, with twice each off-diagonal entry
    void* scratch                   # 4 STEP for each part
    void* sums                      # a lower triangle for each part
    double cost[KET_PARTS]
    bint single, with_cost, predicting, summing
    const vec* frequencies          # if set, predictions p are replaced by -f / p
    void* anchors                   # if set, those are kept here
    double* values                  # if set, predictions go here or weights come from here


cdef inline int tile_rows() noexcept nogil:
    """Only AVX-512 has the registers for four."""
    return 4 if LANES == 8 else 2


cdef inline void predict(const KetPass* job, const V* kets, V* p) noexcept nogil:
    """<k|S|k> for two vectors of kets."""
    cdef V y[4][4]
    cdef V first = like(p, 0), second = like(p, 0), re, im
    cdef const V* k
    cdef const V* half = <const V*> job.half
    cdef Py_ssize_t top = 0, i, j, c, d = job.dim
    while top < d:
        for i in range(tile_rows()):
            for c in range(4):
                y[i][c] = like(p, 0)
        for j in range(top + tile_rows()):
            k = kets + j * STEP
            for i in range(tile_rows()):
                c = 2 * ((top + i) * d + j)
                re, im = pick(half, c), pick(half, c + 1)
                for c in range(0, 4, 2):
                    y[i][c] = (y[i][c] + re * k[c]) - im * k[c + 1]
                    y[i][c + 1] = (y[i][c + 1] + re * k[c + 1]) + im * k[c]
        for i in range(tile_rows()):
            k = kets + (top + i) * STEP
            first += k[0] * y[i][0] + k[1] * y[i][1]
            second += k[2] * y[i][2] + k[3] * y[i][3]
        top += tile_rows()
    p[0], p[1] = first, second


cdef inline void add_tile(
    Py_ssize_t count, const V* weighted, const V* kets, V* out, Py_ssize_t d
) noexcept nogil:
    """out[i, j] += the sum over a block of weighted[i] conj(kets[j]), for two j."""
    cdef V y[4][4]
    cdef const V* a
    cdef const V* b
    cdef Py_ssize_t v, i, j
    for i in range(tile_rows()):
        for j in range(4):
            y[i][j] = like(out, 0)
    for v in range(count):
        for i in range(tile_rows()):
            for j in range(2):
                a, b = weighted + i * STEP + 2 * v, kets + j * STEP + 2 * v
                y[i][2 * j] = (y[i][2 * j] + a[0] * b[0]) + a[1] * b[1]
                y[i][2 * j + 1] = (y[i][2 * j + 1] + a[1] * b[0]) - a[0] * b[1]
    for i in range(tile_rows()):
        for j in range(4):
            put(out, 2 * i * d + j, get(out, 2 * i * d + j) + vsum(y[i][j]))


cdef void add_block(
    Py_ssize_t d, Py_ssize_t count, const V* kets, const V* weights, V* weighted, V* total
) noexcept nogil:
    cdef Py_ssize_t top = 0, i, j
    while top < d:
        for i in range(tile_rows()):
            for j in range(count):
                weighted[i * STEP + 2 * j] = weights[j] * kets[(top + i) * STEP + 2 * j]
                weighted[i * STEP + 2 * j + 1] = weights[j] * kets[(top + i) * STEP + 2 * j + 1]
        for j in range(0, top + tile_rows(), 2):
            add_tile(count, weighted, kets + j * STEP, after(total, 2 * (top * d + j)), d)
        top += tile_rows()


cdef inline void run_blocks(KetPass* job, Py_ssize_t part, V* sums) noexcept nogil:
    cdef Py_ssize_t d = job.dim, block = part, first, count, vectors, v, lanes = width(sums)
    cdef V* total = after(sums, 2 * part * d * d)
    cdef const V* kets
    cdef float* anchor = NULL
    cdef V p[WIDTH]
    cdef Tally tally
    clear(&tally)
    if job.summing:
        memset(total, 0, 2 * d * d * sizeof(V) // lanes)
    while block * WIDTH * lanes < job.size:
        first, kets = block * WIDTH * lanes, <const V*> job.kets[V is fvec] + block * d * STEP
        count = min(<Py_ssize_t> WIDTH * lanes, job.size - first)
        vectors = (count + lanes - 1) // lanes
        if job.predicting:
            for v in range(0, vectors, 2):
                predict(job, kets + 2 * v, p + v)
        else:
            p[vectors - 1] = like(sums, 0)
            memcpy(p, job.values + first, count * sizeof(double))
        for v in range(vectors):
            if V is fvec:
                p[v] = ratio_change(<const fvec*> job.anchors + 2 * (block * WIDTH + v), p[v])
            elif job.frequencies != NULL:
                if job.anchors != NULL:
                    anchor = anchor_of(job.anchors, block * WIDTH + v, 1)
                p[v] = anchored_ratio(
                    job.frequencies[block * WIDTH + v], p[v], &tally, job.with_cost, anchor
                )
        if job.summing:
            add_block(d, vectors, kets, p, <V*> job.scratch + part * 4 * STEP, total)
        else:
            memcpy(job.values + first, p, count * sizeof(double))
        block += job.parts
    job.cost[part] = tally_cost(&tally)


cdef void run_kets(void* context, Py_ssize_t part) noexcept nogil:
    cdef KetPass* job = <KetPass*> context
    if job.single:
        run_blocks(job, part, <fvec*> job.sums)
    else:
        run_blocks(job, part, <vec*> job.sums)


cdef double pass_kets(KetPass* job, Py_ssize_t d, const V* s, V* g, Team team) noexcept nogil:
    """For complex matrices of side d, either of which may be NULL. Returns the cost."""
    cdef Py_ssize_t part, i, j, padded = job.dim, vectors = 2 * padded * padded // width(s)
    cdef V* half = <V*> job.half
    cdef V* sums = <V*> job.sums
    cdef double cost = 0
    job.single, job.predicting, job.summing = V is fvec, s != NULL, g != NULL
    if job.predicting:
        memset(half, 0, vectors * sizeof(V))
        for i in range(d):
            for j in range(2 * i):
                put(half, 2 * i * padded + j, 2 * get(s, 2 * i * d + j))
            put(half, 2 * i * (padded + 1), get(s, 2 * i * (d + 1)))
    team.run(run_kets, job, job.parts)
    for part in range(job.parts):
        cost += job.cost[part]
        for i in range(vectors if part and job.summing else 0):
            sums[i] += sums[part * vectors + i]
    for i in range(d if job.summing else 0):
        for j in range(i + 1):
            put(g, 2 * (i * d + j), get(sums, 2 * (i * padded + j)))
            put(g, 2 * (j * d + i), get(sums, 2 * (i * padded + j)))
            put(g, 2 * (i * d + j) + 1, get(sums, 2 * (i * padded + j) + 1) if j < i else 0)
            put(g, 2 * (j * d + i) + 1, -get(sums, 2 * (i * padded + j) + 1) if j < i else 0)
    return cost


cdef class KetBorn(Born):
    """`bras` has shape (size, dim) and holds the conjugate of each ket."""

    cdef KetPass job
    cdef void* anchors

    def __init__(self, bras):
        self.reserve(bras.shape[1], len(bras))
        self.allow_nearby()
        cdef Py_ssize_t d = (self.dim + 3) // 4 * 4
        self.job.dim, self.job.size = d, self.size
        self.job.kets[0] = self.lay_out(bras, LANES, float)
        self.job.kets[1] = self.lay_out(bras, FLANES, np.float32)
        self.job.parts = max(1, min(<Py_ssize_t> KET_PARTS, self.size // 512))
        self.take_scratch()

    cdef void* lay_out(self, bras, int lanes, kind) except NULL:
        cdef Py_ssize_t blocks = (self.size - 1) // (WIDTH * lanes) + 1
        table = np.zeros((blocks, self.job.dim, STEP // 2, 2, lanes), kind)
        filled = np.zeros((blocks * WIDTH * lanes, self.dim), kind)
        for part, sign, values in (0, 1, bras.real), (1, -1, bras.imag):
            np.multiply(values, sign, out=filled[:self.size])
            blocked = filled.reshape(blocks, WIDTH, lanes, self.dim)
            table[:, :self.dim, :WIDTH, part] = blocked.transpose(0, 3, 1, 2)
        return self.aligned(table)

    cdef int take_scratch(self) except -1:
        cdef Py_ssize_t d = self.job.dim
        self.job.half, self.job.sums = self.complexes(d * d), self.complexes(self.job.parts * d * d)
        self.job.scratch = self.take(self.job.parts * 4 * STEP * sizeof(vec))
        self.anchors = self.reals(self.size + FLANES)
        return 0

    def twin(self):
        cdef KetBorn other = KetBorn.__new__(KetBorn)
        other.reserve(self.dim, self.size)
        other.allow_nearby()
        other.job = self.job
        other.blocks.append(self)
        other.take_scratch()
        return other

    cdef double run(
        self, const double complex* s, const double* frequencies, double* values,
        double complex* g, Team team,
    ) noexcept nogil:
        self.job.frequencies, self.job.values = <const vec*> frequencies, values
        self.job.anchors = self.anchors if self.anchoring else NULL
        return pass_kets(&self.job, self.dim, <const vec*> s, <vec*> g, team)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.run(s, NULL, p, NULL, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.run(NULL, NULL, <double*> weights, g, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.job.with_cost = with_cost
        return self.run(s, self.frequencies, NULL, g, team)

    cdef void respond(self, Team team) noexcept nogil:
        self.job.anchors = self.anchors
        pass_kets(&self.job, self.dim, <fvec*> self.change, <fvec*> self.change, team)
