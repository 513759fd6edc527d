"""Evaluating a rough objective only well enough to steer the search.

Such a point proves nothing until it is evaluated again. Each exact evaluation is an anchor, from
which the Born map follows changes in single precision. The smaller the gradient, the more of the
rest must be in double:

1. At first a state of unit trace `glides`, with all its matrices in single precision.
2. Then T and S are in double, and only the product T Z is not.
3. Last, that too is in double.
"""

from qtomo._core.vectors.simd cimport FLANES, like, mix

# An anchor serves until the squared gradient has fallen to this share of its own.
cdef double ANCHOR_REACH = 1e-10
# Rounding S to single precision shows in a gradient that is shorter than this times the dimension.
cdef double STATE_NOISE = 2e-8


cdef inline bint can_glide(Objective objective, const Point* point) noexcept nogil:
    return objective.glides and objective.rough and point.slope > max(
        (STATE_NOISE * objective.dim) ** 2, ANCHOR_REACH * objective.anchor_slope
    )


cdef bint choose_precision(Objective objective, Point* point) noexcept nogil:
    """Hold the point in the precision that its steps need. False if its cost is infinite."""
    cdef Py_ssize_t d = objective.dim, n = 2 * objective.rows * d
    if point.single and not (can_glide(objective, point) or objective.evaluate(point)):
        return False
    if point.exact and can_glide(objective, point):
        convert(2 * d * d, 1, point.s, <fvec*> objective.anchor_s)
        convert(2 * d * d, 1, point.z, <fvec*> objective.anchor_z)
        convert(n, 1, point.t, <fvec*> point.t)
        convert(n, 1, point.g, <fvec*> point.g)
        convert(2 * d * d, 1, point.z, <fvec*> point.z)
        point.single, point.exact = True, False
    return True


cdef void glide(Objective objective, Point* point) noexcept nogil:
    cdef int i, d = objective.dim, n = 2 * objective.rows * d
    cdef fvec* t = <fvec*> point.t
    cdef fvec* g = <fvec*> point.g
    cdef fvec* change = <fvec*> objective.cost.born.change
    cdef double multiplier, length = sqrt(overlap(n, t, t))
    cdef Product job = product_of(True, d, d, objective.rows, t, t, change, True)
    for i in range((n + FLANES - 1) // FLANES):
        t[i] *= like(t, 1 / length)
    job.hermitian = d > 8
    gemm(&job, objective.team)
    mix(2 * d * d, 1, change, -1, <fvec*> objective.anchor_s, change)
    objective.cost.born.respond(objective.team)
    mix(2 * d * d, 1, change, 1, <fvec*> objective.anchor_z, <fvec*> point.z)
    job = product_of(True, objective.rows, d, d, t, point.z, g, False)
    gemm(&job, objective.team)
    multiplier = overlap(n, t, g)
    mix(n, 1, g, -multiplier, t, g)
    for i in range(d):
        (<float*> point.z)[2 * i * (d + 1)] -= <float> multiplier
    point.slope = overlap(n, g, g)


cdef bint steer(Objective objective, Point* point, double slope) noexcept nogil:
    """As Objective.evaluate, to go on from a point of this slope."""
    if not (point.single or objective.rough and slope > ANCHOR_REACH * objective.anchor_slope):
        return objective.evaluate(point)
    objective.evaluations += 1
    point.value, point.exact = 0, False
    if point.single:
        glide(objective, point)
    elif objective.constraint.retract(objective.rows, point.t, objective.team):
        gram(objective.rows, objective.dim, point.t, point.s, objective.team)
        objective.cost.born.nearby(point.s, point.z, objective.team)
        objective.complete(point, slope > objective.least_slope)
    else:
        return False
    return point.slope < 1e6  # or else an outcome that was seen has lost its probability


cdef bint audit(Objective objective, Point* point) noexcept nogil:
    """Evaluate again. If rounding had spoilt the gradient, less is left to single precision."""
    cdef Py_ssize_t n = 2 * objective.rows * objective.dim
    cdef bint glided = point.single
    if glided:
        restore(n, 1, <fvec*> point.g, objective.inverse)
    else:
        rescale(n, 1, point.g, objective.inverse)
    if not objective.evaluate(point):
        return False
    combine(n, 1, objective.inverse, -1, point.g, objective.inverse)
    if dot(n, objective.inverse, objective.inverse) > 0.01 * point.slope:
        objective.rough, objective.glides = glided, False
    return True
