# The inner step of the likelihood, shared by every Born map: f / p and f log p for one vector.

from libc.math cimport INFINITY

from qtomo._core.vectors.simd cimport reciprocal, splat, vec, vlog, vmax, vsum, where_greater

cdef struct Tally:
    vec cost      # the sum of -f log p
    vec largest   # the largest f / p


cdef inline void clear(Tally* tally) noexcept nogil:
    tally.cost, tally.largest = splat(0), splat(0)


cdef inline vec ratio(vec f, vec p, Tally* tally, bint with_cost) noexcept nogil:
    """-f / p, the derivative of -f log p. The floor makes 0 / 0 vanish and f / 0 stand out."""
    cdef vec floored = vmax(p, splat(1e-150))
    cdef vec quotient = f * reciprocal(floored)
    tally.largest = vmax(quotient, tally.largest)
    if with_cost:
        tally.cost -= f * vlog(floored)
    return -quotient


cdef inline double tally_cost(const Tally* tally) noexcept nogil:
    """The cost, which is infinite if an outcome that was seen has no probability."""
    if vsum(where_greater(tally.largest, splat(1e100), splat(1), splat(0))) > 0:
        return INFINITY
    return vsum(tally.cost)
