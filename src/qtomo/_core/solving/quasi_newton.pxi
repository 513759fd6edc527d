"""Search directions: L-BFGS on the factor T, in a metric that suits it.

The curvature along a row of T is that row's weight plus the size of Z, so small eigenvalues of S
flatten the objective. The metric (T T^H + damping)^-1 undoes this without an eigendecomposition.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport invert_positive, multiply, shift_diagonal
from qtomo._core.vectors.simd cimport combine, dot, rescale

# These were tuned on random states of 1 to 7 qubits. A factor of two in any changes little.
DAMPING, SATURATION, FIRST_STEP = 5, 0.1, 0.6

cdef enum:
    METRIC_LIFE = 4  # iterations for which one metric serves


cdef class QuasiNewton(Workspace):
    def __init__(self, Objective objective not None):
        cdef Py_ssize_t d = objective.dim
        self.objective = objective
        # An ill-conditioned measurement needs a history as long as its parameters are many.
        self.capacity = max(48, 4 * d * d) if d <= 16 else 48 if d <= 32 else 12
        self.stride = (d * d + 3) // 4 * 4
        self.steps = self.complexes((self.capacity + 1) * self.stride)
        self.changes = self.complexes((self.capacity + 1) * self.stride)
        self.curvatures, self.alphas = self.reals(self.capacity + 1), self.reals(self.capacity)
        self.metric, self.work = self.complexes(d * d), self.complexes(d * d)

    cdef void forget(self) noexcept nogil:
        self.stored = self.newest = self.metric_age = 0

    cdef void remember(self, const Point* old, const Point* new) noexcept nogil:
        """Keep this step among the last `depth`, if it curves upward."""
        cdef Py_ssize_t n = 2 * self.objective.rows * self.objective.dim
        cdef int slot = self.newest + 1 if self.newest < self.depth else 0
        cdef double complex* step = self.steps + slot * self.stride
        cdef double complex* change = self.changes + slot * self.stride
        combine(n, 1, new.t, -1, old.t, step)
        combine(n, 1, new.g, -1, old.g, change)
        cdef double curvature = dot(n, step, change)
        if curvature > 1e-200:
            self.curvatures[slot] = 1 / curvature
            self.newest, self.stored = slot, min(self.stored + 1, self.depth)

    cdef void update_metric(self, const Point* point) noexcept nogil:
        cdef int d = self.objective.dim, rows = self.objective.rows
        cdef double size = sqrt(dot(2 * d * d, point.z, point.z) / d)
        self.objective.row_gram(point.t, point.t, self.metric)
        shift_diagonal(rows, self.metric, DAMPING * size / d + 1e-14)
        if not invert_positive(rows, self.metric, NULL):
            memset(self.metric, 0, 2 * rows * rows * sizeof(double))
            shift_diagonal(rows, self.metric, 1)
        # The curvature of a heavy row stops growing with its weight, as its outcomes get likelier.
        shift_diagonal(rows, self.metric, SATURATION * d)

    cdef void direction(self, const Point* point, double complex* out) noexcept nogil:
        """The step to subtract from point.t."""
        cdef int d = self.objective.dim, rows = self.objective.rows, i, slot = self.newest
        cdef Py_ssize_t n = 2 * rows * d
        cdef double scale = FIRST_STEP / d, beta
        cdef double complex* change = self.changes + slot * self.stride
        if self.metric_age == 0:
            self.update_metric(point)
        self.metric_age = (self.metric_age + 1) % METRIC_LIFE
        if self.stored:
            multiply(rows, d, rows, self.metric, change, self.work, self.objective.team)
            scale = 1 / (self.curvatures[slot] * dot(n, change, self.work))
        rescale(n, 1, point.g, self.work)
        for i in range(self.stored):
            self.alphas[i] = self.curvatures[slot] * dot(
                n, self.steps + slot * self.stride, self.work
            )
            combine(n, 1, self.work, -self.alphas[i], self.changes + slot * self.stride, self.work)
            slot = slot - 1 if slot else self.depth
        multiply(rows, d, rows, self.metric, self.work, out, self.objective.team)
        rescale(n, scale, out, out)
        if self.objective.form != FREE:
            restrict_to_form(self.objective.form, d, out)
        for i in range(self.stored - 1, -1, -1):
            slot = slot + 1 if slot < self.depth else 0
            beta = self.curvatures[slot] * dot(n, self.changes + slot * self.stride, out)
            combine(n, 1, out, self.alphas[i] - beta, self.steps + slot * self.stride, out)
