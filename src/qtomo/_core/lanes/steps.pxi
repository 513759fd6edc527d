"""A few steps of Newton's method, for a different fit in each vector lane, in either precision.

A lane's arithmetic does not depend on its neighbours, and a lane that has converged stays as it is.
The `state` of the fits is a list of vectors. It begins with the d^2 parameters of L, and a Layout
gives the places of the rest. newton/method.pxd defines the symbols.
"""

from qtomo._core.lanes cimport (
    PauliPair,
    change_basis,
    factorise_hessian,
    form_state,
    gradient_in_s,
    pair_gradient,
    solve,
    table_times,
)
from qtomo._core.newton cimport Table, padded
from qtomo._core.newton.constants cimport BACKTRACKING
from qtomo._core.newton.method cimport (
    HISTORY,
    bfgs_right_side,
    bfgs_trial_point,
    clear_history,
    gap_margin,
    inverse_diagonal,
    record_step,
    regularise,
    start_from,
    step_count,
)
from qtomo._core.newton.triangle cimport parameter, pull_back
from qtomo._core.vectors.lane_algebra cimport PACKED, inner
from qtomo._core.vectors.simd cimport V, like, vec, vsum, where_greater

# The index at which each part of a state begins. The parts from `frequencies` on and from `basis`
# on are copied separately, so those indices are multiples of the vector width.
cdef struct Layout:
    int size            # the number of outcomes
    int gradient        # in the basis V
    int l_gradient
    int length          # the factor on the next step
    int margin          # from gap_margin(): it is positive once the fit has converged
    int curvatures
    int rates           # only set_start() reads these, so they share the curvatures' memory
    int frequencies, max_gap, offsets
    int basis           # V
    int end
    bint unit_trace
    const PauliPair* pauli  # or NULL


cdef Layout layout_for(int d, int size, bint unit_trace) noexcept:
    cdef Layout at
    at.size, at.unit_trace, at.gradient = size, unit_trace, d * d
    at.pauli = NULL
    at.l_gradient, at.length = 2 * d * d, 3 * d * d
    at.margin, at.curvatures = at.length + 1, at.length + 2
    at.rates = at.curvatures
    at.frequencies = padded(at.curvatures + size)
    at.max_gap = at.frequencies + size
    at.offsets = at.max_gap + 1
    at.basis = padded(at.offsets + (0 if unit_trace else size))
    at.end = padded(at.basis + 2 * d * d)
    return at


cdef inline bint all_converged(const Layout* at, const V* state) noexcept nogil:
    cdef V zero = like(state, 0)
    return vsum(where_greater(state[at.margin], zero, zero, like(state, 1))) == 0


cdef inline void gradient_at(
    int d, const Table* table, const Layout* at, const V* state, const V* s, V* gradient,
    V* curvatures,
) noexcept nogil:
    cdef const V* offsets = state + at.offsets
    if at.unit_trace:
        offsets = NULL
    if d == 4 and at.pauli != NULL and curvatures == NULL:
        pair_gradient(at.pauli, state + at.frequencies, offsets, s, gradient)
    else:
        gradient_in_s(d, at.size, table, state + at.frequencies, offsets, s, gradient, curvatures)


cdef inline void set_start(int d, const Table* table, const Layout* at, V* state) noexcept nogil:
    """Set the basis V and the first L, from the linear estimate that the rates give."""
    cdef V linear[PACKED]
    cdef int i, j
    for i in range(d):
        for j in range(2 * d):
            state[at.basis + 2 * i * d + j] = like(state, j == 2 * i)
    table_times(at.size, d * d, <const V*> table.dual, state + at.rates, linear)
    start_from(d, d, linear, at.unit_trace, state, state + at.basis)


cdef inline V evaluate_gap(
    int d, const Table* table, const Layout* at, V* state, V* s, V* gradient
) noexcept nogil:
    """Set S, its gradient in the laboratory basis and the margin, from L. Return Tr Z S.

    It also sets the curvatures, unless every lane has converged in double precision.
    """
    cdef V unused[PACKED]
    cdef V* curvatures = state + at.curvatures
    if V is vec and d == 4 and at.pauli != NULL:
        curvatures = NULL
    form_state(d, at.unit_trace, state + at.basis, state, s)
    gradient_at(d, table, at, state, s, gradient, curvatures)
    cdef V trace_zs = inner(d * d, gradient, s)
    state[at.margin] = gap_margin(d, gradient, trace_zs, state[at.max_gap])
    if curvatures == NULL and not all_converged(at, state):
        gradient_at(d, table, at, state, s, unused, state + at.curvatures)
    return trace_zs


cdef inline void set_l_gradient(
    int d, const Layout* at, const V* gradient, V* state
) noexcept nogil:
    """Prepare a state for newton_steps(), from the gradient that evaluate_gap() gave."""
    change_basis(d, state + at.basis, gradient, state + at.gradient)
    pull_back(d, state, state + at.gradient, state + at.l_gradient, 1)
    state[at.length] = like(state, 1)


cdef inline void divide_by_diagonal(int d, const V* l, const V* z, V* step) noexcept nogil:
    """Divide a step by an estimate of the Hessian's diagonal."""
    cdef V weight, factor
    cdef int c, j
    for c in range(d):
        weight = l[parameter(d, c, c)] * l[parameter(d, c, c)]
        step[parameter(d, c, c)] *= inverse_diagonal(2 * weight, z[c * (d + 1)])
        for j in range(c + 1, d):
            factor = inverse_diagonal(weight, z[j * (d + 1)])
            step[parameter(d, c, j)] *= factor
            step[parameter(d, c, j) + 1] *= factor


cdef inline void newton_steps(
    int d, const Table* table, const Layout* at, V* state, bint diagonal
) noexcept nogil:
    """Take the steps with the `diagonal` estimate, or else the steps with one full Hessian.

    In a lane where a step is rejected, the next one is shorter.
    """
    cdef V factors[PACKED * PACKED + 3]
    cdef V history[HISTORY]
    cdef V z[PACKED]
    cdef V s[PACKED]
    cdef V* lab_gradient = s  # it overwrites S, which is not needed after it
    cdef V trial[3 * PACKED]  # L, `gradient` and `l_gradient`, as at the start of a state
    cdef V alpha, margin, acceptance, zero = like(state, 0), one = like(state, 1)
    cdef V* curvatures = NULL
    cdef int i, step, n = d * d
    clear_history(n, history)
    for i in range(3):
        factors[n * n + i] = zero
    for step in range(step_count(state, False, diagonal)):
        if all_converged(at, state):
            return
        if diagonal or step == 0:
            regularise(d, state + n, inner(n, state + 2 * n, state + 2 * n), z)
        alpha = bfgs_right_side(n, False, state + 2 * n, history, trial)
        if diagonal:
            divide_by_diagonal(d, state, z, trial)
        else:
            if step == 0:
                factorise_hessian(
                    d, at.size, table, state + at.curvatures, state + at.basis, state, z, factors
                )
            solve(n, factors, trial)
        bfgs_trial_point(n, False, state, history, alpha, state[at.length], trial)
        if step == step_count(state, False, diagonal) - 1:  # for the next Hessian
            curvatures = state + at.curvatures
        form_state(d, at.unit_trace, state + at.basis, trial, s)
        gradient_at(d, table, at, state, s, lab_gradient, curvatures)
        change_basis(d, state + at.basis, lab_gradient, trial + n)
        pull_back(d, trial, trial + n, trial + 2 * n, 1)
        acceptance = record_step(n, False, state, state + 2 * n, trial, trial + 2 * n, history)
        acceptance = where_greater(state[at.margin], zero, zero, acceptance)
        for i in range(3 * n):
            state[i] = where_greater(acceptance, zero, trial[i], state[i])
        state[at.length] = where_greater(acceptance, zero, one, BACKTRACKING * state[at.length])
        if not diagonal:
            margin = gap_margin(
                d, trial + n, 0.5 * inner(n, trial, trial + 2 * n), state[at.max_gap]
            )
            state[at.margin] = where_greater(acceptance, zero, margin, state[at.margin])
