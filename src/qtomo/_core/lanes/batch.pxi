"""The order of work in a batch.

Each row of a block has a record, which holds its state as plain numbers. A round transposes the
records of unfinished rows into lanes, steps, and transposes them back, so no lane waits for
another. Rounds are in single precision first. Each row is then judged in double, and steps on in
that if it must. A row that is bad or slow stays PENDING, for the general solver.
"""

from qtomo._core.newton cimport Tables, table_for
from qtomo._core.newton.method cimport NEWTON_STEPS, halve_across, reachable
from qtomo._core.runtime cimport CONVERGED, PENDING, Workspace
from qtomo._core.solving cimport ROUNDING, Cost, room_for
from qtomo._core.vectors.lane_algebra cimport lowest_bound, row_times, unpack
from qtomo._core.vectors.simd cimport (
    FLANES,
    PAD,
    convert,
    fvec,
    get,
    restore,
    splat,
    transpose,
    vabs,
    vec,
    width,
)

cdef enum:
    BLOCK = 256

# V is unitary in single precision only, so Z's eigenvalues may be this much above those of V Z V^H.
cdef double SKEW = 1 + 2e-5

# The records of some rows of a block, which are in the lanes together.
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


cdef void gather(
    const V* records, int length, const Group* group, int first, int last, V* state
) noexcept nogil:
    """The numbers from `first` to `last` of each record, into a lane each."""
    cdef V block[FLANES]
    cdef int i, lane, lanes = width(records)
    for i in range(first // lanes, (last + lanes - 1) // lanes):
        for lane in range(lanes):
            block[lane] = records[group.slots[lane] * (length // lanes) + i]
        transpose(block, 1, state + i * lanes, 1)


cdef void scatter(
    const V* state, int length, const Group* group, int first, int last, V* records
) noexcept nogil:
    cdef V block[FLANES]
    cdef int i, lane, lanes = width(state)
    for i in range(first // lanes, (last + lanes - 1) // lanes):
        transpose(state + i * lanes, 1, block, 1)
        for lane in range(lanes):
            records[group.slots[lane] * (length // lanes) + i] = block[lane]


cdef class Lanes(Workspace):
    """For a cost that Newton's method takes. `tol` and `whitening` are as for Solver."""

    cdef Cost cost
    cdef Tables tables
    cdef Layout at
    cdef double tol
    cdef double* records
    cdef float* rough_records
    cdef vec* state
    cdef vec* unwhitening   # K^H in every lane, or NULL
    cdef int active[BLOCK]
    cdef Py_ssize_t rows[BLOCK]
    cdef double totals[BLOCK]
    cdef double complex* rho
    cdef double* gap
    cdef signed char* status

    def __init__(self, Cost cost not None, Tables tables not None, double tol=0, whitening=None):
        cdef int i, d = tables.dim
        cdef const double* k
        if not cost.has_shares or (d, tables.size) != (cost.born.dim, cost.born.size):
            raise ValueError("lanes take a likelihood with the sizes of their tables")
        self.cost, self.tables, self.tol = cost, tables, tol
        self.at = layout_for(d, tables.size, cost.plain)
        self.records = self.reals(BLOCK * self.at.end)
        self.rough_records = <float*> self.take(BLOCK * self.at.end * sizeof(float))
        self.state = <vec*> self.take(self.at.end * sizeof(vec))
        if whitening is not None:
            k = <double*> self.require(whitening.conj().T, complex, d * d)
            self.unwhitening = <vec*> self.take(MATRIX * sizeof(vec))
            for i in range(2 * d * d):
                self.unwhitening[i] = splat(k[i])

    cdef bint admit(self, const double* counts, int slot) noexcept nogil:
        """Make a record for these counts, if they are good."""
        cdef double* record = self.records + slot * self.at.end
        if self.cost.check(counts) != CONVERGED:
            return False
        self.cost.rates(counts, record + self.at.curvatures)
        self.cost.shares(counts, record + self.at.frequencies, record + self.at.offsets)
        self.totals[slot] = self.cost.total
        record[self.at.room] = room_for(self.tol or self.cost.default_tolerance(), self.cost.total)
        return True

    def fit_rows(
        self, const double[:, ::1] counts, double complex[:, :, ::1] rho, double[::1] gap,
        signed char[::1] status,
    ):
        """As Solver.fit_rows, but only the rows that converge here are written."""
        cdef Py_ssize_t d = self.tables.dim, count = counts.shape[0], row
        cdef int slots = 0
        if (counts.shape[1], rho.shape[1], rho.shape[2]) != (self.at.size, d, d) or not (
            count == rho.shape[0] == gap.shape[0] == status.shape[0]
        ):
            raise ValueError("the arrays of a batch must agree in shape")
        if count == 0:
            return
        self.rho, self.gap, self.status = &rho[0, 0, 0], &gap[0], &status[0]
        with nogil:
            for row in range(count):
                if status[row] == PENDING and self.admit(&counts[row, 0], slots):
                    self.rows[slots] = row
                    slots += 1
                if slots == BLOCK or row == count - 1:
                    if d == 2:
                        fit_block(2, self, slots)
                    elif d == 3:
                        fit_block(3, self, slots)
                    else:
                        fit_block(4, self, slots)
                    slots = 0


cdef inline void deliver(int d, Lanes lanes, const Group* group, const vec* state) noexcept nogil:
    """Write the results of the lanes that are done."""
    cdef vec z[PACKED]
    cdef vec s[PACKED]
    cdef vec t[MATRIX]
    cdef vec overlap, bound, scale
    cdef Py_ssize_t row
    cdef int lane, i
    overlap = vabs(0.5 * inner(d * d, state, state + lanes.at.slopes))
    halve_across(d, state + lanes.at.gradient, z)
    bound = vmax(lowest_bound(d, z, state[lanes.at.room] - overlap), splat(0))
    bound = bound * SKEW + overlap
    triangle_times(d, state, state + lanes.at.basis, t)
    for i in range(0 if lanes.unwhitening == NULL else d):  # on the factor, so rho stays positive
        row_times(d, t + 2 * i * d, lanes.unwhitening, t + 2 * i * d)
    gram_of(d, t, s)
    scale = reciprocal(packed_trace(d, s))
    for i in range(d * d):
        s[i] *= scale
    unpack(d, s, t)
    for lane in range(group.count):
        if get(state + lanes.at.verdict, lane) > 0:
            row = lanes.rows[group.slots[lane]]
            for i in range(2 * d * d):
                (<double*> (lanes.rho + row * d * d))[i] = get(t + i, lane)
            lanes.gap[row] = lanes.totals[group.slots[lane]] * (get(&bound, lane) + ROUNDING)
            lanes.status[row] = CONVERGED


cdef inline void iterate(int d, Lanes lanes, V* records, int count, bint fresh) noexcept nogil:
    """Work on the first `count` records until each is done. `fresh` ones have no factor yet."""
    cdef const Table* table = table_for(lanes.tables, records)
    cdef const Layout* at = &lanes.at
    cdef V* state = <V*> lanes.state
    cdef Group group
    cdef int turn, first, lane, kept, done
    for first in range(count):
        lanes.active[first] = first
    for turn in range(NEWTON_STEPS // 3):
        first, kept = 0, 0
        while first < count:
            group = group_at(records, lanes.active + first, count - first)
            if turn:
                gather(records, at.end, &group, 0, at.end, state)
            else:
                if fresh:
                    gather(records, at.end, &group, at.curvatures, at.basis, state)
                    begin(d, table, at, state)
                    scatter(state, at.end, &group, at.basis, at.end, records)
                else:
                    gather(records, at.end, &group, 0, at.gradient, state)
                    gather(records, at.end, &group, at.frequencies, at.end, state)
                assess(d, table, at, state)
            if turn or V is fvec:
                advance(d, table, at, state, turn == 0)
            first, done = first + group.count, 0
            for lane in range(group.count):
                if get(state + at.verdict, lane) > 0:
                    done += 1
                else:
                    lanes.active[kept] = group.slots[lane]
                    kept += 1
            if V is fvec or done < group.count:
                scatter(state, at.end, &group, 0, at.frequencies, records)
            if V is vec:
                if done:
                    deliver(d, lanes, &group, state)
        count = kept
        if count == 0:
            break


cdef inline void fit_block(int d, Lanes lanes, int count) noexcept nogil:
    cdef const Layout* at = &lanes.at
    cdef double* record
    cdef float* rough
    cdef int slot, first = at.curvatures // PAD * PAD
    if d > 2:  # a qubit's linear estimate is often the answer, and should be exact
        for slot in range(count):
            record, rough = lanes.records + slot * at.end, lanes.rough_records + slot * at.end
            convert(at.basis - first, 1, record + first, <fvec*> (rough + first))
            rough[at.room] = <float> reachable(<fvec*> rough, record[at.room])
        iterate(d, lanes, <fvec*> lanes.rough_records, count, True)
        for slot in range(count):
            record, rough = lanes.records + slot * at.end, lanes.rough_records + slot * at.end
            restore(at.gradient, 1, <fvec*> rough, record)
            restore(2 * d * d, 1, <fvec*> (rough + at.basis), record + at.basis)
    iterate(d, lanes, <vec*> lanes.records, count, d == 2)
