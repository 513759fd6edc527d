"""The tail of a product of qubits whose last sites measure X, Y and Z, applied within the vectors.

The tail has as many qubits as a vector of floats has bits in a lane's number. So each entry of the
head is a square block of S with one vector in each row, or two vectors of doubles, and nothing need
be gathered or transposed. Each qubit of the tail is a bit of the row's number and the same bit of
the lane's. Bit 0 is its first qubit, and the higher bits count back from its last.

For one qubit, the rows (00, 01) and (10, 11) give the coordinates (I, X) and (Z, Y) by a sum and a
difference. Those give three tiles, with the outcomes (X+, X-), (Z+, Y+) and (Z-, Y-).

The head's sums and differences connect only the blocks (i, j) that have the same i XOR j, which are
called a class. So each class goes from the matrix to the tiles on its own.
"""

from qtomo._core.born cimport PAULI_TOLERANCE
from qtomo._core.vectors.simd cimport (
    FLANES,
    LANES,
    V,
    after,
    interleave,
    like,
    load_some,
    partners,
    store_some,
    swap_pairs,
    transpose,
    where_greater,
    width,
)

import numpy as np

cdef enum:
    LANE_BITS = (FLANES > 1) + (FLANES > 2) + (FLANES > 4) + (FLANES > 8)
    LEAST_TAIL = LANE_BITS - (LANE_BITS > 3)  # so that three qubits can fill half of 16 lanes
    MOST_ROWS = 2 * 54  # vectors that a block of 16 rows has become before its last qubit

cdef struct PauliTail:
    int sites, head_sites
    const int* spread    # each row of the head with its bits moved to every second place
    const char* weights  # and its number of bits that are 1, modulo 4
    const void* masks    # [bit]: rows with 1 and -1, then 1 and 0, then 0 and 1 where it is 0 and 1
    const void* scales   # [the head's differences modulo 4]: a block of signs times the gains


cdef object pauli_gains(list tables):
    """Return each site's gains on ((I, X), (Z, Y)) if its outcomes are X+, X-, Y+, Y-, Z+ and Z-.

    Each operator must be a I +- b sigma, with the same a for all six. Otherwise return None.
    """
    if any([table.shape != (6, 4) for table in tables]):
        return None
    gains = []
    for table in tables:
        rows = table.tolist()
        a, x, y, z = rows[0][0], rows[0][1], rows[2][2], rows[4][0] - rows[0][0]
        expected = [
            [a, x, 0, a], [a, -x, 0, a], [a, 0, y, a], [a, 0, -y, a], [a + z, 0, 0, a - z],
            [a - z, 0, 0, a + z],
        ]
        if not abs(table - expected).max() <= 2 * PAULI_TOLERANCE * max(abs(a), abs(z)):
            return None
        gains.append([[a, x], [z, y]])
    return np.array(gains)


cdef int lane_bit(int site, int sites) noexcept:
    """Return the bit of a lane's number that belongs to a site of a Pauli tail."""
    return sites - site if site else 0


cdef object pauli_slots(int sites):
    """Return tile * FLANES + lane for each outcome of a Pauli tail."""
    slots = np.zeros(1, np.intp)
    for site in range(sites):
        tile, lane = FLANES * 3 ** lane_bit(site, sites), 1 << lane_bit(site, sites)
        own = [0, lane, tile + lane, 2 * tile + lane, tile, 2 * tile]
        slots = np.add.outer(slots, own).ravel()
    return slots


cdef tuple pauli_tables(object gains):
    """Return the `masks` and the `scales` of a Pauli tail whose sites have these gains."""
    sites = len(gains)
    bits = np.arange(FLANES) >> np.arange(sites)[:, None] & 1
    scales, differences = 1, np.arange(4)[:, None, None]
    for site in range(sites):
        bit = bits[lane_bit(site, sites)]
        scales = scales * gains[site][bit[:, None], bit]
        differences = differences + (bit[:, None] & bit)
    return np.stack([1 - 2 * bits, 1 - bits, bits], 1), scales * (1 - (differences & 2))


cdef inline int row_size(const V* kind) noexcept nogil:
    """Return the number of vectors in a row of a block."""
    return FLANES // width(kind)


cdef inline V across(const V* row, int part, int bit) noexcept nogil:
    """Return a vector of the row whose lanes have changed places across this bit."""
    return row[part ^ 1] if 1 << bit == width(row) else partners(row[part], 1 << bit)


cdef inline void qubit_butterflies(int sites, int bit, bint adjoint, V* block) noexcept nogil:
    cdef V lower[2]
    cdef V other
    cdef V* upper
    cdef int pair, part, wide = row_size(block), down = wide << bit
    for pair in range((1 << sites) // 2 if bit < sites else 0):
        upper = block + wide * (pair + (pair >> bit << bit))
        for part in range(wide):
            lower[part] = upper[part] - upper[down + part] if adjoint else upper[down + part]
        for part in range(wide):
            other = across(lower, part, bit)
            if adjoint:
                upper[part], upper[down + part] = upper[part] + upper[down + part], other
            else:
                upper[part], upper[down + part] = upper[part] + other, upper[part] - other


cdef inline void tail_butterflies(int sites, bint adjoint, V* block) noexcept nogil:
    qubit_butterflies(sites, 0, adjoint, block)
    qubit_butterflies(sites, 1, adjoint, block)
    qubit_butterflies(sites, 2, adjoint, block)
    qubit_butterflies(sites, 3, adjoint, block)


cdef inline void qubit_outcomes(
    const V* masks, int sites, int bit, bint adjoint, V* pairs, V* triples, Py_ssize_t step
) noexcept nogil:
    """Turn one qubit's pairs of rows into triples of outcomes, or apply the adjoint of that.

    The higher bits have been expanded already. The vectors of `triples` are `step` apart.
    """
    cdef V first[2]
    cdef V both[2]
    cdef V signs[2]
    cdef V even[2]
    cdef V odd[2]
    cdef V other, identity, second
    cdef V* x
    cdef V* p
    cdef int i, j, part, wide = row_size(masks), down = wide << bit, higher = sites - 1 - bit
    if bit >= sites:
        return
    for part in range(wide):
        signs[part], even[part] = masks[3 * bit * wide + part], masks[(3 * bit + 1) * wide + part]
        odd[part] = masks[(3 * bit + 2) * wide + part]
    for i in range(1 if higher == 0 else 3 if higher == 1 else 9 if higher == 2 else 27):
        for j in range(1 << bit):
            x, p = pairs + 2 * i * down + j * wide, triples + (3 * i * down + j * wide) * step
            for part in range(wide):
                if adjoint:
                    other, second = p[(down + part) * step], p[(2 * down + part) * step]
                    first[part] = p[part * step] + odd[part] * (other + second)
                    both[part] = signs[part] * p[part * step] + even[part] * (other + second)
                    x[down + part] = other - second
                else:
                    first[part] = x[part]
            for part in range(wide):
                other = across(first, part, bit)
                if adjoint:
                    x[part] = both[part] + other
                else:
                    identity = where_greater(signs[part], like(x, 0), first[part], other)
                    second = x[down + part]
                    p[part * step] = other + signs[part] * first[part]
                    p[(down + part) * step] = identity + second
                    p[(2 * down + part) * step] = identity - second


cdef inline void block_outcomes(
    const V* masks, int sites, bint adjoint, const V* scales, V* block, V* tiles, Py_ssize_t step
) noexcept nogil:
    """Scale a block's coordinates and expand them to one vector in each tile, or do the adjoint."""
    cdef V rows[2][MOST_ROWS]
    cdef V* coordinates = rows[(sites - 1) % 2]
    cdef int i, size = row_size(masks) << sites
    if adjoint:
        qubit_outcomes(masks, sites, 0, True, rows[0], tiles, step)
        qubit_outcomes(masks, sites, 1, True, rows[1], rows[0], 1)
        qubit_outcomes(masks, sites, 2, True, rows[0], rows[1], 1)
        qubit_outcomes(masks, sites, 3, True, rows[1], rows[0], 1)
        for i in range(size):
            block[i] = scales[i] * coordinates[i]
    else:
        for i in range(size):
            coordinates[i] = scales[i] * block[i]
        qubit_outcomes(masks, sites, 3, False, rows[1], rows[0], 1)
        qubit_outcomes(masks, sites, 2, False, rows[0], rows[1], 1)
        qubit_outcomes(masks, sites, 1, False, rows[1], rows[0], 1)
        qubit_outcomes(masks, sites, 0, False, rows[0], tiles, step)


cdef inline V* row_in(const V* corner, int sites, Py_ssize_t dim, int row) noexcept nogil:
    """Return the start of a block's row in the complex matrix."""
    return after(corner, 2 * dim * ((row % 2 << (sites - 1)) + row // 2))


cdef inline void read_block(
    int sites, Py_ssize_t dim, const V* corner, V* block
) noexcept nogil:
    """Set a block to the tail's sums and differences of Re S + Im S."""
    cdef V rows[2 * FLANES]
    cdef V left, right, zero = like(block, 0)
    cdef const V* given
    cdef int row, part, wide = row_size(block), side = 1 << sites
    cdef int rest = side if side < width(block) else 0
    for row in range(side):
        given = row_in(corner, sites, dim, row)
        for part in range(wide):
            rows[row * wide + part] = zero
            if part * width(block) < side:
                left = load_some(given + part, rest)
                right = load_some(after(given, side) + part, rest)
                rows[row * wide + part] = interleave(left, right) + swap_pairs(
                    interleave(right, left)
                )
    tail_butterflies(sites, False, rows)
    for row in range(side * wide):
        block[row] = rows[row]


cdef inline void write_block(
    int sites, Py_ssize_t dim, const V* block, const V* mirror, V* corner
) noexcept nogil:
    """Write a block of the Hermitian matrix whose Re + Im has this block and this mirror image."""
    cdef V flipped[2 * FLANES]
    cdef V re, im
    cdef V* out
    cdef int row, part, wide = row_size(block), side = 1 << sites, lanes = width(block)
    cdef int rest = side if side < lanes else 0, parts = (side + lanes - 1) // lanes
    for row in range(parts):
        for part in range(parts):
            transpose(
                mirror + part * lanes * wide + row, wide, flipped + row * lanes * wide + part, wide
            )
    for row in range(side):
        out = row_in(corner, sites, dim, row)
        for part in range(parts):
            re = 0.5 * (block[row * wide + part] + flipped[row * wide + part])
            im = block[row * wide + part] - re
            store_some(out + part, interleave(re, swap_pairs(im)), rest)
            store_some(after(out, side) + part, interleave(swap_pairs(re), im), rest)


cdef inline void head_butterflies(int rows, int pattern, V* blocks) noexcept nogil:
    """Take sums and differences of a class's blocks, at each site where its pattern has a 1."""
    cdef int i, j, bit = 1, size = FLANES * row_size(blocks)
    cdef V* upper
    cdef V* lower
    while bit <= pattern:
        for i in range(rows if pattern & bit else 0):
            if not i & bit:
                upper, lower = blocks + i * size, blocks + (i + bit) * size
                for j in range(size):
                    upper[j], lower[j] = upper[j] + lower[j], upper[j] - lower[j]
        bit *= 2


cdef inline void apply_class(
    const PauliTail* tail, int sites, bint adjoint, int pattern, V* matrix, V* tiles,
    Py_ssize_t step, V* blocks,
) noexcept nogil:
    cdef V rows[2 * FLANES]
    cdef const V* masks = <const V*> tail.masks
    cdef int i, j, count = 1 << tail.head_sites, size = FLANES * row_size(matrix)
    cdef Py_ssize_t dim = count << sites
    if not adjoint:
        for i in range(count):
            read_block(
                sites, dim, after(matrix, (dim * i + (i ^ pattern)) << (sites + 1)),
                blocks + i * size,
            )
        head_butterflies(count, pattern, blocks)
    for i in range(count):
        block_outcomes(
            masks, sites, adjoint, <const V*> tail.scales + size * tail.weights[i & pattern],
            blocks + i * size, tiles + 2 * tail.spread[i] + tail.spread[i ^ pattern], step,
        )
    if adjoint:
        head_butterflies(count, pattern, blocks)
        for i in range(count):
            for j in range(row_size(matrix) << sites):
                rows[j] = blocks[i * size + j]
            tail_butterflies(sites, True, rows)
            for j in range(row_size(matrix) << sites):
                blocks[i * size + j] = rows[j]
        for i in range(count):
            write_block(
                sites, dim, blocks + i * size, blocks + (i ^ pattern) * size,
                after(matrix, (dim * i + (i ^ pattern)) << (sites + 1)),
            )


cdef void expand_class(
    const PauliTail* tail, int pattern, V* matrix, V* tiles, Py_ssize_t step, V* scratch
) noexcept nogil:
    """Apply the tail's map to the blocks with i XOR j = pattern. Tiles are `step` vectors apart."""
    if LEAST_TAIL < LANE_BITS and tail.sites == LEAST_TAIL:
        apply_class(tail, LEAST_TAIL, False, pattern, matrix, tiles, step, scratch)
    elif LANES > 1:
        apply_class(tail, LANE_BITS, False, pattern, matrix, tiles, step, scratch)


cdef void contract_class(
    const PauliTail* tail, int pattern, V* matrix, V* tiles, Py_ssize_t step, V* scratch
) noexcept nogil:
    """Apply the adjoint of expand_class()."""
    if LEAST_TAIL < LANE_BITS and tail.sites == LEAST_TAIL:
        apply_class(tail, LEAST_TAIL, True, pattern, matrix, tiles, step, scratch)
    elif LANES > 1:
        apply_class(tail, LANE_BITS, True, pattern, matrix, tiles, step, scratch)
