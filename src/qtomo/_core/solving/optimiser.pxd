from qtomo._core.runtime cimport Status, Watch, Workspace
from qtomo._core.solving cimport Form, Objective, Point, QuasiNewton

cdef enum:
    MIXING_FROM_NOISE = -1  # as the `mixing` of start_near()


cdef class Optimiser(Workspace):
    cdef readonly Objective objective
    cdef readonly Watch watch
    cdef readonly Py_ssize_t iterations
    cdef readonly int restarts
    cdef readonly bint left_form
    cdef QuasiNewton search
    cdef Form form
    cdef int rank
    cdef bint slow  # whether an iteration takes long enough to read the clock after each
    cdef bint supports_all_single
    cdef bint is_convex_state  # whether the rank is free and the constraint is a unit trace
    cdef double gap  # that of `here` if prove() has accepted it, and otherwise NaN
    cdef Point here, trial
    cdef double complex* scratch
    cdef double eigen_tolerance  # the relative error allowed in decomposing a start
    cdef double cold_scaled_gradient  # N |g|^2 at the last cold start
    # Under a budget, the best factor from before a restart:
    cdef double complex* best
    cdef double best_value
    cdef int best_rows

    cdef void begin(self, double tol) noexcept nogil
    cdef int rows_for(self, int rank) noexcept nogil
    cdef bint start_near(
        self, const double complex* matrix, double new_trace, double mixing
    ) noexcept nogil
    cdef bint gradient_is_moderate(self) noexcept nogil
    cdef void take_factor(self, const double complex* factor) noexcept nogil
    cdef bint prove(self, double tol) noexcept nogil
    cdef bint start_at_factor(self, const double complex* factor) noexcept nogil
    cdef bint restart(self, double mixing) noexcept nogil
    cdef void restart_downhill(self, double mixing) noexcept nogil
    cdef bint enter_safe_mode(self) noexcept nogil
    cdef bint line_search(self) noexcept nogil
    cdef bint is_done(self, double tol) noexcept nogil
    cdef Status descend(self, double tol, Py_ssize_t limit) noexcept nogil
    cdef Status descend_with_continuation(self, double tol) noexcept nogil
    cdef bint resume(self, double tol, bint always) noexcept nogil
    cdef Status minimise(self, double tol) noexcept nogil
