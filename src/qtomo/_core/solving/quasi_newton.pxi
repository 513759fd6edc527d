"""Search directions: L-BFGS on the factor T, in a metric that suits it.

The curvature along a row of T is that row's weight plus the size of Z, so small eigenvalues of S
flatten the objective. The metric (T T^H + damping)^-1 undoes this without an eigendecomposition.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport flip, invert_positive, invert_single, shift_diagonal
from qtomo._core.vectors.simd cimport (
    LANES,
    V,
    like,
    put,
    store_narrow,
    vec,
    vectors_for,
    vsum,
    widen,
    width,
)

# These were tuned on random states of 1 to 7 qubits. A factor of two in any changes little.
cdef double DAMPING = 4, SATURATION = 0.15, FIRST_STEP = 1.2

cdef enum:
    METRIC_LIFE = 4  # iterations for which one metric serves


cdef inline Py_ssize_t clear_padding(Py_ssize_t n, V* x) noexcept nogil:
    """Zero what follows n numbers, up to a multiple of four vectors. Returns how many fours."""
    cdef Py_ssize_t i, fours = (n + 4 * width(x) - 1) // (4 * width(x))
    for i in range(n, 4 * fours * width(x)):
        put(x, i, 0)
    return fours


cdef inline double add_and_overlap(
    Py_ssize_t fours, V* out, const V* x, double amount, const V* added, const V* other
) noexcept nogil:
    """Set out = x + amount * added, and return its dot product with `other`."""
    cdef V sums[4]
    cdef V value, factor = like(x, amount)
    cdef Py_ssize_t i, j
    for j in range(4):
        sums[j] = like(x, 0)
    for i in range(fours):
        for j in range(4):
            out[4 * i + j] = value = x[4 * i + j] + factor * added[4 * i + j]
            sums[j] += value * other[4 * i + j]
    return vsum((sums[0] + sums[1]) + (sums[2] + sums[3]))


cdef inline double keep_pair(
    Py_ssize_t n, const Point* old, const Point* new, V* step, V* change
) noexcept nogil:
    """Their dot product. BFGS ignores a common factor, which keeps floats in their range."""
    cdef double scale = 1 / sqrt(old.slope)
    cdef const vec* old_t = <vec*> old.t
    cdef const vec* old_g = <vec*> old.g
    cdef const vec* new_t = <vec*> new.t
    cdef const vec* new_g = <vec*> new.g
    cdef Py_ssize_t i
    if new.single:
        for i in range((n + width(step) - 1) // width(step)):
            step[i] = like(step, scale) * ((<V*> new_t)[i] - (<V*> old_t)[i])
            change[i] = like(step, scale) * ((<V*> new_g)[i] - (<V*> old_g)[i])
    for i in range(0 if new.single else vectors_for(n)):
        if V is vec:
            step[i], change[i] = scale * (new_t[i] - old_t[i]), scale * (new_g[i] - old_g[i])
        else:
            store_narrow(<float*> step + i * LANES, scale * (new_t[i] - old_t[i]))
            store_narrow(<float*> change + i * LANES, scale * (new_g[i] - old_g[i]))
    clear_padding(n, change)
    return overlap(4 * width(step) * clear_padding(n, step), step, change)


cdef inline void apply_metric(QuasiNewton search, const V* x, V* out) noexcept nogil:
    cdef int d = search.objective.dim, rows = search.objective.rows
    cdef Product job
    if V is vec:
        multiply(
            rows, d, rows, <double complex*> search.metric, <double complex*> x,
            <double complex*> out, search.objective.team,
        )
    else:
        job = product_of(True, rows, d, rows, search.metric, x, out, False)
        gemm(&job, search.objective.team)
    clear_padding(2 * rows * d, out)


cdef inline void two_loops(QuasiNewton search, const Point* point, V* q, V* r) noexcept nogil:
    """Set r to the direction, but for a factor. Each pass takes the next one's dot product too."""
    cdef Py_ssize_t n = 2 * search.objective.rows * search.objective.dim, fours
    cdef Py_ssize_t stride = search.stride * sizeof(double) // sizeof(V)
    cdef V* steps = <V*> search.steps
    cdef V* changes = <V*> search.changes
    cdef V* gradient = r + stride
    cdef double amount = 0, size = sqrt(point.slope), product
    cdef int i, slot = search.newest, other, stored = search.stored
    if point.single:
        mix(n, 1 / size, <V*> point.g, 0, <V*> point.g, gradient)
    else:
        convert(n, 1 / size, point.g, gradient)
    fours = clear_padding(n, gradient)
    if stored and search.careful:
        apply_metric(search, changes + slot * stride, r)
        amount = overlap(n, r, changes + slot * stride)
        search.scale = 1 / (search.curvatures[slot] * amount)
    if stored:
        amount = overlap(n, gradient, steps + slot * stride)
    for i in range(stored):
        search.alphas[i] = amount * search.curvatures[slot]
        other = slot if i == stored - 1 else slot - 1 if slot else search.depth
        amount = add_and_overlap(
            fours, q, q if i else gradient, -search.alphas[i], changes + slot * stride,
            steps + other * stride,
        )
        slot = other
    apply_metric(search, q if stored else gradient, r)
    if V is vec:
        if search.objective.form != FREE:
            restrict_to_form(search.objective.form, search.objective.dim, <double complex*> r)
    product = overlap(n, r, changes + slot * stride if stored else gradient)
    for i in range(stored - 1, -1, -1):
        amount = search.alphas[i] / search.scale - product * search.curvatures[slot]
        other = slot + 1 if slot < search.depth else 0
        product = add_and_overlap(
            fours, r, r, amount, steps + slot * stride,
            changes + other * stride if i else gradient,
        )
        slot = other
    search.factor = size * search.scale
    search.fall = search.factor * size * product
    search.length = search.factor * sqrt(overlap(n, r, r))


cdef class QuasiNewton(Workspace):
    """After forget(), it works in single precision if the objective is rough."""

    def __init__(self, Objective objective not None):
        cdef Py_ssize_t d = objective.dim
        self.objective = objective
        # An ill-conditioned measurement needs a history as long as its parameters are many.
        self.capacity = max(48, 4 * d * d) if d <= 16 else 48 if d <= 32 else 12
        self.stride = (2 * d * d + 4 * LANES - 1) // (4 * LANES) * 4 * LANES
        self.steps = self.reals((self.capacity + 1) * self.stride)
        self.changes = self.reals((self.capacity + 1) * self.stride)
        self.curvatures, self.alphas = self.reals(self.capacity + 1), self.reals(self.capacity)
        self.metric, self.work = self.reals(self.stride), self.reals(3 * self.stride)

    cdef void forget(self) noexcept nogil:
        self.stored = self.newest = self.metric_age = 0
        self.scale, self.single = FIRST_STEP / self.objective.dim, self.objective.rough

    cdef double slope_at(self, const Point* old, const Point* new, double length) noexcept nogil:
        """The cost's slope along the direction, at a point that is this `length` of it away."""
        cdef Py_ssize_t n = 2 * self.objective.rows * self.objective.dim
        cdef int slot = self.newest + 1 if self.newest < self.depth else 0
        cdef double* step = self.steps + slot * self.stride
        cdef double* change = self.changes + slot * self.stride
        if self.single:
            self.curvature = keep_pair(n, old, new, <fvec*> step, <fvec*> change)
            return self.curvature * old.slope / length - self.fall
        self.curvature = keep_pair(n, old, new, <vec*> step, <vec*> change)
        return -self.factor * dot(n, new.g, self.work + self.stride)

    cdef void remember(self, double ideal) noexcept nogil:
        """Keep the step of slope_at() among the last `depth`, if it curves upward.

        `ideal` is the best length that it could have had. A short history takes its scale from
        that, which saves a product with the metric.
        """
        if self.curvature > 1e-30:
            self.newest = self.newest + 1 if self.newest < self.depth else 0
            self.curvatures[self.newest] = 1 / self.curvature
            self.stored = min(self.stored + 1, self.depth)
        self.scale *= sqrt(min(max(ideal, 0.3), 2.0))

    cdef void update_metric(self, const Point* point) noexcept nogil:
        cdef int i, d = self.objective.dim, rows = self.objective.rows
        cdef double size = sqrt((
            overlap(2 * d * d, <fvec*> point.z, <fvec*> point.z) if point.single
            else dot(2 * d * d, point.z, point.z)
        ) / d)
        cdef double damping = DAMPING * size / d
        cdef const void* t = point.t if point.single else <void*> self.work
        cdef double complex* metric = <double complex*> self.metric
        cdef float* floats = <float*> self.metric
        cdef Product job
        cdef bint inverted
        # Rounding Z to single precision shows in a gradient that is smaller than this.
        self.objective.least_slope = 4e-12 * size * size
        if self.single:
            if not point.single:
                convert(2 * rows * d, 1, point.t, <fvec*> self.work)
            flip(True, rows, d, t, d, self.work + self.stride, rows)
            job = product_of(True, rows, rows, d, t, self.work + self.stride, floats, False)
            job.hermitian = rows > 8
            gemm(&job, self.objective.team)
            for i in range(rows):
                floats[2 * i * (rows + 1)] += damping + 1e-7
            inverted = invert_single(rows, floats, <float*> self.work, self.objective.team)
        else:
            self.objective.row_gram(point.t, point.t, metric)
            shift_diagonal(rows, metric, damping + 1e-14)
            inverted = invert_positive(rows, metric, NULL)
        if not inverted:
            memset(metric, 0, 2 * rows * rows * sizeof(double))
        # The curvature of a heavy row stops growing with its weight, as its outcomes get likelier.
        self.spare_rows = 0
        for i in range(rows):
            if self.single:
                self.spare_rows += damping * floats[2 * i * (rows + 1)]
                floats[2 * i * (rows + 1)] += SATURATION * d + (not inverted)
            else:
                self.spare_rows += damping * self.metric[2 * i * (rows + 1)]
                self.metric[2 * i * (rows + 1)] += SATURATION * d + (not inverted)

    cdef void choose_direction(self, const Point* point) noexcept nogil:
        """Set its `length`, and the `fall` in the cost that the whole of it promises."""
        if self.metric_age == 0:
            self.update_metric(point)
        self.metric_age = (self.metric_age + 1) % METRIC_LIFE
        if self.single:
            two_loops(self, point, <fvec*> self.work, <fvec*> (self.work + self.stride))
        else:
            two_loops(self, point, <vec*> self.work, <vec*> (self.work + self.stride))

    cdef void move(self, const Point* old, double share, Point* new) noexcept nogil:
        """Set the new factor, this share of the direction away."""
        cdef Py_ssize_t i, n = 2 * self.objective.rows * self.objective.dim
        cdef const float* direction = <float*> (self.work + self.stride)
        cdef const vec* t = <vec*> old.t
        cdef vec* out = <vec*> new.t
        share *= self.factor
        new.single = old.single
        if old.single:
            mix(n, 1, <fvec*> t, -share, <fvec*> direction, <fvec*> out)
        elif self.single:
            for i in range(vectors_for(n)):
                out[i] = t[i] - share * widen(direction + i * LANES)
        else:
            mix(n, 1, t, -share, <vec*> direction, out)
