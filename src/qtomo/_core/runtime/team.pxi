"""The threads of one large fit, without OpenMP.

They exist only from start() to stop(), so a fork between fits inherits none. A job is cut into
pieces that depend only on the problem, so the results are the same for any number of threads.
Each thread takes the next piece when it is free, so a slow core does not hold up the others.
"""

cimport cython
from cpython.pythread cimport PyThread_allocate_lock, PyThread_free_lock, PyThread_type_lock

from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.system cimport add_atomically, seconds

# How long a thread polls a lock before it sleeps. It is a rule of thumb, which trades processor
# time against the delay of waking up.
cdef double SPIN_SECONDS = 2e-4

cdef enum:
    MAX_LIMITERS = 8  # more BLAS libraries than a process ever loads

ctypedef void (*Limiter)(int threads) noexcept nogil
cdef Limiter limiters[MAX_LIMITERS]

cdef extern from "pythread.h" nogil:
    unsigned long PYTHREAD_INVALID_THREAD_ID
    unsigned long start_thread "PyThread_start_new_thread"(void (*body)(void*) noexcept, void* arg)
    int acquire "PyThread_acquire_lock"(PyThread_type_lock lock, int blocking)
    void release "PyThread_release_lock"(PyThread_type_lock lock)


def set_blas_limiters(list addresses):
    """Give the C functions that limit the threads of BLAS for the calling thread alone.

    Each thread of a team calls them with 1 when it starts. Call this before any team uses BLAS.
    """
    for i, address in enumerate(addresses[:MAX_LIMITERS]):
        limiters[i] = <Limiter> <size_t> address


cdef void spin_then_wait(PyThread_type_lock lock) noexcept nogil:
    """Acquire a lock, polling at first: waking up can take longer than the pause between jobs."""
    cdef double limit = seconds() + SPIN_SECONDS
    while not acquire(lock, False):
        if seconds() > limit:
            acquire(lock, True)
            return


cdef void run_pieces(Job* job, int worker) noexcept nogil:
    """Run the piece with this worker's number, and then any that no other has taken."""
    cdef Py_ssize_t piece = worker
    while piece < job.pieces:
        job.task(job.context, piece)
        piece = add_atomically(job.next_piece, 1)


cdef void worker_loop(void* argument) noexcept nogil:
    """Run this thread's part of each job, until a job has no task."""
    cdef WorkerThread* thread = <WorkerThread*> argument
    cdef bint working = True
    cdef int i
    for i in range(MAX_LIMITERS):
        if limiters[i] != NULL:
            limiters[i](1)
    while working:
        spin_then_wait(thread.start_lock)
        working = thread.job.task != NULL
        if working:
            run_pieces(thread.job, thread.index)
        release(thread.done_lock)


@cython.no_gc_clear
cdef class Team(Workspace):
    """A pool of up to `size` threads, which include the caller's.

    Before start() and after stop(), the caller's thread does all the work.
    """

    def __init__(self, int size=1):
        cdef int i
        self.threads = <WorkerThread*> self.take(max(size, 1) * sizeof(WorkerThread))
        self.size = self.running = 1
        self.job.next_piece = <long*> self.take(sizeof(long))
        for i in range(1, size):
            self.threads[i] = WorkerThread(&self.job, i, PyThread_allocate_lock(), NULL)
            self.threads[i].done_lock = PyThread_allocate_lock()
            if self.threads[i].start_lock == NULL or self.threads[i].done_lock == NULL:
                raise MemoryError("could not allocate a lock")
            acquire(self.threads[i].start_lock, True)
            acquire(self.threads[i].done_lock, True)
            self.size += 1

    def __dealloc__(self):
        cdef int i
        for i in range(1, self.size):
            PyThread_free_lock(self.threads[i].start_lock)
            PyThread_free_lock(self.threads[i].done_lock)

    cdef void start(self) noexcept nogil:
        while self.running < self.size:
            if start_thread(worker_loop, &self.threads[self.running]) == PYTHREAD_INVALID_THREAD_ID:
                return
            self.running += 1

    cdef void stop(self) noexcept nogil:
        cdef int i
        self.job.task = NULL
        for i in range(1, self.running):
            release(self.threads[i].start_lock)
        for i in range(1, self.running):
            acquire(self.threads[i].done_lock, True)
        self.running = 1

    cdef void run(self, Task task, void* context, Py_ssize_t pieces) noexcept nogil:
        """Call task(context, piece) for each piece, and return when all have finished."""
        cdef int i, workers = <int> max(1, min(<Py_ssize_t> self.running, pieces))
        cdef double begun = seconds() if pieces > 1 else 0
        self.job.task, self.job.context = task, context
        self.job.pieces, self.job.next_piece[0] = pieces, workers
        for i in range(1, workers):
            release(self.threads[i].start_lock)
        run_pieces(&self.job, 0)
        for i in range(1, workers):
            spin_then_wait(self.threads[i].done_lock)
        if pieces > 1:
            self.shared_seconds += seconds() - begun
