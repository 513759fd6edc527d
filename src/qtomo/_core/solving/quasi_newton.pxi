"""Search directions for the factor T, by L-BFGS with a metric as its preconditioner.

The curvature of the cost along a row of T is about that row's weight plus the size of Z, so small
eigenvalues of S make the cost flat. The metric (T T^H + damping)^-1 compensates for this, and needs
no eigendecomposition.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport (
    Product,
    flip,
    gemm,
    invert_positive,
    invert_single,
    multiply,
    over_spans,
    product_of,
    shift_diagonal,
    team_combine,
    team_dot,
    team_mix,
    team_narrow,
    team_overlap,
    team_rescale,
    team_widen,
)
from qtomo._core.runtime cimport Workspace
from qtomo._core.solving cimport FREE, HALF_PRODUCT_ABOVE, Objective, Point, restrict_to_form
from qtomo._core.solving.lbfgs cimport (
    BLOCK,
    accept_pair,
    allocate_history,
    clear_padding,
    first_loop,
    second_loop,
    slot_after,
    stride_for,
)
from qtomo._core.vectors.simd cimport (
    LANES,
    V,
    after,
    dot,
    fvec,
    like,
    load_some,
    overlap,
    store_narrow,
    store_some,
    vec,
    vectors_for,
    width,
)

# These three were tuned on random states of 1 to 7 qubits. A factor of two in any changes little.
# A value whose name begins with MIXED was tuned for fits in mixed precision, and serves those.
# The damping is this times the root mean square of Z's eigenvalues, over the dimension.
cdef const double DAMPING = 4
# This times the dimension is added to the metric's diagonal. The curvature of a heavy row stops
# growing with its weight, because its outcomes become likelier.
cdef const double SATURATION = 0.15, MIXED_SATURATION = 0.25
# With an empty history, a step is this over the dimension, times the metric and the gradient.
cdef const double FIRST_STEP = 1.2, MIXED_FIRST_STEP = 1.7

# The constants from here on are rules of thumb.
# A step that should have been x times as long multiplies the scale by sqrt(x), for x in this range.
cdef const double MIN_CORRECTION = 0.3, MAX_CORRECTION = 2
# A pair with a smaller s . y is not kept. BFGS needs it to be positive.
cdef const double MIN_CURVATURE = 1e-30
# The least damping in each precision, which keeps T T^H invertible in spite of rounding.
cdef const double MIN_DAMPING_SINGLE = 1e-7, MIN_DAMPING_DOUBLE = 1e-14
# Rounding Z to floats shows in a squared gradient below this times Z's mean square eigenvalue.
cdef const double Z_ROUNDING_SQUARED = 4e-12

cdef enum:
    METRIC_LIFE = 4  # iterations for which one metric is used
    MIXED_METRIC_LIFE = 5
    # The longest history. An ill-conditioned measurement needs about one pair for each parameter,
    # which only small problems can afford.
    DEPTH_PER_ENTRY = 4  # pairs for each entry of S, up to SMALL_DIM
    MEDIUM_DEPTH = 48    # up to MEDIUM_DIM, and the least for smaller problems
    LARGE_DEPTH = 12     # beyond that
    SMALL_DIM = 16
    MEDIUM_DIM = 32


# A step between two points, and where to write it and the change in gradient.
cdef struct Pair:
    const Point* old
    const Point* new
    void* step
    void* change
    bint single


cdef inline double write_pair(
    const Pair* pair, Py_ssize_t first, Py_ssize_t n, V* step, V* change
) noexcept nogil:
    """Write n numbers of the step and of the change in gradient, and return their dot product.

    Both are divided by the old gradient's norm. BFGS ignores a common factor, and this one keeps
    floats within their range.
    """
    cdef double scale = 1 / sqrt(pair.old.squared_gradient)
    cdef bint single = pair.new.single
    cdef Py_ssize_t i, offset = first // 2 if single else first
    cdef const vec* old_t = after(<vec*> pair.old.t, offset)
    cdef const vec* old_g = after(<vec*> pair.old.g, offset)
    cdef const vec* new_t = after(<vec*> pair.new.t, offset)
    cdef const vec* new_g = after(<vec*> pair.new.g, offset)
    step, change = after(step, first), after(change, first)
    if single:
        for i in range((n + width(step) - 1) // width(step)):
            step[i] = like(step, scale) * ((<V*> new_t)[i] - (<V*> old_t)[i])
            change[i] = like(step, scale) * ((<V*> new_g)[i] - (<V*> old_g)[i])
    for i in range(0 if single else vectors_for(n)):
        if V is vec:
            step[i], change[i] = scale * (new_t[i] - old_t[i]), scale * (new_g[i] - old_g[i])
        else:
            store_narrow(<float*> step + i * LANES, scale * (new_t[i] - old_t[i]))
            store_narrow(<float*> change + i * LANES, scale * (new_g[i] - old_g[i]))
    clear_padding(n, change)
    return overlap(BLOCK * width(step) * clear_padding(n, step), step, change)


cdef void pair_span(void* context, Py_ssize_t first, Py_ssize_t n, double* sums) noexcept nogil:
    cdef const Pair* pair = <Pair*> context
    if pair.single:
        sums[0] = write_pair(pair, first, n, <fvec*> pair.step, <fvec*> pair.change)
    else:
        sums[0] = write_pair(pair, first, n, <vec*> pair.step, <vec*> pair.change)


cdef inline double row_weight(const Point* point, int d, Py_ssize_t row) noexcept nogil:
    cdef const fvec* floats = after(<const fvec*> point.t, 2 * row * d)
    if point.single:
        return overlap(2 * d, floats, floats)
    return dot(2 * d, point.t + row * d, point.t + row * d)


cdef inline void scale_row(int n, double factor, const V* row, V* out) noexcept nogil:
    cdef int i, whole = n // width(row), rest = n % width(row)
    for i in range(whole):
        out[i] = like(row, factor) * row[i]
    if rest:
        store_some(out + whole, like(row, factor) * load_some(row + whole, rest), rest)


cdef inline void apply_metric(QuasiNewton search, const V* x, V* out) noexcept nogil:
    cdef int d = search.objective.dim, rows = search.objective.rows
    cdef Product job
    cdef Py_ssize_t i
    if search.orthogonal:
        for i in range(rows):
            scale_row(2 * d, search.metric[i], after(x, 2 * i * d), after(out, 2 * i * d))
    elif V is vec:
        multiply(
            rows, d, rows, <double complex*> search.metric, <double complex*> x,
            <double complex*> out, search.objective.team,
        )
    else:
        job = product_of(True, rows, d, rows, search.metric, x, out, False)
        gemm(&job, search.objective.team)
    clear_padding(2 * rows * d, out)


cdef inline void find_direction(QuasiNewton search, const Point* point, V* q) noexcept nogil:
    """Apply the L-BFGS inverse Hessian to the gradient. q is `work`, in its precision.

    A gradient in doubles is first scaled to norm 1, which keeps floats within their range.
    """
    cdef Py_ssize_t n = 2 * search.objective.rows * search.objective.dim, blocks
    cdef Py_ssize_t stride = search.history.stride * sizeof(double) // sizeof(V)
    cdef V* direction = q + stride
    cdef V* gradient = direction + stride
    cdef V* change
    cdef double product, unit = 1 if point.single else sqrt(point.squared_gradient)
    cdef int oldest, newest = search.history.newest, stored = search.history.stored
    if point.single:
        gradient = <V*> point.g
    elif V is fvec:
        team_narrow(n, 1 / unit, point.g, 0, point.g, gradient, search.objective.team)
    else:
        team_rescale(n, 1 / unit, point.g, gradient, search.objective.team)
    blocks = clear_padding(n, gradient)
    if stored and search.safe_mode:  # the usual scale, s . y / (y . metric y)
        change = <V*> search.history.changes + newest * stride
        apply_metric(search, change, direction)
        product = overlap(n, direction, change)
        search.scale = 1 / (search.history.inverse_curvatures[newest] * product)
    oldest = first_loop(&search.history, n, blocks, gradient, q)
    apply_metric(search, q if stored else gradient, direction)
    if V is vec:
        if search.objective.form != FREE:
            restrict_to_form(
                search.objective.form, search.objective.dim, <double complex*> direction
            )
    product = second_loop(&search.history, n, blocks, oldest, search.scale, gradient, direction)
    search.multiplier = unit * search.scale
    search.descent_rate = search.multiplier * unit * product
    search.squared_step = search.multiplier * search.multiplier * search.history.squared_norm


cdef class QuasiNewton(Workspace):
    """Chooses search directions for an objective, and learns its curvature from each step."""

    def __init__(self, Objective objective not None):
        cdef int d = objective.dim
        self.objective = objective
        self.max_depth = MEDIUM_DEPTH if d <= MEDIUM_DIM else LARGE_DEPTH
        if d <= SMALL_DIM:
            self.max_depth = max(self.max_depth, DEPTH_PER_ENTRY * d * d)
        allocate_history(&self.history, self, self.max_depth + 1, <Py_ssize_t> 2 * d * d)
        self.history.team = <void*> objective.team
        self.metric = self.reals(self.history.stride)
        self.work = self.reals(3 * self.history.stride)

    cdef void forget(self) noexcept nogil:
        """Empty the history. From here on it holds floats if the objective has mixed precision."""
        self.history.stored = self.history.newest = self.metric_age = 0
        self.orthogonal = False
        self.single = self.objective.mixed_precision
        self.scale = (MIXED_FIRST_STEP if self.single else FIRST_STEP) / self.objective.dim

    cdef void set_depth(self, int depth) noexcept nogil:
        """Keep this many pairs. One more slot holds a trial's pair, which may be rejected."""
        self.history.depth = self.history.last_slot = depth

    cdef double slope_at(self, const Point* old, const Point* new, double length) noexcept nogil:
        """Return the slope along the direction at `new`, which is `length` whole steps from `old`.

        This also writes their pair, for remember().
        """
        cdef Py_ssize_t n = 2 * self.objective.rows * self.objective.dim
        cdef Py_ssize_t place = slot_after(&self.history, self.history.newest) * self.history.stride
        cdef Pair pair = Pair(
            old, new, self.history.steps + place, self.history.changes + place, self.single
        )
        over_spans(pair_span, &pair, n, 1, &self.curvature, self.objective.team)
        if self.single:
            return self.curvature * old.squared_gradient / length - self.descent_rate
        return -self.multiplier * team_dot(
            n, new.g, self.work + self.history.stride, self.objective.team
        )

    cdef void remember(self, double best_length) noexcept nogil:
        """Add the last pair of slope_at() to the history, if the cost curves upward along it.

        `best_length` is where the minimum along the line lay. Outside safe mode the scale is
        corrected from that, which saves a product with the metric.
        """
        if self.curvature > MIN_CURVATURE:
            accept_pair(&self.history, self.curvature)
        self.scale *= sqrt(min(max(best_length, MIN_CORRECTION), MAX_CORRECTION))

    cdef void update_metric(self, const Point* point) noexcept nogil:
        """Set the metric to (T T^H + damping)^-1 + SATURATION * dim."""
        cdef int i, d = self.objective.dim, rows = self.objective.rows
        cdef double z_rms = sqrt((
            team_overlap(2 * d * d, point.z, point.z, self.objective.team) if point.single
            else team_dot(2 * d * d, point.z, point.z, self.objective.team)
        ) / d)
        cdef double damping = DAMPING * z_rms / d
        cdef const void* t = point.t if point.single else <void*> self.work
        cdef double* t_adjoint = self.work + self.history.stride
        cdef double complex* metric = <double complex*> self.metric
        cdef float* floats = <float*> self.metric
        cdef Product job
        cdef bint inverted
        self.objective.single_product_limit = Z_ROUNDING_SQUARED * z_rms * z_rms
        self.unused_rows = 0
        if self.orthogonal:
            for i in range(rows):
                self.metric[i] = 1 / (damping + MIN_DAMPING_SINGLE + row_weight(point, d, i))
                self.unused_rows += damping * self.metric[i]
                self.metric[i] += MIXED_SATURATION * d
            return
        if self.single:
            if not point.single:
                team_narrow(2 * rows * d, 1, point.t, 0, point.t, self.work, self.objective.team)
            flip(True, rows, d, t, d, t_adjoint, rows)
            job = product_of(True, rows, rows, d, t, t_adjoint, floats, False)
            job.hermitian = rows > HALF_PRODUCT_ABOVE
            gemm(&job, self.objective.team)
            for i in range(rows):
                floats[2 * i * (rows + 1)] += damping + MIN_DAMPING_SINGLE
            inverted = invert_single(rows, floats, <float*> self.work, self.objective.team)
        else:
            self.objective.row_gram(point.t, point.t, metric)
            shift_diagonal(rows, metric, damping + MIN_DAMPING_DOUBLE)
            inverted = invert_positive(rows, metric, NULL)
        if not inverted:  # then the metric is a multiple of the identity
            memset(metric, 0, 2 * rows * rows * sizeof(double))
        # damping / (weight + damping) is 1 for an unused row, and 0 for a heavy one.
        for i in range(rows):
            if self.single:
                self.unused_rows += damping * floats[2 * i * (rows + 1)]
                floats[2 * i * (rows + 1)] += MIXED_SATURATION * d + (not inverted)
            else:
                self.unused_rows += damping * self.metric[2 * i * (rows + 1)]
                self.metric[2 * i * (rows + 1)] += SATURATION * d + (not inverted)

    cdef void choose_direction(self, const Point* point) noexcept nogil:
        """Set the direction from this point, with its `squared_step` and `descent_rate`."""
        cdef Py_ssize_t n = 2 * self.objective.rows * self.objective.dim
        if not self.history.stored:  # vectors that lie close together touch fewer pages
            self.history.stride = stride_for(n // 2 if self.single else n)
        if self.metric_age == (MIXED_METRIC_LIFE if self.single else METRIC_LIFE):
            self.metric_age, self.orthogonal = 0, False
        if self.metric_age == 0:
            self.update_metric(point)
        self.metric_age += 1
        if self.single:
            find_direction(self, point, <fvec*> self.work)
        else:
            find_direction(self, point, <vec*> self.work)

    cdef void move(self, const Point* old, double length, Point* new) noexcept nogil:
        """Set the new point's factor, `length` whole steps from the old one."""
        cdef Py_ssize_t n = 2 * self.objective.rows * self.objective.dim
        cdef const double* direction = self.work + self.history.stride
        cdef double amount = -length * self.multiplier
        new.single = old.single
        if old.single:
            team_mix(n, 1, old.t, amount, direction, new.t, self.objective.team)
        elif self.single:
            team_widen(n, old.t, amount, direction, new.t, self.objective.team)
        else:
            team_combine(n, 1, old.t, amount, direction, new.t, self.objective.team)
