from cpython.pythread cimport PyThread_type_lock

from qtomo._core.runtime cimport Workspace


# One piece of a job. Pieces may run at the same time, in any order.
ctypedef void (*Task)(void* context, Py_ssize_t piece) noexcept nogil

cdef struct Job:
    Task task
    void* context
    Py_ssize_t pieces
    long* next_piece  # alone in its cache line, since every thread writes it

cdef struct WorkerThread:
    Job* job
    int index
    PyThread_type_lock start_lock
    PyThread_type_lock done_lock


cdef class Team(Workspace):
    cdef readonly int size
    cdef readonly double shared_seconds  # the time so far in jobs of several pieces
    cdef int running
    cdef Job job
    cdef WorkerThread* threads

    cdef void start(self) noexcept nogil
    cdef void stop(self) noexcept nogil
    cdef void run(self, Task task, void* context, Py_ssize_t pieces) noexcept nogil
