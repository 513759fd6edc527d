"""The function that the optimiser minimises over the factor T, and the bound on its optimum.

Let Z be the gradient in S less the constraint's Lagrange multipliers. The cost is convex, so for
every S' that meets the constraint,

    cost(S) - cost(S') <= Tr(Z S) - lowest_eigenvalue(Z) Tr S'.

Times N, that is the gap in nats. Whether it is below a tolerance takes one Cholesky factorisation.
For the likelihood of a state it is the bound of Glancy, Knill and Girard, New J. Phys. 14, 095017
(2012). Hedging is the term in log det S of Blume-Kohout, Phys. Rev. Lett. 105, 200504 (2010).

That bound asks the same accuracy of Z in every direction, but Z converges last where S has little
weight. So the steps may also follow a weak barrier, -c log(1 - |S|) in the Frobenius norm, as
interior-point methods follow a central path (Boyd and Vandenberghe, Convex Optimization, chapter
11). At the minimum with the barrier, an eigenvalue s of S has the eigenvalue b (Tr S^2 - s) of Z,
where b = c / (|S| - |S|^2). That is never below -c, and for small s it is well above 0, so the
bound is met sooner. Z itself, and so the gap, never includes the barrier.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from qtomo._core.algebra cimport (
    PartialEigensolver,
    Product,
    adjoint_of,
    gemm,
    gram,
    invert_positive,
    multiply,
    product_of,
    shift_diagonal,
    team_combine,
    team_dot,
    team_narrow,
    team_widen,
)
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.solving cimport FREE, Constraint, Cost, restrict_to_form
from qtomo._core.vectors.simd cimport (
    V,
    after,
    combine,
    dot,
    fvec,
    overlap,
    rescale,
    restore,
    vec,
)

ROUNDING = 1e-15  # a few times the relative rounding of a double
# A hedged gap need be no smaller than this times the tolerance, since rounding would keep some fits
# from getting there. It is a rule of thumb.
cdef const double HEDGED_GAP_FLOOR = 1e-11
# This is added to |S| - |S|^2, so that the barrier stays weak at a pure state. On random states of
# 3 to 5 qubits, any value from 1e-4 up to this saved as many steps.
cdef const double BARRIER_MARGIN = 0.01


cdef inline bint row_is_below(
    Py_ssize_t d, Py_ssize_t row, const Point* point, const V* t, double floor
) noexcept nogil:
    """Return True only if Z's Rayleigh quotient in this row of T is below the floor.

    That of S, which the barrier adds to the gradient, is at least the row's weight.
    """
    cdef const V* g = after(<const V*> point.g, 2 * row * d)
    t = after(t, 2 * row * d)
    cdef double weight = overlap(2 * d, t, t)
    return overlap(2 * d, t, g) < (floor + point.pull * (weight - point.purity)) * weight


cdef class Objective(Workspace):
    """The cost per count - (beta / N) log det S + Tr(linear_term S), under a constraint."""

    def __init__(
        self, Cost cost not None, Constraint constraint not None, Team team not None,
        double beta=0, linear_term=None,
    ):
        cdef int d = cost.born.dim
        if constraint.dim != d:
            raise ValueError(f"the constraint is for dimension {constraint.dim}, not {d}")
        self.cost, self.constraint, self.team, self.beta = cost, constraint, team, beta
        cost.team = team
        self.dim, self.rows, self.convex = d, d, True
        self.eigen = PartialEigensolver(d)
        self.linear_term = <double complex*> self.optional(linear_term, complex, d * d)
        self.scratch_a, self.scratch_b = self.complexes(d * d), self.complexes(d * d)
        self.scratch_c = self.complexes(d * d)
        self.anchor_s = <float*> self.reals(d * d)
        self.anchor_z = <float*> self.reals(d * d)

    cdef int allocate(self, Point* point) except -1:
        cdef Py_ssize_t entries = self.dim * self.dim
        point.t, point.g = self.complexes(entries), self.complexes(entries)
        point.s, point.z = self.complexes(entries), self.complexes(entries)
        return 0

    cdef void row_gram(
        self, const double complex* a, const double complex* b, double complex* out
    ) noexcept nogil:
        """Set out (rows x rows) = a b^H."""
        adjoint_of(self.rows, self.dim, b, self.scratch_b)
        multiply(self.rows, self.rows, self.dim, a, self.scratch_b, out, self.team)

    cdef bint evaluate_state(self, Point* point, bint anchoring) noexcept nogil:
        """Move the factor onto the constraint, and compute S, Z and the value exactly.

        With `anchoring`, S becomes the Born map's anchor. Return False if the cost is infinite.
        """
        self.evaluations += 1
        if point.single:
            memcpy(self.scratch_b, point.t, 2 * self.rows * self.dim * sizeof(float))
            restore(2 * self.rows * self.dim, 1, <fvec*> self.scratch_b, point.t)
        self.anchor_squared_gradient, point.exact, point.single = INFINITY, True, False
        if not self.constraint.retract(self.rows, point.t, self.team):
            return False
        gram(self.rows, self.dim, point.t, point.s, self.team)
        if anchoring:
            point.value = self.cost.born.set_anchor(point.s, point.z, self.team)
        else:
            point.value = self.cost.evaluate(point.s, point.z, self.with_value, self.team)
        if not isfinite(point.value):
            return False
        Objective.finish_z(self, point)
        return True

    cdef void finish_z(self, Point* point) noexcept nogil:
        """Turn the cost's gradient in S, held in point.z, into Z."""
        cdef int d = self.dim
        if self.linear_term != NULL:
            point.value += dot(2 * d * d, self.linear_term, point.s)
            combine(2 * d * d, 1, point.z, 1, self.linear_term, point.z)
        self.constraint.reduce(point.s, point.z, self.beta / self.cost.total, self.team)

    cdef bint evaluate(self, Point* point) noexcept nogil:
        """Do evaluate_state(), and also compute the gradient in T."""
        if not (
            Objective.evaluate_state(self, point, self.mixed_precision)
            and self.finish_gradient(point, False)
        ):
            return False
        if self.mixed_precision:
            self.anchor_squared_gradient = point.squared_gradient
        return True

    cdef void set_pull(self, Point* point, double purity) noexcept nogil:
        """Set the factor on S in the barrier's gradient."""
        point.purity = purity
        point.pull = self.centring / (sqrt(purity) - purity + BARRIER_MARGIN)

    cdef bint finish_gradient(self, Point* point, bint single) noexcept nogil:
        """Compute the gradient in T from Z.

        `single` takes the product T Z in single precision. Return False if it is not finite.
        """
        cdef int i, d = self.dim, rows = self.rows
        cdef double log_det, hedge = self.beta / self.cost.total
        cdef const double complex* z = point.z
        cdef Product job
        point.pull = point.purity = 0
        if self.centring:
            Objective.set_pull(self, point, team_dot(2 * d * d, point.s, point.s, self.team))
        if single:
            team_narrow(2 * rows * d, 1, point.t, 0, point.t, self.scratch_b, self.team)
            team_narrow(2 * d * d, 1, z, point.pull, point.s, self.scratch_a, self.team)
            for i in range(d):
                (<float*> self.scratch_a)[2 * i * (d + 1)] -= <float> (point.pull * point.purity)
            job = product_of(
                True, rows, d, d, self.scratch_b, self.scratch_a, self.scratch_c, False
            )
            gemm(&job, self.team)
            team_widen(2 * rows * d, NULL, 1, self.scratch_c, point.g, self.team)
        else:
            if self.centring:
                team_combine(2 * d * d, 1, z, point.pull, point.s, self.scratch_a, self.team)
                shift_diagonal(d, self.scratch_a, -point.pull * point.purity)
                z = self.scratch_a
            multiply(rows, d, d, point.t, z, point.g, self.team)
        if hedge > 0:
            # T / S = (T T^H)^-1 T. The rows of T are nearly orthogonal, so this inverse is accurate
            # however small the eigenvalues of S become.
            self.row_gram(point.t, point.t, self.scratch_c)
            if not invert_positive(d, self.scratch_c, &log_det):
                return False
            multiply(d, d, d, self.scratch_c, point.t, self.scratch_b, self.team)
            combine(2 * d * d, 1, point.g, -hedge, self.scratch_b, point.g)
            point.value -= hedge * log_det
        if self.form != FREE:
            restrict_to_form(self.form, d, point.g)
        point.squared_gradient = team_dot(2 * rows * d, point.g, point.g, self.team)
        return isfinite(point.squared_gradient)

    cdef bint eigenvalues_exceed(self, const Point* point, double floor) noexcept nogil:
        """Return whether every eigenvalue of Z is above `floor`."""
        if point.single:
            team_widen(2 * self.dim * self.dim, NULL, 1, point.z, self.scratch_a, self.team)
        return self.eigen.exceeds(self.scratch_a if point.single else point.z, floor, self.team)

    cdef bint meets_tolerance(self, const Point* point, double tol) noexcept nogil:
        """Return whether gap() is safely below tol."""
        cdef Py_ssize_t i, d = self.dim
        cdef double gap, allowance = eigenvalue_allowance(tol, self.cost.total)
        if not self.convex:
            return sqrt(point.squared_gradient) <= allowance
        if self.beta > 0:
            # This bound is quadratic in the distance to the optimum and the usual one is linear.
            # Squaring the allowance asks for the same accuracy in the state.
            gap = self.hedged_gap(point)
            return gap <= tol and gap <= max(
                self.beta * allowance * allowance, HEDGED_GAP_FLOOR * min(tol, 1.0)
            )
        if not self.constraint.fixes_trace:
            allowance -= fabs(dot(2 * self.rows * d, point.t, point.g))
            allowance /= self.cost.trace_bound(point.value)
        if self.form == FREE:  # each row of T is a trial eigenvector, at almost no cost
            for i in range(self.rows - 1, -1, -1):
                if point.single:
                    if row_is_below(d, i, point, <fvec*> point.t, -allowance):
                        return False
                elif row_is_below(d, i, point, <vec*> point.t, -allowance):
                    return False
        return allowance > 0 and self.eigenvalues_exceed(point, -allowance)

    cdef double hedged_gap(self, const Point* point) noexcept nogil:
        """Return a bound on the duality gap, beta Tr(X - log(I + X)).

        Here X = N T Z T^H / beta - I, which vanishes at the optimum.
        """
        cdef int d = self.dim
        multiply(d, d, d, point.t, point.z, self.scratch_c, self.team)
        self.row_gram(self.scratch_c, point.t, self.scratch_a)
        rescale(2 * d * d, self.cost.total / self.beta, self.scratch_a, self.scratch_a)
        shift_diagonal(d, self.scratch_a, -1)
        cdef double norm = sqrt(dot(2 * d * d, self.scratch_a, self.scratch_a))
        return self.beta * norm * norm / (2 - 2 * norm) if norm < 1 else INFINITY

    cdef double gap(self, const Point* point, double tol) noexcept nogil:
        """Return the gap in nats or, at a fixed rank, N times the gradient's norm.

        `tol` only tells the search for Z's lowest eigenvalue where to begin.
        """
        cdef double bound
        if not self.convex:
            return self.cost.total * sqrt(point.squared_gradient)
        if self.beta > 0:
            return self.hedged_gap(point)
        bound = -self.eigen.lowest(point.z, -tol / self.cost.total, self.team)
        if not isfinite(bound):
            return INFINITY
        bound = max(bound, 0.0)
        if not self.constraint.fixes_trace:
            bound *= self.cost.trace_bound(point.value)
            bound += fabs(dot(2 * self.dim * self.dim, point.s, point.z))
        return self.cost.total * (bound + ROUNDING)
