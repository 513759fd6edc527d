from qtomo._core.runtime cimport Workspace
from qtomo._core.solving cimport Objective, Point
from qtomo._core.solving.lbfgs cimport History


cdef class QuasiNewton(Workspace):
    cdef Objective objective
    cdef History history
    cdef int max_depth, metric_age
    cdef bint single         # whether the history, the metric and `work` hold floats
    cdef bint safe_mode
    cdef bint orthogonal     # whether the metric is from orthogonal rows, and so only a diagonal
    cdef double scale        # the first guess of the inverse Hessian is this times the metric
    cdef double multiplier   # a whole step is -multiplier times the direction in `work`
    cdef double squared_step  # the squared norm of a whole step
    cdef double descent_rate  # minus the slope along a whole step, at its start
    cdef double curvature    # s . y of the last trial
    cdef double unused_rows  # about how many rows of T have no weight
    cdef double* metric
    cdef double* work        # three vectors: scratch, the direction, and the unit gradient

    cdef void forget(self) noexcept nogil
    cdef void set_depth(self, int depth) noexcept nogil
    cdef double slope_at(self, const Point* old, const Point* new, double length) noexcept nogil
    cdef void remember(self, double best_length) noexcept nogil
    cdef void update_metric(self, const Point* point) noexcept nogil
    cdef void choose_direction(self, const Point* point) noexcept nogil
    cdef void move(self, const Point* old, double length, Point* new) noexcept nogil
