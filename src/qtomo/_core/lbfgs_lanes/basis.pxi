"""The start of a round: turning the basis V towards the eigenvectors of S, in each vector lane.

The constants affect only the speed. They were tuned like those of steps.pxi.
"""

from qtomo._core.lbfgs_lanes cimport Layout, eliminate, even, mirror, sorting_sweep, upper_gram
from qtomo._core.newton.constants cimport LEAST_TRACE, TINY
from qtomo._core.newton.triangle cimport parameter
from qtomo._core.vectors.lane_algebra cimport entry
from qtomo._core.vectors.simd cimport V, like, reciprocal, vmax, vmin, vsqrt, where_greater

cdef enum:
    START_SWEEPS = 2  # of Jacobi's method on the linear estimate; each later round has one

# The start is mixed with white noise, because a row of L that is zero has no gradient. The weight
# is half the size of the linear estimate's most negative eigenvalue, up to this part of the trace.
cdef const double MOST_NOISE = 0.1
# For the same reason, each round raises the eigenvalues to this times the allowed gap per count.
cdef const double LEAST_WEIGHT = 1e-3


cdef inline void start_from_estimate(int d, const Layout* at, V* work) noexcept nogil:
    """Set a diagonal L from the diagonalised linear estimate, which is in the place of S.

    Its eigenvalues are shifted and clipped at zero, to the nearest positive matrix of the same
    trace (Smolin, Gambetta and Smith, Phys. Rev. Lett. 108, 070502 (2012)).
    """
    cdef const V* values = work + at.s
    cdef V zero = like(work, 0), trace = zero, shift = like(work, -1 / TINY), total, noise
    cdef int i, step = 2 * (even(d) + 1)
    for i in range(d):
        trace += values[i * step]
    trace = like(work, 1) if at.unit_trace else vmax(trace, like(work, LEAST_TRACE))
    total = -trace
    for i in range(d):
        total += values[i * step]
        shift = vmax(total * like(work, 1.0 / (i + 1)), shift)
    noise = vmax(0.5 * -values[(d - 1) * step], like(work, LEAST_WEIGHT) * work[at.max_gap])
    noise = vmin(noise, like(work, MOST_NOISE) * trace)
    for i in range(even(d) * even(d)):
        work[i] = zero
    for i in range(d):
        total = (1 - noise) * vmax(values[i * step] - shift, zero) + noise * like(work, 1.0 / d)
        work[parameter(even(d), i, i)] = vsqrt(total)


cdef inline void factorise_state(int d, const Layout* at, V* work) noexcept nogil:
    """Set L to the Cholesky factor of the matrix in the place of S."""
    cdef V* row = work + at.s
    cdef V* out = work
    cdef V scale, floor = like(work, LEAST_WEIGHT) * work[at.max_gap]
    cdef int i, k
    eliminate(d, floor, row)
    for i in range(d):
        out[0] = vsqrt(vmax(row[0], floor))
        scale = where_greater(row[0], floor, reciprocal(out[0]), like(work, 0))
        for k in range(1, 2 * (d - i) - 1):
            out[k] = scale * row[k + 1]
        row, out = row + 2 * (even(d) + 1), out + 2 * (even(d) - i) - 1


cdef inline void choose_basis(int d, const Layout* at, const double* first, V* work) noexcept nogil:
    """Turn V towards the eigenvectors of S, and set L for that basis.

    In a fit's first round, the packed linear estimate is in the place of L, and `first` is the
    basis in which it is given. In later rounds `first` is NULL.
    """
    cdef V* v = work + at.basis
    cdef V* s = work + at.s
    cdef V* t = work + at.factor
    cdef int _, i, k, n = even(d)
    if first != NULL:
        for k in range(2 * n * n):
            s[k], v[k] = like(v, 0), like(v, first[k])
        for i in range(d):
            for k in range(d):
                s[2 * (i * n + k)], s[2 * (i * n + k) + 1] = entry(d, work, i, k)
    else:
        for k in range(2 * n * n):
            t[k] = like(t, 0)
        for i in range(d):
            t[2 * i * (n + 1)] = work[parameter(n, i, i)]
            for k in range(1, 2 * (d - i) - 1):
                t[2 * i * (n + 1) + k + 1] = work[parameter(n, i, i) + k]
        upper_gram(n, t, s)
        mirror(n, s)
    for _ in range(START_SWEEPS if first != NULL else 1):
        sorting_sweep(d, s, v)
    if first != NULL:
        start_from_estimate(d, at, work)
    else:
        factorise_state(d, at, work)
