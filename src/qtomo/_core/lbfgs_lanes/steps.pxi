"""One round of L-BFGS, for a different fit in each vector lane, in either precision.

A round first turns the basis V towards the eigenvectors of S. In that basis the Hessian in L is
close to a diagonal that is easy to estimate, and L-BFGS corrects that estimate (Nocedal, Math.
Comp. 35, 773 (1980)). Steps are judged by their slopes, so the cost itself is never computed (Hager
and Zhang, SIAM J. Optim. 16, 170 (2005)).

A lane's arithmetic does not depend on its neighbours, and a lane that has converged stays as it is.
The constants affect only the speed. They were tuned on the numbers of steps for pure, noisy and
full-rank states of three qubits and for channels of one, and the optimum is flat in each.
"""

from qtomo._core.lbfgs_lanes cimport (
    DEPTH,
    Layout,
    differentiate,
    eliminate,
    evaluate,
    even,
    mirror,
    shift_suffices,
    slackness,
    sorting_sweep,
    upper_gram,
)
from qtomo._core.newton.triangle cimport parameter
from qtomo._core.vectors.simd cimport V, like, reciprocal, vmax, vmin, vsqrt, vsum, where_greater

cdef enum:
    START_SWEEPS = 2  # of Jacobi's method on the linear estimate; each later round has one

# The start is mixed with white noise, because a row of L that is zero has no gradient. The weight
# is the size of the linear estimate's most negative eigenvalue, up to this fraction of the trace.
cdef const double MOST_NOISE = 0.1
# For the same reason, each round raises the eigenvalues to this times the allowed gap per count.
cdef const double LEAST_WEIGHT = 1e-3
# A row of weight w adds w / (1 / (SLOPE d) + w (1 / LIMIT - 1 / (SLOPE d))) to the Hessian's
# diagonal. That levels off as w grows, because the row's outcomes become more likely.
cdef const double CURVATURE_SLOPE = 1.25, CURVATURE_LIMIT = 2.4
# The last step rescales the inverse of that diagonal, by a factor within this range.
cdef const double LEAST_SCALE = 0.6, MOST_SCALE = 2
# A step s is accepted if s.y < ACCEPTANCE |s.g|, where y is the change in the gradient g. Only a
# value below 2 would lower a quadratic cost, but L-BFGS learns from a step that climbs a little.
cdef const double ACCEPTANCE = 3
cdef const double BACKTRACKING = 0.375  # the factor on the step's length after a rejection
cdef const double MAX_STEP = 0.5        # in the norm of L, which is about 1
# The gap is seldom small enough while |g|^2 exceeds this times its square, so it is not tested.
cdef const double WORTH_TESTING = 400
# These prevent division by zero. Their inverses fit in a float.
cdef const double LEAST_TRACE = 1e-6, LEAST_CURVATURE = 1e-12, TINY = 1e-30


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
    noise = vmax(-values[(d - 1) * step], like(work, LEAST_WEIGHT) * work[at.max_gap])
    noise = vmin(noise, like(work, MOST_NOISE) * trace)
    for i in range(even(d) * even(d)):
        work[i] = zero
    for i in range(d):
        total = (1 - noise) * vmax(values[i * step] - shift, zero) + noise * like(work, 1.0 / d)
        work[parameter(even(d), i, i)] = vsqrt(total)


cdef inline void factorise_state(int d, const Layout* at, V* work) noexcept nogil:
    """Set L to the Cholesky factor of the matrix in the place of S."""
    cdef V* row = work + at.s
    cdef V* l = work
    cdef V scale, floor = like(work, LEAST_WEIGHT) * work[at.max_gap]
    cdef int i, k
    eliminate(d, floor, row)
    for i in range(d):
        l[0] = vsqrt(vmax(row[0], floor))
        scale = where_greater(row[0], floor, reciprocal(l[0]), like(work, 0))
        for k in range(1, 2 * (d - i) - 1):
            l[k] = scale * row[k + 1]
        row, l = row + 2 * (even(d) + 1), l + 2 * (even(d) - i) - 1


cdef inline void choose_basis(int d, const Layout* at, const double* first, V* work) noexcept nogil:
    """Turn V towards the eigenvectors of S, and set L for that basis.

    In a fit's first round, S is the linear estimate and `first` is the basis in which it is given.
    In later rounds `first` is NULL.
    """
    cdef V* v = work + at.basis
    cdef V* s = work + at.s
    cdef V* l = work + at.factor
    cdef int _, i, k, n = even(d)
    if first != NULL:
        for k in range(2 * n * n):
            s[k], v[k] = v[k], like(v, first[k])
    else:
        for k in range(2 * n * n):
            l[k] = like(l, 0)
        for i in range(d):
            l[2 * i * (n + 1)] = work[parameter(n, i, i)]
            for k in range(1, 2 * (d - i) - 1):
                l[2 * i * (n + 1) + k + 1] = work[parameter(n, i, i) + k]
        upper_gram(n, l, s)
        mirror(n, s)
    for _ in range(START_SWEEPS if first != NULL else 1):
        sorting_sweep(d, s, v)
    if first != NULL:
        start_from_estimate(d, at, work)
    else:
        factorise_state(d, at, work)


cdef inline void estimate_diagonal(int d, const Layout* at, V* work) noexcept nogil:
    """Set the inverse of an estimate of the Hessian's diagonal, for each parameter of L.

    Entry (i, j) has a term from the weight of row i, and one from Z's eigenvalue j. The latter is
    taken as the norm of row j of the gradient, over that of row j of L.
    """
    cdef const V* gradient = work + at.gradient
    cdef V* inverse = work + at.inverse_diagonal
    cdef V* stiffness = work + at.scratch
    cdef V weight, norm2, curvature, slope = like(work, CURVATURE_SLOPE * d)
    cdef V saturation = like(work, CURVATURE_SLOPE * d / CURVATURE_LIMIT - 1)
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
        stiffness[i] = vsqrt(norm2 * reciprocal(weight + like(work, TINY)))
        inverse[parameter(n, i, i)] = reciprocal(2 * curvature + stiffness[i])


cdef inline V list_dot(int count, const V* a, const V* b) noexcept nogil:
    """Return the dot product of two lists. Four partial sums let the additions overlap."""
    cdef V total[4]
    cdef int i, j
    for j in range(4):
        total[j] = a[j] * b[j]
    for i in range(4, count, 4):
        for j in range(4):
            total[j] += a[i + j] * b[i + j]
    return (total[0] + total[1]) + (total[2] + total[3])


cdef inline V add_and_dot(int count, const V* x, V factor, const V* a, V* out, const V* b) noexcept nogil:
    """Set out = x + factor a, and return the dot product of that with b."""
    cdef V total[4]
    cdef V value
    cdef int i, j
    for j in range(4):
        total[j] = like(x, 0)
    for i in range(0, count, 4):
        for j in range(4):
            value = x[i + j] + factor * a[i + j]
            out[i + j] = value
            total[j] += value * b[i + j]
    return (total[0] + total[1]) + (total[2] + total[3])


cdef inline V* step_in_history(int count, const Layout* at, int step, V* work) noexcept nogil:
    """Return the place of a step. Its change in the gradient lies `count` vectors later."""
    return work + at.history + 2 * count * (<unsigned> step % DEPTH)


cdef inline void choose_trial(
    int count, const Layout* at, int taken, const V* inverse_curvatures, V scale, V length, V* work
) noexcept nogil:
    """Set the trial point by the two-loop recursion, after so many steps were `taken`."""
    cdef V alphas[DEPTH]
    cdef V overlap = like(work, 0)
    cdef const V* x = work + at.gradient
    cdef const V* inverse = work + at.inverse_diagonal
    cdef const V* following
    cdef V* direction = work + at.trial
    cdef V* s
    cdef int i, step, oldest = max(taken - DEPTH, 0)
    if taken:
        overlap = list_dot(count, step_in_history(count, at, taken - 1, work), x)
    for step in range(taken - 1, oldest - 1, -1):
        s = step_in_history(count, at, step, work)
        following = step_in_history(count, at, max(step - 1, oldest), work)
        overlap *= inverse_curvatures[step % DEPTH]
        alphas[step - oldest] = overlap
        overlap = add_and_dot(count, x, -overlap, s + count, direction, following)
        x = direction
    for i in range(count):
        direction[i] = scale * inverse[i] * x[i]
    following = step_in_history(count, at, oldest, work) + count if taken else direction
    overlap = list_dot(count, direction, following)
    for step in range(oldest, taken):
        s = step_in_history(count, at, step, work)
        following = step_in_history(count, at, step + 1, work) + count
        if step == taken - 1:
            following = direction
        overlap = alphas[step - oldest] - inverse_curvatures[step % DEPTH] * overlap
        overlap = add_and_dot(count, direction, overlap, s, direction, following)
    length *= like(x, MAX_STEP) * reciprocal(vsqrt(vmax(overlap, like(x, MAX_STEP * MAX_STEP))))
    for i in range(count):
        direction[i] = work[i] - length * direction[i]


cdef inline (V, V, V) record_step(int count, const Layout* at, int step, V* work) noexcept nogil:
    """Store the trial step s and the change y in the gradient g.

    Return s.y, s.g, and y.y in the metric of the inverse diagonal.
    """
    cdef V sums[2][3]
    cdef V move, change
    cdef const V* trial = work + at.trial
    cdef const V* gradient = work + at.gradient
    cdef const V* trial_gradient = work + at.trial_gradient
    cdef const V* inverse = work + at.inverse_diagonal
    cdef V* s = step_in_history(count, at, step, work)
    cdef int i, j
    for j in range(2):
        sums[j][0], sums[j][1], sums[j][2] = like(s, 0), like(s, 0), like(s, 0)
    for i in range(0, count, 2):
        for j in range(2):
            move, change = trial[i + j] - work[i + j], trial_gradient[i + j] - gradient[i + j]
            sums[j][0] += move * change
            sums[j][1] += move * gradient[i + j]
            sums[j][2] += change * change * inverse[i + j]
            s[i + j], s[count + i + j] = move, change
    return sums[0][0] + sums[1][0], sums[0][1] + sums[1][1], sums[0][2] + sums[1][2]


cdef inline void accept(int count, V accepted, const V* trial, V* current) noexcept nogil:
    """Copy a list in the lanes where `accepted` is positive."""
    cdef int i
    for i in range(count):
        current[i] = where_greater(accepted, like(trial, 0), trial[i], current[i])


cdef inline void take_round(
    int d, const Layout* at, const double* first, int steps, V* work
) noexcept nogil:
    """Choose a basis as choose_basis() does, and take up to so many steps in it.

    The last step is not tested, since whatever follows begins by evaluating its result.
    """
    cdef V inverse_curvatures[DEPTH]
    cdef V zero = like(work, 0), one = like(work, 1), tiny = like(work, TINY)
    cdef V converged = zero, accepted = one, length = one, scale = one, max_gap = work[at.max_gap]
    cdef V normalisation, slack, done, curvature, slope, change2
    cdef V* trial_gradient = work + at.trial_gradient
    cdef int i, step, count = even(d) * even(d)
    choose_basis(d, at, first, work)
    for i in range(count):
        work[at.trial + i] = work[i]
    for step in range(steps):
        normalisation = evaluate(d, at, work + at.trial, work)
        slack = zero if at.unit_trace else slackness(d, at, normalisation, work)
        differentiate(d, at, normalisation, work)
        done = where_greater(
            like(work, WORTH_TESTING) * max_gap * max_gap,
            list_dot(count, trial_gradient, trial_gradient), one - converged, zero,
        )
        if vsum(done) > 0:
            done *= shift_suffices(d, at, max_gap - slack, work)
        if step:
            curvature, slope, change2 = record_step(count, at, step - 1, work)
            inverse_curvatures[(step - 1) % DEPTH] = where_greater(
                curvature, tiny, reciprocal(curvature), zero
            )
            scale = vmax(curvature * reciprocal(change2), like(work, LEAST_SCALE))
            scale = where_greater(curvature, tiny, vmin(scale, like(work, MOST_SCALE)), one)
            accepted = where_greater(like(work, -ACCEPTANCE) * slope, curvature, one - converged, done)
            length = where_greater(accepted, zero, one, like(work, BACKTRACKING) * length)
            accept(count, accepted, work + at.trial, work)
        converged += done
        if vsum(one - converged) == 0:
            break
        accept(count, accepted, trial_gradient, work + at.gradient)
        estimate_diagonal(d, at, work)
        choose_trial(count, at, step, inverse_curvatures, scale, length, work)
    accept(count, one - converged, work + at.trial, work)
    work[at.converged] = converged
