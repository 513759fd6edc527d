"""What a running fit attends to: its budget, Ctrl-C, cancellation by a thread, and the GIL."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from qtomo._core.runtime cimport CONVERGED, INTERRUPTED, OUT_OF_BUDGET, Status, Workspace
from qtomo._core.runtime.gil cimport PyEval_SaveThread, regain_gil
from qtomo._core.vectors.system cimport seconds

# Both are rules of thumb. Signals and progress are handled often enough to seem immediate, and fast
# iterations read the clock seldom enough not to be slowed by it.
cdef double POLL_SECONDS = 0.2
cdef const Py_ssize_t CLOCK_EVERY = 256
# Python's switch interval. Python code keeps the GIL so long, and getting it back can take as long.
cdef const double KEEP_GIL_SECONDS = 0.005


cdef class Watch(Workspace):
    """The limits of a fit, which its loop checks in every iteration.

    A negative `max_iterations`, or a `max_time` of 0, means no limit.
    """

    def __init__(self, Py_ssize_t max_iterations=-1, double max_time=0):
        self.max_iterations, self.max_time = max_iterations, max_time

    def report_to(self, progress):
        """Have this function called with the number of iterations about five times a second."""
        # Without a GIL, a thread that is refused the solver may do this while the fit reads it.
        with cython.critical_section(self):
            self.progress = progress

    cdef bint has_limit(self) noexcept nogil:
        """Return whether there is a limit on iterations or on time."""
        return self.max_iterations >= 0 or self.max_time > 0

    cdef void enter(self, bint is_long) noexcept:
        """Begin a call from Python, which must use no Python object until it calls leave().

        A call that `is_long` releases the GIL now, and any other once it turns out to be long.
        """
        self.entered, self.next_poll, self.release_time = True, 0, 0
        self.released = PyEval_SaveThread() if is_long else NULL

    cdef void leave(self) noexcept nogil:
        regain_gil(self.released)
        self.entered, self.released = False, NULL

    cdef void begin(self) noexcept nogil:
        """Start the clock of one fit."""
        if not self.entered:
            self.next_poll = 0
        if self.max_time > 0:
            self.deadline = seconds() + self.max_time

    cdef Status poll(self, Py_ssize_t iterations, bint slow) noexcept nogil:
        """Return the status with which the fit must stop, or CONVERGED if it may continue.

        Unless the iterations are `slow` or the time is limited, most calls do not read the clock.
        """
        cdef double now
        if self.cancelled:
            return INTERRUPTED
        if 0 <= self.max_iterations <= iterations:
            return OUT_OF_BUDGET
        if not (slow or self.max_time > 0 or iterations % CLOCK_EVERY == CLOCK_EVERY - 1):
            return CONVERGED
        now = seconds()
        if self.max_time > 0 and now >= self.deadline:
            return OUT_OF_BUDGET
        return self.serve_python(now, iterations)

    cdef Status serve_python(self, double now, Py_ssize_t done) noexcept nogil:
        """Release the GIL, handle signals and report progress, each if its time has come."""
        if self.next_poll == 0:
            self.next_poll, self.release_time = now + POLL_SECONDS, now + KEEP_GIL_SECONDS
        if self.entered and self.released == NULL and now >= self.release_time:
            self.released = PyEval_SaveThread()
        if not (self.interruptible and now >= self.next_poll):
            return CONVERGED
        self.next_poll = now + POLL_SECONDS
        return self.call_python(done)

    cdef Status call_python(self, Py_ssize_t done) noexcept with gil:
        # This must be a function of its own. With a Python variable in a nogil function, Cython
        # takes the GIL on every call of that function, and not only inside its `with gil` block.
        try:
            PyErr_CheckSignals()
            with cython.critical_section(self):
                progress = self.progress
            if progress is not None:
                progress(done)
        except BaseException as error:
            self.error = error
            return INTERRUPTED
        return CONVERGED

    cdef int raise_error(self) except -1:
        """Raise what interrupted the fit, if Python raised anything."""
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0
