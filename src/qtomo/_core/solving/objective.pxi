"""The function that the optimiser minimises over the factor T, and the proof that it is done.

With Z the reduced gradient at S, convexity gives, for every feasible S',

    cost(S) - cost(S') <= Tr(Z S) - lowest_eigenvalue(Z) Tr S'.

Times N, that is the gap in nats. Whether it is below a tolerance takes one Cholesky factorisation.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from qtomo._core.algebra cimport (
    Product,
    adjoint_of,
    cholesky,
    gemm,
    gram,
    invert_positive,
    multiply,
    product_of,
    shift_diagonal,
)
from qtomo._core.vectors.simd cimport (
    V,
    after,
    combine,
    convert,
    dot,
    fvec,
    overlap,
    rescale,
    restore,
    vec,
)

ROUNDING = 1e-15


cdef inline bint is_below(
    Py_ssize_t d, Py_ssize_t row, const V* t, const V* g, double floor
) noexcept nogil:
    """Whether this row of T has a Rayleigh quotient of Z below the floor."""
    t, g = after(t, 2 * row * d), after(g, 2 * row * d)
    return overlap(2 * d, t, g) < floor * overlap(2 * d, t, t)


cdef class Objective(Workspace):
    """The cost per count, minus (beta / N) log det S, plus Tr(tilt S), under a constraint."""

    def __init__(
        self, Cost cost not None, Constraint constraint not None, Team team not None,
        double beta=0, tilt=None,
    ):
        cdef int d = cost.born.dim
        if constraint.dim != d:
            raise ValueError(f"the constraint is for dimension {constraint.dim}, not {d}")
        self.cost, self.constraint, self.team, self.beta = cost, constraint, team, beta
        self.dim, self.rows, self.convex = d, d, True
        self.eigen = Eigensolver(d)
        self.tilt = <double complex*> self.optional(tilt, complex, d * d)
        self.square, self.spare = self.complexes(d * d), self.complexes(d * d)
        self.inverse = self.complexes(d * d)
        self.anchor_s, self.anchor_z = <float*> self.reals(d * d), <float*> self.reals(d * d)

    cdef int allocate(self, Point* point) except -1:
        cdef Py_ssize_t entries = self.dim * self.dim
        point.t, point.g = self.complexes(entries), self.complexes(entries)
        point.s, point.z = self.complexes(entries), self.complexes(entries)
        return 0

    cdef void row_gram(self, const double complex* a, const double complex* b, double complex* out
                       ) noexcept nogil:
        """out (rows x rows) = a b^H."""
        adjoint_of(self.rows, self.dim, b, self.spare)
        multiply(self.rows, self.rows, self.dim, a, self.spare, out, self.team)

    cdef bint evaluate(self, Point* point) noexcept nogil:
        """Move point.t onto the constraint and fill in the rest. False if the cost is infinite."""
        self.evaluations += 1
        if point.single:
            memcpy(self.spare, point.t, 2 * self.rows * self.dim * sizeof(float))
            restore(2 * self.rows * self.dim, 1, <fvec*> self.spare, point.t)
        self.anchor_slope, point.exact, point.single = INFINITY, True, False
        if not self.constraint.retract(self.rows, point.t, self.team):
            return False
        gram(self.rows, self.dim, point.t, point.s, self.team)
        if not self.rough:
            point.value = self.cost.evaluate(point.s, point.z, self.with_value, self.team)
            return isfinite(point.value) and self.complete(point, False)
        point.value = self.cost.born.anchor(point.s, point.z, self.team)
        if not (isfinite(point.value) and self.complete(point, False)):
            return False
        self.anchor_slope = point.slope
        return True

    cdef bint complete(self, Point* point, bint single) noexcept nogil:
        """From the cost's gradient in S. The product with T may be in `single` precision."""
        cdef int d = self.dim, rows = self.rows
        cdef double log_det, hedge = self.beta / self.cost.total
        cdef Product job
        if self.tilt != NULL:
            point.value += dot(2 * d * d, self.tilt, point.s)
            combine(2 * d * d, 1, point.z, 1, self.tilt, point.z)
        self.constraint.reduce(point.s, point.z, hedge, self.team)
        if single:
            convert(2 * rows * d, 1, point.t, <fvec*> self.spare)
            convert(2 * d * d, 1, point.z, <fvec*> self.square)
            job = product_of(True, rows, d, d, self.spare, self.square, self.inverse, False)
            gemm(&job, self.team)
            restore(2 * rows * d, 1, <fvec*> self.inverse, point.g)
        else:
            multiply(rows, d, d, point.t, point.z, point.g, self.team)
        if hedge > 0:
            # T / S = (T T^H)^-1 T. The rows of T are nearly orthogonal, so this inverse is accurate
            # however small the eigenvalues of S become.
            self.row_gram(point.t, point.t, self.inverse)
            if not invert_positive(d, self.inverse, &log_det):
                return False
            multiply(d, d, d, self.inverse, point.t, self.spare, self.team)
            combine(2 * d * d, 1, point.g, -hedge, self.spare, point.g)
            point.value -= hedge * log_det
        if self.form != FREE:
            restrict_to_form(self.form, d, point.g)
        point.slope = dot(2 * rows * d, point.g, point.g)
        return isfinite(point.slope)

    cdef bint above(self, const Point* point, double floor) noexcept nogil:
        """Whether every eigenvalue of Z is above `floor`."""
        if point.single:
            restore(2 * self.dim * self.dim, 1, <fvec*> point.z, self.square)
        else:
            rescale(2 * self.dim * self.dim, 1, point.z, self.square)
        shift_diagonal(self.dim, self.square, -floor)
        return cholesky(self.dim, self.square)

    cdef bint within(self, const Point* point, double tol) noexcept nogil:
        """Whether gap() is safely below tol."""
        cdef Py_ssize_t i, d = self.dim
        cdef double gap, room = room_for(tol, self.cost.total)
        if not self.convex:
            return sqrt(point.slope) <= room
        if self.beta > 0:
            # This bound is quadratic in the distance to the optimum and the usual one is linear.
            # Squaring the room asks for the same accuracy in the state.
            gap = self.hedged_gap(point)
            return gap <= tol and gap <= max(self.beta * room * room, 1e-11 * min(tol, 1.0))
        if not self.constraint.fixes_trace:
            room -= fabs(dot(2 * self.rows * d, point.t, point.g))
            room /= self.cost.trace_bound(point.value)
        if self.form == FREE:  # each row of T is a trial eigenvector, at almost no cost
            for i in range(self.rows - 1, -1, -1):
                if point.single:
                    if is_below(d, i, <fvec*> point.t, <fvec*> point.g, -room):
                        return False
                elif is_below(d, i, <vec*> point.t, <vec*> point.g, -room):
                    return False
        return room > 0 and self.above(point, -room)

    cdef double hedged_gap(self, const Point* point) noexcept nogil:
        """Bounds the duality gap, beta Tr(X - log(I + X)) with X = N T Z T^H / beta - I."""
        cdef int d = self.dim
        multiply(d, d, d, point.t, point.z, self.inverse, self.team)
        self.row_gram(self.inverse, point.t, self.square)
        rescale(2 * d * d, self.cost.total / self.beta, self.square, self.square)
        shift_diagonal(d, self.square, -1)
        cdef double norm = sqrt(dot(2 * d * d, self.square, self.square))
        return self.beta * norm * norm / (2 - 2 * norm) if norm < 1 else INFINITY

    cdef double gap(self, const Point* point, double tol) noexcept nogil:
        """The bound in nats or, at a fixed rank, N times the gradient's norm. `tol` is a hint."""
        cdef double bound
        if not self.convex:
            return self.cost.total * sqrt(point.slope)
        if self.beta > 0:
            return self.hedged_gap(point)
        bound = -self.eigen.lowest(point.z, -tol / self.cost.total)
        if not isfinite(bound):
            return INFINITY
        bound = max(bound, 0.0)
        if not self.constraint.fixes_trace:
            bound *= self.cost.trace_bound(point.value)
            bound += fabs(dot(2 * self.rows * self.dim, point.t, point.g))
        return self.cost.total * (bound + ROUNDING)
