"""Subsets of k qubits. A shot falls in the cell setting * 2^k + outcome of their Pauli counts."""

cdef enum:
    SUBSETS_A_PIECE = 32

cdef struct Subsets:
    Planes planes
    Py_ssize_t shots, count, size, each  # `size` cells to a subset, and `each` subsets to a piece
    int k
    const int32_t* qubits
    double* out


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


cdef inline void count_pair(
    const Planes* planes, const int32_t* qubits, Tile* tile, double* counts
) noexcept nogil:
    """Of each setting's shots: all, those where either qubit gave 1, and those where both did."""
    cdef const words* first = plane(planes, 4 * qubits[0] + OUTCOMES, tile)
    cdef const words* second = plane(planes, 4 * qubits[1] + OUTCOMES, tile)
    cdef const words* a
    cdef const words* b
    cdef words match, every, left, right, both
    cdef int setting, i, n_left, n_right, n_both
    for setting in range(9):
        a = plane(planes, 4 * qubits[0] + setting // 3, tile)
        b = plane(planes, 4 * qubits[1] + setting % 3, tile)
        every = left = right = both = no_bits()
        for i in range(tile.vectors):
            match = tile.valid[i] & a[i] & b[i]
            every = every + byte_counts(match)
            left = left + byte_counts(match & first[i])
            right = right + byte_counts(match & second[i])
            both = both + byte_counts(match & first[i] & second[i])
        n_left, n_right, n_both = sum_bytes(left), sum_bytes(right), sum_bytes(both)
        counts[4 * setting] += sum_bytes(every) - n_left - n_right + n_both
        counts[4 * setting + 1] += n_right - n_both
        counts[4 * setting + 2] += n_left - n_both
        counts[4 * setting + 3] += n_both


cdef void count_subsets(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Subsets* job = <Subsets*> context
    cdef Py_ssize_t start = 0, subset, word, j
    cdef const int32_t* qubits
    cdef double* counts
    cdef int64_t cells[64]
    cdef Tile tile
    while start < job.shots:
        start = next_tile(&tile, start, job.shots)
        for subset in range(piece * job.each, min((piece + 1) * job.each, job.count)):
            qubits, counts = job.qubits + subset * job.k, job.out + subset * job.size
            if job.k == 2:
                count_pair(&job.planes, qubits, &tile, counts)
                continue
            for word in range(tile.word, min(start, job.shots + 63) // 64):
                cells_of_word(&job.planes, qubits, job.k, word, cells)
                for j in range(min(64, job.shots - 64 * word)):
                    counts[cells[j]] += 1


def subset_counts(planes, Py_ssize_t shots, const int32_t[:, ::1] subsets, double[:, ::1] out,
                  int threads):
    """Add the counts of subsets (B, k) to `out` (B, 6^k)."""
    cdef Subsets job
    job.planes, job.shots = planes_of(planes, shots), shots
    job.count, job.k, job.size = subsets.shape[0], <int> subsets.shape[1], out.shape[1]
    if out.shape[0] != job.count or job.size != int(6) ** int(job.k):
        raise ValueError("out does not belong to these subsets")
    job.each = SUBSETS_A_PIECE if job.k == 2 else 1
    job.qubits, job.out = &subsets[0, 0], &out[0, 0]
    share_out(count_subsets, &job, (job.count - 1) // job.each + 1, threads)


def shot_cells(planes, Py_ssize_t start, Py_ssize_t stop, const int32_t[::1] qubits):
    """The cell of each of these shots, for at most 24 qubits."""
    cdef Planes held = planes_of(planes, stop)
    cdef Py_ssize_t word, first = start // 64
    cdef int64_t[:, ::1] cells = np.empty(((stop + 63) // 64 - first, 64), np.int64)
    with nogil:
        for word in range(cells.shape[0]):
            cells_of_word(&held, &qubits[0], <int> qubits.shape[0], first + word, &cells[word, 0])
    return cells.base.ravel()[start - 64 * first : stop - 64 * first]
