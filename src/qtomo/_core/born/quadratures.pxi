"""The Born map of homodyne samples, in the Fock basis, with a sample in each vector lane.

    p(x, theta) = sum over k of Re[exp(i k theta) sum over m of c_k S[m, m + k] psi_m psi_(m + k)]

with c_0 = 1 and c_k = 2. The wave functions psi and the phases come from recurrences in every pass,
so a sample takes four numbers of memory whatever the dimension.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memmove, memset

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport Tally, clear, ratio, tally_cost
from qtomo._core.vectors.simd cimport LANES, splat, vec, vsum

import numpy as np

cdef enum:
    GROUP = 4   # vectors that share each load of S and each update of a sum
    SAMPLE_PARTS = 16

cdef struct SamplePass:
    int dim, parts
    Py_ssize_t groups
    const vec* x
    const vec* ground
    const vec* cosine
    const vec* sine
    const double* up            # psi_(m + 1) = up[m] x psi_m - down[m] psi_(m - 1)
    const double* down
    double* bands               # c_k S[m, m + k], by k and then m
    vec* scratch                # for each part: psi, cos and sin, then the sums
    Py_ssize_t scratch_size
    vec* values
    const vec* frequencies
    bint forward, summing, with_cost
    double cost[SAMPLE_PARTS]


cdef inline void expand_samples(
    const SamplePass* job, Py_ssize_t at, vec* psi, vec* cos, vec* sin
) noexcept nogil:
    cdef int m, g, i
    for g in range(GROUP):
        psi[g], cos[g], sin[g] = job.ground[at + g], splat(1), splat(0)
    for m in range(job.dim - 1):
        for g in range(GROUP):
            i = m * GROUP + g
            psi[i + GROUP] = job.up[m] * job.x[at + g] * psi[i]
            if m:
                psi[i + GROUP] -= job.down[m] * psi[i - GROUP]
            cos[i + GROUP] = cos[i] * job.cosine[at + g] - sin[i] * job.sine[at + g]
            sin[i + GROUP] = sin[i] * job.cosine[at + g] + cos[i] * job.sine[at + g]


cdef inline void densities(
    const SamplePass* job, const vec* psi, const vec* cos, const vec* sin, vec* p
) noexcept nogil:
    cdef const double* band = job.bands
    cdef vec re[GROUP]
    cdef vec im[GROUP]
    cdef vec pair
    cdef Py_ssize_t k, m, g
    for g in range(GROUP):
        p[g] = splat(0)
    for k in range(job.dim):
        for g in range(GROUP):
            re[g], im[g] = splat(0), splat(0)
        for m in range(job.dim - k):
            for g in range(GROUP):
                pair = psi[m * GROUP + g] * psi[(m + k) * GROUP + g]
                re[g] += band[0] * pair
                im[g] += band[1] * pair
            band += 2
        for g in range(GROUP):
            p[g] += re[g] * cos[k * GROUP + g] - im[g] * sin[k * GROUP + g]


cdef inline void add_operators(
    int d, const vec* psi, const vec* cos, const vec* sin, const vec* weights, vec* sums
) noexcept nogil:
    cdef vec c[GROUP]
    cdef vec s[GROUP]
    cdef vec pair, re, im
    cdef Py_ssize_t k, m, g
    for k in range(d):
        for g in range(GROUP):
            c[g], s[g] = weights[g] * cos[k * GROUP + g], weights[g] * sin[k * GROUP + g]
        for m in range(d - k):
            re, im = sums[0], sums[1]
            for g in range(GROUP):
                pair = psi[m * GROUP + g] * psi[(m + k) * GROUP + g]
                re += c[g] * pair
                im -= s[g] * pair
            sums[0], sums[1] = re, im
            sums += 2


cdef void run_samples(void* context, Py_ssize_t part) noexcept nogil:
    cdef SamplePass* job = <SamplePass*> context
    cdef vec* psi = job.scratch + part * job.scratch_size
    cdef vec* cos = psi + GROUP * job.dim
    cdef vec* sin = cos + GROUP * job.dim
    cdef vec* sums = sin + GROUP * job.dim
    cdef vec values[GROUP]
    cdef Py_ssize_t group, at, g
    cdef Tally tally
    clear(&tally)
    memset(sums, 0, job.dim * (job.dim + 1) * sizeof(vec))
    for group in range(job.groups * part // job.parts, job.groups * (part + 1) // job.parts):
        at = group * GROUP
        expand_samples(job, at, psi, cos, sin)
        if job.forward:
            densities(job, psi, cos, sin, values)
        for g in range(GROUP):
            if not job.summing:
                job.values[at + g] = values[g]
            elif job.forward:
                values[g] = ratio(job.frequencies[at + g], values[g], &tally, job.with_cost)
            else:
                values[g] = job.values[at + g]
        if job.summing:
            add_operators(job.dim, psi, cos, sin, values, sums)
    job.cost[part] = tally_cost(&tally)


cdef class QuadratureBorn(Born):
    """The projectors on |x, theta>, for a vacuum variance of 1/2.

    `ground` is psi_0(x) times any factor, which then scales that sample's whole ket.
    """

    cdef SamplePass job

    def __init__(self, int dim, phases, x, ground):
        cdef SamplePass* job = &self.job
        cdef Py_ssize_t size = len(x), padded = (size // (GROUP * LANES) + 1) * GROUP * LANES
        self.reserve(dim, padded)
        self.size, self.uses_blas = size, True  # not BLAS itself, but as slow as those that do
        job.dim, job.groups = dim, padded // (GROUP * LANES)
        job.parts = <int> max(1, min(<Py_ssize_t> SAMPLE_PARTS, size // 2048))
        job.x, job.ground = self.padded(x, padded), self.padded(ground, padded)
        job.cosine = self.padded(np.cos(phases), padded)
        job.sine = self.padded(np.sin(phases), padded)
        levels = np.arange(dim)
        job.up = <double*> self.require(np.sqrt(2 / (levels + 1)), float, dim)
        job.down = <double*> self.require(np.sqrt(levels / (levels + 1)), float, dim)
        job.bands = self.reals(dim * (dim + 1))
        job.scratch_size = dim * (dim + 1 + 3 * GROUP)
        job.scratch = <vec*> self.take(job.parts * job.scratch_size * sizeof(vec))
        job.values, job.frequencies = <vec*> self.buffer, <vec*> self.frequencies

    cdef vec* padded(self, values, Py_ssize_t count) except NULL:
        cdef double* block = self.reals(count)
        cdef const double[::1] view = np.ascontiguousarray(values, float).reshape(self.size)
        memcpy(block, &view[0], self.size * sizeof(double))
        return <vec*> block

    cdef double run(self, const double complex* s, double complex* g, Team team) noexcept nogil:
        cdef Py_ssize_t k, m, part, at = 0, d = self.dim
        cdef const vec* sums = self.job.scratch + 3 * GROUP * d
        cdef vec re, im
        cdef double cost = 0
        self.job.forward, self.job.summing = s != NULL, g != NULL
        for k in range(d if s != NULL else 0):
            for m in range(d - k):
                self.job.bands[at] = (2 if k else 1) * s[m * d + m + k].real
                self.job.bands[at + 1] = (2 if k else 1) * s[m * d + m + k].imag
                at += 2
        team.run(run_samples, &self.job, self.job.parts)
        for k in range(d if g != NULL else 0):
            for m in range(d - k):
                re, im = splat(0), splat(0)
                for part in range(self.job.parts):
                    re += sums[part * self.job.scratch_size]
                    im += sums[part * self.job.scratch_size + 1]
                g[m * d + m + k].real, g[m * d + m + k].imag = vsum(re), vsum(im)
                g[(m + k) * d + m] = g[m * d + m + k].conjugate()
                sums += 2
        for part in range(self.job.parts):
            cost += self.job.cost[part]
        return cost

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.run(s, NULL, team)
        memmove(p, self.buffer, self.size * sizeof(double))

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        memmove(self.buffer, weights, self.size * sizeof(double))
        self.run(NULL, g, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.job.with_cost = with_cost
        return self.run(s, g, team)


def unit_grounds(int dim, const double[::1] x):
    """For each x, the `ground` that gives its ket unit length, or 0 if that would underflow."""
    cdef double[::1] grounds = np.empty(len(x))
    cdef const double[::1] roots = np.sqrt(np.arange(dim + 1.0))
    cdef const double[::1] inverses = 1 / np.sqrt(np.arange(1.0, dim + 1))
    cdef double now, before, total, scale
    cdef Py_ssize_t i, m
    with nogil:
        for i in range(x.shape[0]):
            now, before, total, scale = 1, 0, 1, 1
            for m in range(dim - 1):
                now, before = (sqrt(2) * x[i] * now - roots[m] * before) * inverses[m], now
                total += now * now
                if total > 1e100:
                    now, before = now * 1e-50, before * 1e-50
                    total, scale = total * 1e-100, scale * 1e-50
            scale /= sqrt(total)
            grounds[i] = scale if scale > 1e-300 else 0
    return grounds.base
