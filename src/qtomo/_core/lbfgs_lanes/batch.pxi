"""Batches by L-BFGS: the order of the work, and the proof of each result.

The rows of counts are fitted a block at a time. In one round, the records of the unconverged rows
are transposed into vector lanes, take some steps, and are transposed back. The first rounds are in
single precision. Then each row's gap is tested in double precision, in which it takes further
rounds if necessary. A row that is unusual or converges slowly stays PENDING, for the general solver.
"""

import numpy as np

from libc.string cimport memcpy, memset

from qtomo._core.lanes cimport Lanes
from qtomo._core.lanes.groups cimport Group, gather, group_at, keep_unconverged, scatter
from qtomo._core.lbfgs_lanes cimport (
    Layout,
    SiteTables,
    evaluate,
    even,
    layout_for,
    shift_suffices,
    slackness,
    take_round,
)
from qtomo._core.newton.method cimport target_gap
from qtomo._core.runtime cimport CONVERGED, PENDING, Team
from qtomo._core.solving cimport (
    FREE,
    OPTIMUM,
    ROUNDING,
    Cost,
    Inversion,
    Solver,
    eigenvalue_allowance,
)
from qtomo._core.vectors.simd cimport (
    V,
    convert,
    fsplat,
    fvec,
    get,
    like,
    reciprocal,
    restore,
    splat,
    vec,
    where_greater,
)

# These are rules of thumb, which affect only the speed.
cdef enum:
    BLOCK = 256          # rows: more fill the lanes better in late rounds, but take more cache
    INVERSION_STEPS = 4  # of conjugate gradients, for the start of a measurement without a dual
    # The first round is short, since the linear estimate's eigenvectors are soon out of date.
    FIRST_STEPS = 7
    ROUND_STEPS = 21
    SINGLE_ROUNDS = 3
    DOUBLE_ROUNDS = 5
    BISECTIONS = 4  # each halves the amount by which the reported gap may exceed the least bound

MOST_STEPS = FIRST_STEPS + ROUND_STEPS * (SINGLE_ROUNDS - 1 + DOUBLE_ROUNDS)

# The gap is tested without whitening, so its rounding error grows with the condition number of G.
cdef const double MAX_CONDITION = 100


def is_ordinary(Solver solver not None):
    """Return whether a solver maximises a likelihood that LbfgsLanes knows, from its own start."""
    cdef Cost cost = solver.cost
    cdef Py_ssize_t k
    for k in range(0 if cost.exposure == NULL else solver.size):
        if cost.exposure[k] == 0:
            return False
    return (
        cost.has_newton_form and solver.method == OPTIMUM and solver.start == NULL
        and solver.inversion is not None and solver.objective.linear_term == NULL
        and solver.optimiser.form == FREE and solver.optimiser.rank == 0
        and solver.objective.beta == 0 and input_levels(solver) <= 2
    )


cdef int input_levels(Solver solver) except -1:
    """Return the number of levels on which the constraint fixes the partial trace: 1 for a state.

    Its multiplier M x I changes the diagonal of a gradient equally within each of those levels.
    """
    cdef int d = solver.dim, outputs = 1
    cdef double complex[:, ::1] mixed = np.eye(d, dtype=complex) / d
    cdef double complex[:, ::1] z = np.zeros((d, d), complex)
    z[0, 0] = 1
    solver.objective.constraint.reduce(&mixed[0, 0], &z[0, 0], 0, solver.objective.team)
    z[0, 0] = z[0, 0] - 1
    while outputs < d and abs(z[outputs, outputs].real - z[0, 0].real) < 1e-9:
        outputs += 1
    return d // outputs


cdef class LbfgsLanes(Lanes):
    """The lanes of a solver that is_ordinary(). `born` is its Born map without the whitening."""

    cdef readonly bint well_conditioned  # if not, the lanes must not be used
    cdef Cost cost
    cdef Inversion inversion
    cdef Team team
    cdef SiteTables tables
    cdef Layout at
    cdef double tol, rounding
    cdef const double* first_basis  # the adjoint of the whitening, or the identity
    cdef double* unordered          # one row's frequencies and offsets, in the order of its counts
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

    def __init__(self, Solver solver not None, SiteTables tables not None, born):
        cdef int k, d = solver.dim, n = even(d)
        cdef double complex[:, ::1] basis = np.eye(n, dtype=complex)
        cdef const double* g
        if not is_ordinary(solver) or (d, solver.size) != (tables.dim, tables.size):
            raise ValueError("lanes take an ordinary likelihood with the sizes of their tables")
        self.cost, self.inversion, self.team = solver.cost, solver.inversion, solver.objective.team
        self.tables, self.tol = tables, solver.tol
        self.at = layout_for(d, input_levels(solver), self.cost.plain, &tables.born)
        self.unordered, self.estimate = self.reals(2 * solver.size), self.complexes(d * d)
        self.records = self.reals(BLOCK * self.at.record_end)
        self.single_records = <float*> self.take(BLOCK * self.at.record_end * sizeof(float))
        self.work = <vec*> self.take(self.at.end * sizeof(vec))
        self.single_work = <fvec*> self.take(self.at.end * sizeof(fvec))
        for k in range(0 if solver.whitening == NULL else d):
            memcpy(&basis[k, 0], solver.whitening_adjoint + k * d, 2 * d * sizeof(double))
        basis[d:] = 0
        self.first_basis = <double*> self.aligned(basis)
        operator_sum, condition = np.zeros((n, n), complex), 1
        operator_sum[:d, :d] = np.eye(d)
        if self.cost.exposure != NULL:
            exposure = np.array(<const double[:solver.size]> self.cost.exposure)
            operator_sum[:d, :d] = born.apply_adjoint(exposure)
            values = np.linalg.eigvalsh(operator_sum[:d, :d])
            condition = values[d - 1] / max(values[0], 1e-300)
        self.well_conditioned, self.rounding = condition <= MAX_CONDITION, ROUNDING * condition
        g = <double*> self.require(operator_sum, complex, n * n)
        for k in range(2 * n * n):
            self.work[self.at.operator_sum + k] = splat(g[k])
            self.single_work[self.at.operator_sum + k] = fsplat(<float> g[k])

    cdef bint load_record(self, const double* counts, int slot) noexcept nogil:
        """Fill both records from a row of counts, or return False if the lanes cannot take it."""
        cdef const Layout* at = &self.at
        cdef const int* places = self.tables.places
        cdef double* record = self.records + slot * at.record_end
        cdef float* single = self.single_records + slot * at.record_end
        cdef Py_ssize_t k, size = self.tables.size
        cdef int d = at.dim, n = even(d)
        if self.cost.check(counts) != CONVERGED or self.cost.empty_rows:
            return False
        cdef double tol = self.tol or self.cost.default_tolerance()
        record[at.max_gap] = eigenvalue_allowance(tol, self.cost.total) + ROUNDING - self.rounding
        if not record[at.max_gap] > 0:
            return False
        self.totals[slot] = self.cost.total
        self.cost.newton_form(counts, self.unordered, self.unordered + size)
        for k in range(size):
            record[at.frequencies + places[k]] = self.unordered[k]
        for k in range(0 if at.unit_trace else size):
            record[at.offsets + places[k]] = self.unordered[size + k] / self.tables.scales[k]
        self.inversion.approximate(counts, self.estimate, INVERSION_STEPS, self.team)
        if n > d:
            memset(record + at.basis, 0, 2 * n * n * sizeof(double))
        for k in range(d):
            memcpy(record + at.basis + 2 * k * n, self.estimate + k * d, 2 * d * sizeof(double))
        convert(at.record_end - at.basis, 1, record + at.basis, <fvec*> (single + at.basis))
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
            if slots == BLOCK or row == count - 1:
                fit_block(self, slots)
                slots = 0


cdef int run_round(LbfgsLanes lanes, V* records, V* work, int count, bint fresh) noexcept nogil:
    """Take one round for `count` active records. `fresh` ones have no start yet.

    Return the number that stay active. In double precision all do, for prove() to test them.
    """
    cdef const Layout* at = &lanes.at
    cdef const double* first_basis = NULL
    cdef Group group
    cdef int first = 0, kept = 0, steps = FIRST_STEPS if fresh else ROUND_STEPS
    if fresh:
        first_basis = lanes.first_basis
    while first < count:
        group = group_at(records, lanes.active + first, count - first)
        gather(records, at.record_end, &group, at.basis if fresh else 0, at.record_end, work)
        if V is vec:
            work[at.max_gap] *= target_gap(work, 1)
            take_round(at.dim, at, NULL, steps, work)
        elif at.dim == 4:  # a constant unrolls the loops, which are too short to pay for themselves
            take_round(4, at, first_basis, steps, work)
        else:
            take_round(at.dim, at, first_basis, steps, work)
        scatter(work, at.record_end, &group, 0, at.max_gap, records)
        first += group.count
        if V is fvec:
            kept = keep_unconverged(&group, work + at.converged, lanes.active, kept)
    return kept if V is fvec else count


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
    trace = reciprocal(trace)
    for lane in range(group.count):
        if not get(&proved, lane) > 0:
            continue
        slot = group.slots[lane]
        row, scale = lanes.rows[slot], get(&trace, lane)
        rho = <double*> (lanes.rho + row * d * d)
        for i in range(d):
            rho[2 * i * (d + 1)], rho[2 * i * (d + 1) + 1] = scale * get(s + 2 * i * (n + 1), lane), 0
            for j in range(i + 1, d):
                re = scale * get(s + 2 * (i * n + j), lane)
                im = scale * get(s + 2 * (i * n + j) + 1, lane)
                rho[2 * (i * d + j)], rho[2 * (i * d + j) + 1] = re, im
                rho[2 * (j * d + i)], rho[2 * (j * d + i) + 1] = re, -im
        lanes.gap[row] = lanes.totals[slot] * (get(&gap_per_count, lane) + lanes.rounding)
        lanes.status[row] = CONVERGED


cdef inline int prove_in_dimension(int d, LbfgsLanes lanes, int count) noexcept nogil:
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
    cdef int i, size = lanes.at.record_end, left = count
    for i in range(count):
        lanes.active[i] = i
    for i in range(SINGLE_ROUNDS):
        left = run_round(lanes, <fvec*> lanes.single_records, lanes.single_work, left, i == 0)
    for i in range(count):
        lanes.active[i] = i
        restore(
            lanes.at.converged, 1, <fvec*> (lanes.single_records + i * size), lanes.records + i * size
        )
    left = prove(lanes, count)
    for i in range(DOUBLE_ROUNDS):
        left = prove(lanes, run_round(lanes, <vec*> lanes.records, lanes.work, left, False))
