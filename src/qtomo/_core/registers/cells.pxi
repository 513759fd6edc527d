"""Subsets of k qubits. A shot falls in the cell setting * 2^k + outcome of their Pauli counts."""

cdef enum:
    SUBSETS_A_PIECE = 32
    RESULTS = 6  # of a qubit
    MANY_SHOTS = 1000000  # which repay threads even for light work

cdef struct Subsets:
    Planes planes
    Py_ssize_t shots, count, size, each  # `size` cells to a subset, and `each` subsets to a piece
    int k
    const int32_t* qubits
    const double* singles  # for pairs, the counts of each qubit
    double* out

cdef struct Listing:
    Planes planes
    const int32_t* qubits
    int k
    Py_ssize_t first, size, pieces  # of the words
    int64_t* cells


cdef void cells_of_word(
    const Planes* planes, const int32_t* qubits, int k, Py_ssize_t word, int64_t* cells
) noexcept nogil:
    cdef uint64_t y, z, ones, setting = <uint64_t> 1 << k, outcome = 1, j
    cdef const uint64_t* row
    cdef int q
    memset(cells, 0, 64 * sizeof(int64_t))
    for q in range(k - 1, -1, -1):
        row = planes.bits + 4 * qubits[q] * planes.stride + word
        y, z, ones = row[planes.stride], row[2 * planes.stride], row[OUTCOMES * planes.stride]
        for j in range(64):
            cells[j] += (
                (-(y >> j & 1) & setting) + (-(z >> j & 1) & 2 * setting)
                + (-(ones >> j & 1) & outcome)
            )
        setting, outcome = 3 * setting, 2 * outcome


cdef inline words carry(words* digit, words a, words b) noexcept nogil:
    """Add two bits to a binary digit, in every place."""
    cdef words old = digit[0]
    digit[0] = old ^ a ^ b
    return (old & a) | ((old ^ a) & b)


cdef inline int in_both(const words* a, const words* b, int vectors) noexcept nogil:
    """Adding the bits in binary first leaves one vector in four to be counted."""
    cdef words ones = no_bits(), twos = no_bits(), fours = no_bits(), first, second
    cdef int i
    for i in range(0, vectors, 4):
        first = carry(&ones, a[i] & b[i], a[i + 1] & b[i + 1])
        second = carry(&ones, a[i + 2] & b[i + 2], a[i + 3] & b[i + 3])
        fours = fours + byte_counts(carry(&twos, first, second))
    return sum_bytes((fours << 2) + (byte_counts(twos) << 1) + byte_counts(ones))


cdef void sort_shots(const Planes* planes, int qubit, Tile* tile, words* shots) noexcept nogil:
    """Into a tile for each of the qubit's results, numbered 2 * axis + outcome."""
    cdef const words* ones = plane(planes, 4 * qubit + OUTCOMES, tile)
    cdef const words* along
    cdef words here, one
    cdef int axis, i
    for axis in range(3):
        along = plane(planes, 4 * qubit + axis, tile)
        for i in range(tile.vectors):
            here, one = along[i] & tile.valid[i], ones[i]
            shots[2 * axis * TILE + i], shots[(2 * axis + 1) * TILE + i] = here & ~one, here & one


cdef inline int pair_cell(int a, int b) noexcept nogil:
    return a // 2 * 12 + b // 2 * 4 + a % 2 * 2 + b % 2


cdef void count_few(
    const Subsets* job, Py_ssize_t first, Py_ssize_t last, Tile* tile
) noexcept nogil:
    """One qubit or two. A pair's cells with the last result of either are left to `complete`."""
    cdef words room[2 * RESULTS * TILE + 8]
    cdef words* left = <words*> (<char*> room + -<size_t> room % 64)  # on a cache line
    cdef words* right = left + RESULTS * TILE
    cdef Py_ssize_t subset
    cdef const int32_t* qubits
    cdef double* counts
    cdef int a, b
    for subset in range(first, last):
        qubits, counts = job.qubits + subset * job.k, job.out + subset * job.size
        if subset == first or qubits[0] != qubits[-job.k]:
            sort_shots(&job.planes, qubits[0], tile, left)
        if job.k == 1:
            for a in range(RESULTS):
                counts[a] += in_both(left + a * TILE, left + a * TILE, tile.vectors)
            continue
        sort_shots(&job.planes, qubits[1], tile, right)
        for a in range(RESULTS - 1):
            for b in range(RESULTS - 1):
                counts[pair_cell(a, b)] += in_both(left + a * TILE, right + b * TILE, tile.vectors)


cdef void complete(double* counts, const double* left, const double* right) noexcept nogil:
    """A pair's counts add up to those of each of its qubits."""
    cdef int a, b, last = RESULTS - 1
    for a in range(last):
        counts[pair_cell(a, last)] = left[a]
        for b in range(last):
            counts[pair_cell(a, last)] -= counts[pair_cell(a, b)]
    for b in range(RESULTS):
        counts[pair_cell(last, b)] = right[b]
        for a in range(last):
            counts[pair_cell(last, b)] -= counts[pair_cell(a, b)]


cdef void count_subsets(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Subsets* job = <Subsets*> context
    cdef Py_ssize_t start = 0, subset, word, j
    cdef Py_ssize_t first = piece * job.each, last = min(first + job.each, job.count)
    cdef const int32_t* qubits
    cdef int64_t cells[64]
    cdef Tile tile
    while start < job.shots:
        start = next_tile(&tile, start, job.shots)
        if job.k <= 2:
            count_few(job, first, last, &tile)
            continue
        for word in range(tile.word, min(start, job.shots + 63) // 64):
            cells_of_word(&job.planes, job.qubits + piece * job.k, job.k, word, cells)
            for j in range(min(64, job.shots - 64 * word)):
                job.out[piece * job.size + cells[j]] += 1
    for subset in range(first, last if job.k == 2 else first):
        qubits = job.qubits + 2 * subset
        complete(
            job.out + subset * job.size, job.singles + RESULTS * qubits[0],
            job.singles + RESULTS * qubits[1],
        )


def subset_counts(planes, Py_ssize_t shots, const int32_t[:, ::1] subsets, double[:, ::1] out,
                  int threads):
    """The counts of subsets (B, k), into the zeros of `out` (B, 6^k)."""
    cdef Subsets job
    cdef double[:, ::1] singles
    job.planes, job.shots = planes_of(planes, shots), shots
    job.count, job.k, job.size = subsets.shape[0], <int> subsets.shape[1], out.shape[1]
    if out.shape[0] != job.count or job.size != int(6) ** int(job.k):
        raise ValueError("out does not belong to these subsets")
    if job.k == 2:
        used = np.flatnonzero(np.bincount(np.ravel(subsets))).astype(np.int32)
        found, singles = np.zeros((len(used), RESULTS)), np.empty((len(planes), RESULTS))
        subset_counts(planes, shots, used[:, None], found, threads if shots > MANY_SHOTS else 1)
        singles.base[used], job.singles = found, &singles[0, 0]
    job.each = SUBSETS_A_PIECE if job.k <= 2 else 1
    job.qubits, job.out = &subsets[0, 0], &out[0, 0]
    share_out(count_subsets, &job, (job.count - 1) // job.each + 1, threads)


cdef void list_cells(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Listing* job = <Listing*> context
    cdef Py_ssize_t word
    for word in range(job.size * piece // job.pieces, job.size * (piece + 1) // job.pieces):
        cells_of_word(&job.planes, job.qubits, job.k, job.first + word, job.cells + 64 * word)


def shot_cells(planes, Py_ssize_t start, Py_ssize_t stop, const int32_t[::1] qubits, int threads=1):
    """The cell of each of these shots, for at most 24 qubits."""
    cdef Py_ssize_t first = start // 64, size = (stop + 63) // 64 - first
    cdef int64_t[::1] cells = np.empty(64 * size, np.int64)
    cdef Listing job = Listing(
        planes_of(planes, stop), &qubits[0], <int> qubits.shape[0], first, size,
        threads if stop - start > MANY_SHOTS else 1, &cells[0],
    )
    share_out(list_cells, &job, job.pieces, threads)
    return cells.base[start - 64 * first : stop - 64 * first]
