from qtomo._core.algebra cimport PartialEigensolver
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.solving cimport Constraint, Cost, Form

# The gap is a difference of numbers of size N, so it is known no better than this times N.
cdef double ROUNDING

cdef struct Point:
    double complex* t         # the factor, rows x dim
    double complex* g         # half the gradient in t
    double complex* s         # t^H t
    double complex* z         # the gradient in s less the Lagrange multipliers, without hedging
    double value
    double squared_gradient   # |g|^2
    double pull, purity       # g is t (z + pull (s - purity)), where purity is Tr s^2
    bint single               # whether the matrices hold floats
    bint exact                # whether it was evaluated in double precision throughout


cdef inline double eigenvalue_allowance(double tol, double total) noexcept nogil:
    """Return how far below zero Z's lowest eigenvalue may be if the gap is to be within tol."""
    # A rule of thumb: the margin lets a check that rounds differently also find the gap within tol.
    cdef double usable_fraction = 0.98
    return (usable_fraction * tol - ROUNDING * total) / total


cdef class Objective(Workspace):
    cdef readonly Cost cost
    cdef Constraint constraint
    cdef readonly Team team
    cdef PartialEigensolver eigen
    cdef int dim, rows
    cdef Form form
    cdef bint with_value        # whether the cost is computed, or only its gradient
    cdef bint convex            # false at a fixed rank
    cdef bint mixed_precision   # whether trial points may be evaluated partly in single precision
    cdef bint allow_all_single  # and whether all their matrices may then be floats
    cdef double anchor_squared_gradient  # at the last exact evaluation
    cdef double single_product_limit  # the squared gradient below which T Z needs double precision
    cdef double centring        # the weight of the barrier, which may be 0
    cdef double beta
    cdef const double complex* linear_term
    cdef double complex* scratch_a
    cdef double complex* scratch_b  # row_gram() overwrites this one
    cdef double complex* scratch_c
    cdef float* anchor_s
    cdef float* anchor_z
    cdef readonly Py_ssize_t evaluations

    cdef int allocate(self, Point* point) except -1
    cdef bint evaluate_state(self, Point* point, bint anchoring) noexcept nogil
    cdef void finish_z(self, Point* point) noexcept nogil
    cdef bint evaluate(self, Point* point) noexcept nogil
    cdef void set_pull(self, Point* point, double purity) noexcept nogil
    cdef bint finish_gradient(self, Point* point, bint single) noexcept nogil
    cdef void row_gram(
        self, const double complex* a, const double complex* b, double complex* out
    ) noexcept nogil
    cdef bint eigenvalues_exceed(self, const Point* point, double floor) noexcept nogil
    cdef bint meets_tolerance(self, const Point* point, double tol) noexcept nogil
    cdef double hedged_gap(self, const Point* point) noexcept nogil
    cdef double gap(self, const Point* point, double tol) noexcept nogil
