"""Batches of small fits: the order of the work, and the copying of fits into and out of lanes.

The rows of counts are fitted a block at a time. Each row has a record, which holds its state as
plain numbers. In one round, the records of the unconverged rows are transposed into vector lanes,
take a few steps, and are transposed back. So no lane waits long for another.

The first rounds are in single precision. They use the chord method if the batch has a centre, and
Newton's method for the rows that remain. Then each row's gap is tested in double precision, in
which it takes further steps if necessary. A row that has bad counts or converges slowly stays
PENDING, for the general solver.
"""

cimport numpy as cnp

from qtomo._core.lanes cimport (
    FURTHER_STEPS,
    Chord,
    Layout,
    PauliPair,
    all_converged,
    chord_steps,
    evaluate_gap,
    form_state,
    layout_for,
    newton_steps,
    prepare_chord,
    set_l_gradient,
    set_pauli_pair,
    set_start,
)
from qtomo._core.lanes.groups cimport Group, gather, group_at, keep_unconverged, scatter
from qtomo._core.newton cimport Table, Tables, table_for
from qtomo._core.newton.constants cimport BATCH_STEPS_PER_HESSIAN, NEWTON_STEPS
from qtomo._core.newton.method cimport scale_off_diagonal, target_gap
from qtomo._core.newton.triangle cimport triangle_times
from qtomo._core.runtime cimport CONVERGED, PENDING, Workspace
from qtomo._core.solving cimport ROUNDING, Cost, Solver, eigenvalue_allowance
from qtomo._core.vectors.lane_algebra cimport (
    MATRIX,
    PACKED,
    gram_of,
    inner,
    packed_trace,
    row_times,
    tighten_shift,
    unpack,
)
from qtomo._core.vectors.simd cimport (
    PAD,
    V,
    convert,
    fvec,
    get,
    like,
    reciprocal,
    restore,
    splat,
    vabs,
    vec,
    vmax,
)

cnp.import_array()

cdef enum:
    ALIGNMENT = 64  # bytes: a cache line

# These are rules of thumb, which affect only the speed.
cdef enum:
    BLOCK = 256           # rows: more fill the lanes better in late rounds, but take more cache
    TRIAL_ROWS = 32       # the first block of a call, which shows whether the chord method helps
    ROWS_PER_FAILURE = 8  # the chord method is dropped if it fails on one row in so many

# V is unitary only to single precision, so the eigenvalues of Z and of V Z V^H differ by a factor.
# This bounds that factor generously: 1e-4 is about 800 times the epsilon of single precision.
cdef double UNITARITY_MARGIN = 1 + 1e-4


cdef class Lanes(Workspace):
    """A solver of batches, which takes its problem from a Solver and shares that one's Cost."""

    cdef void* take_unset(self, Py_ssize_t size) except NULL:
        """Return memory as take() does, but not zeroed, since a small batch uses little of it."""
        cdef cnp.npy_intp length = size + 2 * ALIGNMENT
        cdef cnp.ndarray block = cnp.PyArray_EMPTY(1, &length, cnp.NPY_UINT8, False)
        cdef char* start = <char*> cnp.PyArray_DATA(block)
        self.keep(block)
        return start + (ALIGNMENT - <size_t> start % ALIGNMENT)

    cdef void fit(
        self, const double* counts, Py_ssize_t count, const double* centre, double complex* rho,
        double* gap, signed char* status,
    ) noexcept nogil:
        """Fit the PENDING rows as Solver.solve does, but write only those that converge.

        `centre`, unless it is NULL, holds the expected counts about which all rows scatter. A row's
        result may then depend on the rows before it in this call, within the tolerance.
        """


cdef class NewtonLanes(Lanes):
    """The lanes of a solver that has the tables for Newton's method.

    Rows that the chord method does not take are offered to the `first_choice`, if there is one.
    `pauli_form`, if the measurement has one, holds the arguments of set_pauli_pair().
    """

    cdef Lanes first_choice
    cdef Cost cost
    cdef Tables tables
    cdef Layout at
    cdef Chord* chord
    cdef PauliPair pauli
    cdef double tol
    cdef double* records
    cdef float* single_records
    cdef vec* state
    cdef vec* unwhitening   # the adjoint of `whitening` in every lane, or NULL
    cdef int active[BLOCK]
    cdef Py_ssize_t rows[BLOCK]
    cdef double totals[BLOCK]
    cdef const double* counts
    cdef double complex* rho
    cdef double* gap
    cdef signed char* status

    def __init__(self, Solver solver not None, Lanes first_choice=None, tuple pauli_form=None):
        cdef Cost cost = solver.cost
        cdef Tables tables = solver.newton.tables
        cdef int i, d = tables.dim
        cdef const double* k = <double*> solver.whitening_adjoint
        if not cost.has_newton_form or (d, tables.size) != (cost.born.dim, cost.born.size):
            raise ValueError("lanes take a likelihood with the sizes of their tables")
        tables.fill_products()
        self.cost, self.tables, self.tol = cost, tables, solver.tol
        self.first_choice = first_choice
        self.at = layout_for(d, tables.size, cost.plain)
        self.records = <double*> self.take_unset(BLOCK * self.at.end * sizeof(double))
        self.single_records = <float*> self.take_unset(BLOCK * self.at.end * sizeof(float))
        self.state = <vec*> self.take(self.at.end * sizeof(vec))
        self.chord = <Chord*> self.take(sizeof(Chord))
        if pauli_form is not None and k == NULL:  # a whitening would spoil the form
            set_pauli_pair(pauli_form[0], pauli_form[1], pauli_form[2], &self.pauli)
            self.at.pauli = &self.pauli
        if k != NULL:
            self.unwhitening = <vec*> self.take(MATRIX * sizeof(vec))
            for i in range(2 * d * d):
                self.unwhitening[i] = splat(k[i])

    cdef bint load_record(self, const double* counts, int slot, bint use_chord) noexcept nogil:
        """Fill a record from a row of counts, or return False if the counts are bad.

        The chord method needs no rates, so they are left out for it.
        """
        cdef double* record = self.records + slot * self.at.end
        if self.cost.check(counts) != CONVERGED:
            return False
        if not use_chord:
            self.cost.rates(counts, record + self.at.rates)
        self.cost.newton_form(counts, record + self.at.frequencies, record + self.at.offsets)
        self.totals[slot] = self.cost.total
        cdef double tol = self.tol or self.cost.default_tolerance()
        record[self.at.max_gap] = eigenvalue_allowance(tol, self.cost.total)
        return True

    cdef void fit(
        self, const double* counts, Py_ssize_t count, const double* centre, double complex* rho,
        double* gap, signed char* status,
    ) noexcept nogil:
        cdef Py_ssize_t d = self.tables.dim, size = self.at.size, row
        cdef int slots = 0, block_rows = BLOCK
        cdef bint use_chord = centre != NULL and d > 2 and self.load_record(centre, 0, False)
        cdef bint offered = self.first_choice is None
        self.counts, self.rho, self.gap, self.status = counts, rho, gap, status
        if use_chord:
            use_chord = set_centre(3, self) if d == 3 else set_centre(4, self)
            block_rows = TRIAL_ROWS
        for row in range(count):
            if not (use_chord or offered):
                offered = True
                self.first_choice.fit(
                    counts + row * size, count - row, NULL, rho + row * d * d, gap + row,
                    status + row,
                )
            if status[row] == PENDING and self.load_record(counts + row * size, slots, use_chord):
                self.rows[slots] = row
                slots += 1
            if slots == block_rows or row == count - 1:
                if d == 2:
                    fit_block(2, self, slots, False)
                elif d == 3:
                    use_chord = fit_block(3, self, slots, use_chord)
                else:
                    use_chord = fit_block(4, self, slots, use_chord)
                slots, block_rows = 0, BLOCK


cdef inline void write_results(
    int d, NewtonLanes lanes, const Group* group, const vec* state, const vec* gradient,
    vec trace_zs, vec* s,
) noexcept nogil:
    """Write the state, the gap and the status of each lane that has converged.

    The gradient may be in the laboratory basis or in the basis V.
    """
    cdef vec z[PACKED]
    cdef vec t[MATRIX]
    cdef vec shift, gap_per_count, scale
    cdef double total
    cdef Py_ssize_t row
    cdef int lane, i
    scale_off_diagonal(d, 0.5, gradient, z)
    shift = vmax(tighten_shift(d, z, state[lanes.at.max_gap] - vabs(trace_zs)), splat(0))
    gap_per_count = shift * UNITARITY_MARGIN + vabs(trace_zs)
    if lanes.unwhitening != NULL:
        triangle_times(d, state, state + lanes.at.basis, t)
        for i in range(d):  # undoing the whitening on the factor keeps rho positive
            row_times(d, t + 2 * i * d, lanes.unwhitening, t + 2 * i * d)
        gram_of(d, d, t, s)
    scale = reciprocal(packed_trace(d, s))
    for i in range(d * d):
        s[i] *= scale
    unpack(d, s, t)
    for lane in range(group.count):
        if get(state + lanes.at.margin, lane) > 0:
            row = lanes.rows[group.slots[lane]]
            for i in range(2 * d * d):
                (<double*> (lanes.rho + row * d * d))[i] = get(t + i, lane)
            total = lanes.totals[group.slots[lane]]
            lanes.gap[row] = total * (get(&gap_per_count, lane) + ROUNDING)
            lanes.status[row] = CONVERGED


cdef inline void iterate(
    int d, NewtonLanes lanes, V* records, int count, bint fresh
) noexcept nogil:
    """Apply Newton's method to `count` active records. `fresh` ones have no start yet."""
    cdef const Table* table = table_for(lanes.tables, records)
    cdef const Layout* at = &lanes.at
    cdef V* state = <V*> lanes.state
    cdef V s[PACKED]
    cdef V lab_gradient[PACKED]
    cdef V trace_zs = like(records, 0)
    cdef V* gradient = lab_gradient
    cdef Group group
    cdef int round_index, first, kept, left
    for round_index in range(NEWTON_STEPS // BATCH_STEPS_PER_HESSIAN):
        first, kept = 0, 0
        while first < count:
            group = group_at(records, lanes.active + first, count - first)
            if round_index:
                gather(records, at.end, &group, 0, at.end, state)
            else:
                if fresh:
                    gather(records, at.end, &group, at.rates, at.basis, state)
                    set_start(d, table, at, state)
                    scatter(state, at.end, &group, at.basis, at.end, records)
                else:
                    gather(records, at.end, &group, 0, at.gradient, state)
                    gather(records, at.end, &group, at.frequencies, at.end, state)
                trace_zs = evaluate_gap(d, table, at, state, s, lab_gradient)
                if V is fvec or not all_converged(at, state):
                    set_l_gradient(d, at, lab_gradient, state)
            if round_index or V is fvec:
                newton_steps(d, table, at, state, round_index == 0)
            left = keep_unconverged(&group, state + at.margin, lanes.active, kept) - kept
            first, kept = first + group.count, kept + left
            if V is fvec or left:
                scatter(state, at.end, &group, 0, at.frequencies, records)
            if V is vec:
                if left < group.count:
                    if round_index:
                        form_state(d, False, state + at.basis, state, s)
                        gradient = state + at.gradient
                        trace_zs = 0.5 * inner(d * d, state, state + at.l_gradient)
                    write_results(d, lanes, &group, state, gradient, trace_zs, s)
        count = kept


cdef inline void copy_to_single(NewtonLanes lanes, int slot, int first) noexcept nogil:
    """Copy a record's data to single precision, from the vector that holds number `first`."""
    cdef double* record = lanes.records + slot * lanes.at.end
    cdef float* single = lanes.single_records + slot * lanes.at.end
    first = first // PAD * PAD
    convert(lanes.at.basis - first, 1, record + first, <fvec*> (single + first))
    single[lanes.at.max_gap] = <float> target_gap(<fvec*> single, record[lanes.at.max_gap])


cdef inline bint set_centre(int d, NewtonLanes lanes) noexcept nogil:
    """Prepare the chord method with the first record as its centre, or return False."""
    cdef fvec* state = <fvec*> lanes.state
    cdef const Table* table = table_for(lanes.tables, state)
    cdef fvec s[PACKED]
    cdef int i
    for i in range(lanes.at.rates, lanes.at.basis):
        state[i] = like(state, lanes.records[i])
    set_start(d, table, &lanes.at, state)
    evaluate_gap(d, table, &lanes.at, state, s, state + lanes.at.gradient)
    return prepare_chord(d, table, &lanes.at, state, lanes.chord)


cdef inline int iterate_chord(int d, NewtonLanes lanes, int count) noexcept nogil:
    """Apply the chord method to `count` active records. Return how many do not converge."""
    cdef fvec* records = <fvec*> lanes.single_records
    cdef fvec* state = <fvec*> lanes.state
    cdef const Layout* at = &lanes.at
    cdef Group group
    cdef int round_index, first, kept
    for round_index in range(1 + FURTHER_STEPS):
        first, kept = 0, 0
        while first < count:
            group = group_at(records, lanes.active + first, count - first)
            gather(
                records, at.end, &group, at.frequencies, at.end if round_index else at.basis, state
            )
            gather(records, at.end, &group, 0, at.curvatures if round_index else 0, state)
            chord_steps(d, table_for(lanes.tables, state), at, lanes.chord, state, round_index == 0)
            scatter(state, at.end, &group, 0, at.curvatures, records)
            scatter(state, at.end, &group, at.basis, at.end, records)
            first += group.count
            kept = keep_unconverged(&group, state + at.margin, lanes.active, kept)
        count = kept
    return count


cdef inline bint fit_block(int d, NewtonLanes lanes, int count, bint use_chord) noexcept nogil:
    """Fit the first `count` records. Return whether the chord method is worth using again."""
    cdef const Layout* at = &lanes.at
    cdef double* record
    cdef float* single
    cdef int i, slot, left = count
    if d > 2:  # a qubit's linear estimate is often the answer, so it needs double precision
        for slot in range(count):
            lanes.active[slot] = slot
            if use_chord:
                copy_to_single(lanes, slot, at.frequencies)
        if use_chord:
            left = iterate_chord(d, lanes, count)
        for i in range(left):
            slot = lanes.active[i]
            if use_chord:
                lanes.load_record(lanes.counts + lanes.rows[slot] * at.size, slot, False)
            copy_to_single(lanes, slot, at.rates)
        iterate(d, lanes, <fvec*> lanes.single_records, left, True)
        for slot in range(count):
            record, single = lanes.records + slot * at.end, lanes.single_records + slot * at.end
            restore(at.gradient, 1, <fvec*> single, record)
            restore(2 * d * d, 1, <fvec*> (single + at.basis), record + at.basis)
    for slot in range(count):
        lanes.active[slot] = slot
    iterate(d, lanes, <vec*> lanes.records, count, d == 2)
    return ROWS_PER_FAILURE * left < count
