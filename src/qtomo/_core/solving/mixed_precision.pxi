"""Evaluating the objective partly in single precision, which is enough to choose the next step.

A point that is found in this way proves nothing until it is evaluated again in double precision.
Each such exact evaluation becomes the anchor, and the Born map computes only the change
from there in single precision. The smaller the gradient, the more of the rest must be in double:

1. At first, for a state of unit trace, all the matrices are in single precision.
2. Then T and S are in double precision, and only the product T Z is in single.
3. Last, that product too is in double precision.
"""

from libc.string cimport memcpy

from qtomo._core.algebra cimport (
    Product,
    gemm,
    gram,
    over_spans,
    product_of,
    team_narrow,
    team_overlap,
)
from qtomo._core.solving cimport Objective, Point
from qtomo._core.vectors.simd cimport (
    FLANES,
    after,
    combine,
    convert,
    dot,
    fvec,
    like,
    rescale,
    restore,
    vsum,
)

cdef enum:
    # Above this size only half of a Hermitian product is computed, as in algebra's gram().
    HALF_PRODUCT_ABOVE = 8

# These are rules of thumb, set against a float's relative rounding of 6e-8.
# An anchor is used until the squared gradient has fallen to this fraction of its own.
cdef const double ANCHOR_RANGE = 1e-10
# Rounding S to floats shows in a gradient whose norm is below this times the root of the dimension.
cdef const double STATE_ROUNDING = 6e-8
# Single precision is given up in part once it errs by a tenth of the gradient. This is the square.
cdef const double MAX_SQUARED_ERROR = 0.01
# A larger squared gradient means that an outcome which was seen has lost all its probability.
cdef const double MAX_SQUARED_GRADIENT = 1e6

# The square matrices of an evaluation in floats. The state is `scale` times s.
cdef struct Matrices:
    fvec* s
    fvec* anchor
    fvec* change
    fvec* z
    double scale, pull


cdef inline bint single_precision_suffices(Objective objective, const Point* point) noexcept nogil:
    """Return whether all the matrices of the next step may be in single precision."""
    return objective.allow_all_single and objective.mixed_precision and (
        point.squared_gradient > max(
            STATE_ROUNDING ** 2 * objective.dim,
            ANCHOR_RANGE * objective.anchor_squared_gradient,
        )
    )


cdef bint choose_precision(Objective objective, Point* point) noexcept nogil:
    """Convert the point to the precision that its next step needs.

    Return False if its cost turns out to be infinite.
    """
    cdef Py_ssize_t d = objective.dim, n = 2 * objective.rows * d
    if point.single and not (
        single_precision_suffices(objective, point) or objective.evaluate(point)
    ):
        return False
    if point.exact and single_precision_suffices(objective, point):
        team_narrow(2 * d * d, 1, point.s, 0, point.s, objective.anchor_s, objective.team)
        team_narrow(2 * d * d, 1, point.z, 0, point.z, objective.anchor_z, objective.team)
        convert(n, 1, point.t, <fvec*> point.t)
        convert(n, 1, point.g, <fvec*> point.g)
        memcpy(point.z, objective.anchor_z, 2 * d * d * sizeof(float))
        point.single, point.exact = True, False
    return True


cdef void subtract_anchor(
    void* context, Py_ssize_t first, Py_ssize_t n, double* sums
) noexcept nogil:
    """Set `change` to S minus the anchor, and sum the purity."""
    cdef const Matrices* given = <Matrices*> context
    cdef const fvec* s = after(given.s, first)
    cdef const fvec* anchor = after(given.anchor, first)
    cdef fvec* change = after(given.change, first)
    cdef fvec x, scale = like(s, given.scale), even = like(s, 0), odd = like(s, 0)
    cdef Py_ssize_t i
    for i in range((n + FLANES - 1) // FLANES):
        x = scale * s[i]
        change[i] = x - anchor[i]
        even, odd = odd, even + x * x
    sums[0] = vsum(even + odd)


cdef void add_anchor(void* context, Py_ssize_t first, Py_ssize_t n, double* sums) noexcept nogil:
    """Set z to the anchor's Z plus `change`, and `change` to the factor on T."""
    cdef const Matrices* given = <Matrices*> context
    cdef const fvec* s = after(given.s, first)
    cdef const fvec* anchor = after(given.anchor, first)
    cdef fvec* change = after(given.change, first)
    cdef fvec* z = after(given.z, first)
    cdef fvec x, scale = like(s, given.scale)
    cdef fvec pull = like(s, given.pull * given.scale * given.scale)
    cdef Py_ssize_t i
    for i in range((n + FLANES - 1) // FLANES):
        x = anchor[i] + change[i]
        z[i], change[i] = x, scale * x + pull * s[i]


cdef void evaluate_single_precision(Objective objective, Point* point) noexcept nogil:
    """Set the point's gradients, all in floats, at the state S = T^H T / Tr(T^H T).

    The steps are nearly orthogonal to T and so hardly change its norm, which is left as it is.
    The likelihood's Lagrange multiplier is the same at every state, so the anchor's Z includes it.
    Afterwards point.s is only scratch.
    """
    cdef int i, d = objective.dim, n = 2 * d * d
    cdef float* change = objective.cost.born.change
    cdef Product job = product_of(True, d, d, objective.rows, point.t, point.t, point.s, True)
    cdef double total = 0
    cdef Matrices given
    job.hermitian = d > HALF_PRODUCT_ABOVE
    gemm(&job, objective.team)
    for i in range(d):
        total += (<float*> point.s)[2 * i * (d + 1)]
    for i in range(n, (n + FLANES - 1) // FLANES * FLANES):
        (<float*> point.s)[i] = change[i] = objective.anchor_s[i] = objective.anchor_z[i] = 0
    given.s, given.z, given.change = <fvec*> point.s, <fvec*> point.z, <fvec*> change
    given.scale, given.anchor = <float> (1 / total), <fvec*> objective.anchor_s
    over_spans(subtract_anchor, &given, n, 1, &total, objective.team)
    Objective.set_pull(objective, point, total)
    for i in range(d):
        (<float*> point.s)[2 * i * (d + 1)] -= <float> (point.purity / given.scale)
    objective.cost.born.gradient_change(objective.team)
    given.pull, given.anchor = point.pull, <fvec*> objective.anchor_z
    over_spans(add_anchor, &given, n, 0, NULL, objective.team)
    job = product_of(True, objective.rows, d, d, point.t, change, point.g, False)
    gemm(&job, objective.team)
    point.squared_gradient = team_overlap(2 * objective.rows * d, point.g, point.g, objective.team)


cdef bint evaluate_trial(
    Objective objective, Point* point, double squared_gradient
) noexcept nogil:
    """Do as Objective.evaluate does, in the lowest precision that suffices.

    `squared_gradient` is that of the point from which the step began.
    """
    if not (
        point.single
        or objective.mixed_precision
        and squared_gradient > ANCHOR_RANGE * objective.anchor_squared_gradient
    ):
        return objective.evaluate(point)
    objective.evaluations += 1
    point.value, point.exact = 0, False
    if point.single:
        evaluate_single_precision(objective, point)
    elif objective.constraint.retract(objective.rows, point.t, objective.team):
        gram(objective.rows, objective.dim, point.t, point.s, objective.team)
        objective.cost.born.gradient_from_anchor(point.s, point.z, objective.team)
        objective.finish_z(point)
        objective.finish_gradient(point, squared_gradient > objective.single_product_limit)
    else:
        return False
    return point.squared_gradient < MAX_SQUARED_GRADIENT


cdef bint check_precision(Objective objective, Point* point) noexcept nogil:
    """Evaluate the point exactly, and use less single precision if that had spoilt its gradient.

    Return False if its cost is infinite.
    """
    cdef Py_ssize_t n = 2 * objective.rows * objective.dim
    cdef double complex* error = objective.scratch_c
    cdef bint was_all_single = point.single
    if was_all_single:
        restore(n, 1, <fvec*> point.g, error)
    else:
        rescale(n, 1, point.g, error)
    if not objective.evaluate(point):
        return False
    combine(n, 1, error, -1, point.g, error)
    if dot(n, error, error) > MAX_SQUARED_ERROR * point.squared_gradient:
        # Fall back by one stage: from all single precision to mixed, or from mixed to double.
        objective.mixed_precision, objective.allow_all_single = was_all_single, False
    return True
