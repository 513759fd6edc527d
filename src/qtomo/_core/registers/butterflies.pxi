"""Turning a ket into the basis of one Pauli setting, and back.

A row is a vector of real parts and one of imaginary parts, so the last qubits lie across the lanes.
Measuring Y is a phase of -i and then measuring X, so after the phases every butterfly is a real
sum and difference. Qubits measured along Z need none: they cut the ket into blocks that do not
mix, and that are mostly small enough for the first cache.
"""

from libc.math cimport sqrt

from qtomo._core.vectors.simd cimport V, like, partners, prefetch, put, width

cdef enum:
    LANE_BITS = 4  # at most
    CACHED_BITS = 8  # rows that are transformed one whole pass at a time
    ROWS_AHEAD = 12

cdef struct Setting:
    # The bits of an amplitude's index whose qubits are measured along X or Y, and along Y.
    Py_ssize_t turned, phased

# Through the rows of one block, as they lie in the ket.
cdef struct Walk:
    Py_ssize_t turned, phased  # as in Setting, for the index of a row
    int lanes  # the rest of `turned`
    const uint8_t* quarters  # twice the number of bits in each index, modulo 8
    Py_ssize_t row, ahead


cdef inline int bits_in(Py_ssize_t x) noexcept nogil:
    cdef int count = 0
    while x:
        x, count = x & (x - 1), count + 1
    return count


cdef inline Py_ssize_t gathered(Py_ssize_t x, Py_ssize_t mask) noexcept nogil:
    """The bits of x under the mask, side by side."""
    cdef Py_ssize_t out = 0
    cdef int place = 0
    while mask:
        out |= <Py_ssize_t> (x & mask & -mask != 0) << place
        mask, place = mask & (mask - 1), place + 1
    return out


cdef inline Py_ssize_t scattered(Py_ssize_t x, Py_ssize_t mask) noexcept nogil:
    """The inverse of gathered()."""
    cdef Py_ssize_t out = 0
    while mask:
        out |= mask & -mask & -(x & 1)
        mask, x = mask & (mask - 1), x >> 1
    return out


cdef inline Walk walk_of(Setting setting, int lanes, const uint8_t* quarters) noexcept nogil:
    cdef Py_ssize_t turned = setting.turned // lanes
    cdef Py_ssize_t ahead = scattered(ROWS_AHEAD, turned)
    return Walk(turned, setting.phased // lanes, <int> (setting.turned % lanes), quarters, 0, ahead)


cdef inline void walk_on(Walk* walk, const V* ket) noexcept nogil:
    """After the last row it is back at the first."""
    prefetch(ket + 2 * walk.ahead, 0)
    walk.row = (walk.row - walk.turned) & walk.turned
    walk.ahead = (walk.ahead - walk.turned) & walk.turned


cdef inline void lane_tables(Setting setting, int qubits, V* phases, V* signs) noexcept nogil:
    """The rows that are 1, -i, -1 and i times the lanes' phases, and each lane qubit's signs.

    They are scaled so that a squared amplitude is the dimension times its probability.
    """
    cdef double scale = sqrt(<double> (1 << (qubits - bits_in(setting.turned))))
    cdef int lanes = width(phases), lane, i, power, own
    for lane in range(lanes):
        own = bits_in(lane & setting.phased)
        for i in range(4):
            power = (i + own) % 4
            put(phases + 2 * i, lane, scale * ((power == 0) - (power == 2)))
            put(phases + 2 * i + 1, lane, scale * ((power == 3) - (power == 1)))
        for i in range(LANE_BITS):
            put(signs + i, lane, -1 if lane >> i & 1 else 1)


cdef inline V across_lanes(V x, int turned, const V* signs) noexcept nogil:
    if width(signs) > 1 and turned & 1:
        x = partners(x, 1) + signs[0] * x
    if width(signs) > 2 and turned & 2:
        x = partners(x, 2) + signs[1] * x
    if width(signs) > 4 and turned & 4:
        x = partners(x, 4) + signs[2] * x
    if width(signs) > 8 and turned & 8:
        x = partners(x, 8) + signs[3] * x
    return x


cdef inline void butterflies(V* x, Py_ssize_t size, Py_ssize_t step, int levels) noexcept nogil:
    """One pass over `size` vectors: a constant 1 to 3 levels, the first of them `step` apart."""
    cdef V a[8]
    cdef V* at = x
    cdef Py_ssize_t i
    cdef int j
    while at < x + size:
        for i in range(step):
            for j in range(1 << (levels - 1)):
                a[2 * j] = at[i + 2 * j * step] + at[i + (2 * j + 1) * step]
                a[2 * j + 1] = at[i + 2 * j * step] - at[i + (2 * j + 1) * step]
            if levels > 1:
                a[0], a[1], a[2], a[3] = a[0] + a[2], a[1] + a[3], a[0] - a[2], a[1] - a[3]
            if levels > 2:
                a[4], a[5], a[6], a[7] = a[4] + a[6], a[5] + a[7], a[4] - a[6], a[5] - a[7]
                for j in range(4):
                    a[j], a[j + 4] = a[j] + a[j + 4], a[j] - a[j + 4]
            for j in range(1 << levels):
                at[i + j * step] = a[j]
        at += step << levels


cdef void hadamard(V* rows, int done, int bits) noexcept nogil:
    """The levels from `done` on of the Walsh-Hadamard transform of 2^bits rows, in place."""
    cdef Py_ssize_t size = 2 << bits
    if (bits - done) % 3 == 1:
        butterflies(rows, size, 2 << done, 1)
    elif (bits - done) % 3 == 2:
        butterflies(rows, size, 2 << done, 2)
    done += (bits - done) % 3
    while done < bits:
        butterflies(rows, size, 2 << done, 3)
        done += 3


cdef void turn_block(const V* ket, Walk* walk, const V* tables, V* block, int bits) noexcept nogil:
    """The next 2^bits rows of the walk. `ket` points at its first row."""
    cdef Py_ssize_t i
    cdef const V* phase
    cdef V signs[LANE_BITS]
    cdef V re, im
    if bits > CACHED_BITS:
        for i in range(8):
            turn_block(ket, walk, tables, block + (i << (bits - 2)), bits - 3)
        hadamard(block, bits - 3, bits)
        return
    cdef Walk at = walk[0]
    for i in range(LANE_BITS):
        signs[i] = tables[8 + i]
    for i in range(1 << bits):
        re, im = ket[2 * at.row], ket[2 * at.row + 1]
        phase = tables + at.quarters[at.row & at.phased]
        re, im = re * phase[0] - im * phase[1], re * phase[1] + im * phase[0]
        block[2 * i] = across_lanes(re, at.lanes, signs)
        block[2 * i + 1] = across_lanes(im, at.lanes, signs)
        walk_on(&at, ket)
    walk[0] = at
    hadamard(block, 0, bits)


cdef void return_block(V* ket, Walk* walk, const V* tables, V* block, int bits) noexcept nogil:
    """Add the adjoint of turn_block() to the ket. The block is spoilt."""
    cdef Py_ssize_t i
    cdef const V* phase
    cdef V signs[LANE_BITS]
    cdef V re, im
    hadamard(block, bits - 3 if bits > CACHED_BITS else 0, bits)
    if bits > CACHED_BITS:
        for i in range(8):
            return_block(ket, walk, tables, block + (i << (bits - 2)), bits - 3)
        return
    cdef Walk at = walk[0]
    for i in range(LANE_BITS):
        signs[i] = tables[8 + i]
    for i in range(1 << bits):
        re = across_lanes(block[2 * i], at.lanes, signs)
        im = across_lanes(block[2 * i + 1], at.lanes, signs)
        phase = tables + at.quarters[at.row & at.phased]
        re, im = re * phase[0] + im * phase[1], im * phase[0] - re * phase[1]
        ket[2 * at.row], ket[2 * at.row + 1] = ket[2 * at.row] + re, ket[2 * at.row + 1] + im
        walk_on(&at, ket)
    walk[0] = at


cdef inline void misread_lanes(
    V* x, Py_ssize_t size, int step, const double* matrix, bint back
) noexcept nogil:
    cdef V same, other
    cdef Py_ssize_t i
    cdef int bit
    for i in range(width(x)):
        bit = i & step != 0
        put(&same, i, matrix[3 * bit])
        put(&other, i, matrix[1 + (bit != back)])
    for i in range(size):
        x[i] = same * x[i] + other * partners(x[i], step)


cdef void misread(
    V* x, int qubits, Setting setting, const double* matrices, bint back
) noexcept nogil:
    """Mix all blocks' probabilities by each bit's [measured, true] matrix, or its transpose."""
    cdef Py_ssize_t size = (1 << qubits) // width(x), turned = setting.turned // width(x)
    cdef Py_ssize_t step, row, pair, i
    cdef const double* m
    cdef V a, b, c, d
    cdef int bit
    if width(x) > 1:
        misread_lanes(x, size, 1, matrices, back)
    if width(x) > 2:
        misread_lanes(x, size, 2, matrices + 4, back)
    if width(x) > 4:
        misread_lanes(x, size, 4, matrices + 8, back)
    if width(x) > 8:
        misread_lanes(x, size, 8, matrices + 12, back)
    for bit in range(bits_in(width(x) - 1), qubits):
        m, row = matrices + 4 * bit, (1 << bit) // width(x)
        step = gathered(row, turned) | gathered(row, size - 1 - turned) << bits_in(turned)
        a, b, c, d = like(x, m[0]), like(x, m[1 + back]), like(x, m[2 - back]), like(x, m[3])
        for pair in range(size // 2):
            i = pair + (pair & -step)
            x[i], x[i + step] = a * x[i] + b * x[i + step], c * x[i] + d * x[i + step]
