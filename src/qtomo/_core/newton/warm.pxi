"""A warm fit, which reuses the Hessian of earlier fits.

Each block of counts has its own noise, so the last state is no closer to the answer than the linear
estimate is. But the Hessian in S hardly changes between blocks. If the optimum has full rank, steps
with that Hessian reach it directly, with no eigenvectors and no factor. A fit that meets the
boundary of the positive matrices starts again as a cold one.
"""

from libc.math cimport sqrt

from qtomo._core.newton cimport (
    OUTCOME_VECTORS,
    ROW_VECTORS,
    UNITS,
    Newton,
    apply_inverse,
    broadcast_row,
    collect_row,
    evaluate,
    invert,
    padded,
    row_vectors,
    set_columns,
    table_for,
    weighted_gram,
    weighted_sum,
)
from qtomo._core.newton.method cimport (
    HISTORY,
    bfgs_right_side,
    bfgs_trial_point,
    clear_history,
    fit_dot,
    gap_margin,
    record_step,
)
from qtomo._core.vectors.lane_algebra cimport PACKED, entry, least_pivot
from qtomo._core.vectors.simd cimport V, first_lane, fsplat, fvec, reciprocal, vsqrt, width

# These are rules of thumb, which affect only the speed.
cdef enum:
    WARM_STEPS = 10  # a fit that needs more starts again as a cold one
    STALE_STEPS = 4  # a fit that needs more shows that the Hessian is out of date

# The gap is tested only once the squared gradient norm is below this multiple of max_gap^2.
cdef const double WARM_TEST_LEVEL = 100


cdef inline void linear_estimate(int d, Newton fit, const V* rates, V* row) noexcept nogil:
    """Set `row` to the packed linear estimate of S."""
    weighted_sum(
        row_vectors(d, row), fit.tables.size, rates, <const V*> table_for(fit.tables, row).dual,
        padded(d * d) // width(row), row,
    )


cdef inline bint is_positive(int d, const fvec* s, double shift, fvec* eliminated) noexcept nogil:
    """Return whether s + shift I is positive definite, and keep its L D L^H factors."""
    return first_lane(least_pivot(d, False, s, fsplat(<float> shift), eliminated)) > 0


cdef inline void write_triangle(int d, const fvec* eliminated, double* factor) noexcept nogil:
    """Write a matrix's Cholesky factor, from the elimination that is_positive() kept."""
    cdef fvec re, im, root
    cdef int i, j
    for i in range(d):
        root = vsqrt(reciprocal(-eliminated[i * (d + 1)]))
        for j in range(d):
            re, im = entry(d, eliminated, i, j)
            factor[2 * (i * d + j)] = (
                first_lane(root * re) if j > i else first_lane(root) * (j == i)
            )
            factor[2 * (i * d + j) + 1] = first_lane(root * im) if j > i else 0


cdef inline bint warm_fit(
    int d, Newton fit, const fvec* f, const fvec* offsets, const fvec* rates, double max_gap,
    double* factor,
) noexcept nogil:
    """Write a factor of the optimum and return True, or return False if a cold fit is needed."""
    cdef const fvec* given = <const fvec*> table_for(fit.tables, f).rows
    cdef const fvec* units = <const fvec*> fit.masks[1] + UNITS * row_vectors(d, f)
    cdef fvec* rows = <fvec*> fit.rows
    cdef fvec* inverse = <fvec*> fit.inverse
    cdef fvec points[2][2 * ROW_VECTORS]  # each is S, and then its gradient
    cdef fvec right_side[ROW_VECTORS]
    cdef fvec history[HISTORY]
    cdef fvec s[PACKED]
    cdef fvec eliminated[PACKED]
    cdef fvec gradient[PACKED]
    cdef fvec curvatures[OUTCOME_VECTORS]
    cdef fvec* here = points[0]
    cdef fvec* other = points[1]
    cdef fvec gradient_norm2, alpha
    cdef int i, j, step, size = fit.tables.size, wide = row_vectors(d, f)
    linear_estimate(d, fit, rates, here)
    clear_history(wide, history)
    for step in range(WARM_STEPS):
        broadcast_row(d, here, s)
        # The linear estimate may have a slightly negative eigenvalue although the optimum has none.
        if step % 2 == 0 and not is_positive(d, s, 0 if step else sqrt(max_gap), eliminated):
            return False
        if not fit.has_unrotated_tables:
            for i in range(padded(size)):
                for j in range(wide):
                    rows[i * wide + j] = given[i * (padded(d * d) // width(f)) + j]
            set_columns(d, size, rows, <fvec*> fit.columns)
            fit.has_unrotated_tables = True
        evaluate(d, size, rows, <fvec*> fit.columns, f, offsets, s, fsplat(1), gradient, curvatures)
        collect_row(d, units, gradient, here + ROW_VECTORS)
        gradient_norm2 = fit_dot(wide, True, here + ROW_VECTORS, here + ROW_VECTORS)
        if first_lane(gradient_norm2) < WARM_TEST_LEVEL * max_gap * max_gap and first_lane(
            gap_margin(d, gradient, fit_dot(wide, True, here, here + ROW_VECTORS), fsplat(max_gap))
        ) > 0:
            if not is_positive(d, s, 0, eliminated):
                return False
            write_triangle(d, eliminated, factor)
            fit.steps, fit.has_inverse = step, fit.has_inverse and step <= STALE_STEPS
            return True
        if step:
            record_step(wide, True, other, other + ROW_VECTORS, here, here + ROW_VECTORS, history)
        if not fit.has_inverse or step == STALE_STEPS + 1:
            weighted_gram(d, size, rows, curvatures, inverse)
            invert(d, units, inverse)
            fit.has_inverse = True
        alpha = bfgs_right_side(wide, True, here + ROW_VECTORS, history, right_side)
        apply_inverse(d, inverse, right_side, other)
        bfgs_trial_point(wide, True, here, history, alpha, fsplat(1), other)
        here, other = other, here
    fit.has_inverse = False
    return False
