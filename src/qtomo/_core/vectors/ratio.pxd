# The inner step of the likelihood, shared by every Born map: f / p and f log p for one vector.

from libc.math cimport INFINITY

from qtomo._core.vectors.simd cimport (
    FLANES,
    LANES,
    fsplat,
    fvec,
    reciprocal,
    splat,
    store_narrow,
    vec,
    vlog,
    vmax,
    vsum,
    where_greater,
)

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


# An anchor holds, for a vector of floats' worth of outcomes, p and then -f / p at a point that was
# evaluated in double. Changes from that point keep their digits in single precision.

cdef inline float* anchor_of(void* anchors, Py_ssize_t vector, Py_ssize_t stride) noexcept nogil:
    """Where that vector of doubles goes, if each of floats has `stride` anchors."""
    cdef Py_ssize_t lane = vector * LANES
    return <float*> anchors + lane // FLANES * stride * 2 * FLANES + lane % FLANES


cdef inline vec anchored_ratio(
    vec f, vec p, Tally* tally, bint with_cost, float* anchor
) noexcept nogil:
    """ratio(), which also sets the anchor unless that is NULL."""
    cdef vec slope = ratio(f, p, tally, with_cost)
    if anchor != NULL:
        store_narrow(anchor, p)
        store_narrow(anchor + FLANES, slope)
    return slope


cdef inline fvec ratio_change(const fvec* anchor, fvec change) noexcept nogil:
    """How -f / p changes with p. Where p is lost it is huge, which the caller must notice."""
    return -anchor[1] * change * reciprocal(vmax(anchor[0] + change, fsplat(1e-25)))


cdef inline double tally_cost(const Tally* tally) noexcept nogil:
    """The cost, which is infinite if an outcome that was seen has no probability."""
    if vsum(where_greater(tally.largest, splat(1e100), splat(1), splat(0))) > 0:
        return INFINITY
    return vsum(tally.cost)
