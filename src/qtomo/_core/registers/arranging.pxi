"""From the sorted cells of shots, setting * 2^n + outcome, to each setting's outcomes by block."""

from libc.stdint cimport uint32_t

cdef struct Arranging:
    const int64_t* cells
    const uint8_t* marks  # 0 or 1 for each cell, or NULL
    int n, lane_bits
    Py_ssize_t rows, settings, pieces
    const int64_t* starts  # where each setting's cells begin
    const int64_t* firsts  # and its outcomes
    uint32_t* room  # `each` numbers for a piece
    Py_ssize_t each
    Setting* masks
    uint32_t* places
    uint32_t* order
    uint32_t* repeats
    uint32_t* marked


def census(const int64_t[::1] cells, int n):
    """The number of settings, and the sum of the squares of how often each cell occurs."""
    cdef int64_t i, settings = 1, run = 1, squares = 1
    for i in range(1, cells.shape[0]):
        settings += cells[i] >> n != cells[i - 1] >> n
        run = 1 + (run & -<int64_t> (cells[i] == cells[i - 1]))
        squares += 2 * run - 1
    return settings, squares


cdef object setting_bounds(const int64_t[::1] cells, int n):
    """(2, settings + 1): the `starts` and the `firsts`."""
    cdef int64_t i, s = 1, distinct = 1
    for i in range(1, cells.shape[0]):
        s += cells[i] >> n != cells[i - 1] >> n
    cdef int64_t[:, ::1] bounds = np.zeros((2, s + 1), np.int64)
    s = 1
    for i in range(1, cells.shape[0]):
        if cells[i] >> n != cells[i - 1] >> n:
            bounds[0, s], bounds[1, s], s = i, distinct, s + 1
        distinct += cells[i] != cells[i - 1]
    bounds[0, s], bounds[1, s] = cells.shape[0], distinct
    return bounds.base


cdef void arrange_setting(const Arranging* job, Py_ssize_t s, uint32_t* room) noexcept nogil:
    cdef Py_ssize_t first = job.firsts[s], count = job.firsts[s + 1] - first, i, e = 1, block, slot
    cdef int64_t digits = job.cells[job.starts[s]] >> job.n, outcome
    cdef int bit, shift = job.lane_bits
    for bit in range(job.n):
        job.masks[s].turned |= <Py_ssize_t> (digits % 3 != 2) << bit
        job.masks[s].phased |= <Py_ssize_t> (digits % 3 == 1) << bit
        digits //= 3
    cdef Py_ssize_t turned = job.masks[s].turned >> shift, still = job.rows - 1 - turned
    cdef int size = bits_in(turned) + shift
    cdef uint32_t* begins = room  # of each outcome, among the cells
    cdef uint32_t* earlier = begins + count + 1  # the marks before that
    cdef uint32_t* unsorted = earlier + count + 1
    cdef uint32_t* ends = unsorted + count
    cdef uint32_t marks = 0
    begins[0], earlier[0] = <uint32_t> job.starts[s], 0
    for i in range(job.starts[s] + 1, job.starts[s + 1]):
        marks += job.marks[i - 1] if job.marks else 0
        begins[e], earlier[e] = <uint32_t> i, marks
        e += job.cells[i] != job.cells[i - 1]
    begins[count] = <uint32_t> job.starts[s + 1]
    earlier[count] = marks + (job.marks[begins[count] - 1] if job.marks else 0)
    memset(ends, 0, ((1 << bits_in(still)) + 1) * sizeof(uint32_t))
    for e in range(count):
        outcome = job.cells[begins[e]] & ((1 << job.n) - 1)
        block, i = gathered(outcome >> shift, still), gathered(outcome >> shift, turned)
        unsorted[e] = <uint32_t> (block << size | i << shift | outcome & ((1 << shift) - 1))
        ends[block + 1] += 1
    for block in range(1 << bits_in(still)):
        ends[block + 1] += ends[block]
    for e in range(count):
        block = unsorted[e] >> size
        slot = first + ends[block]
        job.places[slot], job.order[slot] = unsorted[e], begins[e]
        job.repeats[slot] = begins[e + 1] - begins[e]
        job.marked[slot] = earlier[e + 1] - earlier[e]
        ends[block] += 1


cdef void arrange_piece(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Arranging* job = <Arranging*> context
    cdef Py_ssize_t s
    for s in range(job.settings * piece // job.pieces, job.settings * (piece + 1) // job.pieces):
        arrange_setting(job, s, job.room + piece * job.each)
