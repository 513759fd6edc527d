"""One small fit by Newton's method, in single precision and then, if necessary, in double."""

from qtomo._core.newton cimport (
    MASKS,
    OUTCOME_VECTORS,
    ROW_VECTORS,
    SQUARE,
    UNITS,
    Tables,
    apply_inverse,
    broadcast_row,
    collect_row,
    estimate_diagonal,
    evaluate,
    fill_masks,
    invert_hessian,
    linear_estimate,
    padded,
    rotate_operators,
    row_vectors,
    warm_fit,
)
from qtomo._core.newton.constants cimport BACKTRACKING, MAX_OUTCOMES, NEWTON_STEPS
from qtomo._core.newton.method cimport (
    HISTORY,
    INVERSE_CURVATURE,
    bfgs_right_side,
    bfgs_trial_point,
    clear_history,
    fit_dot,
    gap_margin,
    record_step,
    regularise,
    start_from,
    step_count,
    target_gap,
)
from qtomo._core.newton.triangle cimport pull_back, triangle_gram, triangle_times
from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.lane_algebra cimport MATRIX, PACKED, inner, packed_trace
from qtomo._core.vectors.simd cimport (
    V,
    convert,
    first_lane,
    fvec,
    get,
    like,
    pick,
    reciprocal,
    splat,
    vec,
    vsqrt,
    width,
)

# The gap is tested during the diagonal steps only if the squared gradient norm is below this
# multiple of max_gap^2. It is a rule of thumb, which saves tests that would fail.
cdef const double EARLY_TEST_LEVEL = 400

# A `point` holds a row of L's parameters, and then its derivatives at these places.
cdef enum:
    L_GRADIENT = ROW_VECTORS
    GRADIENT = 2 * ROW_VECTORS
    CURVATURES = GRADIENT + PACKED
    POINT = CURVATURES + OUTCOME_VECTORS


cdef inline void evaluate_point(
    int d, Newton fit, const V* f, const V* offsets, V* point
) noexcept nogil:
    """Compute a point's derivatives from its parameters, after scaling them to a unit trace.

    The parameters are scaled only if the fit has `unit_trace`. That is done last, so that nothing
    else waits for its root.
    """
    cdef V l[PACKED]
    cdef V s[PACKED]
    cdef V trace = like(f, 1), scale = trace
    cdef int i, wide = row_vectors(d, f)
    broadcast_row(d, point, l)
    triangle_gram(d, l, s)
    if fit.unit_trace:
        trace = packed_trace(d, s)
        scale = reciprocal(vsqrt(trace))
    evaluate(
        d, fit.tables.size, <V*> fit.rows, <V*> fit.columns, f, offsets, s, trace, point + GRADIENT,
        point + CURVATURES,
    )
    pull_back(d, l, point + GRADIENT, s, 1)
    collect_row(d, <const V*> fit.masks[V is fvec] + UNITS * wide, s, point + L_GRADIENT)
    for i in range(wide):
        point[i] *= scale
        point[L_GRADIENT + i] *= scale


cdef inline bint iterate(
    int d, Newton fit, const V* f, const V* offsets, const V* v, V* l, double max_gap
) noexcept nogil:
    """Improve L's parameters until the gap reaches target_gap(). Return whether it did."""
    cdef const V* masks = <const V*> fit.masks[V is fvec]
    cdef V points[2][POINT]
    cdef V inverse[2 * SQUARE]
    cdef V history[HISTORY]
    cdef V z[PACKED]
    cdef V right_side[ROW_VECTORS]
    cdef V* here = points[0]
    cdef V* trial = points[1]
    cdef V alpha, gradient_norm2 = like(v, 0), length = like(v, 1)
    cdef int i, step, wide = row_vectors(d, v), diagonal_steps = step_count(v, True, True)
    cdef double target = target_gap(v, max_gap)
    rotate_operators(d, fit.tables, masks, v, <V*> fit.rows, <V*> fit.columns)
    fit.has_unrotated_tables = False
    clear_history(wide, history)
    collect_row(d, masks + UNITS * wide, l, trial)
    for step in range(NEWTON_STEPS):
        evaluate_point(d, fit, f, offsets, trial)
        if step == 0 or first_lane(
            record_step(wide, True, here, here + L_GRADIENT, trial, trial + L_GRADIENT, history)
        ) > 0:
            here, trial, length = trial, here, like(v, 1)
            gradient_norm2 = fit_dot(wide, True, here + L_GRADIENT, here + L_GRADIENT)
            if (
                step > diagonal_steps
                or first_lane(gradient_norm2) < EARLY_TEST_LEVEL * target * target
            ) and first_lane(gap_margin(
                d, here + GRADIENT, 0.5 * fit_dot(wide, True, here, here + L_GRADIENT),
                like(v, target),
            )) > 0:
                broadcast_row(d, here, l)
                fit.steps += step
                return True
        else:
            length *= BACKTRACKING
        if step < diagonal_steps or (step - diagonal_steps) % step_count(v, True, False) == 0:
            regularise(d, here + GRADIENT, gradient_norm2, z)
            if step < diagonal_steps:
                estimate_diagonal(d, masks, here, z, inverse)
            else:
                broadcast_row(d, here, l)
                invert_hessian(
                    d, fit.tables.size, masks, <V*> fit.rows, here + CURVATURES, l, z, inverse
                )
                history[INVERSE_CURVATURE] = like(v, 0)
        alpha = bfgs_right_side(wide, True, here + L_GRADIENT, history, right_side)
        if step < diagonal_steps:
            for i in range(wide):
                trial[i] = inverse[i] * right_side[i]
        else:
            apply_inverse(d, inverse, right_side, trial)
        bfgs_trial_point(wide, True, here, history, alpha, length, trial)
    return False


cdef inline void set_start(int d, Newton fit, const V* rates, V* l, V* v) noexcept nogil:
    """Set the basis V and the first L, from the linear estimate."""
    cdef V total[ROW_VECTORS]
    cdef V linear[PACKED]
    cdef V rows[MATRIX]
    cdef const V* units = <const V*> fit.masks[V is fvec] + UNITS * row_vectors(d, v)
    cdef int i, j, lanes = width(v), n = (d + lanes - 1) // lanes
    linear_estimate(d, fit, rates, total)
    broadcast_row(d, total, linear)
    for i in range(d):
        for j in range(n):
            rows[2 * (i * n + j)] = units[2 * i * row_vectors(d, v) + j]
            rows[2 * (i * n + j) + 1] = like(v, 0)
    start_from(d, n, linear, fit.unit_trace, l, rows)
    for i in range(d):
        for j in range(d):
            v[2 * (i * d + j)] = pick(rows + 2 * (i * n + j // lanes), j % lanes)
            v[2 * (i * d + j) + 1] = pick(rows + 2 * (i * n + j // lanes) + 1, j % lanes)


cdef inline void write_factor(int d, const V* l, const V* v, double* factor) noexcept nogil:
    """Write T = L V as complex doubles."""
    cdef V t[MATRIX]
    cdef int i, j
    triangle_times(d, l, v, t)
    for i in range(d):
        for j in range(2 * d):
            factor[2 * i * d + j] = get(t + 2 * i * d + j, 0)


cdef inline void orthonormalise(int d, vec* v) noexcept nogil:
    """Make rows that are orthonormal in single precision so in double, by Gram-Schmidt.

    The fit relies on Tr S being the same in the basis V.
    """
    cdef vec re, im, scale
    cdef vec* row
    cdef const vec* other
    cdef int i, j, m
    for i in range(d):
        row = v + 2 * i * d
        for j in range(i):
            other, im = v + 2 * j * d, splat(0)
            re = inner(2 * d, row, other)
            for m in range(0, 2 * d, 2):
                im = im + row[m + 1] * other[m] - row[m] * other[m + 1]
            for m in range(0, 2 * d, 2):
                row[m] = row[m] - re * other[m] + im * other[m + 1]
                row[m + 1] = row[m + 1] - re * other[m + 1] - im * other[m]
        # This is 1 / |row|, to second order in |row|^2 - 1.
        scale = 1.5 - 0.5 * inner(2 * d, row, row)
        scale += 1.5 * (scale - 1) * (scale - 1)
        for m in range(2 * d):
            row[m] *= scale


cdef inline bint descend(
    int d, Newton fit, double max_gap, bint warm, double* factor
) noexcept nogil:
    """Do Newton.descend() for a constant d."""
    cdef fvec given[3][OUTCOME_VECTORS]  # the frequencies, the offsets and the rates, as floats
    cdef fvec single_l[PACKED]
    cdef fvec single_v[MATRIX]
    cdef vec l[PACKED]
    cdef vec v[MATRIX]
    cdef int i, count = padded(fit.tables.size)
    fit.steps = 0
    if d == 2:  # a qubit's linear estimate is often the answer, so it needs double precision
        set_start(d, fit, <vec*> fit.rates, l, v)
    else:
        convert(count, 1, fit.frequencies, given[0])
        convert(count, 1, fit.offsets, given[1])
        convert(count, 1, fit.rates, given[2])
        if warm and target_gap(single_v, max_gap) < max_gap and (
            warm_fit(d, fit, given[0], given[1], given[2], target_gap(single_v, max_gap), factor)
        ):
            return True
        set_start(d, fit, given[2], single_l, single_v)
        if not iterate(d, fit, given[0], given[1], single_v, single_l, max_gap):
            return False
        if target_gap(single_v, max_gap) < max_gap:
            write_factor(d, single_l, single_v, factor)
            return True
        for i in range(d * d):
            l[i] = splat(get(single_l + i, 0))
        for i in range(2 * d * d):
            v[i] = splat(get(single_v + i, 0))
        orthonormalise(d, v)
    if not iterate(d, fit, <vec*> fit.frequencies, <vec*> fit.offsets, v, l, max_gap):
        return False
    write_factor(d, l, v, factor)
    return True


cdef class Newton(Workspace):
    """Newton's method for one fit at a time.

    Before each fit, the caller fills `frequencies`, `offsets` and `rates`. Afterwards it must test
    the gap of the result in double precision.
    """

    def __init__(self, Tables tables not None, bint unit_trace):
        self.tables, self.unit_trace = tables, unit_trace
        self.frequencies, self.offsets = self.reals(MAX_OUTCOMES), self.reals(MAX_OUTCOMES)
        self.rates = self.reals(MAX_OUTCOMES)
        self.rows = self.reals(padded(tables.size) * PACKED)
        self.columns = self.reals(padded(tables.size) * PACKED)
        self.masks[0], self.masks[1] = self.reals(MASKS * PACKED), self.reals(MASKS * PACKED)
        fill_masks(tables.dim, <vec*> self.masks[0])
        fill_masks(tables.dim, <fvec*> self.masks[1])
        self.inverse = self.reals(2 * PACKED * PACKED)

    cdef bint descend(self, double max_gap, bint warm, double complex* t) noexcept nogil:
        """Write a d x d factor t whose gap per count should be below `max_gap`.

        Return False if the method does not converge.
        """
        if self.tables.dim == 2:
            return descend(2, self, max_gap, warm, <double*> t)
        if self.tables.dim == 3:
            return descend(3, self, max_gap, warm, <double*> t)
        return descend(4, self, max_gap, warm, <double*> t)
