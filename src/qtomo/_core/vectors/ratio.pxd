# The innermost step of the likelihood, which all Born maps share. For one vector of outcomes, with
# observed frequencies f and predicted probabilities p, it computes -f / p and adds up -f log p.

from libc.math cimport INFINITY

from qtomo._core.vectors.simd cimport (
    FLANES,
    LANES,
    fsplat,
    fvec,
    quotient,
    splat,
    store_narrow,
    vec,
    vlog,
    vmax,
    vsum,
    where_greater,
)

# A .pxd file cannot define a real constant, so each of these is a name for a C literal.
cdef extern from *:
    # Probabilities are raised to these floors, whose inverses are far from overflow. Then an
    # outcome with f = p = 0 contributes nothing, and one with only p = 0 gives a huge ratio.
    const double DOUBLE_FLOOR "1e-150"
    const double SINGLE_FLOOR "1e-25"
    const double IMPOSSIBLE_RATIO "1e100"  # a greater f / p means that p is zero in effect

cdef struct CostSum:
    vec cost      # the sum of -f log p
    vec largest   # the largest f / p


cdef inline void clear_cost(CostSum* cost_sum) noexcept nogil:
    cost_sum.cost, cost_sum.largest = splat(0), splat(0)


cdef inline vec ratio(vec f, vec p, CostSum* cost_sum, bint with_cost) noexcept nogil:
    """Return -f / p, the derivative of -f log p. With `with_cost`, also add up -f log p."""
    cdef vec floored = vmax(p, splat(DOUBLE_FLOOR))
    cdef vec size = quotient(f, floored)
    cost_sum.largest = vmax(size, cost_sum.largest)
    if with_cost:
        cost_sum.cost -= f * vlog(floored)
    return -size


# Large fits evaluate one reference state, the anchor, in double precision. For other states they
# compute only the change from the anchor, in single precision, so that the rounding error is
# relative to that change. For each FLANES outcomes, `anchors` holds a vector of floats with the
# anchor's p, and then one with its f / p.

cdef inline float* anchor_of(void* anchors, Py_ssize_t vector, Py_ssize_t stride) noexcept nogil:
    """Return the place in `anchors` of the outcomes in this vector of doubles.

    Consecutive vectors of floats have their anchors `stride` pairs of vectors apart.
    """
    cdef Py_ssize_t lane = vector * LANES
    return <float*> anchors + lane // FLANES * stride * 2 * FLANES + lane % FLANES


cdef inline vec anchored_ratio(
    vec f, vec p, CostSum* cost_sum, bint with_cost, float* anchor
) noexcept nogil:
    """Return ratio(), and store p and f / p at `anchor` unless it is NULL."""
    cdef vec derivative = ratio(f, p, cost_sum, with_cost)
    if anchor != NULL:
        store_narrow(anchor, p)
        store_narrow(anchor + FLANES, -derivative)
    return derivative


cdef inline fvec ratio_change(const fvec* anchor, fvec change) noexcept nogil:
    """Return the change in -f / p when p changes by `change` from the anchor's value.

    If the new p is not positive, the result is huge, and the caller must reject it.
    """
    return quotient(anchor[1] * change, vmax(anchor[0] + change, fsplat(SINGLE_FLOOR)))


cdef inline double total_cost(const CostSum* cost_sum) noexcept nogil:
    """Return the sum of -f log p, or infinity if an observed outcome has no probability."""
    if vsum(where_greater(cost_sum.largest, splat(IMPOSSIBLE_RATIO), splat(1), splat(0))) > 0:
        return INFINITY
    return vsum(cost_sum.cost)
