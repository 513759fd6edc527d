# The history and the two-loop recursion of L-BFGS (Nocedal, Math. Comp. 35, 773, 1980).
#
# The history is a ring of recent pairs: a step s, and the change y in the gradient over that step.
# With the caller's first guess H0 of the inverse Hessian, the product H g is found in three parts:
#
#     oldest = first_loop(..., g, q);   r = H0 q / scale;   second_loop(..., oldest, scale, g, r)
#
# after which H g = scale * r. Every vector is padded with zeros to whole blocks.
#
# Each loop takes a group of pairs at a time, in two passes over memory: one for all their dot
# products, and one to add their multiples. What each pair would have changed in the next one's dot
# product follows from the products s . y within the group (Byrd, Nocedal and Schnabel, Math.
# Program. 63, 129, 1994).
#
# This file is a header without a module of its own, so each optimiser inlines it.

from qtomo._core.algebra cimport GROUP, Group, add_group, group_dots
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.vectors.simd cimport LANES, V, fvec, put, width

cdef enum:
    BLOCK = 4  # vectors

cdef struct History:
    # Steps and changes are doubles or floats, as the optimiser chooses.
    double* steps
    double* changes
    double* inverse_curvatures  # 1 / (s . y) for each slot
    double* alphas              # the coefficients that the first loop leaves for the second
    double* crossings           # [slot][k]: its y times the s of the pair that is k before it
    double squared_norm         # r . r, after the second loop
    void* team                  # the Team that shares long vectors, or None
    Py_ssize_t stride           # from one slot to the next, in doubles
    int depth                   # the most pairs that are kept
    int last_slot               # the ring is the slots from 0 to this one
    int stored, newest


cdef inline Py_ssize_t stride_for(Py_ssize_t doubles) noexcept nogil:
    """Return a vector's length in doubles with its padding."""
    return (doubles + BLOCK * LANES - 1) // (BLOCK * LANES) * BLOCK * LANES


cdef inline int allocate_history(
    History* history, Workspace owner, int slots, Py_ssize_t doubles
) except -1:
    """Take memory for this many pairs of vectors, and set the ring to keep all of them."""
    history.stride = stride_for(doubles)
    history.steps = owner.reals(slots * history.stride)
    history.changes = owner.reals(slots * history.stride)
    history.inverse_curvatures, history.alphas = owner.reals(slots), owner.reals(slots)
    history.crossings, history.team = owner.reals(slots * GROUP), <void*> None
    history.depth, history.last_slot = slots, slots - 1
    return 0


cdef inline int slot_after(const History* history, int slot) noexcept nogil:
    return slot + 1 if slot < history.last_slot else 0


cdef inline void accept_pair(History* history, double curvature) noexcept nogil:
    """Add the pair that the caller has written after the newest. Its `curvature` is s . y."""
    history.newest = slot_after(history, history.newest)
    history.inverse_curvatures[history.newest] = 1 / curvature
    history.stored = min(history.stored + 1, history.depth)


cdef inline Py_ssize_t clear_padding(Py_ssize_t n, V* x) noexcept nogil:
    """Zero what follows n numbers, up to the end of a block. Return the number of blocks."""
    cdef Py_ssize_t i, blocks = (n + BLOCK * width(x) - 1) // (BLOCK * width(x))
    for i in range(n, BLOCK * blocks * width(x)):
        put(x, i, 0)
    return blocks


cdef inline void point_at(
    Group* group, const History* history, const double* vectors, const int* slots
) noexcept nogil:
    cdef int i
    for i in range(GROUP):
        group.members[i] = vectors + slots[i] * history.stride


cdef inline int first_loop(
    const History* history, Py_ssize_t n, Py_ssize_t blocks, const V* gradient, V* q
) noexcept nogil:
    """Set q = gradient - sum of alpha y, from the newest pair back. Return the oldest pair's slot.

    With an empty history q is not written, and the caller uses the gradient in its place.
    """
    cdef Group group
    cdef double dots[2 * GROUP]
    cdef int slots[GROUP]
    cdef double alphas[GROUP]
    cdef double product
    cdef int i, j, count, done = 0, slot = history.newest
    group.single, group.x, group.out = V is fvec, gradient, q
    group.y = history.changes + slot * history.stride
    while done < history.stored:
        count = min(history.stored - done, <int> GROUP)
        for i in range(GROUP):  # a short group repeats its last pair, with a factor of 0
            if 0 < done + i and i < count:
                slot = slot - 1 if slot else history.last_slot
            slots[i] = slot
        point_at(&group, history, history.steps, slots)
        group_dots(&group, n, dots, <Team> history.team)
        for i in range(0 if done else GROUP):
            history.crossings[slots[0] * GROUP + i] = dots[GROUP + i]
        for i in range(GROUP):
            product = dots[i]
            for j in range(i):
                product -= alphas[j] * history.crossings[slots[j] * GROUP + i - j]
            alphas[i] = product * (history.inverse_curvatures[slots[i]] if i < count else 0)
        for i in range(GROUP - 1, -1, -1):  # backwards, so that a repeated pair keeps its own
            history.alphas[slots[i]], group.factors[i] = alphas[i], -alphas[i]
        point_at(&group, history, history.changes, slots)
        group.y = NULL
        add_group(&group, BLOCK * blocks * width(q), dots, <Team> history.team)
        group.x, done = q, done + count
    return slot


cdef inline double second_loop(
    History* history, Py_ssize_t n, Py_ssize_t blocks, int oldest, double scale,
    const V* gradient, V* r,
) noexcept nogil:
    """Add (alpha - beta) s / scale to r, from the oldest pair on. Return r . gradient."""
    cdef Group group
    cdef double dots[2 * GROUP]
    cdef int slots[GROUP]
    cdef int i, j, count, done = 0, slot = oldest
    cdef double product, inverse_scale = 1 / scale
    group.single, group.x, group.out = V is fvec, r, r
    if not history.stored:
        for i in range(GROUP):
            group.members[i] = gradient if i else <const V*> r
        group.y = NULL
        group_dots(&group, n, dots, <Team> history.team)
        history.squared_norm = dots[0]
        return dots[1]
    while done < history.stored:
        count = min(history.stored - done, <int> GROUP)
        for i in range(GROUP):
            if 0 < done + i and i < count:
                slot = slot_after(history, slot)
            slots[i] = slot
        point_at(&group, history, history.changes, slots)
        group.y = NULL
        group_dots(&group, n, dots, <Team> history.team)
        for i in range(GROUP):
            product = dots[i]
            for j in range(i):
                product += group.factors[j] * history.crossings[slots[i] * GROUP + i - j]
            group.factors[i] = (
                history.alphas[slots[i]] * inverse_scale
                - product * history.inverse_curvatures[slots[i]]
            ) if i < count else 0
        point_at(&group, history, history.steps, slots)
        group.y, done = gradient, done + count
        add_group(&group, BLOCK * blocks * width(r), dots, <Team> history.team)
    history.squared_norm = dots[1]
    return dots[0]
