"""The lowest value of <psi|E(psi)|psi> / Tr E(psi) over kets psi, for a map E.

The problem is not convex. The search takes gradient steps from many random kets, and then refines
the best few by Newton's method. Kets are evaluated many at a time, so that applying the map is one
matrix product. One qubit needs no search, unless the map all but loses some input.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, dgemm, multiply
from qtomo._core.channels cimport QubitWorstCase, image_coordinate, overlap, times
from qtomo._core.runtime cimport INTERRUPTED, Watch, Workspace
from qtomo._core.vectors.coordinates cimport from_real, to_real

import numpy as np

# All of these are rules of thumb that trade time against missing the lowest minimum.
cdef enum:
    KET_STARTS = 48
    KET_STARTS_PER_DIMENSION = 4  # in addition
    GRADIENT_STEPS = 40
    REFINED_KETS = 4
    MAX_NEWTON_STEPS = 200
    STEP_LENGTHS = 7  # are tried at once: 0, the whole of Newton's step, and ever shorter ones

cdef const double STEP_LENGTH_RATIO = 0.25
cdef const double GRADIENT_STEP_SIZE = 0.1
cdef const double MIN_SPREAD = 1e-9  # the least range of fidelities that steps are relative to
cdef const double DAMPING = 1e-5  # is added to curvatures, since a ket's length and phase have none
cdef const double DIFFERENCE_STEP = 1e-6  # for the Hessian, by finite differences of the gradient
cdef const double MIN_IMPROVEMENT = 1e-15  # a smaller one is taken for rounding
cdef const double MIN_SURVIVAL = 1e-300  # avoids dividing by zero for a ket that is lost entirely


cdef inline double normalise(int d, const double complex* ket, double complex* unit) noexcept nogil:
    """Set unit = ket / |ket|, and return 1 / |ket|. The two may be the same array."""
    cdef double scale = 1 / sqrt(overlap(2 * d, ket, ket))
    cdef int i
    for i in range(d):
        unit[i] = times(scale, ket[i])
    return scale


cdef inline int index_of_least(int count, const double* values) noexcept nogil:
    """Return the index of the first least value. A NaN is not chosen over a finite value."""
    cdef int i, index = 0
    cdef double least = INFINITY
    for i in range(count):
        if values[i] < least:
            index, least = i, values[i]
    return index


@cython.final
cdef class WorstCaseSearch(Workspace):
    """The search for maps on dimension d, with the memory that it needs."""

    cdef int d, start_count
    cdef Watch watch
    cdef Eigensolver eigen
    cdef double complex* starts
    cdef double* symmetrised           # E plus its adjoint, on the coordinates of matrices
    cdef double complex* transmission  # a ket, as a row, times this is (sum K^H K) ket
    cdef double spread                 # the range of the fidelities, up to 1 at least
    cdef double complex* refined       # the best few kets
    cdef double refined_values[REFINED_KETS]
    cdef double complex* hessian       # real, and complex only for the eigensolver
    cdef double* steps                 # Newton's step for each refined ket

    # evaluate() takes `kets`, and gives their `values` and `gradients`. The rest is its scratch.
    cdef double complex* kets
    cdef double* values
    cdef double complex* gradients
    cdef double complex* units
    cdef double complex* transmitted
    cdef double complex* matrix
    cdef double* inverse_lengths
    cdef double* projectors
    cdef double* outputs

    def __init__(self, int d, Watch watch not None):
        self.d, self.start_count = d, KET_STARTS + KET_STARTS_PER_DIMENSION * d
        cdef int most = max(self.start_count, REFINED_KETS * max(2 * d + 1, <int> STEP_LENGTHS))
        self.watch, self.eigen = watch, Eigensolver(2 * d)
        starts = np.random.default_rng(0).normal(size=(self.start_count, 2 * d))
        self.starts = <double complex*> self.aligned(starts)
        self.symmetrised, self.transmission = self.reals(d * d * d * d), self.complexes(d * d)
        self.refined, self.matrix = self.complexes(REFINED_KETS * d), self.complexes(d * d)
        self.hessian, self.steps = self.complexes(4 * d * d), self.reals(REFINED_KETS * 2 * d)
        self.kets, self.gradients = self.complexes(most * d), self.complexes(most * d)
        self.units, self.transmitted = self.complexes(most * d), self.complexes(most * d)
        self.values, self.inverse_lengths = self.reals(most), self.reals(most)
        self.projectors, self.outputs = self.reals(most * d * d), self.reals(most * d * d)

    cdef void set_map(self, const double complex* choi) noexcept nogil:
        """Take E from its Choi matrix, whose entry (a i, b j) is entry (i, j) of E(|a><b|)."""
        cdef int a, b, i, j, d = self.d, size = d * d
        cdef double complex of_ab, of_ba
        for a in range(d):
            for b in range(d):
                self.transmission[a * d + b] = 0
                for i in range(d):
                    self.transmission[a * d + b] += choi[(a * d + i) * size + b * d + i]
                    for j in range(d):
                        of_ab = choi[(a * d + i) * size + b * d + j]
                        of_ab += choi[(j * d + b) * size + i * d + a]
                        of_ba = choi[(b * d + i) * size + a * d + j]
                        of_ba += choi[(j * d + a) * size + i * d + b]
                        self.symmetrised[(a * d + b) * size + i * d + j] = image_coordinate(
                            of_ab, of_ba
                        )

    cdef inline void evaluate_in(self, int d, int count) noexcept nogil:
        cdef int i, j, k, size = d * d
        cdef double value, survival, one = 1, zero = 0
        cdef double complex* matrix = self.matrix
        cdef double complex* unit
        cdef double complex* image
        cdef const double complex* transmitted
        cdef double complex total
        for k in range(count):
            unit = self.units + k * d
            self.inverse_lengths[k] = normalise(d, self.kets + k * d, unit)
            for i in range(d):
                for j in range(d):
                    matrix[i * d + j] = unit[i] * unit[j].conjugate()
            to_real(d, matrix, self.projectors + k * size)
        dgemm(
            "N", "N", &size, &count, &size, &one, self.symmetrised, &size, self.projectors, &size,
            &zero, self.outputs, &size,
        )
        multiply(count, d, d, self.units, self.transmission, self.transmitted)
        for k in range(count):
            unit, transmitted = self.units + k * d, self.transmitted + k * d
            image = self.gradients + k * d
            from_real(d, self.outputs + k * size, matrix)
            for i in range(d):
                total = 0
                for j in range(d):
                    total += matrix[i * d + j] * unit[j]
                image[i] = total
            survival = max(overlap(2 * d, unit, transmitted), MIN_SURVIVAL)
            self.values[k] = value = overlap(2 * d, unit, image) / (2 * survival)
            for i in range(d):
                total = times(1 / survival, image[i] - times(value, transmitted[i]))
                image[i] = times(2 * self.inverse_lengths[k], total - times(value, unit[i]))

    cdef void evaluate(self, int count) noexcept nogil:
        """Set the `values` and `gradients` of the first `count` kets, which may have any length."""
        if self.d == 2:  # with a constant dimension, the compiler unrolls the loops
            self.evaluate_in(2, count)
        else:
            self.evaluate_in(self.d, count)

    cdef void gradient_step(self) noexcept nogil:
        """Move every start downhill. `values` are those from before the step."""
        cdef int k, d = self.d, count = self.start_count
        cdef double least = INFINITY, most = 1, length
        for k in range(count):
            normalise(d, self.kets + k * d, self.kets + k * d)
        self.evaluate(count)
        # Near the target the fidelity varies little, so steps are relative to its range.
        for k in range(count):
            least, most = min(least, self.values[k]), max(most, self.values[k])
        self.spread = max(most - least, MIN_SPREAD)
        length = GRADIENT_STEP_SIZE / self.spread
        for k in range(count * d):
            self.kets[k] -= times(length, self.gradients[k])

    cdef void solve_newton(self, const double* nearby, double* step) noexcept nogil:
        """Set the step to subtract from a ket, given the gradients at and near it.

        `nearby` holds the gradient after a shift of each real coordinate, and last the ket's own. A
        negative curvature is replaced by its size, so that the step always descends. No component
        of the step along an axis of the Hessian exceeds 1/2.
        """
        cdef int i, j, n = 2 * self.d
        cdef const double* gradient = nearby + n * n
        cdef const double complex* axis
        cdef double complex component
        cdef double slope, curvature
        for i in range(n):
            for j in range(n):
                self.hessian[i * n + j] = (
                    (nearby[i * n + j] - gradient[j]) + (nearby[j * n + i] - gradient[i])
                ) / (2 * DIFFERENCE_STEP)
        memset(step, 0, n * sizeof(double))
        if not self.eigen.decompose(self.hessian, True):
            return
        for i in range(n):
            axis, component = self.eigen.vectors + i * n, 0
            for j in range(n):
                component += times(gradient[j], axis[j])
            slope = sqrt(overlap(2, &component, &component))
            curvature = max(fabs(self.eigen.values[i]), 2 * slope)
            component = times(1 / (curvature + DAMPING * self.spread), component)
            for j in range(n):
                step[j] += overlap(2, axis + j, &component)

    cdef bint newton_step(self) noexcept nogil:
        """Move each refined ket by a Newton step of the best length. Return whether any gained."""
        cdef int i, j, k, best, d = self.d, n = 2 * d
        cdef double* points = <double*> self.kets  # a ket is n real numbers
        cdef const double* refined = <double*> self.refined
        cdef double length
        cdef bint improved = False
        for k in range(REFINED_KETS):
            normalise(d, self.refined + k * d, self.refined + k * d)
            for i in range(n + 1):
                memcpy(points + (k * (n + 1) + i) * n, refined + k * n, n * sizeof(double))
            for i in range(n):
                points[(k * (n + 1) + i) * n + i] += DIFFERENCE_STEP
        self.evaluate(REFINED_KETS * (n + 1))
        for k in range(REFINED_KETS):
            self.solve_newton(<double*> self.gradients + k * (n + 1) * n, self.steps + k * n)
            length = 0
            for i in range(k * STEP_LENGTHS, (k + 1) * STEP_LENGTHS):
                for j in range(n):
                    points[i * n + j] = refined[k * n + j] - length * self.steps[k * n + j]
                length = STEP_LENGTH_RATIO * length if length > 0 else 1
        self.evaluate(REFINED_KETS * STEP_LENGTHS)
        for k in range(REFINED_KETS):
            best = k * STEP_LENGTHS + index_of_least(STEP_LENGTHS, self.values + k * STEP_LENGTHS)
            improved |= self.values[best] < self.refined_values[k] - MIN_IMPROVEMENT
            self.refined_values[k] = self.values[best]
            memcpy(self.refined + k * d, self.kets + best * d, n * sizeof(double))
        return improved

    cdef bint search(self, double* value, double complex* ket) noexcept nogil:
        """Set the lowest value that is found, and its unit ket. Return False after Ctrl-C."""
        cdef int k, best, step, d = self.d
        cdef size_t ket_bytes = d * sizeof(double complex)
        memcpy(self.kets, self.starts, self.start_count * ket_bytes)
        for step in range(GRADIENT_STEPS):
            if self.watch.poll(step, True) == INTERRUPTED:
                return False
            self.gradient_step()
        for k in range(REFINED_KETS):
            best = index_of_least(self.start_count, self.values)
            memcpy(self.refined + k * d, self.kets + best * d, ket_bytes)
            self.values[best] = self.refined_values[k] = INFINITY
        for step in range(MAX_NEWTON_STEPS):
            if self.watch.poll(step, True) == INTERRUPTED:
                return False
            if not self.newton_step():
                break
        best = index_of_least(REFINED_KETS, self.refined_values)
        value[0] = self.refined_values[best]
        normalise(d, self.refined + best * d, ket)
        return True


def lowest_fidelities(stack, int dim):
    """Return the lowest value that is found for each map (count,), and its ket (count, dim)."""
    cdef const double complex[:, :, ::1] chois = np.require(stack, complex, ["C", "A"])
    cdef Py_ssize_t i, count = chois.shape[0]
    if not (dim > 0 and chois.shape[1] == chois.shape[2] == <Py_ssize_t> dim * dim):
        raise ValueError("the Choi matrices must be dim^2 x dim^2")
    values, kets = np.empty(count), np.empty((count, dim), complex)
    cdef double[::1] numbers = values
    cdef double complex[:, ::1] states = kets
    cdef unsigned char[::1] solved = np.zeros(count, np.uint8)
    cdef Py_ssize_t unsolved = count
    cdef QubitWorstCase qubit
    cdef WorstCaseSearch search
    cdef Watch watch = Watch()
    watch.interruptible = True
    if dim == 2:
        qubit = QubitWorstCase()
        watch.enter(False)
        for i in range(count):
            if watch.poll(i, False) == INTERRUPTED:
                break
            solved[i] = qubit.solve(&chois[i, 0, 0], &numbers[i], &states[i, 0])
            unsolved -= solved[i]
        watch.leave()
        watch.raise_error()
    if unsolved:
        search = WorstCaseSearch(dim, watch)
        with nogil:
            for i in range(count):
                if not solved[i]:
                    search.set_map(&chois[i, 0, 0])
                    if not search.search(&numbers[i], &states[i, 0]):
                        break
        watch.raise_error()
    return values, kets
