from qtomo._core.runtime cimport Workspace


cdef class QuasiNewton(Workspace):
    cdef Objective objective
    cdef int capacity, depth, stored, newest, metric_age
    cdef bint single, careful
    cdef double scale, factor, length, fall, curvature
    cdef double spare_rows  # about how many rows of T have no weight
    cdef Py_ssize_t stride
    # These four hold complex numbers of the precision in use.
    cdef double* steps
    cdef double* changes
    cdef double* metric
    cdef double* work
    cdef double* curvatures
    cdef double* alphas

    cdef void forget(self) noexcept nogil
    cdef double slope_at(self, const Point* old, const Point* new, double length) noexcept nogil
    cdef void remember(self, double ideal) noexcept nogil
    cdef void update_metric(self, const Point* point) noexcept nogil
    cdef void choose_direction(self, const Point* point) noexcept nogil
    cdef void move(self, const Point* old, double share, Point* new) noexcept nogil
