"""Batches by L-BFGS: the order of the work, and the proof of each result.

The rows of counts are fitted a block at a time. Each row has a record, which holds its data and its
factor as plain numbers. The first rounds are in single precision. Then each row's gap is tested in
double precision, in which it takes further rounds if necessary. A row that is unusual or converges
slowly stays PENDING, for another solver.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver
from qtomo._core.lanes cimport Lanes
from qtomo._core.lanes.groups cimport Group, gather, group_at, keep_unconverged
from qtomo._core.lbfgs_lanes cimport (
    Layout,
    SiteTables,
    evaluate,
    even,
    is_ordinary,
    layout_for,
    shift_suffices,
    slackness,
    sum_of_ratios,
    take_round,
)
from qtomo._core.newton.constants cimport TINY
from qtomo._core.newton.method cimport target_gap
from qtomo._core.runtime cimport CONVERGED, PENDING, Team, Workspace
from qtomo._core.solving cimport ROUNDING, Cost, Inversion, Solver, eigenvalue_allowance
from qtomo._core.vectors.lane_algebra cimport PACKED
from qtomo._core.vectors.simd cimport (
    LANES,
    convert,
    fsplat,
    fvec,
    get,
    reciprocal,
    restore,
    splat,
    vec,
    where_greater,
)

# These are rules of thumb, which affect only the speed.
cdef enum:
    # More rows in a block fill the lanes better in late rounds, but their records take more cache.
    BLOCK = 256
    LEAST_BLOCK = 32
    BLOCK_NUMBERS = 1 << 17
    INVERSION_STEPS = 4  # of conjugate gradients, for the start of a measurement without a dual
    # Above dimension 4 the linear estimate's eigenvectors are soon out of date, so the first round
    # is short.
    FIRST_STEPS = 7
    ROUND_STEPS = 24
    SINGLE_ROUNDS = 5
    DOUBLE_ROUNDS = 3
    BISECTIONS = 4  # each halves the amount by which the reported gap may exceed the least bound


def budget_suffices(Solver solver not None, double seconds):
    """Return whether a solver's budget allows all rounds, if those take so many seconds."""
    cdef int steps = ROUND_STEPS * (SINGLE_ROUNDS + DOUBLE_ROUNDS)
    return not (0 <= solver.watch.max_iterations < steps or 0 < solver.watch.max_time < seconds)


cdef class LbfgsLanes(Lanes):
    """The lanes of a solver that is_ordinary(), with the tables of its measurement.

    They leave alone the rows whose tolerance is below `least_gap` times their total count.
    """

    # That of G. The gap is tested without whitening, so its rounding error grows with this.
    cdef readonly double condition_number
    cdef Cost cost
    cdef Inversion inversion
    cdef const vec* dual  # the table of Newton's method, which then stands in for the inversion
    cdef Team team
    cdef SiteTables tables
    cdef Layout at
    cdef int block
    cdef double tol, least_gap, rounding
    cdef double* first_basis  # the adjoint of the whitening, or the identity
    cdef double* unordered    # one row's frequencies and offsets, in the order of its counts
    cdef double complex* estimate
    cdef double* records
    cdef float* single_records
    cdef vec* work
    cdef fvec* single_work
    cdef int active[BLOCK]
    cdef Py_ssize_t rows[BLOCK]
    cdef double totals[BLOCK]
    cdef double complex* rho
    cdef double* gap
    cdef signed char* status

    def __init__(self, Solver solver not None, SiteTables tables not None, double least_gap=0):
        cdef int k, d = solver.dim, n = even(d)
        if not is_ordinary(solver) or (d, solver.size) != (tables.dim, tables.size):
            raise ValueError("lanes take an ordinary likelihood with the sizes of their tables")
        self.cost, self.inversion, self.team = solver.cost, solver.inversion, solver.objective.team
        if solver.newton is not None and d * d == PACKED:
            self.keep(solver.newton)
            self.dual = <const vec*> solver.newton.tables.precisions[0].dual
        self.tables, self.tol, self.least_gap = tables, solver.tol, least_gap
        cdef int inputs = solver.objective.constraint.inputs
        self.at = layout_for(d, inputs, self.cost.plain, &tables.born)
        self.block = min(max(BLOCK_NUMBERS // self.at.record_end, <int> LEAST_BLOCK), <int> BLOCK)
        self.unordered, self.estimate = self.reals(2 * solver.size), self.complexes(d * d)
        cdef Py_ssize_t numbers = self.block * self.at.record_end
        self.records = <double*> self.take_unset(numbers * sizeof(double))
        self.single_records = <float*> self.take_unset(numbers * sizeof(float))
        self.work = <vec*> self.take(self.at.end * sizeof(vec))
        self.single_work = <fvec*> self.take(self.at.end * sizeof(fvec))
        self.first_basis = self.reals(2 * n * n)
        for k in range(d):
            self.first_basis[2 * k * (n + 1)] = 1
            self.work[self.at.operator_sum + 2 * k * (n + 1)] = splat(1)
            if solver.whitening != NULL:
                memcpy(
                    self.first_basis + 2 * k * n, solver.whitening_adjoint + k * d,
                    2 * d * sizeof(double),
                )
        self.condition_number = 1 if self.cost.exposure == NULL else self.sum_operators()
        self.rounding = ROUNDING * self.condition_number
        for k in range(self.at.operator_sum, self.at.operator_sum + 2 * n * n):
            self.single_work[k] = fsplat(<float> get(self.work + k, 0))

    cdef double sum_operators(self) except -1:
        """Set G from the exposures, and return its condition number."""
        cdef const Layout* at = &self.at
        cdef Workspace held = Workspace()
        cdef Eigensolver eigen = Eigensolver(at.dim)
        cdef vec* weights = <vec*> held.take(at.born.outcomes * sizeof(vec))
        cdef vec* ones = <vec*> held.take(at.born.outcomes * sizeof(vec))
        cdef vec* g = self.work + at.operator_sum
        cdef vec* z = self.work + at.z
        cdef double complex* full = self.estimate
        cdef int i, j, k, d = at.dim, n = even(d)
        for k in range(at.born.outcomes):
            ones[k] = splat(1)
        for k in range(self.tables.size):
            weights[self.tables.places[k]] = splat(self.cost.exposure[k] * self.tables.scales[k])
        # With S = 0 and offsets of 1, the ratios are the weights themselves.
        sum_of_ratios(at.born, self.work + at.s, weights, ones, self.work + at.scratch, z)
        for i in range(d):
            for j in range(i, d):
                k = 2 * (i * n + j)
                g[k], g[k + 1] = z[k], z[k + 1] if j > i else splat(0)
                full[i * d + j].real, full[i * d + j].imag = get(g + k, 0), get(g + k + 1, 0)
                full[j * d + i] = full[i * d + j].conjugate()
        if not (eigen.decompose(full, False) and eigen.values[0] > 0):
            return INFINITY
        return eigen.values[d - 1] / eigen.values[0]

    cdef void estimate_linearly(self, const double* counts, double* packed) noexcept nogil:
        """Write the linear estimate in the whitened coordinates, packed as in lane_algebra.pxd."""
        cdef vec total[PACKED]
        cdef int i, j, d = self.at.dim
        if self.dual != NULL:
            self.cost.rates(counts, self.unordered)
            for j in range(PACKED // LANES):
                total[j] = splat(0)
            for i in range(self.tables.size):
                for j in range(PACKED // LANES):
                    total[j] += self.unordered[i] * self.dual[i * (PACKED // LANES) + j]
            for j in range(PACKED // LANES):
                (<vec*> packed)[j] = total[j]
            return
        self.inversion.approximate(counts, self.estimate, INVERSION_STEPS, self.team)
        for i in range(d):
            for j in range(i, d):
                packed[j * d + i] = self.estimate[i * d + j].imag
                packed[i * d + j] = self.estimate[i * d + j].real

    cdef bint load_record(self, const double* counts, int slot) noexcept nogil:
        """Fill both records from a row of counts, or return False if the lanes cannot take it."""
        cdef const Layout* at = &self.at
        cdef const int* places = self.tables.places
        cdef double* record = self.records + slot * at.record_end
        cdef float* single = self.single_records + slot * at.record_end
        cdef Py_ssize_t k, size = self.tables.size
        cdef int d = at.dim
        if self.cost.check(counts) != CONVERGED or self.cost.empty_rows:
            return False
        cdef double tol = self.tol or self.cost.default_tolerance()
        record[at.max_gap] = eigenvalue_allowance(tol, self.cost.total) + ROUNDING - self.rounding
        if not record[at.max_gap] > self.least_gap:
            return False
        self.totals[slot] = self.cost.total
        if at.born.outcomes > size:
            memset(record + at.frequencies, 0, (at.record_end - at.frequencies) * sizeof(double))
        self.cost.newton_form(counts, self.unordered, self.unordered + size)
        for k in range(size):
            record[at.frequencies + places[k]] = self.unordered[k]
        for k in range(0 if at.unit_trace else size):
            record[at.offsets + places[k]] = self.unordered[size + k] / self.tables.scales[k]
        self.estimate_linearly(counts, record)
        convert(d * d, 1, record, <fvec*> single)
        convert(at.record_end - at.max_gap, 1, record + at.max_gap, <fvec*> (single + at.max_gap))
        single[at.max_gap] = <float> target_gap(<fvec*> single, record[at.max_gap])
        return True

    cdef void fit(
        self, const double* counts, Py_ssize_t count, const double* centre, double complex* rho,
        double* gap, signed char* status,
    ) noexcept nogil:
        cdef Py_ssize_t row
        cdef int slots = 0
        self.rho, self.gap, self.status = rho, gap, status
        for row in range(count):
            if status[row] == PENDING and self.load_record(counts + row * self.tables.size, slots):
                self.rows[slots] = row
                slots += 1
            if slots == self.block or row == count - 1:
                fit_block(self, slots)
                slots = 0


cdef inline void write_results(
    int d, LbfgsLanes lanes, const Group* group, vec proved, vec gap_per_count
) noexcept nogil:
    """Write the state, the gap and the status of each lane in which `proved` is positive."""
    cdef const vec* s = lanes.work + lanes.at.s
    cdef double* rho
    cdef double re, im, scale
    cdef vec trace = splat(0)
    cdef Py_ssize_t row
    cdef int lane, slot, i, j, n = even(d)
    for i in range(d):
        trace += s[2 * i * (n + 1)]
    proved, trace = where_greater(trace, splat(TINY), proved, splat(0)), reciprocal(trace)
    for lane in range(group.count):
        if not get(&proved, lane) > 0:
            continue
        slot = group.slots[lane]
        row, scale = lanes.rows[slot], get(&trace, lane)
        rho = <double*> (lanes.rho + row * d * d)
        for i in range(d):
            rho[2 * i * (d + 1)] = scale * get(s + 2 * i * (n + 1), lane)
            rho[2 * i * (d + 1) + 1] = 0
            for j in range(i + 1, d):
                re = scale * get(s + 2 * (i * n + j), lane)
                im = scale * get(s + 2 * (i * n + j) + 1, lane)
                rho[2 * (i * d + j)], rho[2 * (i * d + j) + 1] = re, im
                rho[2 * (j * d + i)], rho[2 * (j * d + i) + 1] = re, -im
        lanes.gap[row] = lanes.totals[slot] * (get(&gap_per_count, lane) + lanes.rounding)
        lanes.status[row] = CONVERGED


cdef inline int prove_in_dimension(int d, LbfgsLanes lanes, int count) noexcept nogil:
    """Do what prove() does. Bisection lowers the shift from the greatest that is allowed."""
    cdef const Layout* at = &lanes.at
    cdef vec* work = lanes.work
    cdef vec slack, shift, step, proved, passed
    cdef Group group
    cdef int i, first = 0, kept = 0
    while first < count:
        group = group_at(work, lanes.active + first, count - first)
        gather(<vec*> lanes.records, at.record_end, &group, 0, at.record_end, work)
        slack = slackness(d, at, evaluate(d, at, work, work), work)
        shift, step, proved = work[at.max_gap] - slack, splat(0), splat(0)
        for i in range(1 + BISECTIONS):
            passed = shift_suffices(d, at, shift - step, work)
            if i == 0:
                proved, step = passed, shift
            else:
                shift -= passed * step
            step *= 0.5
        write_results(d, lanes, &group, proved, shift + slack)
        first, kept = first + group.count, keep_unconverged(&group, &proved, lanes.active, kept)
    return kept


cdef int prove(LbfgsLanes lanes, int count) noexcept nogil:
    """Test the gap of `count` active records, and write those that pass. Return how many fail."""
    if lanes.at.dim == 4:
        return prove_in_dimension(4, lanes, count)
    return prove_in_dimension(lanes.at.dim, lanes, count)


cdef void fit_block(LbfgsLanes lanes, int count) noexcept nogil:
    """Fit the first `count` records."""
    cdef const Layout* at = &lanes.at
    cdef const double* first_basis = lanes.first_basis
    cdef int slots[BLOCK]
    cdef int _, i, left = count, first_steps = FIRST_STEPS if at.dim > 4 else ROUND_STEPS
    for i in range(count):
        slots[i] = lanes.active[i] = i
    for i in range(SINGLE_ROUNDS):
        left = take_round(
            at, first_basis, <fvec*> lanes.single_records, slots, left,
            ROUND_STEPS if i else first_steps, lanes.single_work,
        )
        first_basis = NULL
    for i in range(count):
        restore(
            at.max_gap, 1, <fvec*> (lanes.single_records + i * at.record_end),
            lanes.records + i * at.record_end,
        )
    left = prove(lanes, count)
    for _ in range(DOUBLE_ROUNDS):
        memcpy(slots, lanes.active, left * sizeof(int))
        take_round(at, NULL, <vec*> lanes.records, slots, left, ROUND_STEPS, lanes.work)
        left = prove(lanes, left)
