# Copying fits into and out of vector lanes. Between rounds, each fit is a record of plain numbers.

from qtomo._core.vectors.simd cimport FLANES, V, get, transpose, width

# The records that are in the lanes together. A slot is the index of a record in its block.
cdef struct Group:
    int count
    int slots[FLANES]   # spare lanes repeat the last


cdef inline Group group_at(const V* kind, const int* slots, int count) noexcept nogil:
    cdef Group group
    cdef int lane
    group.count = min(count, width(kind))
    for lane in range(FLANES):
        group.slots[lane] = slots[min(lane, count - 1)]
    return group


cdef inline void gather(
    const V* records, int record_size, const Group* group, int first, int last, V* state
) noexcept nogil:
    """Copy the numbers from `first` to `last` of each record of a group into its lane."""
    cdef V block[FLANES]
    cdef int i, lane, lanes = width(records)
    for i in range(first // lanes, (last + lanes - 1) // lanes):
        for lane in range(lanes):
            block[lane] = records[group.slots[lane] * (record_size // lanes) + i]
        transpose(block, 1, state + i * lanes, 1)


cdef inline void scatter(
    const V* state, int record_size, const Group* group, int first, int last, V* records
) noexcept nogil:
    """Copy the numbers from `first` to `last` of each lane back into its record."""
    cdef V block[FLANES]
    cdef int i, lane, lanes = width(state)
    for i in range(first // lanes, (last + lanes - 1) // lanes):
        transpose(state + i * lanes, 1, block, 1)
        for lane in range(lanes):
            records[group.slots[lane] * (record_size // lanes) + i] = block[lane]


cdef inline int keep_unconverged(
    const Group* group, const V* margin, int* slots, int kept
) noexcept nogil:
    """List the records without a positive margin after the first `kept`. Return the new count."""
    cdef int lane
    for lane in range(group.count):
        slots[kept] = group.slots[lane]
        kept += not get(margin, lane) > 0
    return kept
