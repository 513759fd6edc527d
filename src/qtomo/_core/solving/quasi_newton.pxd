from qtomo._core.runtime cimport Workspace

cdef double DAMPING, SATURATION, FIRST_STEP


cdef class QuasiNewton(Workspace):
    cdef Objective objective
    cdef int capacity, depth, stored, newest, metric_age
    cdef Py_ssize_t stride
    cdef double complex* steps
    cdef double complex* changes
    cdef double* curvatures
    cdef double* alphas
    cdef double complex* metric
    cdef double complex* work

    cdef void forget(self) noexcept nogil
    cdef void remember(self, const Point* old, const Point* new) noexcept nogil
    cdef void update_metric(self, const Point* point) noexcept nogil
    cdef void direction(self, const Point* point, double complex* out) noexcept nogil
