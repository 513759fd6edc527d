"""The Born map of rank-one operators E = |k><k|, with one ket in each vector lane.

Write k = a + i b and S = u + i v. Gauss's three-multiplication rule for complex numbers makes
<k|S|k> a sum of three real bilinear forms, in place of four:

    (a - b) u a  -  (a + b) v b  +  b (u + v) (a + b)

Each form needs only one triangle of its matrix. A block of kets goes through the forward map, the
ratio f / p and the adjoint while it is in the cache. The blocks are divided among a fixed number of
parts, each with its own sums, so the result does not depend on the number of threads.
"""

from libc.string cimport memcpy, memset

from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport (
    CostSum,
    anchor_of,
    anchored_ratio,
    clear_cost,
    ratio_change,
    total_cost,
)
from qtomo._core.vectors.simd cimport FLANES, V, after, fvec, get, like, pick, put, vec, vsum, width

import numpy as np

cdef enum:
    # These are rules of thumb. A block must stay in the cache, and each part must be worth a
    # thread.
    WIDTH = 48              # vectors of kets in a block; predict() needs a multiple of three
    STEP = WIDTH + 2        # vectors between amplitudes; the two spare ones avoid cache conflicts
    KET_PARTS = 8           # the most parts
    KETS_PER_PART = 8 * WIDTH  # the fewest kets in a part

cdef struct KetPass:
    Py_ssize_t dim, size, parts
    Py_ssize_t side                 # dim, padded for tiles of four rows by three columns
    const void* kets[2]             # [block][a, b or a + b][amplitude][STEP]
    void* forms                     # lower triangles of u, v and u + v, doubled off the diagonal
    void* scratch                   # 4 STEP for each part
    void* sums                      # three lower triangles for each part
    double cost[KET_PARTS]
    bint single, with_cost, predicting, summing
    const vec* frequencies          # if set, predictions p are replaced by -f / p
    void* anchors                   # if set, p and f / p are stored here: see ratio.pxd
    double* values                  # if set, predictions go here or weights come from here


cdef inline V left_factor(int form, const V* a, Py_ssize_t plane) noexcept nogil:
    """Return the left vector of a form: a - b, -(a + b) or b."""
    if form == 0:
        return a[0] - a[plane]
    return -a[2 * plane] if form == 1 else a[plane]


cdef inline void predict(const KetPass* job, int form, const V* kets, V* p) noexcept nogil:
    """Add one form of <k|S|k> to p, for three vectors of kets."""
    cdef V y[4][3]
    cdef Py_ssize_t top, i, j, c, side = job.side, plane = side * STEP
    cdef const V* matrix = after(<const V*> job.forms, form * side * side)
    cdef const V* right = kets + form * plane
    for top in range(0, job.dim, 4):
        for i in range(4):
            for c in range(3):
                y[i][c] = like(p, 0)
        for j in range(top + 4):
            for i in range(4):
                for c in range(3):
                    y[i][c] += pick(matrix, (top + i) * side + j) * right[j * STEP + c]
        for c in range(3):
            for i in range(4):
                p[c] += y[i][c] * left_factor(form, kets + (top + i) * STEP + c, plane)


cdef inline void add_form(
    const KetPass* job, int form, Py_ssize_t count, const V* kets, const V* weights, V* left,
    V* total,
) noexcept nogil:
    """Add to `total` the derivatives of one form in its matrix, weighted and summed over kets."""
    cdef V y[4][3]
    cdef Py_ssize_t top, first, i, j, v, at, side = job.side, plane = side * STEP
    cdef const V* right = kets + form * plane
    for top in range(0, job.dim, 4):
        for i in range(4):
            for v in range(count):
                left[i * STEP + v] = weights[v] * left_factor(
                    form, kets + (top + i) * STEP + v, plane
                )
        for first in range(0, top + 4, 3):
            for i in range(4):
                for j in range(3):
                    y[i][j] = like(total, 0)
            for v in range(count):
                for i in range(4):
                    for j in range(3):
                        y[i][j] += left[i * STEP + v] * right[(first + j) * STEP + v]
            for i in range(4):
                for j in range(3):
                    at = (form * side + top + i) * side + first + j
                    put(total, at, get(total, at) + vsum(y[i][j]))


cdef inline void run_blocks(KetPass* job, Py_ssize_t part, V* sums) noexcept nogil:
    """Process the blocks of kets that belong to one part."""
    cdef Py_ssize_t block = part, first, count, vectors, v, lanes = width(sums)
    cdef V* total = after(sums, 3 * part * job.side * job.side)
    cdef V* left = <V*> job.scratch + part * 4 * STEP
    cdef const V* kets
    cdef float* anchor = NULL
    cdef V p[WIDTH]
    cdef CostSum cost_sum
    clear_cost(&cost_sum)
    if job.summing:
        memset(total, 0, 3 * job.side * job.side * sizeof(V) // lanes)
    while block * WIDTH * lanes < job.size:
        first = block * WIDTH * lanes
        kets = <const V*> job.kets[V is fvec] + block * 3 * job.side * STEP
        count = min(<Py_ssize_t> WIDTH * lanes, job.size - first)
        vectors = (count + lanes - 1) // lanes
        memset(p, 0, WIDTH * sizeof(V))
        if job.predicting:
            for v in range(0, vectors, 3):
                predict(job, 0, kets + v, p + v)
                predict(job, 1, kets + v, p + v)
                predict(job, 2, kets + v, p + v)
        else:
            memcpy(p, job.values + first, count * sizeof(double))
        for v in range(vectors):
            if V is fvec:
                p[v] = ratio_change(<const fvec*> job.anchors + 2 * (block * WIDTH + v), p[v])
            elif job.frequencies != NULL:
                if job.anchors != NULL:
                    anchor = anchor_of(job.anchors, block * WIDTH + v, 1)
                p[v] = anchored_ratio(
                    job.frequencies[block * WIDTH + v], p[v], &cost_sum, job.with_cost, anchor
                )
        if job.summing:
            add_form(job, 0, vectors, kets, p, left, total)
            add_form(job, 1, vectors, kets, p, left, total)
            add_form(job, 2, vectors, kets, p, left, total)
        else:
            memcpy(job.values + first, p, count * sizeof(double))
        block += job.parts
    job.cost[part] = total_cost(&cost_sum)


cdef void run_kets(void* context, Py_ssize_t part) noexcept nogil:
    cdef KetPass* job = <KetPass*> context
    if job.single:
        run_blocks(job, part, <fvec*> job.sums)
    else:
        run_blocks(job, part, <vec*> job.sums)


cdef double pass_kets(KetPass* job, const V* s, V* g, Team team) noexcept nogil:
    """Apply the map to s and its adjoint into g, and return the cost.

    Both are complex matrices. If either is NULL, that half of the work is left out.
    """
    cdef Py_ssize_t part, i, j, at, d = job.dim, plane = job.side * job.side
    cdef Py_ssize_t vectors = 3 * plane // width(s)
    cdef V* forms = <V*> job.forms
    cdef V* sums = <V*> job.sums
    cdef double cost = 0, re, im
    job.single, job.predicting, job.summing = V is fvec, s != NULL, g != NULL
    if job.predicting:
        memset(forms, 0, vectors * sizeof(V))
        for i in range(d):
            for j in range(i + 1):
                re, im, at = get(s, 2 * (i * d + j)), get(s, 2 * (i * d + j) + 1), i * job.side + j
                re, im = (2 * re, 2 * im) if j < i else (re, 0.0)
                put(forms, at, re)
                put(forms, plane + at, im)
                put(forms, 2 * plane + at, re + im)
    team.run(run_kets, job, job.parts)
    for part in range(job.parts):
        cost += job.cost[part]
        for i in range(vectors if part and job.summing else 0):
            sums[i] += sums[part * vectors + i]
    for i in range(d if job.summing else 0):
        for j in range(i + 1):
            at = i * job.side + j
            re = get(sums, 2 * plane + at) + get(sums, at)
            im = get(sums, 2 * plane + at) + get(sums, plane + at) if j < i else 0
            put(g, 2 * (i * d + j), re)
            put(g, 2 * (i * d + j) + 1, im)
            put(g, 2 * (j * d + i), re)
            put(g, 2 * (j * d + i) + 1, -im)
    return cost


cdef void* lay_out(Born owner, const double complex[:, ::1] bras, const V* kind) except NULL:
    """Return the kets in the layout of KetPass.kets, in the precision of `kind`."""
    cdef Py_ssize_t k, i, at, lanes = width(kind), each = WIDTH * lanes, row = STEP * lanes
    cdef Py_ssize_t plane = ((bras.shape[1] + 3) // 4 * 4 + 4) * row
    cdef Py_ssize_t blocks = (bras.shape[0] - 1) // each + 1
    cdef V* kets = <V*> owner.take(blocks * 3 * plane // lanes * sizeof(V))
    for k in range(bras.shape[0]):
        for i in range(bras.shape[1]):
            at = k // each * 3 * plane + i * row + k % each
            put(kets, at, bras[k, i].real)
            put(kets, at + plane, -bras[k, i].imag)
            put(kets, at + 2 * plane, bras[k, i].real - bras[k, i].imag)
    return kets


cdef class KetBorn(Born):
    """The map of rank-one operators. `bras` (size, dim) holds the conjugate of each ket."""

    cdef KetPass job
    cdef void* anchors

    def __init__(self, bras):
        self.job.size, self.job.dim = bras.shape
        self.job.side = (self.job.dim + 3) // 4 * 4 + 4
        self.job.parts = max(1, min(<Py_ssize_t> KET_PARTS, self.job.size // KETS_PER_PART))
        self.take_scratch()
        cdef const double complex[:, ::1] given = np.require(bras, complex, ["C", "A"])
        self.job.kets[0] = lay_out(self, given, <vec*> NULL)
        self.job.kets[1] = lay_out(self, given, <fvec*> NULL)

    cdef int take_scratch(self) except -1:
        self.reserve(<int> self.job.dim, self.job.size)
        self.allow_single_precision()
        self.job.forms, self.costly = self.reals(3 * self.job.side ** 2), True
        self.job.sums = self.reals(3 * self.job.parts * self.job.side ** 2)
        self.job.scratch = self.take(self.job.parts * 4 * STEP * sizeof(vec))
        self.anchors = self.reals(self.size + FLANES)
        return 0

    def copy_for_thread(self):
        """Return a copy for another thread, which shares the kets but not the scratch memory."""
        cdef KetBorn other = KetBorn.__new__(KetBorn)
        other.job = self.job
        other.keep(self)
        other.take_scratch()
        return other

    cdef double run(
        self, const double complex* s, const double* frequencies, double* values,
        double complex* g, Team team,
    ) noexcept nogil:
        self.job.frequencies, self.job.values = <const vec*> frequencies, values
        self.job.anchors = self.anchors if self.anchoring else NULL
        return pass_kets(&self.job, <const vec*> s, <vec*> g, team)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.run(s, NULL, p, NULL, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.run(NULL, NULL, <double*> weights, g, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.job.with_cost = with_cost
        return self.run(s, self.frequencies, NULL, g, team)

    cdef void gradient_change(self, Team team) noexcept nogil:
        self.job.anchors = self.anchors
        pass_kets(&self.job, <fvec*> self.change, <fvec*> self.change, team)
