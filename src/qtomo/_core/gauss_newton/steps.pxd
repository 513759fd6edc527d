from qtomo._core.runtime cimport Status, Watch, Workspace


cdef class SmoothCost(Workspace):
    cdef readonly int size     # the number of parameters
    cdef double accuracy       # by how much an evaluation may be too high
    cdef double longest_step   # the most that one step may change any parameter

    cdef Status evaluate(self, const double* x, double* value) noexcept nogil
    cdef Status linearise(self, const double* x, double* gradient, double* matrix) noexcept nogil


cdef class GaussNewton(Workspace):
    cdef SmoothCost cost
    cdef Watch watch
    cdef Py_ssize_t size, steps
    cdef double value, stationarity
    cdef double* x
    cdef double* gradient
    cdef double* matrix        # the Gauss-Newton matrix at x
    cdef double* factor
    cdef double* direction
    cdef double* trial
    # The latest steps that the matrix misjudged, oldest first, and their changes of the gradient.
    cdef int remembered
    cdef double* moves
    cdef double* changes

    cdef double choose_direction(self, int updates) noexcept nogil
    cdef Status search_line(self, double rate) noexcept nogil
    cdef Status minimise(self, double tol, Py_ssize_t most_steps) noexcept nogil
