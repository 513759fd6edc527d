"""The fidelity between two states of qubits, maximised over the phase of each qubit.

The problem is not convex. The search does sweeps of coordinate ascent from many random phases, and
then takes the best few to convergence by L-BFGS. The sweeps have one start in each vector lane.
"""

cimport cython
from libc.math cimport INFINITY, atan2, cos, fabs, sin, sqrt
from libc.string cimport memcpy

from qtomo._core.algebra cimport SMALL, Eigensolver, trace
from qtomo._core.channels cimport PhaseTerms, overlap, times
from qtomo._core.runtime cimport INTERRUPTED, Watch, Workspace
from qtomo._core.solving.lbfgs cimport (
    History,
    accept_pair,
    allocate_history,
    clear_padding,
    first_loop,
    second_loop,
    slot_after,
)
from qtomo._core.vectors.simd cimport LANES, splat, vec, vsqrt, vsum, where_greater

import numpy as np

# The effort of the search. These rules of thumb trade time against missing the highest maximum.
cdef enum:
    STARTS_PER_QUBIT = 8  # a multiple of the lanes of every vector
    SWEEPS = 12  # of coordinate ascent from every start, at most
    REFINED_STARTS = 3
    STEPS_PER_QUBIT = 200  # of L-BFGS, at most
    PAIRS_PER_QUBIT = 4    # in its history, which then knows about as much as full BFGS
    MAX_LINE_TRIALS = 50

# Even on a ridge that is all but flat, a gradient this small leaves no more gain than itself.
cdef const double GRADIENT_TOLERANCE = 1e-10
cdef const double FIDELITY_ROUNDING = 1e-14  # a rule of thumb for the error of one evaluation
# The usual constants of Wolfe's conditions. A step must gain the first fraction of what its slope
# predicts, and the slope must fall to the second fraction.
cdef const double WOLFE_GAIN = 1e-4
cdef const double WOLFE_SLOPE = 0.9
cdef const double ZERO_EIGENVALUE = 1e-15  # for each dimension: a smaller one is only rounding
# Sweeps end early once the squares of the steps in all lanes, in radians, add up to less than this.
cdef const double SETTLED_STEPS = 1e-12


@cython.final
cdef class PhaseSearch(Workspace):
    """The search for factors of given ranks, with the memory that it needs."""

    cdef int qubits
    cdef PhaseTerms fidelity
    cdef vec* starts       # the phases of each group of starts, as `fidelity` takes them
    cdef vec* ends         # where the sweeps took them
    cdef double* end_values

    # L-BFGS
    cdef History history   # of minus the fidelity
    cdef double* angles
    cdef double* gradient
    cdef double* direction
    cdef double* trial
    cdef double* trial_gradient

    def __init__(self, PhaseTerms fidelity not None, const double[:, ::1] starts):
        cdef int k, q, n = fidelity.qubits, count = STARTS_PER_QUBIT * n
        cdef double* phase
        self.qubits, self.fidelity, self.end_values = n, fidelity, self.reals(count)
        self.starts, self.ends = <vec*> self.complexes(count * n), <vec*> self.complexes(count * n)
        for k in range(count):
            for q in range(n):
                phase = <double*> (self.starts + 2 * (k // LANES * n + q)) + k % LANES
                phase[0], phase[LANES] = cos(starts[k, q]), sin(starts[k, q])
        allocate_history(&self.history, self, PAIRS_PER_QUBIT * n, n)
        self.gradient = self.reals(self.history.stride)
        self.direction = self.reals(self.history.stride)
        self.angles, self.trial, self.trial_gradient = self.reals(n), self.reals(n), self.reals(n)

    cdef inline void sum_where(self, int mask, int bits, vec* total) noexcept nogil:
        """Set the complex sum of the terms of the basis states k for which k & mask is `bits`."""
        cdef vec re = splat(0), im = splat(0)
        cdef int k
        for k in range(self.fidelity.d):
            if k & mask == bits:
                re, im = re + self.fidelity.terms[2 * k], im + self.fidelity.terms[2 * k + 1]
        total[0], total[1] = re, im

    cdef double sweep(self) noexcept nogil:
        """Give each qubit in turn its best phase, and return the sum of the squared steps.

        With the polar factor and the other phases fixed, the best phase aligns the sums of the
        terms where the qubit is 0 and where it is 1.
        """
        cdef int k, q
        cdef vec off[2]
        cdef vec on[2]
        cdef vec* x
        cdef vec re, im, size, steps = splat(0), least = splat(1e-150)
        for q in range(self.qubits):
            self.sum_where(1 << q, 0, off)
            self.sum_where(1 << q, 1 << q, on)
            re, im = off[0] * on[0] + off[1] * on[1], off[1] * on[0] - off[0] * on[1]
            size = vsqrt(re * re + im * im)
            re = where_greater(size, least, re / size, splat(1))
            im = where_greater(size, least, im / size, splat(0))
            steps += (re - 1) * (re - 1) + im * im
            x = self.fidelity.phases + 2 * q
            x[0], x[1] = re * x[0] - im * x[1], re * x[1] + im * x[0]
            for k in range(self.fidelity.d):
                if (k >> q) & 1:
                    x = self.fidelity.terms + 2 * k
                    x[0], x[1] = re * x[0] - im * x[1], re * x[1] + im * x[0]
        return vsum(steps)

    cdef double differentiate(self, const double* angles, double* gradient) noexcept nogil:
        """Return the fidelity at these angles, and set its gradient."""
        cdef vec total[2]
        cdef int q
        for q in range(self.qubits):
            self.fidelity.phases[2 * q] = splat(cos(angles[q]))
            self.fidelity.phases[2 * q + 1] = splat(sin(angles[q]))
        self.fidelity.evaluate(1, True)
        for q in range(self.qubits):
            self.sum_where(1 << q, 1 << q, total)
            gradient[q] = -(<double*> total)[LANES]
        self.sum_where(0, 0, total)
        return (<double*> total)[0]

    cdef double line_search(self, const double* angles, double* value) noexcept nogil:
        """Return a length along `direction` that meets Wolfe's conditions, or 0 if none is found.

        The length is doubled until it is too long, and then bisected. `trial` and `trial_gradient`
        are left at its end, and `value`, the fidelity at `angles`, becomes the fidelity there.
        Where the fidelity is so flat that rounding hides the gain, the slope alone decides.
        """
        cdef int _, q, n = self.qubits
        cdef double found, length = 1, too_short = 0, too_long = INFINITY
        cdef double slope = overlap(n, self.gradient, self.direction)
        for _ in range(MAX_LINE_TRIALS):
            for q in range(n):
                self.trial[q] = angles[q] + length * self.direction[q]
            found = self.differentiate(self.trial, self.trial_gradient)
            if not found >= value[0] + WOLFE_GAIN * length * slope - FIDELITY_ROUNDING:
                too_long = length
            elif overlap(n, self.trial_gradient, self.direction) > WOLFE_SLOPE * slope:
                too_short = length
            else:
                value[0] = found
                return length
            if not (too_long - too_short) * slope > FIDELITY_ROUNDING:
                break
            length = (too_short + too_long) / 2 if too_long < INFINITY else 2 * length
        return 0

    cdef double refine(self, double* angles) noexcept nogil:
        """Climb from these angles to a maximum by L-BFGS, and return the fidelity there."""
        cdef int _, i, oldest, n = self.qubits
        cdef History* history = &self.history
        cdef vec* gradient = <vec*> self.gradient
        cdef vec* direction = <vec*> self.direction
        cdef double* step
        cdef double* change  # in the gradient of minus the fidelity
        cdef double length, steepest, value = self.differentiate(angles, self.gradient)
        cdef Py_ssize_t blocks = clear_padding(n, gradient)
        history.stored = 0
        for _ in range(STEPS_PER_QUBIT * n):
            steepest = 0
            for i in range(n):
                steepest = max(steepest, fabs(self.gradient[i]))
            memcpy(direction, gradient, history.stride * sizeof(double))
            oldest = first_loop(history, n, blocks, gradient, direction)
            second_loop(history, n, blocks, oldest, 1, gradient, direction)
            length = self.line_search(angles, &value) if steepest > GRADIENT_TOLERANCE else 0
            if length == 0:
                break
            step = history.steps + slot_after(history, history.newest) * history.stride
            change = history.changes + (step - history.steps)
            for i in range(n):
                step[i] = length * self.direction[i]
                change[i] = self.gradient[i] - self.trial_gradient[i]
            clear_padding(n, <vec*> step)
            clear_padding(n, <vec*> change)
            accept_pair(history, overlap(n, step, change))  # Wolfe's conditions make it positive
            memcpy(angles, self.trial, n * sizeof(double))
            memcpy(self.gradient, self.trial_gradient, n * sizeof(double))
        return value

    cdef double search(self, const double complex* a, const double complex* b) noexcept nogil:
        """Return the highest fidelity that is found, for the factors whose adjoints are given."""
        cdef int _, k, q, best, n = self.qubits, count = STARTS_PER_QUBIT * n
        cdef size_t size = 2 * n * sizeof(vec)
        cdef const double* phase
        cdef vec total[2]
        cdef double highest = 0
        for k in range(count // LANES):
            self.fidelity.set_factors(a, b)
            memcpy(self.fidelity.phases, self.starts + 2 * k * n, size)
            self.fidelity.evaluate(LANES, False)
            for _ in range(SWEEPS):
                if self.sweep() < SETTLED_STEPS:
                    break
                self.fidelity.evaluate(LANES, False)
            self.sum_where(0, 0, total)
            (<vec*> self.end_values)[k] = total[0]
            memcpy(self.ends + 2 * k * n, self.fidelity.phases, size)
        for _ in range(REFINED_STARTS):
            best = 0
            for k in range(count):
                if self.end_values[k] > self.end_values[best]:
                    best = k
            self.end_values[best] = -INFINITY
            for q in range(n):
                phase = <double*> (self.ends + 2 * (best // LANES * n + q)) + best % LANES
                self.angles[q] = atan2(phase[LANES], phase[0])
            self.fidelity.set_factors(a, b)
            highest = max(highest, self.refine(self.angles))
        return highest


cdef tuple factors_of(const double complex[:, :, ::1] stack, Watch watch):
    """Return matrices T with T^H T = rho / Tr rho, and how many of their rows are not zero."""
    cdef Py_ssize_t i, j, k, count = stack.shape[0]
    cdef int d = <int> stack.shape[1]
    factors, ranks = np.zeros((count, d, d), complex), np.zeros(count, np.intc)
    cdef double complex[:, :, ::1] t = factors
    cdef int[::1] rank = ranks
    cdef Eigensolver eigen = Eigensolver(d)
    cdef double complex* rho = eigen.complexes(d * d)
    cdef double scale
    watch.enter(d > SMALL)
    for i in range(count):
        if watch.poll(i, True) == INTERRUPTED:
            break
        scale = 0.5 / trace(d, &stack[i, 0, 0])
        for j in range(d):
            for k in range(d):
                rho[j * d + k] = times(scale, stack[i, j, k] + stack[i, k, j].conjugate())
        if not eigen.decompose(rho, True):
            continue
        for j in range(d - 1, -1, -1):
            if eigen.values[j] > ZERO_EIGENVALUE * d:
                for k in range(d):
                    t[i, rank[i], k] = times(sqrt(eigen.values[j]), eigen.vectors[j * d + k])
                rank[i] += 1
    watch.leave()
    watch.raise_error()
    return factors, ranks


def highest_phase_fidelities(stack, target):
    """Return the highest fidelity to the target that is found for each state (count, 2^n, 2^n).

    Negative eigenvalues are left out. The result is NaN for a matrix that is not finite.
    """
    stack, target = [np.require(x, complex, ["C", "A"]) for x in (stack, target)]
    if not (stack.ndim == 3 and stack.shape[1:] == target.shape == (len(target),) * 2):
        raise ValueError("the states must be square matrices of one size")
    if len(target) < 2 or len(target).bit_count() != 1:
        raise ValueError("the states must have 2^n rows each")
    cdef int rank, n = len(target).bit_length() - 1
    cdef Watch watch = Watch()
    watch.interruptible = True
    factors, ranks = factors_of(stack, watch)
    goal, goal_ranks = factors_of(target[None], watch)
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (STARTS_PER_QUBIT * n, n))
    starts[0] = 0
    values = np.full(len(stack), np.nan)
    cdef int goal_rank = goal_ranks[0]
    cdef double[::1] found = values
    cdef const double complex[:, :, ::1] a, b
    cdef const Py_ssize_t[::1] members
    cdef Py_ssize_t i
    cdef PhaseSearch search
    cdef bint swapped
    for rank in set(ranks[(ranks > 0) & (goal_rank > 0)].tolist()):
        swapped = rank < goal_rank  # exchanging and conjugating the factors keeps the trace norm
        a, b = (goal.conj(), factors.conj()) if swapped else (factors, goal)
        members = np.flatnonzero(ranks == rank)
        search = PhaseSearch(
            PhaseTerms(n, max(rank, goal_rank), min(rank, goal_rank), watch), starts
        )
        with nogil:
            for i in range(members.shape[0]):
                if search.fidelity.is_interrupted():
                    break
                found[members[i]] = search.search(
                    &a[0 if swapped else members[i], 0, 0], &b[members[i] if swapped else 0, 0, 0]
                )
        watch.raise_error()
    return values
