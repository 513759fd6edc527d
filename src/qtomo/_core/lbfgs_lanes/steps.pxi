"""One step of L-BFGS, for a different fit in each vector lane, in either precision.

While the rows of V are close to the eigenvectors of S, the Hessian in L is close to a diagonal that
is easy to estimate. L-BFGS corrects that estimate (Nocedal, Math. Comp. 35, 773 (1980)). Steps are
judged by their slopes, so the cost itself is never computed (Hager and Zhang, SIAM J. Optim. 16,
170 (2005)). A lane's arithmetic does not depend on its neighbours, or on the fit that it last held.

The constants affect only the speed. They were tuned on the numbers of steps for pure, noisy and
full-rank states of two and three qubits and for channels of one, and the optimum is flat in each.
"""

from qtomo._core.lbfgs_lanes cimport (
    DEPTH,
    INVERSE_CURVATURES,
    LENGTH,
    OVERLAPS,
    SLOPES,
    Layout,
    differentiate,
    evaluate,
    even,
    shift_suffices,
    slackness,
)
from qtomo._core.newton.constants cimport BACKTRACKING, LEAST_CURVATURE, MAX_STEP, TINY
from qtomo._core.newton.triangle cimport parameter
from qtomo._core.vectors.simd cimport V, like, reciprocal, vmax, vmin, vsqrt, vsum, where_greater

# A row of weight w adds SLOPE w / (1 + (SLOPE / LIMIT - 1) w) to the Hessian's diagonal. That
# levels off as w grows, because the row's outcomes become more likely. SLOPE grows with dimension.
cdef const double LEAST_SLOPE = 4, SLOPE_PER_DIM = 0.75, CURVATURE_LIMIT = 2.4
# The term from Z is overestimated by this factor, since Z is not exactly diagonal.
cdef const double STIFFNESS = 1.5
# The last step rescales the inverse of that diagonal, by a factor within this range.
cdef const double LEAST_SCALE = 0.6, MOST_SCALE = 2
# A step s is accepted if s.y < ACCEPTANCE |s.g|, where y is the change in the gradient g. Only a
# value below 2 would lower a quadratic cost, but L-BFGS learns from a step that climbs a little.
cdef const double ACCEPTANCE = 3
# The gap is seldom small enough while |g|^2 exceeds this times its square, so it is not tested.
cdef const double WORTH_TESTING = 100


cdef inline void estimate_diagonal(int d, const Layout* at, V* work) noexcept nogil:
    """Set the inverse of an estimate of the Hessian's diagonal, for each parameter of L.

    Entry (i, j) has a term from the weight of row i, and one from Z's eigenvalue j. The latter is
    taken as the norm of row j of the gradient, over that of row j of L.
    """
    cdef const V* gradient = work + at.gradient
    cdef V* inverse = work + at.inverse_diagonal
    cdef V* stiffness = work + at.scratch
    cdef V weight, norm2, curvature, slope = like(work, LEAST_SLOPE + SLOPE_PER_DIM * d)
    cdef V saturation = like(work, (LEAST_SLOPE + SLOPE_PER_DIM * d) / CURVATURE_LIMIT - 1)
    cdef int i, j, k, n = even(d)
    for i in range(d - 1, -1, -1):
        k = parameter(n, i, i)
        weight, norm2 = work[k] * work[k], gradient[k] * gradient[k]
        curvature = slope * weight * reciprocal(1 + saturation * weight)
        curvature += like(work, LEAST_CURVATURE)
        for j in range(i + 1, d):
            k = parameter(n, i, i) + 2 * (j - i) - 1
            weight += work[k] * work[k] + work[k + 1] * work[k + 1]
            norm2 += gradient[k] * gradient[k] + gradient[k + 1] * gradient[k + 1]
            inverse[k] = inverse[k + 1] = reciprocal(curvature + stiffness[j])
        stiffness[i] = like(work, STIFFNESS) * vsqrt(norm2 * reciprocal(weight + like(work, TINY)))
        inverse[parameter(n, i, i)] = reciprocal(2 * curvature + stiffness[i])


cdef inline V record_step(
    int count, const Layout* at, V** steps, V* work, V* overlaps, V* slope
) noexcept nogil:
    """Store the trial step s and the change y in the gradient g, as the newest of the `steps`.

    Set the `overlaps` of y with all steps, and the `slope` s.g. Return y.y, in the metric of the
    inverse diagonal.
    """
    cdef V move, change, change2 = like(work, 0)
    cdef const V* trial = work + at.trial
    cdef const V* gradient = work + at.gradient
    cdef const V* trial_gradient = work + at.trial_gradient
    cdef const V* inverse = work + at.inverse_diagonal
    cdef int i, k
    slope[0] = change2
    for i in range(DEPTH):
        overlaps[i] = change2
    for k in range(count):
        move, change = trial[k] - work[k], trial_gradient[k] - gradient[k]
        slope[0] += move * gradient[k]
        change2 += change * change * inverse[k]
        for i in range(DEPTH):
            overlaps[i] += (steps[i][k] if i else move) * change
        steps[0][k], steps[0][count + k] = move, change
    return change2


cdef inline void remember(
    const V* overlaps, V slope, V fresh, V accepted, V* memory
) noexcept nogil:
    """Add what record_step() found to the memory. A `fresh` lane forgets all of its history."""
    cdef V zero = like(memory, 0), curvature = where_greater(fresh, zero, zero, overlaps[0])
    cdef int i, j
    for i in range(DEPTH - 1, 0, -1):
        memory[INVERSE_CURVATURES + i] = where_greater(
            fresh, zero, zero, memory[INVERSE_CURVATURES + i - 1]
        )
        memory[SLOPES + i] = memory[SLOPES + i - 1] + accepted * overlaps[i]
        for j in range(i):
            memory[OVERLAPS + i * DEPTH + j] = (
                memory[OVERLAPS + (i - 1) * DEPTH + j - 1] if j else overlaps[i]
            )
    memory[SLOPES] = slope + accepted * overlaps[0]
    memory[INVERSE_CURVATURES] = where_greater(
        curvature, like(memory, TINY), reciprocal(curvature), zero
    )


cdef inline V choose_trial(int count, const Layout* at, V** steps, V scale, V* work) noexcept nogil:
    """Set the trial point by the two-loop recursion. Return the squared norm of the step.

    With the overlaps in the memory, each of the two loops takes only one pass over the history.
    """
    cdef V alphas[DEPTH]
    cdef V betas[DEPTH]
    cdef const V* memory = work + at.memory
    cdef const V* gradient = work + at.gradient
    cdef const V* inverse = work + at.inverse_diagonal
    cdef V* trial = work + at.trial
    cdef V x, norm2 = like(work, 0), most = like(work, MAX_STEP * MAX_STEP)
    cdef int i, j, k
    for i in range(DEPTH):
        x, betas[i] = memory[SLOPES + i], like(work, 0)
        for j in range(i):
            x -= alphas[j] * memory[OVERLAPS + i * DEPTH + j]
        alphas[i] = x * memory[INVERSE_CURVATURES + i]
    for k in range(count):
        x = gradient[k]
        for i in range(DEPTH):
            x -= alphas[i] * steps[i][count + k]
        x *= inverse[k]
        for i in range(DEPTH):
            betas[i] += x * steps[i][count + k]
        trial[k] = x
    for j in range(DEPTH - 1, -1, -1):  # each alpha becomes the weight of its step in the direction
        x = scale * betas[j]
        for i in range(j + 1, DEPTH):
            x += alphas[i] * memory[OVERLAPS + i * DEPTH + j]
        alphas[j] -= x * memory[INVERSE_CURVATURES + j]
    scale *= memory[LENGTH]
    for i in range(DEPTH):
        alphas[i] *= memory[LENGTH]
    for k in range(count):
        x = scale * trial[k]
        for i in range(DEPTH):
            x += alphas[i] * steps[i][k]
        norm2 += x * x
        trial[k] = work[k] - x
    if vsum(where_greater(norm2, most, most, like(work, 0))) > 0:
        x = vsqrt(most * reciprocal(norm2))
        for k in range(count):
            trial[k] = where_greater(norm2, most, work[k] + x * (trial[k] - work[k]), trial[k])
    return norm2


cdef inline V squared_norm(int count, const V* x) noexcept nogil:
    cdef V total[4]  # partial sums let the additions overlap
    cdef int j, k
    for j in range(4):
        total[j] = x[j] * x[j]
    for k in range(4, count, 4):
        for j in range(4):
            total[j] += x[k + j] * x[k + j]
    return (total[0] + total[1]) + (total[2] + total[3])


cdef inline void accept(int count, V accepted, const V* trial, V* current) noexcept nogil:
    """Copy a list in the lanes where `accepted` is positive."""
    cdef int k
    for k in range(count):
        current[k] = where_greater(accepted, like(trial, 0), trial[k], current[k])


cdef inline (V, V) take_step(
    int d, const Layout* at, int place, V fresh, V busy, V* work
) noexcept nogil:
    """Evaluate the trial point, move to it if it is better, and choose the next one.

    `place` is the next one in the ring of the history. `fresh` is 1 in a lane whose trial point is
    the start of a new fit, and `busy` is 1 in a lane that holds any fit. Both are otherwise 0.
    Return 1 or 0 for whether the fit has converged, and for whether its numbers are still finite.
    """
    cdef V* steps[DEPTH]  # from the newest on; each change in the gradient lies `count` later
    cdef V overlaps[DEPTH]
    cdef V* memory = work + at.memory
    cdef V zero = like(work, 0), one = like(work, 1), max_gap = work[at.max_gap]
    cdef V converged, accepted, scale, slope = zero
    cdef V normalisation = evaluate(d, at, work + at.trial, work)
    cdef int i, count = even(d) * even(d)
    differentiate(d, at, normalisation, work)
    converged = where_greater(
        like(work, WORTH_TESTING) * max_gap * max_gap,
        squared_norm(count, work + at.trial_gradient), busy, zero,
    )
    if vsum(converged) > 0:
        if not at.unit_trace:
            max_gap -= slackness(d, at, normalisation, work)
        converged *= shift_suffices(d, at, max_gap, work)
    for i in range(DEPTH):
        steps[i] = work + at.history + 2 * count * (place - i if place >= i else place - i + DEPTH)
    scale = reciprocal(record_step(count, at, steps, work, overlaps, &slope)) * overlaps[0]
    scale = vmin(vmax(scale, like(work, LEAST_SCALE)), like(work, MOST_SCALE))
    accepted = where_greater(
        like(work, -ACCEPTANCE) * slope, overlaps[0], busy, vmax(converged, fresh)
    )
    remember(overlaps, slope, fresh, accepted, memory)
    scale = where_greater(memory[INVERSE_CURVATURES], zero, scale, one)
    memory[LENGTH] = busy * where_greater(accepted, zero, one, BACKTRACKING * memory[LENGTH])
    accept(count, accepted, work + at.trial, work)
    accept(count, accepted, work + at.trial_gradient, work + at.gradient)
    estimate_diagonal(d, at, work)
    return converged, where_greater(
        like(work, 1 / TINY), choose_trial(count, at, steps, scale, work), one, zero
    )
