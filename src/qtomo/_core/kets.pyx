"""The Born map of rank-one operators E = |k><k|, by matrix products on blocks of kets.

A block goes through forward, ratio and adjoint while it is in cache. Blocks are dealt to a fixed
number of partial sums, so the result does not depend on the number of threads.
"""

from libc.string cimport memset

from .born cimport Born
from .matrix cimport SMALL, Product, gemm
from .ratio cimport Tally, clear, ratio, tally_cost
from .simd cimport combine, dot, rescale, vec, vectors_for
from .team cimport Team

cdef enum:
    BLOCK = 64
    MAX_PARTS = 8

cdef struct Pass:
    int dim, parts
    Py_ssize_t size
    const double complex* bras
    double complex* scratch     # a block for each part
    double complex* sums        # a matrix for each part
    double cost[MAX_PARTS]
    bint with_cost
    const double complex* s     # if set, probabilities are computed into `values`
    const double* frequencies   # if set, they are then replaced by -f / p
    bint summing                # if set, `values` then weigh the operators
    double* values


cdef void run_part(void* context, Py_ssize_t part) noexcept nogil:
    cdef Pass* job = <Pass*> context
    cdef Py_ssize_t d = job.dim, first = part * BLOCK, i
    cdef double complex* block = job.scratch + part * BLOCK * d
    cdef double complex* partial = job.sums + part * d * d
    cdef const double complex* bras
    cdef double* values
    cdef const vec* f
    cdef Product product
    cdef Tally tally
    cdef int count
    clear(&tally)
    product.n = product.a_step = product.b_step = product.c_step = job.dim
    if job.summing:
        memset(partial, 0, 2 * d * d * sizeof(double))
    while first < job.size:
        count = <int> min(<Py_ssize_t> BLOCK, job.size - first)
        bras, values = job.bras + first * d, job.values + first
        product.a = bras
        if job.s != NULL:
            product.m, product.k, product.b, product.c = count, job.dim, job.s, block
            product.adjoint = product.accumulate = False
            gemm(&product)
            for i in range(count):
                values[i] = dot(2 * d, block + i * d, bras + i * d)
        if job.frequencies != NULL:
            f = <const vec*> (job.frequencies + first)
            for i in range(vectors_for(count)):
                (<vec*> values)[i] = ratio(f[i], (<vec*> values)[i], &tally, job.with_cost)
        if job.summing:
            for i in range(count):
                rescale(2 * d, values[i], bras + i * d, block + i * d)
            product.m, product.k, product.b, product.c = job.dim, count, block, partial
            product.adjoint = product.accumulate = True
            gemm(&product)
        first += job.parts * BLOCK
    job.cost[part] = tally_cost(&tally)


cdef class KetBorn(Born):
    """`bras` has shape (size, dim) and holds the conjugate of each ket."""

    cdef Pass job

    def __init__(self, bras):
        self.reserve(bras.shape[1], len(bras))
        cdef Py_ssize_t d = self.dim
        self.uses_blas = d > SMALL // 2
        self.job.dim, self.job.size = self.dim, self.size
        self.job.parts = <int> max(1, min(<Py_ssize_t> MAX_PARTS, self.size // (4 * BLOCK)))
        self.job.bras = <double complex*> self.require(bras, complex, self.size * d)
        self.job.scratch = self.complexes(self.job.parts * BLOCK * d)
        self.job.sums = self.complexes(self.job.parts * d * d)

    cdef double run(
        self, const double complex* s, const double* frequencies, double* values,
        double complex* g, Team team,
    ) noexcept nogil:
        cdef Py_ssize_t part, entries = self.dim * self.dim
        cdef double cost = 0
        self.job.s, self.job.frequencies, self.job.values = s, frequencies, values
        self.job.summing = g != NULL
        team.run(run_part, &self.job, self.job.parts)
        if g != NULL:
            rescale(2 * entries, 1, self.job.sums, g)
            for part in range(1, self.job.parts):
                combine(2 * entries, 1, g, 1, self.job.sums + part * entries, g)
        for part in range(self.job.parts):
            cost += self.job.cost[part]
        return cost

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.run(s, NULL, p, NULL, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.run(NULL, NULL, <double*> weights, g, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.job.with_cost = with_cost
        return self.run(s, self.frequencies, self.buffer, g, team)
