from qtomo._core.runtime cimport Status, Workspace
from qtomo._core.runtime.gil cimport PyThreadState


cdef class Watch(Workspace):
    cdef readonly Py_ssize_t max_iterations
    cdef readonly double max_time
    cdef public bint cancelled
    cdef object progress
    cdef object error
    cdef bint interruptible
    cdef double deadline, next_poll
    cdef bint entered  # whether it is between enter() and leave()
    cdef double release_time
    cdef PyThreadState* released  # not NULL once the GIL has been released

    cdef bint has_limit(self) noexcept nogil
    cdef void enter(self, bint is_long) noexcept
    cdef void leave(self) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef Status poll(self, Py_ssize_t iterations, bint slow) noexcept nogil
    cdef Status serve_python(self, double now, Py_ssize_t done) noexcept nogil
    cdef Status call_python(self, Py_ssize_t done) noexcept with gil
    cdef int raise_error(self) except -1
