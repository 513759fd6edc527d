"""One round for a list of records: a new basis for each, and then some steps of L-BFGS.

Fits need very different numbers of steps. So whenever one ends, its lane takes the next record.
"""

from qtomo._core.lanes.groups cimport Group, gather, group_at, scatter
from qtomo._core.lbfgs_lanes cimport DEPTH, Layout, choose_basis, even, take_step
from qtomo._core.vectors.simd cimport (
    FLANES,
    V,
    after,
    fvec,
    get,
    like,
    put,
    vsum,
    where_greater,
    width,
)


cdef inline void copy_numbers(
    int count, const V* source, int source_step, V* out, int out_step
) noexcept nogil:
    """Copy numbers between two tables, in each of which they lie a step apart."""
    cdef int i
    for i in range(count):
        put(out, i * out_step, get(source, i * source_step))


cdef inline void clear_lane(int count, const Layout* at, int lane, V* work) noexcept nogil:
    """Zero what the next fit in a lane multiplies by zero, since that would not remove a NaN."""
    cdef V zero = like(work, 0)
    copy_numbers(count, &zero, 0, after(work, lane), width(work))
    copy_numbers(at.rescaled - at.gradient, &zero, 0, after(work + at.gradient, lane), width(work))


cdef inline int take_steps(
    int d, const Layout* at, V* records, int* slots, int total, int steps, V* work
) noexcept nogil:
    """Take up to so many steps for each record. Return how many remain, listed first in `slots`.

    The last step is not tested, since whatever follows begins by evaluating its result.
    """
    cdef V zero = like(work, 0), one = like(work, 1)
    cdef V converged, finite, ended, left = zero  # the number of steps that each lane has left
    cdef V* record
    cdef V* result
    cdef Group group
    cdef int free[FLANES]
    cdef int i, lane, place = 0, taken = 0, kept = 0, busy = 0, free_count = 0
    cdef int lanes = width(work), count = even(d) * even(d)
    while taken < total or busy:
        if busy == 0:  # transposing whole vectors is quicker than filling the lanes one by one
            group = group_at(work, slots + taken, total - taken)
            gather(records, at.record_end, &group, 0, at.record_end, work)
            for i in range(at.gradient, at.rescaled):
                work[i] = zero
            for i in range(count):
                work[at.trial + i] = work[i]
            for lane in range(group.count):
                put(&left, lane, steps)
            taken, busy, free_count = taken + group.count, group.count, 0
        for i in range(min(free_count, total - taken)):
            lane = free[i]
            group.slots[lane], record = slots[taken], after(records, slots[taken] * at.record_end)
            copy_numbers(count, record, 1, after(work + at.trial, lane), lanes)
            copy_numbers(
                at.record_end - at.basis, after(record, at.basis), 1, after(work + at.basis, lane),
                lanes,
            )
            put(&left, lane, steps)
            taken, busy = taken + 1, busy + 1
        converged, finite = take_step(
            d, at, place, where_greater(left, like(work, steps - 1), one, zero),
            where_greater(left, zero, one, zero), work,
        )
        place, free_count = place + 1 if place < DEPTH - 1 else 0, 0
        ended = where_greater((left - 1) * (1 - converged) * finite, zero, zero, left)
        left = where_greater(left, ended, left - 1, zero)
        for lane in range(lanes if vsum(ended) > 0 else 0):
            free[free_count] = lane
            free_count += get(&ended, lane) > 0
        for i in range(free_count):
            lane, busy = free[i], busy - 1
            record, result = after(records, group.slots[lane] * at.record_end), work
            if get(&finite, lane) > get(&converged, lane):
                result = work + at.trial
            copy_numbers(count, after(result, lane), lanes, record, 1)
            slots[kept] = group.slots[lane]
            kept += get(&converged, lane) == 0
            if get(&finite, lane) == 0:
                clear_lane(count, at, lane, work)
    return kept


cdef inline int round_in_dimension(
    int d, const Layout* at, const double* first_basis, V* records, int* slots, int total,
    int steps, V* work,
) noexcept nogil:
    cdef Group group
    cdef int first = 0
    while first < total:
        group = group_at(work, slots + first, total - first)
        gather(records, at.record_end, &group, 0, at.max_gap + 1, work)
        choose_basis(d, at, first_basis, work)
        scatter(work, at.record_end, &group, 0, at.max_gap, records)
        first += group.count
    return take_steps(d, at, records, slots, total, steps, work)


cdef int take_round(
    const Layout* at, const double* first_basis, V* records, int* slots, int total, int steps,
    V* work,
) noexcept nogil:
    """Do choose_basis() and take_steps() for the `total` records that are listed in `slots`."""
    if V is fvec:
        if at.dim == 4:  # a constant unrolls the loops, which are too short to pay for themselves
            return round_in_dimension(4, at, first_basis, records, slots, total, steps, work)
    return round_in_dimension(at.dim, at, first_basis, records, slots, total, steps, work)
